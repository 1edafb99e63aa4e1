"""Finding the part of a picture where a denoiser is best judged."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from elastica_cli.report.display import Display
from elastica_cli.report.plane import Box, Plane

_BLUR = 1.0  # Enough that noise does not pass for detail.
_PULL_TO_CENTRE = 0.25
_WITHOUT_GRAIN = 0.1  # Lets the detail decide in a picture without noise.


def choose_crop(
    plane: Plane, display: Display, overview: NDArray[Any], step: int, side: int
) -> Box:
    """Return the square that shows most detail and noise, by every `step`th pixel of the plane."""
    width, height = min(side, plane.width), min(side, plane.height)
    grey = np.atleast_3d(display.show(overview)).mean(axis=-1, dtype=np.float32)
    slope = ndimage.gaussian_gradient_magnitude(grey, _BLUR)
    # The logarithm prefers many fine edges to a single hard one, and the 2 lets flat data win
    # over none. The rim of missing data is no detail.
    detail = np.log(slope + 2) * ndimage.minimum_filter(display.visible(overview), 5)
    # Noise sets a pixel off from its neighbours. What is clipped or drawn has runs of one grey.
    grain = np.zeros_like(detail)
    grain[1:, 1:] = (grey[1:, 1:] != grey[:-1, 1:]) & (grey[1:, 1:] != grey[1:, :-1])
    grain *= display.visible(overview)
    size = max(1, height // step), max(1, width // step)
    details, grains = (ndimage.uniform_filter(x, size, mode="constant") for x in (detail, grain))
    # Squared, the share that shows noise outweighs the hard edges of what is clipped.
    score = details * (grains + _WITHOUT_GRAIN) ** 2
    rows, columns = ((np.arange(n) + 0.5) / n * 2 - 1 for n in score.shape)
    score *= 1 - _PULL_TO_CENTRE * (rows[:, np.newaxis] ** 2 + columns**2) / 2
    y, x = (int(index) * step for index in np.unravel_index(score.argmax(), score.shape))
    return Box(
        min(max(0, x - width // 2), plane.width - width),
        min(max(0, y - height // 2), plane.height - height),
        width,
        height,
    )
