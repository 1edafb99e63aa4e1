"""The compiled inner loops, and the buffers that they work in."""

import math
import os
from functools import cache

import numpy as np
from numpy.typing import DTypeLike

from elastica_cli.arrays.layout import Field
from elastica_cli.errors import unknown

try:
    from elastica_cli.native import _native as _native
except ImportError:
    _native = None  # type: ignore[assignment]

MISSING = "the compiled kernel was not built (install a C compiler, then reinstall)"
LANES = 16  # Floats in the widest vector, and in a cache line.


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


def stride(width: int) -> int:
    """Round up to an odd number of vectors, which keeps rows out of each other's cache sets."""
    return (math.ceil(width / LANES) | 1) * LANES


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> Field:
    """Return an empty array that starts on a cache line."""
    size = math.prod(shape)
    buffer = np.empty(size + LANES, dtype)
    start = -buffer.ctypes.data // buffer.itemsize % LANES
    return buffer[start : start + size].reshape(shape)
