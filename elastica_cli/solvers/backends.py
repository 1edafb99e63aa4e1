"""The two ways to advance a method: its NumPy module, or the compiled kernel."""

from importlib import import_module
from typing import NamedTuple, Protocol

import numpy as np

from elastica_cli.errors import SettingsError, unknown
from elastica_cli.solvers import kernel
from elastica_cli.solvers.operators import Field, Grid
from elastica_cli.solvers.parameters import Parameters

BACKENDS = ("auto", "native", "numpy")


class Progress(NamedTuple):
    """What a call to `advance` did."""

    iterations: int
    change: float
    """‖uᵏ − uᵏ⁻¹‖² in the last of them."""
    size: float
    """‖uᵏ⁻¹‖²."""


class Stepper(Protocol):
    """A solve under way."""

    @property
    def u(self) -> Field: ...

    @property
    def n(self) -> Field | None: ...

    def advance(self, most: int) -> Progress:
        """Run from 1 to `most` iterations: few enough to return soon, so that Ctrl-C is felt."""


def choose_backend(backend: str, method: str) -> str:
    """Return `native` or `numpy`: what a request for `backend` comes to for this method."""
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend != "numpy" and method == "ralm" and kernel.instruction_set():
        return "native"
    if backend == "native":
        cause = kernel.MISSING if method == "ralm" else f"{method} has no compiled kernel"
        raise SettingsError(f"{cause}; use the backend auto or numpy")
    return "numpy"


class NumpyStepper:
    """Any method, as its module writes it, in the precision of f."""

    def __init__(self, method: str, f: Field, k: Parameters, grid: Grid) -> None:
        self._module = import_module(f"elastica_cli.solvers.{method}")
        self._problem = f, k, grid
        self._state = self._module.start(*self._problem)

    @property
    def u(self) -> Field:
        return self._state.u

    @property
    def n(self) -> Field | None:
        return getattr(self._state, "n", None)

    def advance(self, most: int) -> Progress:
        before = self.u.copy()
        # The loop reports an overflow once, as an error.
        with np.errstate(over="ignore", invalid="ignore"):
            self._module.step(self._state, *self._problem)
            return Progress(1, _sum_of_squares(self.u - before), _sum_of_squares(before))


class NativeStepper:
    """RALM in the compiled kernel, in single precision."""

    _DEEPEST_SWEEP = 16  # The rows in flight then fit a core's cache.
    _UPDATES_A_CALL = 2**27  # About a tenth of a second.

    def __init__(self, f: Field, k: Parameters, grid: Grid) -> None:
        self._sweeps = kernel.Sweeps(f, k, grid)
        self._total = k.max_iterations
        self._affordable = max(1, self._UPDATES_A_CALL // f.size)

    @property
    def u(self) -> Field:
        return self._sweeps.u

    @property
    def n(self) -> Field | None:
        return self._sweeps.n

    def advance(self, most: int) -> Progress:
        if 1 < most == self._total <= min(self._affordable, kernel.LONGEST_SINGLE_SWEEP):
            return Progress(most, *self._sweeps.run_once(most))
        count = min(most, self._DEEPEST_SWEEP, self._affordable)
        return Progress(count, *self._sweeps.run(count))


def _sum_of_squares(values: Field) -> float:
    return float(np.square(values).sum())
