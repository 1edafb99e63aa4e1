"""Cutting an array into regions, and giving each a margin."""

import itertools
import math
from collections.abc import Iterator, Sequence

from elastica_cli.pipeline.layout import Region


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
    """Return the extent that cuts `shape` into as many pieces as `extent` does, but alike."""
    return tuple(
        math.ceil(length / math.ceil(length / most))
        for most, length in zip(extent, shape, strict=True)
    )


def grow(region: Region, margins: Sequence[int], shape: Sequence[int]) -> tuple[Region, Region]:
    """Return `region` with its margins, as far as the array goes, and where it lies in that."""
    outer = tuple(
        slice(max(0, part.start - margin), min(length, part.stop + margin))
        for part, margin, length in zip(region, margins, shape, strict=True)
    )
    return outer, within(region, outer)


def within(region: Region, outer: Region) -> Region:
    """Return `region` counted from the corner of `outer`."""
    return tuple(
        slice(part.start - origin.start, part.stop - origin.start)
        for part, origin in zip(region, outer, strict=True)
    )


def runs(shape: Sequence[int], most: int = 2**19) -> Iterator[Region]:
    """Yield regions of at most `most` samples that follow one another in C order."""
    extent = []
    for length in reversed(shape):
        extent.append(max(1, min(length, most)))
        most //= length
    return split(whole(shape), extent[::-1])
