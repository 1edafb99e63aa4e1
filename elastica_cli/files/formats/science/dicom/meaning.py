"""What a DICOM dataset says of its pixels: axes, sizes, scaling and padding."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom.dataset import Dataset

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.image import UNSCALED, Series
from elastica_cli.files.metadata import scaling, units
from elastica_cli.files.metadata.missing import SeveralMarks


def to_series(pixels: NDArray[Any], colours: str, dataset: Dataset) -> Series:
    """Describe frames that have their samples last."""
    outer, depth = _frame_axes(dataset, len(pixels))
    is_colour = pixels.shape[-1] > 1
    axes = "".join(outer) + "YX" + "S" * is_colour
    pixels = pixels.reshape(*outer.values(), *pixels.shape[1 : 3 + is_colour])
    plane = _numbers(dataset, "PixelSpacing", "PixelMeasuresSequence")
    plane = plane or _numbers(dataset, "ImagerPixelSpacing")
    sizes = {axis: (size, "mm") for axis, size in zip("YX", plane, strict=False)}
    sizes |= {"Z": (depth, "mm")} if depth else {}
    spacing = units.spacing(sizes) if len(sizes) == 3 else None
    layout = Layout(axes, colours == "RGB", maximum=_maximum(pixels, dataset), spacing=spacing)
    slope, intercept = (
        _numbers(dataset, key, "PixelValueTransformationSequence")
        for key in ("RescaleSlope", "RescaleIntercept")
    )
    slope = slope or _numbers(dataset, "DoseGridScaling")
    times = _numbers(dataset, "FrameTime") or _numbers(dataset, "FrameTimeVector")[1:]
    return Series(
        pixels,
        layout if is_colour else _padded(layout, pixels.dtype, dataset),
        model="YCbCr" if colours == "YBR_FULL" else None,
        micrometres={k: v for k, v in units.in_micrometres(sizes).items() if k in axes},
        interval=units.in_seconds(float(np.median(times)), "ms") if times and "T" in axes else None,
        scaling=scaling.stated(slope[0], sum(intercept[:1])) if slope else UNSCALED,
    )


def functional_groups(dataset: Dataset, sequence: str) -> Iterator[Dataset]:
    """Yield the items of a sequence that an enhanced image has for all frames, or for each."""
    for key in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for group in dataset.get(key) or ():
            yield from group.get(sequence) or ()


def _numbers(dataset: Dataset, key: str, sequence: str = "") -> list[float]:
    """Return an attribute's numbers: the dataset's own, or else the first frame's."""
    for holder in (dataset, *(functional_groups(dataset, sequence) if sequence else ())):
        with suppress(ValueError, TypeError):
            if (value := holder.get(key)) not in (None, ""):
                return np.array(value, float).ravel().tolist()
    return []


def _frame_axes(dataset: Dataset, count: int) -> tuple[dict[str, int], float | None]:
    """Return the axes that the frames lie along, and the millimetres between slices."""
    if count == 1:
        return {}, None
    planes = functional_groups(dataset, "PlanePositionSequence")
    places = [tuple(_numbers(plane, "ImagePositionPatient")) for plane in planes]
    for key in ("GridFrameOffsetVector", "SliceLocationVector"):
        places = places or [(offset,) for offset in _numbers(dataset, key)]
    slices = list(dict.fromkeys(places))
    if len(places) == count and len(slices) > 1 and len({*map(len, slices)}) == 1:
        step = float(np.median(np.linalg.norm(np.diff(slices, axis=0), axis=1)))
        repeats = count // len(slices)
        if places == slices * repeats:
            return ({"T": repeats} if repeats > 1 else {}) | {"Z": len(slices)}, step
        if places == [place for place in slices for _ in range(repeats)]:
            return {"Z": len(slices), "T": repeats}, step
        return {"I": count}, None
    if len(slices) == 1 or any(key in dataset for key in ("FrameTime", "FrameTimeVector")):
        return {"T": count}, None
    if between := _numbers(dataset, "SpacingBetweenSlices", "PixelMeasuresSequence"):
        return {"Z": count}, abs(between[0])
    return {"T" if "CineRate" in dataset else "I": count}, None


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
    stated = [number for key in keys for number in _numbers(dataset, key)[:1]]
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
