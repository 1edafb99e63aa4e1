"""The compiled conversions of samples and colours, and which arrays they take."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.native import _native, instruction_set

INTEGERS, FLOATS = "BHh", "fd"
"""The type codes of the samples that the kernel knows."""


def takes(samples: NDArray[Any], types: str) -> bool:
    """Return whether the kernel can convert planes of samples, if they have one of some types."""
    return (
        samples.dtype.char in types
        and samples.dtype.byteorder in "=|"
        and samples.ndim >= 2
        and samples.size > 0
        and samples.flags.aligned
        and bool(instruction_set())
    )


def takes_rows(values: Field) -> bool:
    """Return whether it can read planes of single-precision values."""
    return takes(values, "f") and values.strides[-1] == values.itemsize


def normalised(samples: NDArray[Any], origin: float, unit: float) -> Field:
    """Return what `noise.units.normalised` does."""
    x = np.empty(samples.shape, np.float32)
    _native.normalise(instruction_set(), samples, x, origin, unit)
    return x


def restore(x: Field, origin: float, unit: float, out: Field) -> None:
    """Write what `noise.units.restored` returns."""
    _native.restore(instruction_set(), out, x, origin, unit)


def round_into(out: NDArray[Any], values: Field, least: float, most: float) -> None:
    """Write what `arrays.values.convert` returns."""
    _native.round_samples(instruction_set(), out, values, least, most)


def mixed(rgb: Field, *opponent: Field) -> Field:
    """Return what `noise.opponent.to_opponent` does, or given channels `plus_opponent`."""
    out = np.empty(rgb.shape, np.float32)
    _native.mix_colours(instruction_set(), rgb, out, *opponent)
    return out
