"""Tables I and II: the methods on three photographs, each run to its tolerance."""

from collections.abc import Mapping

import numpy as np

from elastica_cli.paper import tables_figures
from elastica_cli.paper.findings import (
    Claim,
    Findings,
    Row,
    markdown_table,
    result_rows,
    trace_rows,
)
from elastica_cli.paper.gallery import Gallery, Picture
from elastica_cli.paper.plots import count_isophotes
from elastica_cli.paper.published import TABLE_II
from elastica_cli.paper.runs import Key, Outcome, Run, preset, retuned
from elastica_cli.scoring.scores import Scores, score
from elastica_cli.solvers.energy import energy_density
from elastica_cli.solvers.operators import Grid

IMAGES = ("lena", "peppers", "cameraman")
HORIZON = 1000
_PSNR_TOLERANCE = 0.5
_COUNT_TOLERANCE = 0.25
_SPEED_UP = 3  # The least in Table II is 3.1.
_SAME_IMAGE = 0.02  # Another draw of the noise moves its scores by about 0.3%.
_TABLE_I = ("a", "b", "lambda", "r1", "r2", "r3", "gamma", "delta1", "delta2", "tol")


def plan(gallery: Gallery) -> dict[Key, Run]:
    """Return the paper's two runs on each image, and the other methods on RALM's model."""
    runs = {}
    for name in IMAGES:
        picture, (_, model) = gallery.classic(name), preset(name)
        runs[name, "LALM"] = Run(picture, *preset(f"{name}-lalm"), HORIZON, ("energy",))
        runs[name, "RALM"] = Run(picture, *preset(name), HORIZON, ("energy",))
        further = {
            "RALM, isotropic": preset(name, shrinkage="isotropic"),
            "ROF": retuned("rof", model, b=0),
            "DWH": preset(f"{name}-dwh"),
            "THC": preset(f"{name}-thc"),
            "LALM, retuned": retuned("lalm", model),
            "RALM, retuned": retuned("ralm", model, r2=10, delta1=0.015),
        }
        runs |= {(name, label): Run(picture, *solver) for label, solver in further.items()}
    return runs


def report(outcomes: Mapping[Key, Outcome]) -> Findings:
    """Set the results beside the paper's."""
    pictures = [outcomes[name, "RALM"].run.picture for name in IMAGES]
    noisy = {picture.name: score(picture.clean, picture.noisy) for picture in pictures}
    same = [p.name for p in pictures if not p.stand_in and is_the_papers(p.name, noisy[p.name])]
    first = _table_i(outcomes)
    second = [row for p in pictures for row in _table_ii(p, noisy[p.name], outcomes)]
    paragraphs = [
        "Table I, the parameters:",
        markdown_table(first),
        "Table II, with the paper's values in brackets. The rows that the paper lacks use the a, "
        "b, λ and tol of RALM's row, and isotropic shrinkage; ROF has b = 0. DWH, THC and the "
        "retuned rows have penalties and steps tuned on other images. Seconds are for NumPy in "
        "single precision, without the time for measuring.",
        markdown_table(second),
    ]
    if others := [picture.title for picture in pictures if picture.name not in same]:
        paragraphs.append(
            f"The paper's values do not apply to {', '.join(others)}. An image counts as the "
            f"paper's own only if its noisy NMSE and NMAD are within {_SAME_IMAGE:.0%} of Table II."
        )
    results = [
        {**row, **_published(key)} for key, row in zip(outcomes, result_rows(outcomes), strict=True)
    ]
    return Findings(
        "Tables I and II",
        paragraphs,
        _claims(outcomes, same),
        {"results": results, "curves": trace_rows(outcomes)},
        {
            "curves": tables_figures.curves(pictures, outcomes),
            "methods": tables_figures.methods(pictures, outcomes),
            "images": tables_figures.images(pictures, outcomes),
            "isophotes": tables_figures.isophotes(pictures, outcomes),
        },
        {"Table I, the parameters": first, "Table II, with the paper's values in brackets": second},
    )


def is_the_papers(name: str, noisy: Scores) -> bool:
    """Tell the paper's image from other variants: noisy scores reveal its variance and mean."""
    entry = TABLE_II[name, "Noisy"]
    return np.allclose((noisy.nmse, noisy.nmad), (entry.nmse, entry.nmad), _SAME_IMAGE, 0)


def _published(key: Key) -> Row:
    entry = TABLE_II[key]._asdict() if key in TABLE_II else {}
    return {f"paper_{name}": value for name, value in entry.items()}


def _table_i(outcomes: Mapping[Key, Outcome]) -> list[Row]:
    rows: list[Row] = []
    for (name, label), outcome in outcomes.items():
        if (name, label) in TABLE_II:
            values = outcome.run.parameters.as_preset()
            rows.append({"Image": name, "Method": label} | {k: f"{values[k]:g}" for k in _TABLE_I})
    return rows


