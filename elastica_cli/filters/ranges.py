"""What keeps a result true to its input. `native/ranges.c` has twins that give the same bits."""

import numpy as np

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Mask, Region

RUN = 24
"""So many equal pixels in a row or column are no accident: noise of half a step between integers
gives that once in 10,000 places. It is also more than the 16 that JPEG can flatten as one."""


def plateaus(x: Field, low: float, high: float) -> Mask:
    """Return the pixels in a `RUN` of one value, for an array with the axes (colour, ..., Y, X).

    Only values whose first colour lies between `low` and `high` count.
    """
    marks = np.zeros(x.shape[1:], bool)
    if x.dtype == np.float32 and native.instruction_set():
        for plane in np.ndindex(x.shape[1:-2]):
            native._native.mark_plateaus(x[:, *plane], marks[plane], RUN, low, high)
        return marks
    for values, found in ((x, marks), (x.swapaxes(-2, -1), marks.swapaxes(-2, -1))):
        starts = np.ones(found.shape, bool)
        starts[..., 1:] = (values[..., 1:] != values[..., :-1]).any(axis=0)
        lengths = np.diff(np.flatnonzero(starts), append=starts.size)
        found |= np.repeat(lengths >= RUN, lengths).reshape(found.shape)
    return marks & (low < x[0]) & (x[0] < high)


def limit_to_neighbours(
    result: Field, noisy: Field, part: Region, slack: Field | float, floor: float
) -> None:
    """Clip a result to within `slack` of the range of the 3 × 3 input pixels around each.

    Planes are the last two axes, and the result covers the rows and columns `part` of the input's.
    The slack does not reach below the `floor`.
    """
    rows, columns = part
    if result.dtype == noisy.dtype == np.float32 and (variant := native.instruction_set()):
        for plane in np.ndindex(result.shape[:-2]):
            each, even = (slack[plane], 0.0) if isinstance(slack, np.ndarray) else (None, slack)
            native._native.limit_to_neighbours(
                variant, noisy[plane], result[plane], each, even, floor, rows.start, columns.start
            )
        return
    padded = np.pad(noisy, [(0, 0)] * (noisy.ndim - 2) + [(1, 1)] * 2, "edge")
    padded = padded[..., rows.start : rows.stop + 2, columns.start : columns.stop + 2]

    def extreme(pick: np.ufunc) -> Field:
        ends = pick(pick(padded[..., :-2, :], padded[..., 1:-1, :]), padded[..., 2:, :])
        return pick(pick(ends[..., :-2], ends[..., 1:-1]), ends[..., 2:])

    lowest = extreme(np.minimum)
    np.maximum(result, np.maximum(lowest - slack, np.minimum(lowest, floor)), out=result)
    np.minimum(result, extreme(np.maximum) + slack, out=result)
