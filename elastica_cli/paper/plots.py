"""The look of the figures, and the kinds of panel that they are made of."""

import io
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from elastica_cli.arrays.layout import Field
from elastica_cli.paper.gallery import Picture, Point
from elastica_cli.paper.runs import Outcome
from elastica_cli.scoring.scores import psnr

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, GREY = "#56B4E9", "#CC79A7", "#555555"
LINES: dict[str, dict[str, Any]] = {
    "LALM": {"color": VERMILION, "linestyle": "--"},
    "RALM": {"color": BLUE},
    "LALMn": {"color": GREEN, "linestyle": "-."},
    "RALM, isotropic": {"color": SKY},
    "ROF": {"color": GREY, "linestyle": ":"},
    "DWH": {"color": GREEN, "linestyle": "-."},
    "THC": {"color": PURPLE, "linestyle": "-."},
    "LALM, retuned": {"color": ORANGE, "linestyle": "--"},
    "RALM, retuned": {"color": "black"},
}
AXIS_LABELS = {
    "psnr": "PSNR (dB)",
    "energy": "Energy",
    "residual": "Relative change of u",
    "normal_norm": "Mean |n|",
}
ISOPHOTE_LEVELS = np.arange(1, 10) / 10

_WIDTH = 7.16  # Inches, across both columns of a journal page.
_ZOOMED, _INSET = 1 / 7, 0.4  # Of the image's side.
_STYLE = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "lines.linewidth": 1.2,
    "savefig.dpi": 240,
}


def rendered(draw: Callable[..., Figure]) -> Callable[..., bytes]:
    """Make a function that draws a figure return it as a PNG, in the common style."""

    @wraps(draw)
    def render(*args: Any) -> bytes:
        file = io.BytesIO()
        with style.context(["default", _STYLE]):
            draw(*args).savefig(file, format="png")
        return file.getvalue()

    return render


def panels(rows: int, columns: int, height: float, **sharing: Any) -> tuple[Figure, Any]:
    """Return a page-wide figure of `height` inches, and its axes by row and column."""
    figure = Figure((_WIDTH, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def legend(figure: Figure) -> None:
    """Put one legend under all panels."""
    lines = {line.get_label(): line for axes in figure.axes for line in axes.get_lines()}
    shown = {str(label): line for label, line in lines.items() if not str(label).startswith("_")}
    figure.legend(shown.values(), shown, loc="outside lower center", ncols=min(len(shown), 4))


def curve(axes: Axes, values: Field, measure: str, label: str, **line: Any) -> None:
    """Plot a measure against the iteration."""
    axes.plot(np.arange(1, len(values) + 1), values, label=label, **(line or LINES[label]))
    axes.set(xlabel="Iteration", ylabel=AXIS_LABELS[measure], xlim=(-len(values) / 50, len(values)))


def comparison(row: Sequence[Axes], picture: Picture, outcomes: Mapping[str, Outcome]) -> None:
    """Show a picture clean, noisy and as each run restored it, with its detail enlarged."""
    images = {"Noisy": picture.noisy} | {label: o.stop.u for label, o in outcomes.items()}
    titled = {f"{label}, {psnr(picture.clean, u):.2f} dB": u for label, u in images.items()}
    for axes, (title, image) in zip(row, {"Clean": picture.clean, **titled}.items(), strict=True):
        _frame(axes, image, title)
        axes.imshow(image, cmap="gray", vmin=0, vmax=1)
        inset = _inset(axes, image, picture.detail, SKY)
        inset.imshow(image, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    row[0].set_ylabel(picture.title)


def isophotes(axes: Axes, image: Field, title: str, detail: Point) -> None:
    """Show an image's level lines, with an inset that enlarges its `detail`."""
    _frame(axes, image, title)
    for target, width in ((axes, 0.2), (_inset(axes, image, detail, VERMILION), 0.4)):
        target.contour(image, ISOPHOTE_LEVELS, colors="black", linewidths=width)


def count_isophotes(image: Field) -> int:
    """Return the number of separate lines that `isophotes` draws."""
    levels = Figure().add_subplot().contour(image, ISOPHOTE_LEVELS).allsegs
    return sum(len(line) > 0 for lines in levels for line in lines)


def _frame(axes: Axes, image: Field, title: str) -> None:
    height, width = image.shape
    axes.set(title=title, xticks=[], yticks=[], aspect="equal")
    axes.set(xlim=(-0.5, width - 0.5), ylim=(height - 0.5, -0.5))
    axes.spines[:].set(visible=True, linewidth=0.5)


def _inset(axes: Axes, image: Field, detail: Point, colour: str) -> Axes:
    """Outline the detail, and return axes in the upper right corner that show only it."""
    size = _ZOOMED * np.array(image.shape)
    (top, left), (height, width) = np.multiply(detail, image.shape) - size / 2, size
    axes.add_patch(Rectangle((left, top), width, height, fill=False, color=colour, zorder=3))
    inset = axes.inset_axes((1 - _INSET, 1 - _INSET, _INSET, _INSET))
    inset.set(xticks=[], yticks=[], xlim=(left, left + width), ylim=(top + height, top))
    inset.spines[:].set(visible=True, color=colour, linewidth=1)
    return inset
