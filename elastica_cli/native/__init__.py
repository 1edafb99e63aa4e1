"""The compiled inner loops, and the buffers that they work in."""

import math
import os
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.errors import unknown

try:
    from elastica_cli.native import _native
except ImportError:
    _native = None  # type: ignore[assignment]

MISSING = "the compiled kernel was not built (install a C compiler, then reinstall)"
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
    """RALM's state, laid out as `ralm.h` describes, in the precision of f.

    With `only`, a single sweep of that many iterations is all that will run, and the state shrinks
    to the slices in flight. `numbers` are the fields of `Parameters` in `kernel.h`.
    """

    def __init__(
        self,
        f: Field,
        visible: Mask | None,
        fidelity: Field | None,
        numbers: tuple[float, ...],
        only: int | None,
    ) -> None:
        self._f = np.ascontiguousarray(f)
        self._visible = None if visible is None else np.ascontiguousarray(visible)
        self._fidelity = None if fidelity is None else np.ascontiguousarray(fidelity, f.dtype)
        self._numbers = numbers
        slots = len(f) if only is None else min(len(f), only + 3)
        fields = _native.SCALAR_FIELDS + (_native.VECTOR_FIELDS + (visible is not None)) * f.ndim
        fields += fidelity is not None
        shape = (slots + _native.SPARE_SLOTS, *f.shape[1:-1], fields, _stride(f.shape[-1] + _LANES))
        self._state = _aligned(shape, f.dtype)
        self._fresh = True

    @property
    def n(self) -> Field:
        """The normal field after the last sweep."""
        fields = self._state[_native.SPARE_SLOTS :, ..., : self._f.shape[-1]]
        return np.moveaxis(fields, -2, 0)[_native.FIELD_N :: _native.VECTOR_FIELDS][: self._f.ndim]

    def run(
        self, count: int, images: Field, last: bool = False, energy: Field | None = None
    ) -> list[list[float]]:
        """Run `count` iterations, and put the u of the last ones into `images`.

        Return ‖uᵏ − uᵏ⁻¹‖² and ‖uᵏ⁻¹‖² for each of those. A `last` sweep skips what no longer
        reaches u, and can fill `energy` with the energy's density.
        """
        norms = np.empty((len(images), 2))
        arrays = self._state, self._f, self._visible, self._fidelity, images, norms, energy
        _native.ralm(instruction_set(), *arrays, count, self._fresh, last, self._numbers)
        self._fresh = False
        return norms.tolist()


def shrink_blocks(noisy: Field, guide: Field | None, levels: Field, factors: Field | None) -> Field:
    """Return what `filters.dct.shrink_blocks` does, for contiguous single-precision arrays."""
    work = _aligned((_native.SHRINKAGE_ROWS, _stride(noisy.shape[1] + 2 * _LANES)), np.float32)
    totals = np.zeros((2, *noisy.shape), np.float32)
    _native.shrink_blocks(instruction_set(), work, noisy, guide, levels, factors, totals)
    return totals


def has_groups() -> bool:
    """Return whether the kernel has the group filter, which takes GCC or Clang to build."""
    return hasattr(_native, "filter_groups")


def patch_moments(image: Field, barred: Field) -> Field:
    """Return what `filters.groups_twin.patch_moments` does."""
    moments = np.zeros((2, *image.shape), np.float32)
    _native.patch_moments(instruction_set(), image, barred, moments)
    return moments


def filter_groups(*arguments: object) -> None:
    """Do what `filters.groups_twin.filter_groups` does."""
    _native.filter_groups(instruction_set(), *arguments)


def resize(values: Field, shape: tuple[int, ...], doubles: bool, top: int, left: int) -> Field:
    """Return what `filters.pyramid` halves or doubles from single-precision rows without gaps."""
    out = np.empty((*values.shape[:-2], *shape), np.float32)
    for plane in np.ndindex(values.shape[:-2]):
        _native.resize(instruction_set(), values[plane], out[plane], doubles, top, left)
    return out


def _stride(width: int) -> int:
    """Round up to an odd number of vectors, which keeps rows out of each other's cache sets."""
    return (math.ceil(width / _LANES) | 1) * _LANES


def _aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Field:
    size = math.prod(shape)
    buffer = np.empty(size + _LANES, dtype)
    start = -buffer.ctypes.data // buffer.itemsize % _LANES
    return buffer[start : start + size].reshape(shape)
