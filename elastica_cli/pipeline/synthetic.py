"""The paper's synthetic noise."""

import math

import numpy as np
from numpy.typing import NDArray

from elastica_cli.solvers.operators import Field


def add_noise(
    clean: Field, variance: float = 0.01, seed: "int | np.random.Generator" = 0, clip: bool = True
) -> NDArray[np.float64]:
    """Return an image in [0, 1] with white Gaussian noise, clipped to that range as in the paper.

    Consecutive pieces of an image that share one generator get the noise that the whole would.
    """
    noisy = clean + math.sqrt(variance) * np.random.default_rng(seed).standard_normal(clean.shape)
    return np.clip(noisy, 0, 1) if clip else noisy
