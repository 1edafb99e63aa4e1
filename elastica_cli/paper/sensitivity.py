"""The sensitivity test: parameters tuned on a synthetic image, then kept for three others."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from elastica_cli.paper import plots
from elastica_cli.paper.findings import Claim, Findings, markdown_table, result_rows, trace_rows
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.runs import Key, Outcome, Run, preset

_SMOOTH, _TEXTURED = ("shapes", "montage"), ("pirate", "boat")
_PRESETS = {"LALM": "sensitivity-lalm", "RALM": "sensitivity"}
_SIMILAR = 0.5  # dB


def plan(gallery: Gallery) -> dict[Key, Run]:
    """Return both methods on each image, with the parameters of the paper's caption."""
    pictures = [gallery.shapes(), *map(gallery.classic, ("pirate", "boat", "montage"))]
    return {
        (picture.name, label): Run(picture, *preset(name), backend="auto")
        for picture in pictures
        for label, name in _PRESETS.items()
    }


def report(outcomes: Mapping[Key, Outcome]) -> Findings:
    """Compare where the PSNR curves end, and how far they fall from their peaks."""
    rivals = {name: {label: outcomes[name, label] for label in _PRESETS} for name, _ in outcomes}
    rows = [
        {
            "Image": outcome.run.picture.title,
            "Method": label,
            "Peak PSNR": f"{outcome.trace['psnr'].max():.2f}",
            "At iteration": outcome.trace["psnr"].argmax() + 1,
            "Final PSNR": f"{outcome.scores.psnr:.2f}",
            "Fall": f"{_fall(outcome):.2f}",
        }
        for (_, label), outcome in outcomes.items()
    ]

    def gains(names: tuple[str, ...]) -> list[tuple[float, str]]:
        pairs = [(rivals[name]["RALM"], rivals[name]["LALM"]) for name in names]
        found = {r.run.picture.title: r.scores.psnr - lalm.scores.psnr for r, lalm in pairs}
        return [(gain, f"{title} {gain:+.2f} dB for RALM") for title, gain in found.items()]

    claims = [
        Claim(
            f"On piecewise smooth images the two end within {_SIMILAR} dB of each other",
            [(abs(gain) <= _SIMILAR, figures) for gain, figures in gains(_SMOOTH)],
        ),
        Claim(
            "On textured images LALM's PSNR falls further from its peak than RALM's",
            [_steadier(rivals[name]["RALM"], rivals[name]["LALM"]) for name in _TEXTURED],
        ),
        Claim(
            "On textured images RALM ends with the higher PSNR",
            [(gain > 0, figures) for gain, figures in gains(_TEXTURED)],
        ),
    ]
    return Findings(
        "Sensitivity to the image",
        [
            "Each method keeps one parameter set for all images (the presets `sensitivity` and "
            "`sensitivity-lalm`). The paper gives curves and no numbers for this test.",
            markdown_table(rows),
        ],
        claims,
        {"results": result_rows(outcomes), "curves": trace_rows(outcomes)},
        {"curves": _curves(rivals), "images": _images(rivals)},
    )


def _fall(outcome: Outcome) -> float:
    return float(outcome.trace["psnr"].max() - outcome.trace["psnr"][-1])


def _steadier(ralm: Outcome, lalm: Outcome) -> tuple[bool, str]:
    figures = f"{ralm.run.picture.title} {_fall(lalm):.2f} against {_fall(ralm):.2f} dB"
    return _fall(lalm) > _fall(ralm), figures


@plots.rendered
def _curves(rivals: Mapping[str, Mapping[str, Outcome]]) -> Figure:
    figure, axes = plots.panels(2, 2, 4.2)
    for panel, outcomes in zip(axes.flat, rivals.values(), strict=True):
        for label, outcome in outcomes.items():
            plots.curve(panel, outcome.trace["psnr"], "psnr", label)
            panel.set_title(outcome.run.picture.title)
    plots.legend(figure)
    return figure


@plots.rendered
def _images(rivals: Mapping[str, Mapping[str, Outcome]]) -> Figure:
    figure, axes = plots.panels(len(rivals), 4, 1.92 * len(rivals))
    for row, outcomes in zip(axes, rivals.values(), strict=True):
        plots.comparison(row, outcomes["RALM"].run.picture, outcomes)
    return figure
