"""A tile at halved sizes, and joining results that were made at each size.

Levels are aligned to the image and not to the tile, so all tiles agree. Only Y and X are halved.
Each size gives the result its own octave of frequencies, and the smallest size all below that
(Facciolo, Pierazzo and Morel, "Conservative scale recomposition for multiscale denoising", 2017).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import shape_of, widened, within
from elastica_cli.native import filters as native_filters
from elastica_cli.native.samples import takes_rows

OVERLAP = 3
"""How far a pixel reaches once it is halved and doubled again."""


class Area(NamedTuple):
    """The work at one level: its result is needed on `inner`, and made on `outer`."""

    inner: Region
    outer: Region


class Pyramid:
    """An array that covers a region, and its halvings, which are made when first asked for."""

    def __init__(self, values: Field, region: Region, visible: Mask | None = None) -> None:
        self._levels = [(values, region, visible)]

    def at(self, level: int, region: Region) -> Field:
        """Return the means of the visible pixels in a region of a level."""
        values, covered, _ = self._level(level)
        return values[(slice(None),) * (values.ndim - len(region)) + within(region, covered)]

    def visible(self, level: int, region: Region) -> Mask | None:
        """Return which of those have any visible pixel, or None for all."""
        _, covered, visible = self._level(level)
        return None if visible is None else visible[within(region, covered)]

    def areas(self, needed: Region, reaches: Sequence[int], depth: int = 0) -> list[Area]:
        """Return where filters with these reaches must work, from the full size down."""
        found, covered = [], self._levels[0][1]
        for level, reach in enumerate(reaches):
            if level:
                covered = halved_region(covered)
                needed = widened(halved_region(needed), (1, 1), covered)
            margin = reach + OVERLAP * (level + 1 < len(reaches))
            found.append(Area(needed, widened(needed, (depth, margin, margin), covered)))
        return found

    def joined(self, areas: Sequence[Area], results: Sequence[Field]) -> Field:
        """Return the first area's `inner`, from each level's result on its `outer`."""
        inner, outer = areas[-1]
        coarse = results[-1][within(inner, outer)]
        for level in reversed(range(len(areas) - 1)):
            (inner, outer), below, fine = areas[level], areas[level + 1].inner, results[level]
            own = Pyramid(fine, outer, self.visible(level, outer))
            change = coarse - own.at(1, below)
            if (visible := own.visible(1, below)) is not None:
                change *= visible
            coarse = doubled(change, below, inner)
            coarse += fine[within(inner, outer)]
        return coarse

    def enlarged(self, values: Field, areas: Sequence[Area]) -> Field:
        """Interpolate values on the last area's `inner` to the first's."""
        for level in reversed(range(len(areas) - 1)):
            values = doubled(values, areas[level + 1].inner, areas[level].inner)
        return values

    def _level(self, level: int) -> tuple[Field, Region, Mask | None]:
        while len(self._levels) <= level:
            values, region, visible = self._levels[-1]
            if visible is None:
                values = halved(values, region)
            else:
                share = halved(visible.astype(values.dtype), region)
                values, visible = (
                    halved(values * visible, region) / np.maximum(share, 0.25),
                    share > 0,
                )
            self._levels.append((values, halved_region(region), visible))
        return self._levels[level]


def total_reach(reaches: Sequence[int]) -> int:
    """Return how far filters with these reaches, one for each level, reach once joined."""
    total = reaches[-1]
    for reach in reversed(reaches[:-1]):
        total = max(reach + OVERLAP, 2 * total + OVERLAP)
    return total


def halved_region(region: Region) -> Region:
    """Return the pixels of the next level that a region touches."""
    return *region[:-2], *(slice(part.start // 2, -(-part.stop // 2)) for part in region[-2:])


def halved(values: Field, region: Region) -> Field:
    """Return the mean of each 2 × 2 square of the image. One that is cut off repeats its edge."""
    margins = [(part.start % 2, part.stop % 2) for part in region[-2:]]
    if takes_rows(values):
        shape = shape_of(halved_region(region))[-2:]
        return native_filters.resize(values, shape, False, margins[0][0], margins[1][0])
    values = np.pad(values, [(0, 0)] * (values.ndim - 2) + margins, "edge")
    pairs = values[..., ::2, :] + values[..., 1::2, :]
    return (pairs[..., ::2] + pairs[..., 1::2]) * 0.25


def doubled(values: Field, region: Region, fine: Region) -> Field:
    """Interpolate values on a region linearly to a region of the next larger level."""
    top, left = (fine[axis].start - 2 * region[axis].start for axis in (-2, -1))
    if takes_rows(values):
        return native_filters.resize(values, shape_of(fine)[-2:], True, top, left)
    for axis, start in ((-2, top), (-1, left)):
        at = start + np.arange(shape_of(fine)[axis])
        near, far = (
            values.take(at // 2, axis),
            values.take(at // 2 + at % 2 * 2 - 1, axis, mode="clip"),
        )
        values = near + near + near + far
    return values / 16
