"""The numbers that define a solve, and the checks on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from elastica_cli.errors import SettingsError, unknown

SHRINKAGES = ("isotropic", "componentwise")
_MAY_BE_ZERO, _NO_FLOATS = {"a", "b", "gamma", "tol"}, {"max_iterations", "shrinkage"}
# The solvers square and divide these numbers in single precision.
_SMALLEST, _LARGEST = 1e-15, 1e15


@dataclass(frozen=True)
class Parameters:
    """The model E(u) = Σ (a + b κ²) |∇u| + (λ/2) Σ (u − f)², and how to iterate on it.

    The defaults are the paper's for RALM, on an image in [0, 1] with noise of deviation 0.1. The
    other methods need other penalties, which `Parameters.of("lalm")` has.

    Attributes
    ----------
    a, b
        The weights of the level lines' length and squared curvature. b = 0 is the ROF model.
    lambda_
        The weight of the data, `lambda` in a preset. Less is smoother.
    r1, r2, r3, r4
        The penalties that tie n to p, p to ∇u and h to div n. In THC, r3 ties v to u and r4 n to m̂.
    gamma
        The proximal weight in the n step.
    delta1, delta2
        The step sizes for u and for n.
    epsilon
        The smoothing in m(p) = sqrt(|p|² + ε).
    tol, max_iterations
        Stop once ‖uᵏ − uᵏ⁻¹‖ / ‖uᵏ⁻¹‖ is below `tol`, or at `max_iterations`. With 0, only there.
    shrinkage
        Shrink p as a vector, which solves its subproblem, or by component, as the paper does.
    """

    a: float = 1.0
    b: float = 0.01
    lambda_: float = 12.5
    r1: float = 50.0
    r2: float = 1.0
    r3: float = 2.0
    r4: float = 10.0
    gamma: float = 1e-5
    delta1: float = 0.05
    delta2: float = 0.01
    epsilon: float = 1e-4
    tol: float = 9e-5
    max_iterations: int = 2000
    shrinkage: Literal["isotropic", "componentwise"] = "isotropic"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            # Most are plain numbers, and a plan makes many of these.
            if not (type(value) is float and _SMALLEST < value < _LARGEST) or name in _NO_FLOATS:
                object.__setattr__(self, name, checked(name.rstrip("_"), value))

    @classmethod
    def of(cls, method: str, **values: Any) -> "Parameters":
        """Return a method's own defaults, with some values changed."""
        from elastica_cli.solvers.methods import find_method

        return find_method(method).parameters(values)

    def as_preset(self) -> dict[str, Any]:
        """Return the values under the keys that presets use."""
        return {name.rstrip("_"): value for name, value in vars(self).items()}

    def updated(self, values: Mapping[str, Any]) -> Self:
        """Return a copy with `values`, whose keys are those of a preset."""
        return replace(self, **{_attribute(key): value for key, value in values.items()})

    def largest_delta1(self, dimensions: float) -> float:
        """Return the step at which the linearised u update turns unstable: δ1 (6 d r2 − λ) = 2."""
        stiffness = 6 * dimensions * self.r2 - self.lambda_
        return 2 / stiffness if stiffness > 0 else math.inf


KEYS = tuple(field.name.rstrip("_") for field in fields(Parameters))


def checked(key: str, value: Any) -> float | int | str:
    """Return `value`, which may be text, as the parameter `key` takes it."""
    if key == "shrinkage":
        if (name := str(value).lower()) not in SHRINKAGES:
            raise unknown("shrinkage", name, SHRINKAGES)
        return name
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise SettingsError(f"{key} must be a number, not {value!r}")
    if key == "max_iterations":
        if number < 1 or not number.is_integer():
            raise SettingsError(f"{key} must be a whole number from 1 up, not {value}")
        return int(number)
    if key in _MAY_BE_ZERO:
        if number < 0:
            raise SettingsError(f"{key} must be 0 or more, not {value}")
    elif number < _SMALLEST:
        raise SettingsError(f"{key} must be positive (at least {_SMALLEST:g}), not {value}")
    if number > _LARGEST:
        raise SettingsError(f"{key} must be at most {_LARGEST:g}, not {value}")
    return number


def _attribute(key: str) -> str:
    if key in ("lambda", "lambda_"):
        return "lambda_"
    if key not in KEYS:
        raise unknown("key", key, KEYS)
    return key
