"""Telling a fourth stain from transparency."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.values import data_range

_WINDOW = 128
_FEWEST_SPECKS, _SHARE_OF_SPECKS = 16, 0.1  # In white noise, two pixels in five are specks.


def looks_like_data(samples: Samples, layout: Layout) -> bool:
    """Tell whether an alpha channel is noisy. Real transparency is flat, or changes smoothly."""
    if layout.alpha is None:
        return False
    spans = []
    for letter, length in zip(layout.axes, samples.shape, strict=True):
        size = min(length, _WINDOW) if letter in "YX" else 1
        starts = {(length - size) * k // 4 for k in ((1, 2, 3) if letter in "YX" else (2,))}
        spans.append([slice(k, k + size) for k in ({layout.alpha} if letter == "S" else starts)])
    counts, opaque = np.zeros(2, int), data_range(samples.dtype, layout)
    for region in itertools.product(*spans):
        counts += _specks(samples[region].squeeze(), opaque)
    specks, visible = counts
    return bool(specks >= max(_FEWEST_SPECKS, _SHARE_OF_SPECKS * visible))


def _specks(alpha: NDArray[Any], opaque: float) -> tuple[int, int]:
    """Count the pixels above or below all four neighbours, and all that are not transparent."""
    if alpha.ndim < 2 or min(alpha.shape) < 3 or len(np.unique(alpha)) < 3:  # Two values: a mask.
        return 0, 0
    centre = alpha[1:-1, 1:-1]
    around = np.stack([alpha[:-2, 1:-1], alpha[2:, 1:-1], alpha[1:-1, :-2], alpha[1:-1, 2:]])
    specks = (centre > around).all(axis=0) | (centre < around).all(axis=0)
    if opaque / 2 < alpha.max() <= opaque:
        # Thin strokes, as in text, are full of such pixels, but have transparent neighbours.
        specks &= around.all(axis=0)
    return int((specks & (centre != 0)).sum()), int((centre != 0).sum())
