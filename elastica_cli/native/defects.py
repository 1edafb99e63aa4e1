"""The compiled search for spikes, with the arguments of its NumPy twin in `defects.ridges`."""

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.native import _native, instruction_set


def sum_cells(x: Field, visible: Mask | None, top: int, left: int, grid: tuple[int, ...]) -> Field:
    """Return what `defects.ridges.sum_cells` does, for contiguous arrays."""
    sums = np.empty((4, *grid), np.float32)
    _native.sum_cells(instruction_set(), x, visible, top, left, sums)
    return sums


def mark_ridges(x: Field, least: Field, top: int, left: int) -> Mask:
    """Return what `defects.ridges.mark_ridges` does, for contiguous arrays."""
    chosen = np.empty(x.shape, bool)
    _native.mark_ridges(instruction_set(), x, least, top, left, chosen)
    return chosen
