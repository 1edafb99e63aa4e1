"""Getting glibc to reuse freed arrays.

Left alone, it hands each tile's arrays back to the system, and the next tile pays for them in page
faults. That can take longer than the solver.
"""

import ctypes
import os
import platform
from functools import cache

import numpy as np

_LARGEST_KEPT = 16 * 2**20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def encourage_reuse() -> None:
    """Allocate and free one large array. glibc then keeps freed arrays up to that size."""
    np.empty(_LARGEST_KEPT, np.uint8)


@cache
def enforce_reuse() -> None:
    """Set the same thresholds in a process that was started with fixed ones, as Dask's are."""
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT)
        libc.mallopt(_M_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
