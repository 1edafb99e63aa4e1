"""Generated test images. The paper describes its own but does not define them, so these differ."""

import numpy as np

from elastica_cli.arrays.layout import Field

_RING_LEVELS = (0.9, 0.3, 0.7, 0.2, 0.8, 0.5)
_RING_WIDTH = 44 / 512


def rings(size: int) -> Field:
    """Return six concentric bands of constant grey. The last fills the corners."""
    y, x = _coordinates(size)
    band = (np.hypot(y - 0.5, x - 0.5) / _RING_WIDTH).astype(int)
    return np.take(_RING_LEVELS, band, mode="clip")


def shapes(size: int) -> Field:
    """Return flat shapes, with corners and with curves, on a gentle ramp."""
    y, x = _coordinates(size)
    image = 0.35 + 0.2 * x + 0.1 * y
    image[(abs(y - 0.26) < 0.16) & (abs(x - 0.26) < 0.16)] = 0.85
    image[abs(y - 0.26) + abs(x - 0.26) < 0.09] = 0.25
    image[np.hypot((y - 0.27) / 0.12, (x - 0.73) / 0.19) < 1] = 0.15
    image[(y < 0.88) & (y - 0.55 > 1.7 * abs(x - 0.27))] = 0.1
    radius, angle = np.hypot(y - 0.71, x - 0.73), np.arctan2(y - 0.71, x - 0.73)
    image[radius < 0.15 + 0.045 * np.cos(5 * angle)] = 0.9
    return image


def _coordinates(size: int) -> Field:
    """Return y and x of the pixels' centres in the unit square."""
    return (np.indices((size, size)) + 0.5) / size
