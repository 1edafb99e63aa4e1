"""From a channel's noise to the solver's parameters.

The image is scaled so that its noise has a deviation of 0.1, as in the paper, and one set of steps
then serves all data. `benchmarks/fit_strength.py` fits the rule for λ on simulated noise.
"""

import math
from typing import Any

import numpy as np

from elastica_cli.pipeline.noise import Channel
from elastica_cli.pipeline.settings import Settings
from elastica_cli.pipeline.spectrum import correlation
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.parameters import Parameters

MOST_ITERATIONS = 40
SCALED_SIGMA = 0.1
LEAST_LAMBDA, LARGEST_LAMBDA = 2.0, 80.0
LAMBDA_RULE = (2.91, 0.38, -0.03, -0.54)
"""log λ is the sum of these times `lambda_features`."""
_VOLUME_FACTOR = 0.45  # λ rises by this share with a third axis, which also smooths.
# The solver removes fine noise with ease. What it leaves depends on the coarse bands.
_BAND_WEIGHTS = np.array([0.15, 0.2, 0.35, 0.3, 0, 0])
# These settle in a quarter of the paper's iterations, with δ1 close to its stability bound.
_FAST_STEPS = {"r2": 8.0, "b": 0.08, "r1": 60.0, "r3": 10.0, "delta2": 0.04}
_SHARE_OF_BOUND, _LARGEST_DELTA1 = 0.9, 0.1


def scale(channel: Channel) -> float:
    """Return the factor that brings the channel's noise to the solver's scale."""
    return SCALED_SIGMA / math.sqrt(channel.spectrum @ _BAND_WEIGHTS)


def lambda_features(channel: Channel, chroma: bool) -> tuple[float, ...]:
    """Return what λ depends on: the more detail stands above the noise, the less is smoothed."""
    coarse = correlation(channel.spectrum)
    return 1.0, math.log(channel.detail + 0.02), coarse, coarse * chroma


def choose_lambda(channel: Channel, chroma: bool, dimensions: float) -> float:
    """Return λ for the scaled channel."""
    planar = math.exp(np.dot(LAMBDA_RULE, lambda_features(channel, chroma)))
    lambda_ = planar * (1 + _VOLUME_FACTOR * max(0, dimensions - 2))
    return min(LARGEST_LAMBDA, max(LEAST_LAMBDA, lambda_))


def automatic_parameters(settings: Settings, lambda_: float, dimensions: float) -> Parameters:
    """Return the parameters for a chosen λ. Any that the user set are kept."""
    method, given = find_method(settings.method), settings.parameters
    # A fixed count, because the paper's stop rule depends on the image's offset and on its tiling.
    values: dict[str, Any] = {"lambda": lambda_, "tol": 0, "max_iterations": method.iterations}
    if method.name in ("ralm", "rof") and not given.keys() & {"r2", "delta1"}:
        values |= _FAST_STEPS | ({"b": 0} if method.name == "rof" else {})
        bound = method.defaults.updated(values).largest_delta1(dimensions)
        values["delta1"] = min(_LARGEST_DELTA1, _SHARE_OF_BOUND * bound)
        # Stronger smoothing reaches further, and an iteration reaches one pixel.
        reach = (16 * settings.strength / lambda_) ** 0.7
        values["max_iterations"] = min(MOST_ITERATIONS, max(8, round(14 * reach)))
    if given.get("tol"):
        values["max_iterations"] = method.defaults.max_iterations
    return method.parameters(values | dict(given), dimensions)


def preset_parameters(settings: Settings, dimensions: float) -> Parameters:
    """Return the parameters for a λ that the user gave."""
    values = dict(settings.parameters)
    values["lambda"] /= settings.strength or 1
    return find_method(settings.method).parameters(values, dimensions)
