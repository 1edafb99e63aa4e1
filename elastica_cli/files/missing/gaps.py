"""Samples that are missing by their place: under a mask, or where no tile was recorded.

The denoiser knows missing samples by their value alone. So a reader puts a nodata value into the
gaps, and what they held is put back before anything is written.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Mask, Region, Samples, WritableSamples
from elastica_cli.arrays.regions import bounded, runs, shape_of
from elastica_cli.arrays.values import convert, limits
from elastica_cli.files.image import Gaps, Series

_RUNS_COUNTED = 32


@dataclass(frozen=True)
class Cells:
    """A mask with one flag for each cell of a regular grid, such as a tile or a frame."""

    flags: Samples
    cell: tuple[int, ...]
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, region: Region) -> Mask:
        spans = list(zip(bounded(region, self.shape), self.cell, strict=True))
        flags = self.flags[tuple(slice(p.start // n, -(-p.stop // n)) for p, n in spans)]
        for axis, (part, n) in enumerate(spans):
            if n > 1:
                flags = flags.take(np.arange(part.start, part.stop) // n - part.start // n, axis)
        return flags


@dataclass(frozen=True)
class Uncovered:
    """A mask of all that lies outside some boxes, each given by a row of starts and of stops."""

    starts: NDArray[Any]
    stops: NDArray[Any]
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, region: Region) -> Mask:
        region = bounded(region, self.shape)
        mask, corner = np.ones(shape_of(region), bool), [part.start for part in region]
        starts, stops = ((ends - corner).clip(0, mask.shape) for ends in (self.starts, self.stops))
        for box in np.flatnonzero((starts < stops).all(axis=1)):
            mask[tuple(map(slice, starts[box], stops[box]))] = False
        return mask


def hidden(series: Series, masks: Sequence[Samples], name: str = "") -> Series:
    """Return the series with a nodata value wherever one of the masks is set.

    Samples in memory may be changed in place.
    """
    stored, masks = series.samples, [mask for mask in masks if _any(mask)]
    if not masks or stored.dtype.kind == "b":
        return series
    where, nodata = _Either(masks, stored.shape), series.layout.nodata
    first = next(stored[at][mask][0] for at, mask in _by_run(where))
    mark = _spare_value(stored, where, first.item()) if nodata is None else nodata
    gaps = Gaps(where, stored, nodata, mark, name)
    samples: Samples = _Marked(gaps, stored.shape, stored.dtype)
    if isinstance(stored, np.ndarray) and all(
        _holds(stored[at][mask], first).all() for at, mask in _by_run(where)
    ):
        for at, mask in _by_run(where):
            stored[at][mask] = mark
        samples, gaps = stored, replace(gaps, stored=np.broadcast_to(first, stored.shape))
    layout = replace(series.layout, nodata=None if math.isnan(mark) else mark)
    return replace(series, samples=samples, layout=layout, gaps=gaps)


def restored(series: Series) -> Series:
    """Undo `hidden`, for a series that may have other samples by now."""
    if not (gaps := series.gaps):
        return series
    samples = _Restored(gaps, series.samples, series.samples.shape, series.samples.dtype)
    layout = replace(series.layout, nodata=gaps.nodata)
    return replace(series, samples=samples, layout=layout, gaps=None)


def restore_in_place(gaps: Gaps, target: WritableSamples) -> None:
    """As `restored`, for results that were written straight to their store."""
    source = _Restored(gaps, target, target.shape, target.dtype)
    for region in runs(target.shape, target.dtype.itemsize, getattr(target, "chunks", None)):
        if gaps.where[region].any():
            target[region] = source[region]


@dataclass(frozen=True)
class _Either:
    masks: Sequence[Samples]
    shape: tuple[int, ...]
    dtype = np.dtype(bool)

    def __getitem__(self, region: Region) -> Mask:
        return np.logical_or.reduce([mask[region] for mask in self.masks])


@dataclass(frozen=True)
class _Marked:
    gaps: Gaps
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, region: Region) -> NDArray[Any]:
        mark = self.dtype.type(self.gaps.mark)
        return np.where(self.gaps.where[region], mark, self.gaps.stored[region])


@dataclass(frozen=True)
class _Restored:
    gaps: Gaps
    samples: Samples
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, region: Region) -> NDArray[Any]:
        values, mask = self.samples[region], self.gaps.where[region]
        if not mask.any():
            return values
        # A gap that no longer has the mark was repaired, as the user asked.
        mark = convert(np.array([self.gaps.mark], self.gaps.stored.dtype), self.dtype)[0]
        return np.where(
            mask & _holds(values, mark), convert(self.gaps.stored[region], self.dtype), values
        )


def _any(mask: Samples) -> bool:
    flags = mask.flags if isinstance(mask, Cells) else mask
    return any(flags[region].any() for region in runs(flags.shape))


def _by_run(where: Samples) -> Iterator[tuple[Region, Mask]]:
    """Yield the runs that have gaps, each with its mask."""
    return ((at, mask) for at in runs(where.shape) if (mask := where[at]).any())


def _holds(values: NDArray[Any], value: Any) -> Mask:
    return np.isnan(values) if np.isnan(value) else values == value


def _spare_value(stored: Samples, where: Samples, own: float) -> float:
    """Return a value that the data lacks, or else the rarer end of its type.

    A gap's `own` value is best, and then one above the data that outlives a narrower --dtype. The
    data is judged by runs spread over the array. A real sample of that value stays as it is.
    """
    if not math.isfinite(own):
        return math.nan
    ends = [math.nan] if stored.dtype.kind == "f" else limits(stored.dtype)[::-1]
    tops = [top for top in (2**8 - 1, 2**16 - 1) if top < limits(stored.dtype)[1]]
    counts, seen = np.zeros(1 + len(tops) + len(ends), int), 0
    step = -(-sum(1 for _ in runs(stored.shape)) // _RUNS_COUNTED)
    for region in itertools.islice(runs(stored.shape), 0, None, step):
        data = stored[region][~where[region]]
        tests = [data == own, *(data >= top for top in tops), *(data == end for end in ends)]
        counts += [*map(np.count_nonzero, tests)]
        seen += data.size
    return [own, *tops, *ends][counts.argmin()] if seen else ends[0]
