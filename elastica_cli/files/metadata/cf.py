"""What an array's attributes say of its values, by the conventions of CF and NetCDF.

Zarr and HDF5 share this reading. Attributes come in Python's types, with text as `str`.
"""

import base64
import math
import re
import struct
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.image import UNSCALED, Scaling
from elastica_cli.files.metadata import scaling
from elastica_cli.files.metadata.statistics import GDAL_PREFIX, Statistics
from elastica_cli.files.missing.marks import SeveralMarks

Attributes = Mapping[str, Any]

FILL, UNSIGNED, DIMENSIONS = "_FillValue", "_Unsigned", "_ARRAY_DIMENSIONS"

# After CF's own names come those of HDF-EOS, of NASA's precipitation products, and of GIS tools.
MARKS = (
    *(FILL, "missing_value", "MissingValue", "FillValue", "fill_value"),
    *("CodeMissingValue", "nodata", "NoDataValue"),
)
_RANGES = ("valid_range", "ValidRange")
LIMITS = (*_RANGES, "valid_min", "valid_max")
_SLOPES, _INTERCEPTS = ("scale_factor", "ScaleFactor"), ("add_offset", "Offset")

_DEFAULT_FILLS = {
    "int16": -32767,
    "uint16": 65535,
    "int32": -2147483647,
    "uint32": 4294967295,
    "int64": -9223372036854775806,
    "uint64": 18446744073709551614,
    **dict.fromkeys(("float32", "float64"), 9.969209968386869e36),
}
"""What NetCDF leaves in samples that were never written. Bytes have no value to spare."""


def sample_type(attributes: Attributes, stored: np.dtype[Any]) -> np.dtype[Any]:
    """Return the type that is meant. NetCDF 3 had no unsigned types, and OPeNDAP no signed byte."""
    kind = {"true": "u", "false": "i"}.get(str(attributes.get(UNSIGNED)).lower())
    if not kind or stored.kind not in "iu":
        return stored
    return np.dtype(f"{stored.str[0]}{kind}{stored.itemsize}")


def scaling_of(attributes: Attributes) -> Scaling | None:
    """Return how the values are packed, if they are."""
    slope, intercept = (_first(attributes, keys)[:1] for keys in (_SLOPES, _INTERCEPTS))
    return scaling.stated((slope or [1])[0], sum(intercept)) if slope or intercept else None


def implied_fill(
    attributes: Attributes, stored: np.dtype[Any], fill: Any, *, is_netcdf: bool = False
) -> float | None:
    """Return the mark that no attribute states: a `fill` value other than 0, or NetCDF's own."""
    if FILL in attributes or stored.itemsize == 1:
        return None
    stated = next(filter(math.isfinite, numbers(fill)), 0)
    return stated or (_DEFAULT_FILLS.get(stored.name) if is_netcdf else None)


def with_marks(
    layout: Layout, attributes: Attributes, stored: np.dtype[Any], fill: Any = None
) -> Layout:
    """Add what marks an array's samples as missing: its attributes, and any `fill` value."""
    dtype = sample_type(attributes, stored)
    stated = [attributes.get(FILL), fill, *map(attributes.get, MARKS)]
    held = (as_sample(n, dtype) for value in stated for n in _meant(value, stored, dtype))
    marks = [*dict.fromkeys(mark for mark in held if mark is not None and math.isfinite(mark))]
    valid, (least, most) = _valid_range(attributes, stored), _ends(dtype)
    if valid is None or (valid[0] <= least and most <= valid[1]):
        if len(marks) < 2:
            return replace(layout, nodata=marks[0] if marks else None)
        valid = (-math.inf, math.inf)
    elif not marks:
        marks = [least if least < valid[0] else most]
    return SeveralMarks(**vars(replace(layout, nodata=marks[0])), others=(*marks[1:],), valid=valid)


def retyped(attributes: Attributes, stored: np.dtype[Any], new: np.dtype[Any]) -> dict[str, Any]:
    """Return the attributes for another sample type, without the marks that it cannot hold."""
    result = {key: value for key, value in attributes.items() if key != UNSIGNED}
    for key in attributes.keys() & {*MARKS}:
        if marks := converted_marks(attributes[key], attributes, stored, new):
            result[key] = marks if isinstance(attributes[key], list) else marks[0]
        else:
            del result[key]
    if valid := _valid_range(attributes, stored):
        least, most = _ends(new)
        low, high = (min(max(end, least), most) for end in valid)
        low, high = (float(low), float(high)) if new.kind == "f" else (round(low), round(high))
        ends = zip(LIMITS, ([low, high], [low, high], low, high), strict=True)
        result |= {key: value for key, value in ends if key in attributes}
    return result


