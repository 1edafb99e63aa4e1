"""The power of 8 × 8 DCT blocks by frequency, and the power of the flattest among them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field

SIDE = 8
TINY = 1e-12
"""Less power than any noise has, in the units of the measurement."""
_INDEX_BITS = 20
_INDEX = np.arange(SIDE)
DCT = np.cos(np.pi * np.outer(_INDEX, _INDEX + 0.5) / SIDE) * np.sqrt(2 / SIDE)
"""The orthonormal DCT-II, as a matrix."""
DCT[0] /= np.sqrt(2)
_TRANSFORM = np.kron(DCT, DCT).T.astype(np.float32)


def averaging(groups: NDArray[Any]) -> Field:
    """Return the matrix that averages a block's 64 powers by group. The DC term is in none."""
    members = (groups.reshape(-1, 1) == np.arange(groups.max() + 1)).astype(np.float32)
    members[0] = 0
    return members / members.sum(axis=0)


_THIRDS = np.digitize(_INDEX, (2, 5))
BANDS = averaging(np.add.outer(3 * _THIRDS, _THIRDS))
"""Nine bands: low, middle and high frequencies along Y, each with the same three along X."""
BAND_SIZES = np.count_nonzero(BANDS, axis=0).astype(np.float32)
_RING = np.array([0, 1, 3, 1, 2, 3, 3, 3, 3])
RINGS = (_RING[:, np.newaxis] == np.arange(4)) * BAND_SIZES[:, np.newaxis]
"""The matrix that averages the nine bands into four, from coarse to fine, without direction."""
RINGS /= RINGS.sum(axis=0)


def cut_blocks(patches: NDArray[Any]) -> NDArray[Any]:
    """Cut the last two axes into blocks: (..., Y, X) becomes (..., row, column, 8, 8)."""
    *outer, height, width = patches.shape
    rows, columns = height // SIDE, width // SIDE
    grid = patches[..., : rows * SIDE, : columns * SIDE]
    return grid.reshape(*outer, rows, SIDE, columns, SIDE).swapaxes(-2, -3)


def block_powers(blocks: Field, groups: Field = BANDS) -> Field:
    """Return the mean squared DCT coefficient in each group, for each block."""
    *outer, rows, columns = blocks.shape[:-2]
    # One small product for each patch stays on one thread in BLAS, whose pool would fight ours.
    coefficients = blocks.reshape(*outer, rows * columns, SIDE**2) @ _TRANSFORM
    powers = np.square(coefficients, out=coefficients) @ groups
    return powers.reshape(*outer, rows, columns, groups.shape[1])


def texture_of(powers: Field, votes: Field) -> Field:
    """Return how busy each block is in all bands but one, for powers with the axes (band, block).

    The DCT coefficients of Gaussian noise are nearly independent. So a band can be measured without
    bias in the blocks that the other bands find flat.
    """
    typical = np.sort(powers)[..., powers.shape[-1] // 2, np.newaxis] + TINY
    weighted = powers * (votes[:, np.newaxis] / typical)
    return (1 - np.eye(len(votes), dtype=np.float32)) @ weighted


def flattest(
    powers: Field, texture: Field, shares: Sequence[float], groups: NDArray[np.intp] | None = None
) -> Field:
    """Return the mean power in the flattest shares of each group: (..., band, group, share)."""
    counts = np.array([powers.shape[-1]]) if groups is None else np.bincount(groups)
    # Sorting keys is faster than an argsort. The bits of positive floats sort as they do.
    count = powers.shape[-1]
    keys = texture.astype(np.float32).view(np.int32).astype(np.int64) << _INDEX_BITS
    keys |= np.arange(count) | (0 if groups is None else groups << (_INDEX_BITS + 31))
    keys.sort()
    keys &= 2**_INDEX_BITS - 1
    ranked = powers.take(keys + count * np.arange(keys.size // count).reshape(*keys.shape[:-1], 1))
    starts = (np.cumsum(counts) - counts)[:, np.newaxis]
    taken = (
        np.ceil(np.multiply.outer(counts, shares))
        .astype(np.intp)
        .clip(np.minimum(counts, 3)[:, np.newaxis])
    )
    ends = np.stack(np.broadcast_arrays(starts, starts + taken), axis=-1).ravel()
    padded = np.concatenate([ranked, ranked[..., :1]], axis=-1)
    sums = np.add.reduceat(padded, ends, axis=-1)[..., ::2]
    return sums.reshape(*sums.shape[:-1], *taken.shape) / taken.astype(np.float32)
