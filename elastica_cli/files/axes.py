"""The axes of arrays that have no tags, and views of samples with their axes in another order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.regions import bounded, shape_of
from elastica_cli.files.image import Series


def guess_layout(shape: tuple[int, ...]) -> Layout:
    """Understand an array that has nothing but its shape.

    With three or more axes, a last axis of up to 4 holds a pixel's samples: 3 are RGB and
    4 are RGBA. The two axes before it, or else the last two, are Y and X. The rest are planes.
    """
    if len(shape) < 3 or shape[-1] > 4:
        return Layout("YX".rjust(len(shape), "Q"))
    alpha = 3 if shape[-1] == 4 else None
    return Layout("YXS".rjust(len(shape), "Q"), rgb=shape[-1] > 2, alpha=alpha)


def unrecorded(series: Series, understood: Layout) -> list[str]:
    """Warn if a file will be read back as `understood`, and that is not what it holds."""
    layout = series.layout
    meaning = (layout.axes.replace("I", "Q"), layout.rgb, layout.alpha, layout.premultiplied)
    if series.model is None and meaning == (
        understood.axes.replace("I", "Q"),
        understood.rgb,
        understood.alpha,
        False,
    ):
        return []
    return [f"the output does not record what its axes mean ({layout.axes}, {colour_name(series)})"]


def unrecorded_in_any_order(series: Series, understood: Layout) -> list[str]:
    """As `unrecorded`, for a format that puts the axes in its own order."""

    def named(axes: str) -> set[str]:
        return {axis for axis in axes if axis in "TCZS" and series.length(axis) > 1}

    is_kept = named(series.layout.axes) == named(understood.axes)
    return unrecorded(
        series, replace(understood, axes=series.layout.axes) if is_kept else understood
    )


def arranged(series: Series, outer: Sequence[int | None], *, with_samples: bool = False) -> "View":
    """Return a series' samples with some axes first, then Y and X, and perhaps S."""
    axes = series.layout.axes
    inner = [axes.index(k) if k in axes else None for k in ("YXS" if with_samples else "YX")]
    return View(series.samples, [*outer, *inner])


def colour_name(series: Series) -> str:
    """Name a series' colour model."""
    plain = "grey" if series.colours == 1 else f"{series.colours} bands"
    name = series.model or ("RGB" if series.layout.rgb else plain)
    return name if series.layout.alpha is None else f"{name} with alpha"


def ome_axes(axes: str, spare: str = "ZTC") -> str | None:
    """Rename the axes that OME lacks to those in `spare` that are free, innermost first."""
    free = [letter for letter in spare if letter not in axes]
    renamed = ""
    for letter in reversed(axes):
        if letter not in "TCZYXS":
            if not free:
                return None
            letter = free.pop(0)
        renamed = letter + renamed
    return renamed


class View:
    """Samples with their axes reordered, as by `numpy.transpose`.

    None in `order` adds an axis of length 1. An axis that `order` leaves out is held at its
    index in `fixed`, or at 0.
    """

    def __init__(
        self, base: Samples, order: Sequence[int | None], fixed: dict[int, int] | None = None
    ) -> None:
        self._base: Any = base
        self._order = tuple(order)
        self._fixed = fixed or {}
        kept = [axis for axis in order if axis is not None]
        self._permutation = kept + [axis for axis in range(len(base.shape)) if axis not in kept]
        self.shape = self._reorder(base.shape)
        self.dtype = base.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        """The unit of writing, if the base has one."""
        return self._reorder(self._base.chunks)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = bounded(region, self.shape)
        values = self._base[self._in_base(region)]
        return values.transpose(self._permutation).reshape(shape_of(region))

    def __setitem__(self, region: Region, values: NDArray[Any]) -> None:
        inner = self._in_base(bounded(region, self.shape))
        shape = [shape_of(inner)[axis] for axis in self._permutation]
        self._base[inner] = values.reshape(shape).transpose(np.argsort(self._permutation))

    def _reorder(self, lengths: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(1 if axis is None else lengths[axis] for axis in self._order)

    def _in_base(self, region: Region) -> Region:
        parts = dict(zip(self._order, region, strict=True))
        held = [self._fixed.get(axis, 0) for axis in range(len(self._base.shape))]
        return tuple(parts.get(axis, slice(at, at + 1)) for axis, at in enumerate(held))
