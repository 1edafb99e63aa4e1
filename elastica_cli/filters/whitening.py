"""Short filters that make coarse noise nearly white, and that undo it."""

from typing import NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.model import is_white

RADII = 2, 3
"""Of the filter and of its inverse."""
FLOOR = 0.03
"""No frequency counts as having less than this share of the noise's peak power. From `make
constants`."""


class Whitening(NamedTuple):
    """Each filter is even along Y and X, and is given by the taps of one quadrant."""

    forward: Field
    back: Field


def whitening(variances: Field) -> Whitening:
    """Return the filters for noise with these variances in a DCT block. It comes out with 1."""
    peak = variances.max()
    if is_white(variances):
        return Whitening(np.full((1, 1), peak**-0.5), np.full((1, 1), peak**0.5))
    forward = _fitted(np.maximum(variances, FLOOR * peak) ** -0.5, RADII[0])
    waves = _waves(4 * SIDE, RADII[0])
    return Whitening(
        forward, _fitted(1 / np.maximum(waves @ forward @ waves.T, peak**-0.5 / 2), RADII[1])
    )


def _waves(count: int, radius: int) -> Field:
    """Return the response of each pair of taps at the frequencies of a DCT with `count` terms."""
    taps = np.arange(radius + 1)
    return np.cos(np.pi * np.outer(np.arange(count) / count, taps)) * np.minimum(taps + 1, 2)


def _fitted(response: Field, radius: int) -> Field:
    """Return the taps whose response has the least relative error."""
    waves = _waves(len(response), radius)
    design = np.kron(waves, waves) / response.reshape(-1, 1)
    return np.linalg.solve(design.T @ design, design.sum(axis=0)).reshape(radius + 1, -1)
