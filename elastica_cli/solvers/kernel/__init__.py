"""The compiled inner loops, and the buffers that they work in."""

import math
import os
from functools import cache

import numpy as np
from numpy.typing import NDArray

from elastica_cli.errors import unknown
from elastica_cli.solvers.operators import Field, Grid
from elastica_cli.solvers.parameters import Parameters

try:
    from elastica_cli.solvers.kernel import _native
except ImportError:
    _native = None  # type: ignore[assignment]

MISSING = "the compiled kernel was not built (install a C compiler, then reinstall)"
LONGEST_SINGLE_SWEEP = 128
_LANES = 16  # Floats in the widest vector, and in a cache line.


def instruction_sets() -> tuple[str, ...]:
    """Return the kernel's variants that this processor runs, best first; none if not built."""
    return _native.instruction_sets() if _native else ()


@cache
def instruction_set() -> str | None:
    """Return the variant in use: the best, unless ELASTICA_KERNEL names another or `none`."""
    choices = (*instruction_sets(), "none")
    name = os.environ.get("ELASTICA_KERNEL") or choices[0]
    if name not in choices:
        raise unknown("ELASTICA_KERNEL", name, choices)
    return None if name == "none" else name


class Sweeps:
    """RALM's state, laid out as `ralm.c` describes."""

    def __init__(self, f: Field, k: Parameters, grid: Grid) -> None:
        self._f = np.ascontiguousarray(f, np.float32)
        self._visible = None if grid.visible is None else np.ascontiguousarray(grid.visible)
        self._numbers = (k.a, k.b, k.lambda_, k.r1, k.r2, k.r3, k.gamma, k.delta1, k.delta2)
        self._numbers += (k.epsilon, k.shrinkage == "isotropic", *(*grid.scales, 0.0)[:3])
        self._state: Field | None = None
        self.u: Field = self._f
        self.n: Field | None = None

    def run(self, count: int) -> tuple[float, float]:
        """Run `count` more iterations; return ‖uᵏ − uᵏ⁻¹‖² and ‖uᵏ⁻¹‖² for the last."""
        if self._state is not None:
            return self._sweep(self._state, count, fresh=False)
        self._state = self._allocate(len(self._f))
        fields = np.moveaxis(self._state[1:, ..., : self._f.shape[-1]], -2, 0)
        self.u = fields[_native.FIELD_U]
        self.n = fields[_native.FIELD_N :: _native.VECTOR_FIELDS]
        return self._sweep(self._state, count, fresh=True)

    def run_once(self, count: int) -> tuple[float, float]:
        """Run a whole solve in one sweep, which holds only the slices in flight and keeps u."""
        self.u = np.empty_like(self._f)
        ring = self._allocate(min(len(self._f), count + 3))
        return self._sweep(ring, count, fresh=True, out=self.u)

    def _allocate(self, slices: int) -> Field:
        *_, width = self._f.shape
        fields = _native.SCALAR_FIELDS + _native.VECTOR_FIELDS * self._f.ndim
        # An odd number of cache lines keeps the rows out of each other's cache sets.
        stride = ((width + 2 * _LANES - 1) // _LANES | 1) * _LANES
        return _aligned((slices + 1, *self._f.shape[1:-1], fields, stride))

    def _sweep(
        self, state: Field, count: int, *, fresh: bool, out: Field | None = None
    ) -> tuple[float, float]:
        return _native.ralm(
            instruction_set(), state, self._f, self._visible, out, count, fresh, self._numbers
        )


def _aligned(shape: tuple[int, ...]) -> NDArray[np.float32]:
    size = math.prod(shape)
    buffer = np.empty(size + _LANES, np.float32)
    start = -buffer.ctypes.data // buffer.itemsize % _LANES
    return buffer[start : start + size].reshape(shape)
