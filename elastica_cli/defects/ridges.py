"""The quick test for spikes: pixels on narrow ridges, which stand out from most neighbours.

How far a pixel must stand out is set for each cell of a grid. The grid is aligned to the image and
not to the tile, so all tiles agree. The kernel gives the same bits as the two twins here.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.native import defects as native_defects

CELL = 8
SHORTEST_SIDE = 4


class Cells:
    """The grid over single-precision planes, whose first pixel is at `corner` in the image."""

    means: Field
    steps: Field
    """The usual step between neighbours in each cell, along the axis where it is larger. As the
    squared mean of the steps' roots it is hardly raised by a spike. For white Gaussian noise it is
    about one standard deviation."""

    def __init__(self, x: Field, visible: Mask | None, corner: tuple[int, int] = (0, 0)) -> None:
        self._x, self._visible = np.ascontiguousarray(x), visible
        self._start = top, left = corner[0] % CELL, corner[1] % CELL
        *planes, height, width = x.shape
        grid = *planes, -(-(top + height) // CELL), -(-(left + width) // CELL)
        summed = native_defects.sum_cells if native.instruction_set() else sum_cells
        seen = None if visible is None else np.ascontiguousarray(visible)
        counts, values, across, down = summed(self._x, seen, top, left, grid)
        self.means = values / np.maximum(counts, 1)
        # In a cell of very few pixels, a spike's own steps would hide it.
        self.steps = np.square(np.maximum(across, down) / np.maximum(counts, CELL))

    def ridges(self, least: Field) -> Mask:
        """Return the visible pixels that stand out, up or down, by more than their cell's least."""
        marked = native_defects.mark_ridges if native.instruction_set() else mark_ridges
        chosen = marked(self._x, least.astype(np.float32, copy=False), *self._start)
        if self._visible is not None:
            chosen &= self._visible
        return chosen

    def holding(self, places: NDArray[np.intp]) -> NDArray[np.intp]:
        """Return the flat index of the cell of each pixel, from the pixel's flat index."""
        (height, width), (rows, columns) = self._x.shape[-2:], self.means.shape[-2:]
        line, x = np.divmod(places, width)
        plane, y = np.divmod(line, height)
        top, left = self._start
        return (plane * rows + (y + top) // CELL) * columns + (x + left) // CELL


def sum_cells(x: Field, visible: Mask | None, top: int, left: int, grid: tuple[int, ...]) -> Field:
    """Return each cell's count of visible pixels, their sum, and Σ √|step| along X and along Y.

    The planes start at `top` and `left` within their first cell, and their edges are mirrored.
    """
    seen = np.ones(x.shape, bool) if visible is None else visible
    (height, width), (rows, columns) = x.shape[-2:], grid[-2:]
    padded = np.zeros((*grid[:-2], rows * CELL, columns * CELL), np.float32)

    def summed(terms: Field | Mask, counted: Mask) -> Field:
        padded[..., top : top + height, left : left + width] = np.where(counted, terms, 0)
        down = reduce(np.add, (padded[..., i::CELL, :] for i in range(CELL)))
        return reduce(np.add, (down[..., i::CELL] for i in range(CELL)))

    sums = [summed(seen, seen), summed(x, seen)]
    for axis, length in ((-1, width), (-2, height)):
        following = np.append(np.arange(1, length), length - 2)
        roots = np.sqrt(np.abs(x.take(following, axis) - x))
        sums.append(summed(roots, seen & seen.take(following, axis)))
    return np.array(sums)


def mark_ridges(x: Field, least: Field, top: int, left: int) -> Mask:
    """Return which pixels are above, or below, their surroundings by more than `least`.

    That must hold for most of the eight neighbours, and along Y or X for one of the next two pixels
    on both sides. The edges are mirrored.
    """
    height, width = x.shape[-2:]
    padded = np.pad(x, [(0, 0)] * (x.ndim - 2) + [(2, 2)] * 2, "reflect")
    least = least.repeat(CELL, -2).repeat(CELL, -1)[..., top : top + height, left : left + width]

    def marked(beyond: np.ufunc, limit: Field) -> Mask:
        def at(y: int, x: int) -> Mask:
            return beyond(padded[..., 2 + y : 2 + y + height, 2 + x : 2 + x + width], limit)

        across = (at(0, -2) | at(0, -1)) & (at(0, 1) | at(0, 2))
        down = (at(-2, 0) | at(-1, 0)) & (at(1, 0) | at(2, 0))
        ring = (at(y, x).view(np.uint8) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x)
        return (across | down) & (reduce(np.add, ring) > 4)

    return marked(np.less, x - least) | marked(np.greater, x + least)
