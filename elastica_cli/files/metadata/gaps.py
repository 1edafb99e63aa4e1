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
    gaps = Gaps(_Either(masks, stored.shape), stored, series.layout.nodata, name)
    first = next(stored[at][mask][0] for at, mask in _by_run(gaps))
    mark = _spare_value(gaps, first.item()) if gaps.nodata is None else gaps.nodata
    samples: Samples = _Marked(gaps, stored.dtype.type(mark), stored.shape, stored.dtype)
    if isinstance(stored, np.ndarray) and all(
        (stored[at][mask] == first).all() for at, mask in _by_run(gaps)
    ):
        for at, mask in _by_run(gaps):
            stored[at][mask] = mark
        samples, gaps = stored, replace(gaps, stored=np.broadcast_to(first, stored.shape))
    return replace(series, samples=samples, layout=replace(series.layout, nodata=mark), gaps=gaps)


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
    mark: np.generic
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return np.where(self.gaps.where[region], self.mark, self.gaps.stored[region])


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
        return np.where(mask, convert(self.gaps.stored[region], self.dtype), values)


def _any(mask: Samples) -> bool:
    flags = mask.flags if isinstance(mask, Cells) else mask
    return any(flags[region].any() for region in runs(flags.shape))


def _by_run(gaps: Gaps) -> Iterator[tuple[Region, Mask]]:
    """Yield the runs that have gaps, each with its mask."""
    return ((at, mask) for at in runs(gaps.where.shape) if (mask := gaps.where[at]).any())


def _spare_value(gaps: Gaps, own: float) -> float:
    """Return a gap's `own` value, or an end of the type: whichever the data has least.

    A real sample of that value stays as it is. They are counted on runs spread over the array.
    """
    stored, shape = gaps.stored, gaps.stored.shape
    candidates = [*[own] * math.isfinite(own), *limits(stored.dtype)[::-1]]
    counts, seen = np.zeros(len(candidates), int), 0
    step = -(-sum(1 for _ in runs(shape)) // _RUNS_COUNTED)
    for region in itertools.islice(runs(shape), 0, None, step):
        data = stored[region][~gaps.where[region]]
        counts += [np.count_nonzero(data == value) for value in candidates]
        seen += data.size
    return candidates[counts.argmin() if seen else -2]
