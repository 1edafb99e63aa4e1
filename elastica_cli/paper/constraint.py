"""The constraint test: p = |p| n (LALM) against n = p / |p| (LALMn), on concentric rings.

The paper finds that the mean of |n| tends to 1 under the first and to 0 under the second. Its text
leaves room for several readings, so each of those is a case here.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from elastica_cli.arrays.layout import Field
from elastica_cli.paper import plots
from elastica_cli.paper.findings import (
    Claim,
    Findings,
    Row,
    markdown_table,
    result_rows,
    trace_rows,
)
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.runs import Key, Outcome, Run, preset, retuned

_CAPTION, _SURFACE = "ε = 1e-4", "ε = 1"
_RETUNED, _BARE = "ε = 1e-4, retuned", "ε = 1e-14, retuned"
_CASES = (_CAPTION, _SURFACE, _RETUNED, _BARE)
_NEAR = 0.25  # A mean |n| this close to 0 or to 1 counts as tending there.


def plan(gallery: Gallery) -> dict[Key, Run]:
    """Return the two methods at each ε, and RALM with the parameters of LALMn."""
    rings, (_, model) = gallery.rings(), preset("rings-lalmn")
    settled = {"shrinkage": model.shrinkage, "max_iterations": 400}
    solvers = {
        (_CAPTION, "LALM"): preset("rings-lalm"),
        (_CAPTION, "LALMn"): preset("rings-lalmn"),
        (_CAPTION, "RALM"): ("ralm", model),
        (_SURFACE, "LALM"): preset("rings-lalm", epsilon=1),
        (_SURFACE, "LALMn"): preset("rings-lalmn", epsilon=1),
        (_RETUNED, "LALM"): retuned("lalm", model, **settled),
        (_RETUNED, "LALMn"): retuned("lalmn", model, **settled),
        (_BARE, "LALM"): retuned("lalm", model, epsilon=1e-14, **settled),
        (_BARE, "LALMn"): retuned("lalmn", model, epsilon=1e-14, **settled),
    }
    return {
        key: Run(rings, *solver, watch=("normal_norm",), backend="auto")
        for key, solver in solvers.items()
    }


def report(outcomes: Mapping[Key, Outcome]) -> Findings:
    """Say under which readings the paper's picture appears."""
    rows = [
        {
            "Case": case,
            "Method": label,
            "Iterations": outcome.stop.iterations,
            "Mean |n|": f"{_norm(outcome):.3f}",
            "PSNR": f"{outcome.scores.psnr:.2f}",
            "RMS error of the profile": f"{_profile_error(outcome):.4f}",
        }
        for (case, label), outcome in outcomes.items()
    ]

    def parting(high: Key, low: Key) -> list[tuple[bool, str]]:
        one, zero = _norm(outcomes[high]), _norm(outcomes[low])
        return [(abs(one - 1) < _NEAR and zero < _NEAR, f"{one:.3f} and {zero:.3f}")]

    lalm, lalmn = (_profile_error(outcomes[_CAPTION, label]) for label in ("LALM", "LALMn"))
    claims = [
        *(
            Claim(
                f"Mean |n| ends near 1 for LALM and near 0 for LALMn, at {case}",
                parting((case, "LALM"), (case, "LALMn")),
            )
            for case in _CASES
        ),
        Claim(
            f"Another reading: it does so at {_CAPTION} if the curve called LALMn is RALM's",
            parting((_CAPTION, "LALM"), (_CAPTION, "RALM")),
        ),
        Claim(
            "Another reading: it does so, retuned, if only LALMn's constraint has an ε",
            parting((_BARE, "LALM"), (_RETUNED, "LALMn")),
        ),
        Claim(
            f"LALMn's profile is closer to the clean one than LALM's, at {_CAPTION}",
            [(lalmn < lalm, f"RMS error {lalmn:.4f} against {lalm:.4f}")],
        ),
    ]
    return Findings(
        "The two forms of the constraint",
        [
            "The runs use the presets `rings-lalm` and `rings-lalmn`; RALM takes the second. At "
            "ε = 1, n is the horizontal part of the image surface's unit normal. The retuned runs "
            "share LALMn's a, b and λ, and have their method's default penalties and steps. "
            "ε = 1e-14 stands for none. "
            f"Near means within {_NEAR}. The profile is the middle column.",
            markdown_table(rows),
        ],
        claims,
        {
            "results": result_rows(outcomes),
            "curves": trace_rows(outcomes),
            "profiles": _profile_rows(outcomes),
        },
        {"norms": _norms(outcomes), "profiles": _profiles(outcomes), "images": _images(outcomes)},
    )


def profile(image: Field) -> Field:
    """Return the middle column: the 256th of 512, counted from 1 as in the paper."""
    return image[:, image.shape[1] // 2 - 1]


def _norm(outcome: Outcome) -> float:
    return float(outcome.trace["normal_norm"][-1])


def _profile_error(outcome: Outcome) -> float:
    return float(np.sqrt(np.mean(profile(outcome.stop.u - outcome.run.picture.clean) ** 2)))


def _profile_rows(outcomes: Mapping[Key, Outcome]) -> list[Row]:
    return [
        {"case": case, "method": label, "row": row, "clean": clean, "restored": float(restored)}
        for (case, label), outcome in outcomes.items()
        for row, (clean, restored) in enumerate(
            zip(profile(outcome.run.picture.clean), profile(outcome.stop.u), strict=True), 1
        )
    ]


@plots.rendered
def _norms(outcomes: Mapping[Key, Outcome]) -> Figure:
    figure, (axes,) = plots.panels(1, len(_CASES), 2.3, sharey=True)
    panels = dict(zip(_CASES, axes, strict=True))
    for (case, label), outcome in outcomes.items():
        plots.curve(panels[case], outcome.trace["normal_norm"], "normal_norm", label)
        panels[case].set_title(case)
        panels[case].label_outer()
    axes[0].set_ylim(bottom=0)
    plots.legend(figure)
    return figure


@plots.rendered
def _profiles(outcomes: Mapping[Key, Outcome]) -> Figure:
    figure, axes = plots.panels(3, 2, 5.4, sharey=True)
    keys = [key for key in outcomes if key[1] != "RALM" and key[0] != _BARE]
    for panel, (case, label) in zip(axes.flat, keys, strict=True):
        outcome = outcomes[case, label]
        clean, colour = profile(outcome.run.picture.clean), plots.LINES[label]["color"]
        rows = np.arange(1, len(clean) + 1)
        panel.plot(rows, clean, color="black", linewidth=0.6, label="Clean")
        panel.plot(rows, profile(outcome.stop.u), color=colour, linewidth=0.9, label=label)
        panel.set(title=f"{label}, {case}", xlim=(1, len(clean)), ylabel="Grey level")
        panel.set_xlabel(f"Row in column {len(clean) // 2}")
    plots.legend(figure)
    return figure


@plots.rendered
def _images(outcomes: Mapping[Key, Outcome]) -> Figure:
    figure, (row,) = plots.panels(1, 5, 1.62)
    shown = {label: outcome for (case, label), outcome in outcomes.items() if case == _CAPTION}
    plots.comparison(row, shown["LALM"].run.picture, shown)
    return figure
