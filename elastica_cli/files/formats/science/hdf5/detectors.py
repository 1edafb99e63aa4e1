"""What instruments say of their bad pixels outside a dataset. This runs in another process."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import h5py
import numpy as np

from elastica_cli.files.formats.science.hdf5 import nodes
from elastica_cli.files.metadata import cf

_PIXEL_MASK = re.compile(r"/pixel_mask(_\d+)?$")
_NO_DATA, _ANY_BIT = 0xFFFF, -1
"""NXdetector's higher bits only tag a pixel, such as one whose value is interpolated."""


class Detector(NamedTuple):
    """What holds for one dataset."""

    masks: list[tuple[Any, int]]
    """Datasets with the shape of its last axes, each with the bits that mean no data."""
    attributes: dict[str, Any]
    """The rest, as CF's attributes would say it."""
    notes: list[str]


def is_pixel_mask(path: str) -> bool:
    """Tell whether a path is that of a NeXus detector's mask."""
    return bool(_PIXEL_MASK.search(path))


def describe(dataset: Any, groups: Sequence[Any], pixel_masks: Sequence[Any]) -> Detector:
    """Understand a dataset, given all NXdetector groups and all pixel masks of its file."""
    owners = [group for group in groups if _holds(group, dataset)]
    masks = [mask for mask in pixel_masks if _holds(_detector_of(mask), dataset)]
    if not (owners or masks):
        # The frames often lie in NXdata alone. Then the entry's detector of their size is meant.
        near = (mask for mask in pixel_masks if _entry(mask) == _entry(dataset))
        masks = [mask for mask in near if _fits(mask, dataset)]
    detectors = [*dict.fromkeys([*owners, *map(_detector_of, masks)])]
    is_clear = len({*map(_detector_of, masks)}) == 1
    used = [mask for mask in masks if is_clear and _fits(mask, dataset)]
    notes = [
        f"{nodes.name_of(mask)} was not applied, as it is not clear which samples it marks"
        for mask in masks
        if mask not in used
    ]
    stated = dict(_by_maker(dataset))
    for name, key in (("underload_value", "valid_min"), ("saturation_value", "valid_max")):
        field = nodes.child(detectors[0], name) if len(detectors) == 1 else None
        if isinstance(field, h5py.Dataset) and field.size == 1 and field.dtype.kind in "iuf":
            stated[key] = np.ravel(field[()])[0].item()
    found = [(mask, _NO_DATA) for mask in used] + [(m, _ANY_BIT) for m in _field_masks(dataset)]
    return Detector(found, stated, notes)


def _field_masks(dataset: Any) -> Iterator[Any]:
    """Yield the mask that NeXus names after a field, or that NXcanSAS names in an attribute."""
    known = nodes.attributes(dataset.parent, ("NX_class", "mask"))
    for name in (nodes.name_of(dataset).rpartition("/")[2] + "_mask", str(known.get("mask", ""))):
        mask = nodes.child(dataset.parent, name) if "NX_class" in known else None
        if isinstance(mask, h5py.Dataset) and _fits(mask, dataset):
            yield mask


def _by_maker(dataset: Any) -> Iterator[tuple[str, Any]]:
    known = nodes.attributes(dataset, ("model", "image_nr_low"))
    # Dectris marks gaps and bad pixels with -1 and -2, or in an unsigned type with the top value.
    if dataset.dtype.kind == "i" and "PILATUS" in str(known.get("model")).upper():
        yield "missing_value", [-1, -2]
    if dataset.dtype.kind == "u" and "image_nr_low" in known:
        yield "missing_value", np.iinfo(dataset.dtype).max
    # Weather radar's ODIM has a group of attributes beside the array.
    radar = nodes.child(dataset.parent, "what")
    if radar is not None and "nodata" in (what := nodes.attributes(radar)):
        yield "missing_value", [*cf.numbers([what["nodata"], what.get("undetect")])]
        yield from (("scale_factor", what.get("gain")), ("add_offset", what.get("offset")))


def _holds(group: Any, dataset: Any) -> bool:
    return any(nodes.child(group, name) == dataset for name in group)


def _detector_of(mask: Any) -> Any:
    is_dectris = nodes.name_of(mask.parent).endswith("/detectorSpecific")
    return mask.parent.parent if is_dectris else mask.parent


def _entry(node: Any) -> str:
    return nodes.name_of(node).split("/")[1]


def _fits(mask: Any, dataset: Any) -> bool:
    is_flags = mask.dtype.kind in "biuf" and mask.ndim > 1 and mask != dataset
    return is_flags and mask.shape == dataset.shape[-mask.ndim :]
