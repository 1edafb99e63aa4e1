"""The CF conventions, as xarray stores them: what is missing, and which arrays are no pictures."""

import base64
import math
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.metadata.missing import SeveralMarks

FILL, MISSING, DIMENSIONS = "_FillValue", "missing_value", "_ARRAY_DIMENSIONS"

POSITIONS = ("coordinates", "bounds", "climatology", "grid_mapping")
COMPANIONS = ("ancillary_variables", "cell_measures", "formula_terms")
"""Attributes that name other arrays: where the cells lie, and what else is known of them."""

_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}
_POSITION = re.compile(r"\ssince\s|^degrees?_?(north|east|N|E)$")


def named_in(nodes: Iterable[Mapping[str, Any]], keys: Sequence[str]) -> set[str]:
    """Return the names of the arrays that some attributes of the nodes refer to."""
    texts = (str(node.get(key, "")) for node in nodes for key in keys)
    # A reference may be a path, and may follow a role, as in "area: cell_area".
    words = (word for text in texts for word in text.split() if not word.endswith(":"))
    return {word.rpartition("/")[2] for word in words}


def is_measured(attributes: Mapping[str, Any]) -> bool:
    """Tell whether an array may hold measurements, and not codes, dates or positions."""
    return not (
        _FLAGS & attributes.keys()
        or _POSITION.search(str(attributes.get("units", "")))
        or attributes.get("standard_name") in ("latitude", "longitude", "time")
    )


def fill_is_missing(array: Any) -> bool:
    """Tell whether an array's fill value marks missing data, as xarray has it in version 2."""
    return array.metadata.zarr_format == 2 and DIMENSIONS in array.attrs


def with_marks(
    layout: Layout, attributes: Mapping[str, Any], dtype: np.dtype[Any], fill: Any = None
) -> Layout:
    """Add what marks an array's samples as missing: its attributes, and any `fill` value."""
    stated = [attributes.get(FILL), fill, attributes.get(MISSING)]
    held = (as_sample(number, dtype) for value in stated for number in numbers(value))
    marks = [*dict.fromkeys(mark for mark in held if mark is not None and math.isfinite(mark))]
    valid = _valid_range(attributes, dtype)
    if valid is None and len(marks) < 2:
        return replace(layout, nodata=marks[0] if marks else None)
    if valid is None:
        valid = (-math.inf, math.inf)
    elif not marks:
        least, most = _ends(dtype)
        marks = [least if least < valid[0] else most]
    return SeveralMarks(**vars(replace(layout, nodata=marks[0])), others=(*marks[1:],), valid=valid)


def retyped(
    attributes: Mapping[str, Any], old: np.dtype[Any], new: np.dtype[Any]
) -> dict[str, Any]:
    """Return the attributes for another sample type, without the marks that it cannot hold."""
    result = dict(attributes)
    for key in attributes.keys() & {FILL, MISSING}:
        value = attributes[key]
        marks = [m for n in numbers(value) if (m := converted(n, old, new)) is not None]
        if not marks:
            del result[key]
        else:
            result[key] = marks if isinstance(value, list) else marks[0]
    return result


def encoded(fill: float, dtype: np.dtype[Any]) -> float | str:
    """Return a `_FillValue` as xarray wants it in version 3: a float as its bytes in Base64."""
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
        if isinstance(item, int | float):
            yield item
        elif isinstance(item, str) and re.fullmatch(r"[A-Za-z0-9+/]{11}=", item):
            yield struct.unpack("<d", base64.b64decode(item))[0]
        elif isinstance(item, str):
            try:
                yield float(item)
            except ValueError:
                continue


def _valid_range(attributes: Mapping[str, Any], dtype: np.dtype[Any]) -> tuple[float, float] | None:
    """Return the range of valid samples, if it leaves any value of the type out."""
    least, most = _ends(dtype)
    stated = [*numbers(attributes.get("valid_range"))] or [
        next(numbers(attributes.get("valid_min")), least),
        next(numbers(attributes.get("valid_max")), most),
    ]
    # Floats beside integer samples are meant for the values after scale_factor.
    in_other_units = dtype.kind != "f" and any(isinstance(end, float) for end in stated)
    if len(stated) != 2 or in_other_units or not stated[0] < stated[1]:
        return None
    return (stated[0], stated[1]) if stated[0] > least or stated[1] < most else None


def _ends(dtype: np.dtype[Any]) -> tuple[float, float]:
    if dtype.kind == "f":
        return float(np.finfo(dtype).min), float(np.finfo(dtype).max)
    return (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