def _table_ii(picture: Picture, noisy: Scores, outcomes: Mapping[Key, Outcome]) -> list[Row]:
    def row(label: str, scores: Scores, iterations: str = "", seconds: str = "") -> Row:
        paper = _published((picture.name, label))

        def beside(ours: str, name: str, form: str) -> str:
            theirs = paper.get(f"paper_{name}")
            return ours if theirs is None else f"{ours} ({theirs:{form}})"

        return {
            "Image": picture.title,
            "Method": label,
            "PSNR": beside(f"{scores.psnr:.2f}", "psnr", ".2f"),
            "NMSE": beside(f"{scores.nmse:.4f}", "nmse", ".4f"),
            "NMAD": beside(f"{scores.nmad:.4f}", "nmad", ".4f"),
            "Iterations": beside(iterations, "iterations", "d"),
            "Seconds": seconds,
        }

    return [row("Noisy", noisy)] + [
        row(label, outcome.scores, _count(outcome), f"{outcome.stop.seconds:.2f}")
        for (name, label), outcome in outcomes.items()
        if name == picture.name
    ]


def _count(outcome: Outcome) -> str:
    return f"{'' if outcome.stop.converged else 'over '}{outcome.stop.iterations}"


def _claims(outcomes: Mapping[Key, Outcome], same: list[str]) -> list[Claim]:
    def pairs(suffix: str = "") -> list[tuple[Outcome, Outcome]]:
        return [(outcomes[n, f"RALM{suffix}"], outcomes[n, f"LALM{suffix}"]) for n in IMAGES]

    gaps, excess = {}, {}
    for (name, label), entry in TABLE_II.items():
        if name in same and entry.iterations:
            run, outcome = f"{label} on {name}", outcomes[name, label]
            gaps[run] = outcome.scores.psnr - entry.psnr
            excess[run] = outcome.stop.iterations / entry.iterations - 1
    return [
        Claim(
            f"Table II's PSNR is met within {_PSNR_TOLERANCE} dB",
            [(abs(gap) <= _PSNR_TOLERANCE, f"{run} {gap:+.2f} dB") for run, gap in gaps.items()],
        ),
        Claim(
            f"Table II's iterations are met within {_COUNT_TOLERANCE:.0%}",
            [(abs(more) <= _COUNT_TOLERANCE, f"{run} {more:+.0%}") for run, more in excess.items()],
        ),
        Claim(
            f"LALM needs at least {_SPEED_UP} times RALM's iterations",
            [_faster(*pair) for pair in pairs()],
        ),
        Claim("RALM stops with a better PSNR, NMSE and NMAD", [_better(*pair) for pair in pairs()]),
        Claim("RALM's isophotes are in fewer pieces", [_smoother(*pair) for pair in pairs()]),
        Claim(
            f"RALM has the higher PSNR after {HORIZON} iterations",
            [_higher(*pair) for pair in pairs()],
        ),
        Claim(
            f"RALM has the lower energy after {HORIZON} iterations, each by its own a, b and λ",
            [_lower(ralm, lalm, ralm) for ralm, lalm in pairs()],
        ),
        Claim(
            "Control: RALM has the lower energy by LALM's a, b and λ too",
            [_lower(ralm, lalm, lalm) for ralm, lalm in pairs()],
        ),
        Claim(
            f"Control: LALM needs {_SPEED_UP} times the iterations with both retuned too",
            [_faster(*pair) for pair in pairs(", retuned")],
        ),
    ]


def _faster(ralm: Outcome, lalm: Outcome) -> tuple[bool, str]:
    ratio = lalm.stop.iterations / ralm.stop.iterations
    figures = f"{ralm.run.picture.title} {_count(lalm)} / {_count(ralm)} = {ratio:.1f}"
    return ralm.stop.converged and ratio >= _SPEED_UP, figures


def _better(ralm: Outcome, lalm: Outcome) -> tuple[bool, str]:
    gain, change = ralm.scores.psnr - lalm.scores.psnr, ralm.scores.nmad - lalm.scores.nmad
    # On one image, a higher PSNR is a lower NMSE.
    return gain > 0 > change, f"{ralm.run.picture.title} {gain:+.2f} dB, NMAD {change:+.4f}"


def _smoother(ralm: Outcome, lalm: Outcome) -> tuple[bool, str]:
    ours, theirs = count_isophotes(ralm.stop.u), count_isophotes(lalm.stop.u)
    return ours < theirs, f"{ralm.run.picture.title} {ours} against {theirs}"


def _higher(ralm: Outcome, lalm: Outcome) -> tuple[bool, str]:
    gain = ralm.trace["psnr"][HORIZON - 1] - lalm.trace["psnr"][HORIZON - 1]
    return gain > 0, f"{ralm.run.picture.title} {gain:+.2f} dB"


def _lower(ralm: Outcome, lalm: Outcome, judge: Outcome) -> tuple[bool, str]:
    """Compare RALM's energy, by the weights of `judge`, with LALM's own."""
    f = ralm.run.picture.noisy
    assert ralm.at_horizon is not None
    density = energy_density(ralm.at_horizon, f, judge.run.parameters, Grid(f.shape))
    ours, theirs = density.sum(dtype=np.float64), lalm.trace["energy"][HORIZON - 1]
    return ours < theirs, f"{ralm.run.picture.title} {ours:.0f} against {theirs:.0f}"
