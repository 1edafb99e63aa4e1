"""From a file's samples to x = (sample − origin) / unit, which is near 1, and back."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.native import samples as native

FARTHEST = 1e6
"""Beyond this many units, single precision cannot hold the noise, so a sample counts as missing."""


def normalised(
    samples: NDArray[Any], origin: float | Field, unit: float | Field, double: bool = False
) -> Field:
    """Return x, in single precision unless `double`."""
    if not (isinstance(origin, np.ndarray) or isinstance(unit, np.ndarray)):
        origin, unit = float(origin), float(unit)  # NumPy's scalars would decide the precision.
        if not double and native.takes(samples, native.INTEGERS + native.FLOATS):
            return native.normalised(samples, origin, unit)
    wide = np.float64 if double else np.result_type(samples.dtype, np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        x = np.subtract(samples, origin, dtype=wide, order="C")
        x /= unit
        return x if double else x.astype(np.float32, copy=False)


def restored(x: Field, origin: float, unit: float, dtype: np.dtype[Any]) -> Field:
    """Return x, which may be overwritten, in the file's units and as floats that hold its type."""
    wide = np.result_type(x, dtype)
    if native.takes_rows(x) and wide.char in native.FLOATS:
        native.restore(x, origin, unit, out := x if wide == x.dtype else np.empty(x.shape, wide))
        return out
    x = x.astype(wide, copy=False)
    x *= float(unit)
    x += float(origin)
    return x


def without_outliers(x: Field, visible: Mask | None) -> Mask | None:
    """Hide NaN, and values that would overflow the solver, such as an undeclared nodata."""
    if visible is None and x.min() > -FARTHEST and x.max() < FARTHEST:
        return None
    near = in_all_samples(np.abs(x) < FARTHEST)
    return near if visible is None else near & visible
