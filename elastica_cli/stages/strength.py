"""From a channel's noise to the solver's parameters.

The image is scaled so that its noise has a deviation of 0.1, as in the paper, and one set of steps
then serves all data. `benchmarks/fit_strength.py` fits the rule for λ on simulated noise.
"""

import math
from typing import Any

import numpy as np

from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.spectrum import correlation
from elastica_cli.settings import Settings
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages.contract import Component

MOST_ITERATIONS = 40
SCALED_SIGMA = 0.1
LEAST_LAMBDA, LARGEST_LAMBDA = 2.0, 80.0
LAMBDA_RULE = (4.1, 0.4, -0.58, 0.57, 2.27, 0.16, -1.13)
"""log λ is the sum of these times `lambda_features`."""
VOLUME_RULE = 0.24
"""What a third axis of cubic voxels, which also smooths, adds to log λ."""
# A colour difference with this little of the luminance's noise belongs to a grey picture.
_NEGLIGIBLE_VARIANCE = 1e-6
_LEAST_DETAIL = 0.02  # Keeps the logarithms finite.
# The solver removes fine noise with ease. What it leaves depends on the coarse bands.
_BAND_WEIGHTS = np.array([0.15, 0.2, 0.35, 0.3, 0, 0])
# These settle in a quarter of the paper's iterations, with δ1 close to its stability bound.
_FAST_STEPS = {"r2": 8.5, "b": 0.1, "r1": 60.0, "r3": 8.0, "delta2": 0.047}
_SETTLED_LAMBDA = 11.0  # A lower λ gets no more iterations: they would gain little for their time.
_SHARE_OF_BOUND, _LARGEST_DELTA1 = 0.96, 0.1


def scales(noise: NoiseModel) -> list[float]:
    """Return the factor that brings each channel's noise to the solver's scale, or 0 for none."""
    least = _NEGLIGIBLE_VARIANCE * noise.variances[0]
    return [
        SCALED_SIGMA / math.sqrt(spectrum @ _BAND_WEIGHTS) if variance >= least else 0
        for spectrum, variance in zip(noise.spectra, noise.variances, strict=True)
    ]


def channel_parameters(component: Component, settings: Settings) -> tuple[Parameters | None, ...]:
    """Return the solver's parameters for each channel, or None for one without noise."""
    noise, dimensions = component.noise, component.planes.dimensions
    if not (settings.automatic and noise):
        return (preset_parameters(settings, dimensions),)
    return tuple(
        automatic_parameters(settings, choose_lambda(noise, i, dimensions), dimensions)
        if scale
        else None
        for i, scale in enumerate(scales(noise))
    )


def lambda_features(noise: NoiseModel, channel: int) -> tuple[float, ...]:
    """Return what λ depends on: four terms for white noise, blended with three for correlated.

    Detail above the noise calls for less smoothing, unless it lies in edges, which survive it.
    """
    detail, share = noise.details[channel], correlation(noise.spectra[channel])
    level, fineness = (math.log(x + _LEAST_DETAIL) for x in (detail.level, detail.fineness))
    white, correlated = (1, level, detail.patchiness, fineness), (1, level, channel > 0)
    return *((1 - share) * term for term in white), *(share * term for term in correlated)


def choose_lambda(noise: NoiseModel, channel: int, dimensions: float) -> float:
    """Return λ for the scaled channel."""
    planar = np.dot(LAMBDA_RULE, lambda_features(noise, channel))
    lambda_ = math.exp(planar + VOLUME_RULE * max(0, dimensions - 2))
    return min(LARGEST_LAMBDA, max(LEAST_LAMBDA, lambda_))


def automatic_parameters(settings: Settings, lambda_: float, dimensions: float) -> Parameters:
    """Return the parameters for a chosen λ. Any that the user set are kept."""
    method, given = find_method(settings.method), settings.parameters
    # A fixed count, because the paper's stop rule depends on the image's offset and on its tiling.
    values: dict[str, Any] = {"lambda": lambda_, "tol": 0, "max_iterations": method.iterations}
    if method.name in ("ralm", "rof") and not given.keys() & {"r2", "delta1"}:
        values |= _FAST_STEPS | ({"b": 0} if method.name == "rof" else {})
        if given.get("tol"):
            # With the fast curvature steps, n keeps oscillating and tol is never met.
            values = {"lambda": lambda_, "r2": _FAST_STEPS["r2"]}
        bound = method.defaults.updated(values).largest_delta1(dimensions)
        values["delta1"] = min(_LARGEST_DELTA1, _SHARE_OF_BOUND * bound)
        # Stronger smoothing reaches further, and an iteration reaches one pixel.
        reach = (16 * settings.strength / max(lambda_, _SETTLED_LAMBDA)) ** 0.7
        values["max_iterations"] = min(MOST_ITERATIONS, max(7, round(11.3 * reach)))
    if given.get("tol"):
        values["max_iterations"] = method.defaults.max_iterations
    return method.parameters(values | dict(given), dimensions)


def preset_parameters(settings: Settings, dimensions: float) -> Parameters:
    """Return the parameters for a λ that the user gave."""
    values = dict(settings.parameters)
    values["lambda"] /= settings.strength or 1
    return find_method(settings.method).parameters(values, dimensions)
