"""The value that the user says marks missing samples, beside any that the file declares."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Mask
from elastica_cli.files.image import Image, Series
from elastica_cli.files.metadata.cf import as_sample
from elastica_cli.files.missing.marks import SeveralMarks


@dataclass(frozen=True)
class _Undeclared(Layout):
    """A layout with missing samples, but no `nodata` for a writer to record."""

    mark: float = 0

    def is_nodata(self, samples: NDArray[Any]) -> Mask:
        return samples == self.mark


def as_mark(value: float, dtype: np.dtype[Any]) -> float | None:
    """Return a value as samples of a type hold it, or None if they cannot."""
    mark = as_sample(value, dtype)
    # A float too small for the type would otherwise mark its zeros.
    return None if mark == 0 and value != 0 else mark


def with_mark(layout: Layout, value: float, dtype: np.dtype[Any]) -> Layout:
    """Return the layout in which samples of this value are missing too."""
    if (mark := as_mark(value, dtype)) in (None, layout.nodata):
        return layout
    if layout.nodata is None:
        return replace(layout, nodata=mark)
    assert mark is not None
    several = layout if isinstance(layout, SeveralMarks) else SeveralMarks(**vars(layout))
    return replace(several, others=(*several.others, mark))


def marked(image: Image, value: float) -> Image:
    """Return the image to work on, with a note if its samples cannot have the value."""

    def mark(series: Series) -> Series:
        return replace(series, layout=with_mark(series.layout, value, series.samples.dtype))

    dtypes = dict.fromkeys(series.samples.dtype for series in image.primary)
    notes = (unheld(value, dtype) for dtype in dtypes if as_mark(value, dtype) is None)
    series = tuple(each if each.auxiliary else mark(each) for each in image.series)
    return replace(image, series=series, notes=(*image.notes, *notes))


def for_writing(image: Image, value: float) -> Image:
    """Return the image to write. It declares nothing new, but its pyramids leave the value out."""

    def mark(series: Series) -> Series:
        layout, dtype = series.layout, series.samples.dtype
        if series.auxiliary or not series.levels or (held := as_mark(value, dtype)) is None:
            return series
        if layout.nodata is None:
            return replace(series, layout=_Undeclared(**vars(layout), mark=held))
        return replace(series, layout=with_mark(layout, value, dtype))

    return replace(image, series=tuple(map(mark, image.series)))


def unheld(value: float, dtype: np.dtype[Any]) -> str:
    """Warn that the value marks nothing."""
    return f"{dtype} samples cannot be {value}, so that nodata value marks none of them"
