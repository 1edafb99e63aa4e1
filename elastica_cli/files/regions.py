"""Walk over large arrays a block at a time."""

import math
from collections.abc import Iterator

from elastica_cli.pipeline.layout import Region, Samples, WritableSamples
from elastica_cli.pipeline.tiles import split, whole

BLOCK_BYTES = 4 * 2**20


def bounded(region: Region, shape: tuple[int, ...]) -> Region:
    """Give a region both ends along every axis, within `shape`."""
    padded = region + (slice(None),) * (len(shape) - len(region))
    ends = [part.indices(n) for part, n in zip(padded, shape, strict=True)]
    if any(step != 1 for _, _, step in ends):
        raise IndexError("a region has a step of 1 along every axis")
    return tuple(slice(start, max(start, stop)) for start, stop, _ in ends)


def blocks(
    shape: tuple[int, ...], itemsize: int, unit: tuple[int, ...] | None = None
) -> Iterator[Region]:
    """Cover an array in C order with blocks of about `BLOCK_BYTES`, made of whole units."""
    unit = unit or (1,) * len(shape)
    steps = [min(u, n) for u, n in zip(unit, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        steps[axis] *= max(1, BLOCK_BYTES // (math.prod(steps) * itemsize))
        if steps[axis] < shape[axis]:
            break
        steps[axis] = shape[axis]
    return split(whole(shape), steps)


def copy(source: Samples, target: WritableSamples) -> None:
    """Copy samples in bounded memory, in whole chunks if the target has them."""
    for region in blocks(target.shape, target.dtype.itemsize, getattr(target, "chunks", None)):
        target[region] = source[region]
