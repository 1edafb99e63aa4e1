"""Recognising a colour filter mosaic that was saved as a grey image."""

import numpy as np

from elastica_cli.noise.sample import Sample

_SIDE, _MOST_WINDOWS = 16, 128
_AT = np.arange(_SIDE)
# Waves under a taper: a constant, the mosaic's period of two pixels, and four periods near that.
_WAVES = np.sin(np.pi * (_AT + 0.5) / _SIDE) ** 2 * np.array(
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


def is_mosaic(sample: Sample) -> bool:
    """Return whether a grey sample has a pattern that repeats every two pixels, all over it."""
    count, height, width = sample.patches.shape[1:]
    rows, columns = height // _SIDE, width // _SIDE
    step = -(-count * rows * columns // _MOST_WINDOWS) or 1
    patches, visible = (
        x[::step, : rows * _SIDE, : columns * _SIDE]
        .reshape(len(x[::step]), rows, _SIDE, columns, _SIDE)
        .swapaxes(2, 3)
        for x in (sample.patches[0], sample.visible)
    )
    windows = patches[visible.all(axis=(-2, -1))].astype(np.float64)
    windows -= windows[:, :1, :1]
    windows = windows[windows.any(axis=(1, 2))]
    if len(windows) < _FEWEST_WINDOWS:
        return False
    power = np.square(
        _WAVES @ (windows / np.abs(windows).max(axis=(1, 2), keepdims=True)) @ _WAVES.T
    )
    carriers = power[:, 0, 1], power[:, 1, 0], power[:, 1, 1]
    beside = (
        power[:, 0, 2:].mean(axis=1),
        power[:, 2:, 0].mean(axis=1),
        power[:, 2:, 2:].mean(axis=(1, 2)),
    )
    found = (np.array(carriers) > _RATIO * np.array(beside) + 1e-9).any(axis=0)
    return bool(found.mean() > _SHARE)
