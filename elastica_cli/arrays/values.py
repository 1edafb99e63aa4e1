"""The range of a sample type, and rounding into it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Mask


def data_range(dtype: np.dtype[Any], layout: Layout, given: float | None = None) -> float:
    """Return the value that counts as 1: the given one, the file's bit depth, or 1 for floats."""
    return given or layout.maximum or (np.iinfo(dtype).max if dtype.kind in "iu" else 1.0)


def saturation(samples: NDArray[Any]) -> int | None:
    """Return the top of 10, 12 or 14 bits, if samples in a wider type reach it and no further."""
    if samples.dtype.kind not in "iu" or samples.itemsize == 1:
        return None
    greatest = int(samples.max())
    return greatest if greatest in (2**10 - 1, 2**12 - 1, 2**14 - 1) else None


def limits(dtype: np.dtype[Any], maximum: int | None = None) -> tuple[float, float]:
    """Return the least and the greatest float that samples of this type can hold."""
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    top = float(maximum or most)
    # The greatest 64-bit integers round up as floats, which would wrap.
    return float(least), top if top <= most else float(np.nextafter(top, 0))


def convert(values: NDArray[Any], dtype: np.dtype[Any], maximum: int | None = None) -> NDArray[Any]:
    """Return the values in another type: rounded and clipped where it needs that, never wrapped."""
    if np.can_cast(values.dtype, dtype) and maximum is None:
        return values.astype(dtype, copy=False)
    wide = values.astype(np.result_type(values.dtype, dtype, np.float32), copy=False)
    clipped = wide.clip(*limits(dtype, maximum))
    if dtype.kind == "f":
        return np.where(np.isfinite(wide), clipped, wide).astype(dtype)
    return np.rint(clipped, out=clipped).astype(dtype)


def to_samples(
    values: NDArray[Any],
    before: NDArray[Any],
    dtype: np.dtype[Any],
    layout: Layout,
    kept: Mask | None,
) -> NDArray[Any]:
    """Round denoised values to a file's type. Where `kept`, the input `before` stays."""
    samples = convert(values, dtype, layout.maximum if dtype == before.dtype else None)
    if layout.nodata is not None:
        # If a denoised value equals nodata, keep the input value.
        kept = layout.is_nodata(samples) | (False if kept is None else kept)
    return samples if kept is None else np.where(kept, convert(before, dtype), samples)
