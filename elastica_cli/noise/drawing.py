"""Telling a drawing, which has no noise however sharp its detail, from a measurement."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.noise.blocks import SIDE

# The most that a drawing has: lone specks for each step between neighbours, or any for each pixel.
_SPECKS_IN_FLATS, _SPECKS_IN_GRADIENTS = 0.02, 0.0005


def is_drawn(colours: NDArray[Any]) -> bool:
    """Return whether blocks with the axes (colour, Y, X, block) hold only flats and gradients.

    Sparse photon counts have as many equal neighbours as a drawing, but what differs there is
    single pixels, not edges. A halftone's dots are single pixels too, but it has only two values.
    """
    # One colour tells, and the middle one is green, which is the least often clipped.
    middle = len(colours) // 2
    for pixels in (*colours[middle:], *colours[:middle]):
        across, down = pixels[:, 1:] != pixels[:, :-1], pixels[1:] != pixels[:-1]
        varied = np.count_nonzero(across.any(axis=(0, 1)) | down.any(axis=(0, 1)))
        if varied == 0:
            continue
        steps = (np.count_nonzero(across) + np.count_nonzero(down)) / (2 * SIDE * (SIDE - 1))
        flats = bool(steps < 0.6 * varied)
        most = _SPECKS_IN_FLATS * steps if flats else _SPECKS_IN_GRADIENTS * varied
        # In a noisy image, a few of the blocks already have too many.
        smooth = all(_specks(part, lone=flats) < most for part in (pixels[..., ::16], pixels))
        return smooth or _has_two_values(pixels)
    return True


def _specks(pixels: NDArray[Any], lone: bool) -> float:
    """Return how many blocks could be filled with the pixels above or below all around them.

    A `lone` one stands out by more than its neighbours differ, unlike a pixel in small print.
    """
    inner = SIDE - 2
    shifted = [pixels[y : y + inner, x : x + inner] for y in range(3) for x in range(3)]
    centre = shifted.pop(4).astype(np.float64)
    lowest, highest = np.minimum.reduce(shifted), np.maximum.reduce(shifted)
    excess = np.maximum(centre - highest, lowest - centre)
    specks = (excess > 0) & (excess >= lone * np.subtract(highest, lowest, dtype=np.float64))
    return float(np.count_nonzero(specks) / inner**2)


def _has_two_values(pixels: NDArray[Any]) -> bool:
    # A glance at one pixel of each block settles it for nearly every image.
    return all(((x == x.min()) | (x == x.max())).all() for x in (pixels[0, 0], pixels))