def converted_marks(
    value: Any, attributes: Attributes, stored: np.dtype[Any], new: np.dtype[Any]
) -> list[float]:
    """Return what the marks in an attribute or a fill value become in another type."""
    old = sample_type(attributes, stored)
    marks = (converted(number, old, new) for number in _meant(value, stored, old))
    return [mark for mark in marks if mark is not None]


def states_statistics(attributes: Attributes) -> bool:
    """Tell whether any attribute holds only for the samples as they are."""
    return any(key.startswith(("actual_", GDAL_PREFIX)) for key in attributes)


def renewed(attributes: Attributes, found: Statistics) -> dict[str, Any]:
    """Return new values for the attributes that state statistics."""
    ends = [*numbers([attributes.get(f"actual_{key}") for key in ("min", "max")])]
    ends += numbers(attributes.get("actual_range"))
    # CF has them unpacked. Whole numbers beside a scale factor are from before that rule.
    packing = scaling_of(attributes) if any(isinstance(end, float) for end in ends) else None
    least, greatest, *_ = found.scaled(packing)
    new = {"actual_range": [least, greatest], "actual_min": least, "actual_max": greatest}
    return {key: value for key, value in (new | found.as_in_gdal()).items() if key in attributes}


def encoded(fill: float, dtype: np.dtype[Any]) -> float | str:
    """Return a `_FillValue` as xarray wants it in Zarr 3: a float as its bytes in Base64."""
    return base64.b64encode(struct.pack("<d", fill)).decode() if dtype.kind == "f" else int(fill)


def converted(mark: float, old: np.dtype[Any], new: np.dtype[Any]) -> float | None:
    """Return what samples with a mark become in another type, if that can hold them."""
    sample = as_sample(mark, old)
    if sample is not None and new.kind != "f" and math.isfinite(sample):
        sample = round(sample)
    return None if sample is None else as_sample(sample, new)


def as_sample(number: float, dtype: np.dtype[Any]) -> float | None:
    """Return a number as samples of a type hold it, or None if they cannot."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            sample = float(dtype.type(number))
        return sample if math.isfinite(sample) or not math.isfinite(number) else None
    if dtype.kind == "b" or not math.isfinite(number) or number != int(number):
        return None
    least, most = _ends(dtype)
    return int(number) if least <= number <= most else None


def numbers(value: Any) -> Iterator[float]:
    """Yield the numbers in an attribute, which may be a list, text, or a float in Base64."""
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, np.generic):
            item = item.item()
        if isinstance(item, list):
            yield from numbers(item)
        elif isinstance(item, int | float) and not isinstance(item, bool):
            yield item
        elif isinstance(item, str) and re.fullmatch(r"[A-Za-z0-9+/]{11}=", item):
            yield struct.unpack("<d", base64.b64decode(item))[0]
        elif isinstance(item, str):
            try:
                yield float(item)
            except ValueError:
                continue


def _first(attributes: Attributes, keys: tuple[str, ...]) -> list[float]:
    return next(filter(None, ([*numbers(attributes.get(key))] for key in keys)), [])


def _meant(value: Any, stored: np.dtype[Any], dtype: np.dtype[Any]) -> Iterator[float]:
    """Yield an attribute's numbers. Those of the stored type change their sign as samples do."""
    for number in numbers(value):
        if dtype.kind != stored.kind and as_sample(number, stored) is not None:
            number = np.array(number, stored).view(dtype).item()
        yield number


def _valid_range(attributes: Attributes, stored: np.dtype[Any]) -> tuple[float, float] | None:
    """Return the range of valid samples in stored units, if one is stated."""
    dtype = sample_type(attributes, stored)
    ends = _first(attributes, _RANGES) or [
        next(numbers(attributes.get("valid_min")), -math.inf),
        next(numbers(attributes.get("valid_max")), math.inf),
    ]
    stated = [end for end in ends if math.isfinite(end)]
    if len(ends) != 2 or not stated:
        return None
    slope, intercept = packing = scaling_of(attributes) or UNSCALED
    if packing != UNSCALED and dtype.kind != "f" and any(isinstance(n, float) for n in stated):
        # Floats beside packed integers are meant for the unpacked values.
        ends = np.rint([(end - intercept) / slope for end in ends]).tolist()
        ends = ends[::-1] if slope < 0 else ends
    else:
        ends = [*_meant(ends, stored, dtype)]
    return (ends[0], ends[1]) if ends[0] < ends[1] else None


def _ends(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
