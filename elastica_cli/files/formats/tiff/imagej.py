"""ImageJ's description of a stack, and its labels."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import tifffile

from elastica_cli.files.formats.tiff import tags
from elastica_cli.files.image import Image, Series
from elastica_cli.files.metadata import ifd, units
from elastica_cli.files.metadata.ifd import ByteOrder, Directory, Tag

GREY_TYPES = ("uint8", "uint16", "int16", "float32")
_PLANE_ORDER = "TZC"
_POSITION = re.compile(r"[czt]:\d+/\d+")  # What Bio-Formats puts in a label.


def acquisition(found: Mapping[str, Any], first: Directory, order: ByteOrder) -> units.Acquisition:
    """Understand what tifffile has parsed of ImageJ's metadata."""
    sizes = {}
    if "unit" in found or "spacing" in found:
        density, unit = tags.resolution(first, order) or (1.0, 1.0), str(found.get("unit", "pixel"))
        sizes = {
            "Z": (abs(float(found.get("spacing", 1))), str(found.get("zunit", unit))),
            "Y": (1 / density[1], str(found.get("yunit", unit))),
            "X": (1 / density[0], unit),
        }
    interval = units.in_seconds(float(found.get("finterval", 0)), str(found.get("tunit", "sec")))
    return units.Acquisition(sizes, _channel_names(found), interval)


def is_needed(image: Image) -> bool:
    """Tell whether an image has channel names or a frame interval, and can be an ImageJ stack."""
    series, *others = image.series
    return (
        bool(series.acquisition())
        and not (others or series.levels)
        and set(series.layout.axes) <= set(_PLANE_ORDER + "YX")
        and series.samples.dtype.name in GREY_TYPES
    )


def plane_order(series: Series) -> list[int]:
    """Return the numbers of a series' planes in ImageJ's order: channels change fastest."""
    axes = [letter for letter in series.layout.axes if letter not in "YX"]
    numbers = np.arange(series.planes).reshape([series.length(letter) for letter in axes])
    return numbers.transpose([axes.index(k) for k in _PLANE_ORDER if k in axes]).ravel().tolist()


def described(first: Directory, series: Series, order: ByteOrder) -> Directory:
    """Add the description, the calibration and the labels to a stack's first directory."""
    sizes = series.micrometres
    entries: dict[str, Any] = {"finterval": series.interval} if series.interval else {}
    if sizes.keys() >= {"X", "Y"}:
        entries |= {"unit": "micron", **({"spacing": sizes["Z"]} if "Z" in sizes else {})}
        density = tags.resolution_tags((1 / sizes["X"], 1 / sizes["Y"]), 1, order)
        first = Directory((*tags.without(first.tags, tags.RESOLUTION), *density), first.children)
    if series.channels:
        labels = [*series.channels] * (series.planes // len(series.channels))
        (code, _, _, data, _), (other, _, _, counts, _) = tifffile.imagej_metadata_tag(
            {"Labels": labels}, order
        )
        own = Tag(code, ifd.BYTE, data), Tag(other, ifd.LONG, counts)
        first = Directory(first.tags + own, first.children)
    shape = [series.length(letter) for letter in _PLANE_ORDER + "YX"]
    return tags.redescribed(
        first, tifffile.imagej_description(shape, "TZCYX", rgb=False, **entries)
    )


def _channel_names(found: Mapping[str, Any]) -> list[str]:
    """ImageJ has a label for each plane. They name the channels if they repeat with them."""
    labels, count = found.get("Labels") or [], int(found.get("channels", 1))
    labels = [labels] if isinstance(labels, str) else labels
    names = [str(label).partition("\n")[0] for label in labels]
    repeats = count > 0 and all(name in (names[k % count], "") for k, name in enumerate(names))
    return names[:count] if repeats and not any(map(_POSITION.match, names)) else []
