"""Constant parameters for a λ: fast steps and a fixed count, unless the user set others."""

from typing import Any

from elastica_cli.settings import Settings
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.parameters import Parameters

MOST_ITERATIONS = 40
ITERATIONS = 11.3
"""For λ = 16. More is slower, and `make constants` shows what it would gain."""
# These settle in a quarter of the paper's iterations, with δ1 close to its stability bound.
_FAST_STEPS = {"r2": 8.5, "b": 0.1, "r1": 60.0, "r3": 8.0, "delta2": 0.047}
# For each level, a lower λ gets no more iterations. They would gain little for their time, and at
# a small size each one widens the halo by many pixels.
_SETTLED_LAMBDAS = 11.0, 11.0, 19.0, 28.0
_SHARE_OF_BOUND, _LARGEST_DELTA1 = 0.96, 0.1


def automatic_parameters(
    settings: Settings, lambda_: float, dimensions: float, level: int = 0, even: bool = True
) -> Parameters:
    """Return the parameters for a chosen λ, which holds at every pixel only if `even`."""
    method, given = find_method(settings.method), settings.parameters
    # A fixed count, because the paper's stop rule depends on the image's offset and on its tiling.
    values: dict[str, Any] = {"lambda": lambda_, "tol": 0, "max_iterations": method.iterations}
    if method.name in ("ralm", "rof") and not given.keys() & {"r2", "delta1"}:
        values |= _FAST_STEPS | ({"b": 0} if method.name == "rof" else {})
        if given.get("tol"):
            # With the fast curvature steps, n keeps oscillating and tol is never met.
            values = {"lambda": lambda_, "r2": _FAST_STEPS["r2"]}
        stiffness = 6 * dimensions * values["r2"] - lambda_ * even
        values["delta1"] = (
            2 * _SHARE_OF_BOUND / max(stiffness, 2 * _SHARE_OF_BOUND / _LARGEST_DELTA1)
        )
        # Stronger smoothing reaches further, and an iteration reaches one pixel.
        reach = (16 / max(lambda_, _SETTLED_LAMBDAS[level] / (settings.strength or 1))) ** 0.7
        values["max_iterations"] = min(MOST_ITERATIONS, max(7, round(ITERATIONS * reach)))
    if given.get("tol"):
        values["max_iterations"] = method.defaults.max_iterations
    return method.parameters(values | dict(given), dimensions)


def nominal_parameters(lambda_: float, iterations: int) -> Parameters:
    """Return the parameters that stand for a schedule in the log, and in its energy."""
    values: dict[str, Any] = _FAST_STEPS | {"delta1": _SHARE_OF_BOUND / (6 * _FAST_STEPS["r2"])}
    return Parameters(lambda_=lambda_, tol=0, max_iterations=iterations, **values)


def preset_parameters(settings: Settings, dimensions: float) -> Parameters:
    """Return the parameters for a λ that the user gave."""
    values = dict(settings.parameters)
    values["lambda"] /= settings.strength or 1
    return find_method(settings.method).parameters(values, dimensions)
