"""The one iteration loop: stopping, timing and reporting for every method."""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from elastica_cli.arrays.layout import Field
from elastica_cli.errors import ImageError
from elastica_cli.solvers.backends import choose_backend, native_steps, numpy_steps
from elastica_cli.solvers.energy import energy_density
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.operators import Grid, magnitude
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.schedule import Schedule


@dataclass(frozen=True)
class Iteration:
    """A solve in progress. Its arrays are the solver's own, and change with the next iteration.

    `number` counts from 1. `u` is the image, and `n` the normal field if the method has one.
    `change` is ‖uᵏ − uᵏ⁻¹‖² and `size` is ‖uᵏ⁻¹‖². `seconds` is the time so far, without callbacks.
    """

    number: int
    u: Field
    n: Field | None
    change: float
    size: float
    seconds: float
    parameters: Parameters
    _f: Field = field(repr=False)
    _grid: Grid = field(repr=False)
    _energy_density: Field | None = field(repr=False)

    @property
    def residual(self) -> float:
        """‖uᵏ − uᵏ⁻¹‖ / ‖uᵏ⁻¹‖."""
        return relative_change(self.change, self.size)

    @property
    def converged(self) -> bool:
        """Whether the stop rule is met. The first iteration is exempt: it may leave u at f."""
        return self.number > 1 and self.residual < self.parameters.tol

    @property
    def energy_density(self) -> Field:
        """Each pixel's share of the energy."""
        if self._energy_density is not None:
            return self._energy_density
        return energy_density(self.u, self._f, self.parameters, self._grid)

    @property
    def energy(self) -> float:
        """E(u)."""
        return float(self.energy_density.sum(dtype=np.float64))

    @property
    def normal_norm(self) -> float | None:
        """The mean of |n|, for a method that has a normal field."""
        return None if self.n is None else float(magnitude(self.n).mean(dtype=np.float64))


@dataclass(frozen=True)
class Result:
    """A finished solve.

    `u` is the restored image, unclipped, in the shape and precision of f. `converged` is True if
    `tol` stopped the run, and False if `max_iterations` did. `residual` and `energy` are those of
    the last of the `iterations`. `seconds`, `backend` and `parameters` tell how it ran.
    """

    u: Field
    iterations: int
    converged: bool
    residual: float
    energy: float
    seconds: float
    backend: str
    parameters: Parameters


def solve(
    f: ArrayLike,
    method: str = "ralm",
    parameters: Parameters | Mapping[str, Any] | None = None,
    callback: Callable[[Iteration], object] | None = None,
    *,
    backend: str = "auto",
) -> Result:
    """Run one solver on a grey float image or volume, as the top-level `solve` describes."""
    image = _as_float_image(f)
    name = find_method(method).name
    k = find_method(name).parameters(parameters, image.ndim)
    backend = choose_backend(backend, name)
    for last in iterate(image, name, k, Grid(image.shape), backend, each=callback is not None):
        if callback:
            callback(last)
    u = last.u.copy()
    return Result(
        u, last.number, last.converged, last.residual, last.energy, last.seconds, backend, k
    )


def iterate(
    f: Field,
    method: str,
    k: Parameters,
    grid: Grid,
    backend: str,
    *,
    each: bool,
    energy: bool = True,
    schedule: Schedule | None = None,
) -> Iterator[Iteration]:
    """Yield the solve's state until it stops: after `each` iteration, or only now and then.

    `energy` tells whether that of the last state will be asked for. With a `schedule` for RALM, k
    gives only its length and the energy that is reported.
    """
    if backend == "native":
        steps = native_steps(f, k, grid, schedule, each, energy)
    else:
        steps = numpy_steps(method, f, k, grid, schedule)
    seconds, resumed = 0.0, time.perf_counter()
    for step in steps:
        seconds += time.perf_counter() - resumed
        iteration = Iteration(*step[:-1], seconds, k, f, grid, step[-1])
        if not math.isfinite(iteration.change):
            raise ImageError(
                f"{method} diverged at iteration {iteration.number}; lower delta1 or delta2, "
                "or check the data range"
            )
        yield iteration
        if iteration.converged:
            return
        resumed = time.perf_counter()


def relative_change(change: float, size: float) -> float:
    """Return the residual from its two sums of squares. A black image that stays so has 0."""
    if size == 0:
        return math.inf if change else 0.0
    return math.sqrt(change / size)


def _as_float_image(f: ArrayLike) -> Field:
    image = np.asarray(f)
    if image.dtype.kind != "f":
        raise ImageError(f"solve takes floats in [0, 1], not {image.dtype}; denoise takes any type")
    if image.ndim not in (2, 3) or image.size == 0:
        raise ImageError(f"solve takes an image or a volume, not the shape {image.shape}")
    if not np.isfinite(image).all():
        raise ImageError("solve takes no NaN or infinity; denoise masks them")
    return np.ascontiguousarray(image, np.float32 if image.itemsize <= 4 else np.float64)
