"""The consistency test. With b = 0 the model is ROF, on which r1 should have no bearing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from elastica_cli.paper import plots
from elastica_cli.paper.findings import Claim, Findings, markdown_table, result_rows, trace_rows
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.runs import Key, Outcome, Run, preset

PENALTIES = ("50", "500", "5000")
_ROF = ("", "ROF")
_PRESETS = {"LALM": "lena-lalm", "RALM": "lena"}
_MEASURES = {"energy": "energy", "psnr": "PSNR", "residual": "residual"}
_ROUNDING = 1e-6  # Some ten units in the last place of single precision.
_VISIBLE = 0.1  # dB
# Each line is thinner than the last, so that all show where they coincide.
_LINES: tuple[dict[str, Any], ...] = (
    {"color": plots.SKY, "linewidth": 3.2},
    {"color": plots.VERMILION, "linewidth": 1.8, "linestyle": "--"},
    {"color": "black", "linewidth": 0.7},
)


def plan(gallery: Gallery) -> dict[Key, Run]:
    """Return both methods for each r1, with their parameters for lena, and ROF with RALM's."""
    rings, fixed = gallery.rings(), {"b": 0, "tol": 0, "max_iterations": 500}
    runs = {
        (r1, label): Run(rings, *preset(name, r1=r1, **fixed), watch=("energy",))
        for label, name in _PRESETS.items()
        for r1 in PENALTIES
    }
    _, parameters = preset(_PRESETS["RALM"], **fixed)
    return runs | {_ROF: Run(rings, "rof", parameters, watch=("energy",))}


def report(outcomes: Mapping[Key, Outcome]) -> Findings:
    """Measure how far each method's curves spread."""
    rows = [
        {
            "Method": label,
            "r1": r1,
            "Energy": f"{outcome.trace['energy'][-1]:.1f}",
            "PSNR": f"{outcome.scores.psnr:.3f}",
            "Residual": f"{outcome.trace['residual'][-1]:.2e}",
        }
        for (r1, label), outcome in outcomes.items()
    ]

    def spreads(label: str) -> list[tuple[float, str]]:
        found = {name: _spread(outcomes, label, measure) for measure, name in _MEASURES.items()}
        return [(spread, f"{name} spreads by {spread:.1%}") for name, spread in found.items()]

    rof = outcomes[_ROF].stop.u
    distance = max(float(abs(outcomes[r1, "RALM"].stop.u - rof).max()) for r1 in PENALTIES)
    final = float(np.ptp([outcomes[r1, "LALM"].scores.psnr for r1 in PENALTIES]))
    claims = [
        Claim(
            "RALM's curves coincide for all r1",
            [(spread <= _ROUNDING, figures) for spread, figures in spreads("RALM")],
        ),
        Claim(
            "RALM's result is that of the ROF solver",
            [(distance <= _ROUNDING, f"pixels differ by at most {distance:.2g}")],
        ),
        Claim(
            "LALM's curves depend on r1",
            [(spread > _ROUNDING, figures) for spread, figures in spreads("LALM")],
        ),
        Claim(
            f"LALM's last image depends on r1, by over {_VISIBLE} dB",
            [(final > _VISIBLE, f"the PSNR spans {final:.2f} dB")],
        ),
    ]
    return Findings(
        "Consistency at b = 0",
        [
            "The paper lists no parameters for this test, so each method has its own for lena. A "
            "spread is the widest gap between the three curves, relative to the highest of them; "
            f"curves coincide if it is at most {_ROUNDING:g}. After the last iteration:",
            markdown_table(rows),
        ],
        claims,
        {"results": result_rows(outcomes), "curves": trace_rows(outcomes)},
        {"curves": _curves(outcomes)},
    )


def _spread(outcomes: Mapping[Key, Outcome], label: str, measure: str) -> float:
    # The first residual may be rounding alone, as u has yet to move.
    curves = np.array([outcomes[r1, label].trace[measure][1:] for r1 in PENALTIES])
    highest = np.maximum(curves.max(axis=0), np.finfo(float).tiny)
    return float((np.ptp(curves, axis=0) / highest).max())


@plots.rendered
def _curves(outcomes: Mapping[Key, Outcome]) -> Figure:
    figure, axes = plots.panels(len(_PRESETS), len(_MEASURES), 4.2, sharey="col")
    for row, label in zip(axes, _PRESETS, strict=True):
        for panel, measure in zip(row, _MEASURES, strict=True):
            for r1, line in zip(PENALTIES, _LINES, strict=True):
                values = outcomes[r1, label].trace[measure].copy()
                if measure == "residual":
                    values[0] = np.nan
                    panel.set_yscale("log")
                plots.curve(panel, values, measure, f"r1 = {r1}", **line)
            panel.set_title(label)
    plots.legend(figure)
    return figure
