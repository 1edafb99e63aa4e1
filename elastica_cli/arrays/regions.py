"""Cutting an array into regions, and giving each a margin."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region, Samples, WritableSamples

RUN_BYTES = 4 * 2**20


def whole(shape: Sequence[int]) -> Region:
    """Return the region that covers an array."""
    return tuple(slice(0, length) for length in shape)


def shape_of(region: Region) -> tuple[int, ...]:
    """Return a region's lengths."""
    return tuple(part.stop - part.start for part in region)


def size_of(region: Region) -> int:
    """Return the number of samples in a region."""
    return math.prod(shape_of(region))


def split(region: Region, extent: Sequence[int]) -> Iterator[Region]:
    """Yield the pieces of `region`, each of `extent` but for the last along an axis, in C order."""
    return itertools.product(
        *(
            [
                slice(start, min(start + step, part.stop))
                for start in range(part.start, part.stop, step)
            ]
            for part, step in zip(region, extent, strict=True)
        )
    )


def evened(extent: Sequence[int], shape: Sequence[int]) -> tuple[int, ...]:
    """Return the extent that cuts `shape` into as many pieces as `extent`, but of even size."""
    return tuple(
        math.ceil(length / math.ceil(length / most))
        for most, length in zip(extent, shape, strict=True)
    )


def widened(region: Region, margins: Sequence[int], bounds: Region) -> Region:
    """Return a region with margins, within bounds. The last margin is for the last axis."""
    margins = (*[0] * len(region), *margins)[-len(region) :]
    return tuple(
        slice(max(part.start - margin, bound.start), min(part.stop + margin, bound.stop))
        for part, margin, bound in zip(region, margins, bounds, strict=True)
    )


def within(region: Region, outer: Region) -> Region:
    """Return `region` counted from the corner of `outer`."""
    pairs = zip(region, outer, strict=True)
    return tuple([slice(part.start - at.start, part.stop - at.start) for part, at in pairs])


def bounded(region: Region, shape: tuple[int, ...]) -> Region:
    """Give a region both ends along every axis, within `shape`."""
    padded = region + (slice(None),) * (len(shape) - len(region))
    ends = [part.indices(n) for part, n in zip(padded, shape, strict=True)]
    if any(step != 1 for _, _, step in ends):
        raise IndexError("a region has a step of 1 along every axis")
    return tuple(slice(start, max(start, stop)) for start, stop, _ in ends)


def runs(
    shape: tuple[int, ...], itemsize: int = 8, unit: tuple[int, ...] | None = None
) -> Iterator[Region]:
    """Cover an array in C order with regions of about `RUN_BYTES`, made of whole units."""
    steps = [min(u, n) for u, n in zip(unit or (1,) * len(shape), shape, strict=True)]
    for axis in reversed(range(len(shape))):
        steps[axis] *= max(1, RUN_BYTES // (math.prod(steps) * itemsize))
        if steps[axis] < shape[axis]:
            break
        steps[axis] = shape[axis]
    return split(whole(shape), steps)


def copy(source: Samples, target: WritableSamples) -> None:
    """Copy samples in bounded memory, in whole chunks if the target has them."""
    for region in runs(target.shape, target.dtype.itemsize, getattr(target, "chunks", None)):
        target[region] = source[region]


class Excerpts:
    """Stands in for an array of which only some regions are in memory, and will be read."""

    def __init__(
        self,
        shape: tuple[int, ...],
        dtype: np.dtype[Any],
        held: Iterable[tuple[Region, NDArray[Any]]],
    ) -> None:
        self.shape, self.dtype = shape, dtype
        self._held = {str(region): (region, samples) for region, samples in held}

    def __getitem__(self, region: Region) -> NDArray[Any]:
        exact = self._held.get(str(region))
        for outer, samples in [exact] if exact else self._held.values():
            if bounded(inner := within(region, outer), samples.shape) == inner:
                return samples[inner]
        raise IndexError(f"{region} is not held")


class Computed:
    """Samples that are worked out a region at a time, when they are read."""

    def __init__(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[Region], NDArray[Any]]
    ) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return self._read(region)
