"""What a DICOM dataset says of its pixels: axes, sizes, scaling and padding."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.formats.science.dicom.frames import Arrangement, numbers, scalings
from elastica_cli.files.image import Series
from elastica_cli.files.metadata import units
from elastica_cli.files.missing.marks import SeveralMarks


def to_series(pixels: NDArray[Any], colours: str, dataset: Dataset, found: Arrangement) -> Series:
    """Sort and describe frames that have their samples last. The scaling is the first one's."""
    outer, order, depth = found
    if [*order] != sorted(order):
        pixels = pixels[[*order]]
    is_colour = pixels.shape[-1] > 1
    axes = "".join(outer) + "YX" + "S" * is_colour
    pixels = pixels.reshape(*outer.values(), *pixels.shape[1 : 3 + is_colour])
    plane = numbers(dataset, "PixelSpacing", "PixelMeasuresSequence")
    plane = plane or numbers(dataset, "ImagerPixelSpacing")
    sizes = {axis: (size, "mm") for axis, size in zip("YX", plane, strict=False)}
    sizes |= {"Z": (depth, "mm")} if depth else {}
    spacing = units.spacing(sizes) if len(sizes) == 3 else None
    layout = Layout(axes, colours == "RGB", maximum=_maximum(pixels, dataset), spacing=spacing)
    times = numbers(dataset, "FrameTime") or numbers(dataset, "FrameTimeVector")[1:]
    return Series(
        pixels,
        layout if is_colour else _padded(layout, pixels.dtype, dataset),
        model="YCbCr" if colours == "YBR_FULL" else None,
        micrometres={k: v for k, v in units.in_micrometres(sizes).items() if k in axes},
        interval=units.in_seconds(float(np.median(times)), "ms") if times and "T" in axes else None,
        scaling=scalings(dataset, order[:1])[0],
    )


def _maximum(pixels: NDArray[Any], dataset: Dataset) -> int | None:
    """Return the top of the stored bits, unless a compressed frame has more than are stated."""
    bits = dataset.get("BitsStored") or 64
    if pixels.dtype.kind == "f" or bits >= 8 * pixels.itemsize:
        return None
    top = 2 ** (bits - (pixels.dtype.kind == "i")) - 1
    is_palette = dataset.PhotometricInterpretation == "PALETTE COLOR"
    return top if -top - 1 <= int(pixels.min()) and pixels.max() <= top and not is_palette else None


def _padded(layout: Layout, dtype: np.dtype[Any], dataset: Dataset) -> Layout:
    prefix = {"float32": "Float", "float64": "DoubleFloat"}.get(dtype.name, "")
    keys = (f"{prefix}PixelPadding{what}" for what in ("Value", "RangeLimit"))
    stated = [number for key in keys for number in numbers(dataset, key)[:1]]
    if dtype.kind != "f":
        # Writers often state it with the wrong sign, as 63536 for -2000.
        stated = np.array(stated, np.int64).astype(dtype).tolist()
    if not stated or math.isnan(stated[0]):
        return layout
    layout = replace(layout, nodata=stated[0])
    if len(set(stated)) == 1:
        return layout
    # The value is the outer end of the range, and the limit the end that faces the picture.
    limit, is_low = stated[1], stated[0] < stated[1]
    edge = (
        math.nextafter(limit, math.inf if is_low else -math.inf)
        if dtype.kind == "f"
        else limit + (1 if is_low else -1)
    )
    return SeveralMarks(**vars(layout), valid=(edge, math.inf) if is_low else (-math.inf, edge))
