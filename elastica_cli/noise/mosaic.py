"""Recognising a colour filter mosaic that was saved as a grey image."""

import math

import numpy as np

from elastica_cli.noise.blocks import cut_blocks
from elastica_cli.noise.sample import Sample

_SIDE, _WINDOWS = 16, 32
_AT = np.arange(_SIDE)
# Waves under a taper: a constant, the mosaic's period of two pixels, and four periods near that.
_ALONG = np.sin(np.pi * (_AT + 0.5) / _SIDE) ** 2 * np.array(
    [
        np.ones(_SIDE),
        (-1.0) ** _AT,
        *(
            2**0.5 * wave((np.pi - 2 * np.pi * k / _SIDE) * _AT)
            for k in (2, 3.5)
            for wave in (np.cos, np.sin)
        ),
    ]
)
# Without a mosaic, the ratio below is F(1, 4) or steadier, and one of the three passes this in
# about 2 windows of 100. A quarter of the windows must.
_RATIO, _SHARE, _FEWEST_WINDOWS = 25, 0.25, 9
# From the powers of those to how far each of the three carriers exceeds the waves beside it.
_EXCESS = np.zeros((3, len(_ALONG), len(_ALONG)))
_EXCESS[0, 0, 1] = _EXCESS[1, 1, 0] = _EXCESS[2, 1, 1] = 1
_EXCESS[0, 0, 2:] = _EXCESS[1, 2:, 0] = -_RATIO / 4
_EXCESS[2, 2:, 2:] = -_RATIO / 16
_USED = _EXCESS.any(axis=0).ravel()
_WAVES, _EXCESS = np.kron(_ALONG, _ALONG)[_USED].T, _EXCESS.reshape(3, -1).T[_USED]


def is_mosaic(sample: Sample) -> bool:
    """Return whether a grey sample has a pattern that repeats every two pixels, all over it."""
    grid = cut_blocks(sample.patches[0], _SIDE)
    chosen = np.arange(count := math.prod(grid.shape[:3]))
    if not sample.shown.all():
        chosen = np.flatnonzero(cut_blocks(sample.shown[0], _SIDE).all(axis=(-2, -1)))
    if count < _FEWEST_WINDOWS:
        return False
    chosen = chosen[:: len(chosen) // _WINDOWS | 1]
    windows = grid[np.unravel_index(chosen, grid.shape[:3])].reshape(-1, _SIDE**2).astype(float)
    windows -= windows[:, :1]
    heights = np.abs(windows).max(axis=1, keepdims=True)
    if (count := int(np.count_nonzero(heights))) < _FEWEST_WINDOWS:
        return False
    power = np.square(windows / np.maximum(heights, np.finfo(float).tiny) @ _WAVES) @ _EXCESS
    return bool(np.count_nonzero(power.max(axis=1) > 1e-9) > _SHARE * count)
