"""The motion between two frames, as one shift for each cell of a grid that is fixed to the image.

A search at a quarter of the size finds it roughly, and steps of Lucas and Kanade (1981) refine it.
Both keep a cell where it is unless the evidence for moving it stands above the noise.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.regions import whole
from elastica_cli.arrays.windows import window_sums
from elastica_cli.filters.pyramid import halved

CELL = 16
FARTHEST = 20
"""The longest shift along either axis, in pixels."""
LOBES = 3
"""Of the Lanczos kernel, which reads so many pixels to either side."""
REACH = 7 * CELL + FARTHEST + LOBES
"""How far from a pixel the frames have a say in its shift. Further off, that has faded."""
STILLNESS, PULL = 3.0, 40.0
"""What a shift must gain over standing still, in deviations of that gain under pure noise; and how
much a cell follows the 5 × 5 around it, against its own evidence. From `make constants`."""
_SEARCH = 3  # In pixels of a quarter of the size.
_OUTLIER = 10  # A squared difference counts up to three deviations, so that no object drags others.
_PHASES = 8


def _interpolation(side: int) -> Field:
    """Return, for each eighth of a pixel, the matrix that shifts a cell with its margins."""
    at = np.arange(side)[:, np.newaxis] + np.arange(_PHASES).reshape(-1, 1, 1) / _PHASES
    distance = np.arange(1 - LOBES, side + LOBES) - at
    weights = np.sinc(distance) * np.sinc(distance / LOBES) * (np.abs(distance) < LOBES)
    return (weights / weights.sum(axis=-1, keepdims=True)).astype(np.float32)


_SHIFTING = {side: _interpolation(side) for side in (CELL, CELL // 2)}


def shifted(
    planes: Field, flow: Field, exactly: bool = True, outside: float | None = None
) -> Field:
    """Return planes with each cell taken from where a flow, in full-size pixels, points.

    They may be of half the size. Unless `exactly`, shifts are whole pixels. Beyond
    the edge lies `outside`, or the edge repeated.
    """
    *channels, height, width = planes.shape
    side = height // flow.shape[1]
    margin = FARTHEST * side // CELL + LOBES
    margins = [(0, 0)] * len(channels) + [(margin, margin)] * 2
    if outside is None:
        padded = np.pad(planes, margins, "edge")
    else:
        padded = np.pad(planes, margins, constant_values=outside)
    steps = _PHASES if exactly else 1
    pixels, phases = np.divmod(np.rint(flow * (steps * side / CELL)).astype(np.intp), steps)
    extra = (2 * LOBES - 1) * bool(phases.any())
    corners = side * np.indices(flow.shape[1:]) + pixels + margin - extra // 2
    cells = sliding_window_view(padded, (side + extra,) * 2, axis=(-2, -1))[..., *corners, :, :]
    if extra:
        cells = _SHIFTING[side][phases[0]] @ cells @ _SHIFTING[side].mT.copy()[phases[1]]
    return cells.swapaxes(-3, -2).reshape(*channels, height, width)


def searched(here: Field, there: Field, variance: float) -> Field:
    """Return the flow between two planes of a quarter of the size, whose noise has a variance."""
    span = 2 * _SEARCH + 1
    costs = np.empty((span, span, *(n * 4 // CELL for n in here.shape)), np.float32)
    windows = sliding_window_view(np.pad(there, _SEARCH, "edge"), here.shape)
    for row, own in zip(costs, windows, strict=True):
        squares = np.square(own - here)
        np.minimum(squares, 2 * variance * _OUTLIER, out=squares)
        row[...] = _cell_means(squares, 2)
    costs = costs.reshape(span**2, *costs.shape[2:]) / (2 * variance)
    costs = (_pooled(costs, 1) + _pooled(costs, 3)) / 2
    # The mean of n squared normal values deviates by √(2 / n). About 16 cells of 16 take part.
    costs[span**2 // 2] -= STILLNESS * np.sqrt(2 / 16**2)
    return 4 * (np.array(np.divmod(costs.argmin(axis=0), span), np.float32) - _SEARCH)


def refined(flow: Field, here: Field, there: Field, variance: float) -> Field:
    """Return a better flow between two planes of the full or half the size."""
    side = len(here) // flow.shape[1]
    flow = np.rint(flow * (side * _PHASES / CELL)) * (CELL / side / _PHASES)
    there = shifted(there, flow)
    both, difference = np.pad(here + there, 1, "edge"), here - there
    down, across = both[2:, 1:-1] - both[:-2, 1:-1], both[1:-1, 2:] - both[1:-1, :-2]
    pairs = (down, down), (down, across), (across, across), (down, difference), (across, difference)
    yy, yx, xx, y, x = (_cell_means(a * b, side.bit_length() - 1) / variance for a, b in pairs)
    # Noise alone gives each slope a power of 4, which says nothing about motion.
    yy, xx = (np.maximum(power - 4, np.abs(yx)) for power in (yy, xx))
    # Lucas-Kanade normal equations in absolute flow, so that those of cells can be summed.
    step = 4 * CELL / side
    equations = np.array([yy, yx, xx, step * y, step * x])
    equations[3:] += yy * flow[0] + yx * flow[1], yx * flow[0] + xx * flow[1]
    # Where nothing has contrast the cells around decide, and failing them the flow stays.
    damping = 4 * np.sqrt(2) / side
    around = _solved(_pooled(equations, 2), _pooled(flow, 2), damping)
    return _solved(_pooled(equations, 1), around, PULL * damping).clip(-FARTHEST, FARTHEST)


def _solved(equations: Field, expected: Field, damping: float) -> Field:
    yy, yx, xx, y, x = equations
    yy, xx, y, x = yy + damping, xx + damping, y + damping * expected[0], x + damping * expected[1]
    return np.array([xx * y - yx * x, yy * x - yx * y]) / np.maximum(yy * xx - yx**2, damping**2)


def _cell_means(values: Field, halvings: int) -> Field:
    tall = values.reshape(-1, values.shape[-1])
    for _ in range(halvings):
        tall = halved(tall, whole(tall.shape))
    return tall.reshape(*values.shape[:-2], -1, tall.shape[-1])


def _pooled(cells: Field, radius: int) -> Field:
    """Return the means over the cells within a radius."""
    margins = [(0, 0)] * (cells.ndim - 2) + [(radius, radius)] * 2
    return window_sums(np.pad(cells, margins, "edge"), 2 * radius + 1) / (2 * radius + 1) ** 2
