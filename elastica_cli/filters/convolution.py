"""Filtering the last two axes with short kernels. An image is mirrored at its edges.

`native/convolution.c` is the compiled twin. It differs only in rounding, so it always runs.
"""

from functools import reduce

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.native import filters as native_filters
from elastica_cli.native.samples import takes_rows


def convolved(image: Field, taps: Field) -> Field:
    """Weigh each pixel's neighbours by an odd number of taps, along Y and then along X."""
    if takes_rows(image):
        return native_filters.convolve(image, taps)
    (height, width), weights = image.shape[-2:], list(enumerate(taps.tolist()))
    padded = _mirrored(image, len(taps) // 2)
    rows = reduce(np.add, (weight * padded[..., i : i + height, :] for i, weight in weights))
    return reduce(np.add, (weight * rows[..., i : i + width] for i, weight in weights))


def convolved_evenly(image: Field, quadrant: Field) -> Field:
    """Filter with a kernel that is even along Y and X, given from its middle outwards."""
    radius, (height, width) = len(quadrant) - 1, image.shape[-2:]
    if not radius:
        return image * quadrant.item()
    if takes_rows(image):
        return native_filters.convolve(image, quadrant)
    padded, result = _mirrored(image, radius), np.zeros(image.shape, image.dtype)
    for (y, x), weight in np.ndenumerate(np.pad(quadrant, (radius, 0), "reflect")):
        result += float(weight) * padded[..., y : y + height, x : x + width]
    return result


def _mirrored(image: Field, margin: int) -> Field:
    return np.pad(image, [(0, 0)] * (image.ndim - 2) + [(margin, margin)] * 2, "symmetric")
