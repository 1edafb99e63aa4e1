"""Shrinkage in every 8 × 8 DCT block of an image. `kernel/sliding_dct.c` is its compiled twin."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from elastica_cli.pipeline.blocks import DCT, SIDE
from elastica_cli.solvers.operators import Field, Mask

_DCT = DCT.astype(np.float32)


def shrink_blocks(noisy: Field, guide: Field | None, levels: Field, usable: Mask | None) -> Field:
    """Return, for each pixel, the weighted sum of its blocks' estimates and the sum of the weights.

    Without a `guide`, a coefficient is kept if its power exceeds its entry in `levels`. With one,
    it gets the Wiener gain g² / (g² + level) from the guide's coefficient g. A block weighs less
    the more noise it lets through, and nothing unless it is `usable`.
    """
    height, width = noisy.shape
    totals = np.zeros((2, height, width), np.float32)
    for y in range(height - SIDE + 1):
        coefficients = _transform(noisy[y : y + SIDE])
        gain: Field
        if guide is None:
            gain = (coefficients**2 > levels).astype(np.float32)
        else:
            power = _transform(guide[y : y + SIDE]) ** 2
            gain = power / (power + levels)
        weight = (1 if usable is None else usable[y]) / (1 + (gain**2).sum(axis=(1, 2)))
        pixels = _DCT.T @ (gain * coefficients) @ _DCT
        for x in range(SIDE):
            sums, weights = totals[:, y : y + SIDE, x : x + len(weight)]
            sums += pixels[:, :, x].T * weight
            weights += weight
    return totals


def _transform(strip: Field) -> Field:
    """Return the DCT of each block along a strip, with the axes (block, Y, X)."""
    return _DCT @ sliding_window_view(strip, (SIDE, SIDE))[0] @ _DCT.T
