"""OME-XML. It is edited as text where possible, so that all else in it stays as it is."""

import hashlib
import html
import math
import re
from collections.abc import Iterable
from typing import Any
from uuid import NAMESPACE_OID, uuid5
from xml.dom import minidom

import numpy as np

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.files.metadata.units import Acquisition, in_seconds

TYPES = {
    **{name: name for name in ("uint8", "uint16", "uint32", "int8", "int16", "int32")},
    "bool": "bit",
    "float32": "float",
    "float64": "double",
}

_REST_OF_TAG = r"""(?:[^<>"']|"[^<"]*+"|'[^<']*+')*+>"""  # A value may hold a ">".
_ROOT = re.compile(r"<(?:\w+:)?OME\b" + _REST_OF_TAG)
_PIXELS = re.compile(r"<(?:\w+:)?Pixels\s" + _REST_OF_TAG)
_CHANNEL = re.compile(r"<(?:\w+:)?Channel\s" + _REST_OF_TAG)
_OWN_UUID = re.compile(r"""\sUUID\s*=\s*(["']).*?\1""")
_FILE = re.compile(r"<((?:\w+:)?UUID)\b([^>]*?)(?:/>|>([^<]*)</\1>)")
_ATTRIBUTE = re.compile(r"""(\w+)\s*=\s*(["'])(.*?)\2""")


def is_ome(description: str) -> bool:
    """Tell whether a description is OME-XML."""
    return description.rstrip().endswith("OME>")


def is_shared(xml: str) -> bool:
    """Tell whether the XML belongs to a set of files."""
    if re.search(r"<(?:\w+:)?BinaryOnly\b", xml):
        return True
    files = {uuid.strip() or attributes for _, attributes, uuid in _FILE.findall(xml)}
    return len(files) > 1


def detach(xml: str, name: str) -> str | None:
    """Cut the XML of a set of files down to the planes in this one, if they form an image."""
    document = minidom.parseString(xml)
    own = _root_uuid(xml)
    for image in _descendants(document, "Image"):
        if not all(_keep_own_planes(pixels, own, name) for pixels in _descendants(image, "Pixels")):
            for reference in _descendants(document, "ImageRef"):
                if reference.getAttribute("ID") == image.getAttribute("ID"):
                    _remove(reference)
            _remove(image)
    return document.toxml() if _descendants(document, "Image") else None


def anonymous(xml: str) -> str:
    """Remove the names of files, so that a reader looks for all planes in the file at hand."""
    return _FILE.sub("", xml)


def renamed(xml: str, name: str) -> str:
    """Make the XML refer to the output, for a reader would fetch the input's planes otherwise."""
    uuid = _root_uuid(xml)
    if not (name and uuid and name.isprintable()):
        return anonymous(xml)
    return _FILE.sub(lambda m: f'<{m[1]} FileName="{html.escape(name)}">{uuid}</{m[1]}>', xml)


def uuid_for(xml: str, arrays: Iterable[Samples]) -> str:
    """Derive a UUID from a file's content. A random one would make every run's output differ."""
    digest = hashlib.sha256(anonymous(xml).encode(errors="replace"))
    for samples in arrays:
        for region in runs(samples.shape, samples.dtype.itemsize):
            digest.update(np.ascontiguousarray(samples[region]).data)
    return str(uuid5(NAMESPACE_OID, digest.hexdigest()))


def with_uuid(xml: str, uuid: str | None) -> str:
    """Replace the UUID of the file, if it has one, or with None remove it."""
    attribute = f' UUID="urn:uuid:{uuid}"' if uuid else ""
    return _ROOT.sub(lambda root: _OWN_UUID.sub(attribute, root[0]), xml, count=1)


def retyped(xml: str, old: np.dtype[Any], new: np.dtype[Any]) -> str:
    """Give the images of one sample type another."""
    stated = re.compile(rf"""(\s(?:Pixel)?Type\s*=\s*["']){TYPES.get(old.name)}\b""")

    def retype(pixels: re.Match[str]) -> str:
        text, count = stated.subn(rf"\g<1>{TYPES[new.name]}", pixels[0])
        return re.sub(r"""\sSignificantBits\s*=\s*["']\d+["']""", "", text) if count else text

    return _PIXELS.sub(retype, xml)


def count_planes(xml: str) -> int:
    """Return the number of planes that the XML claims, with each sample of a pixel as one."""
    return sum(math.prod(int(found[f"Size{axis}"]) for axis in "ZCT") for found in _pixels(xml))


def acquisitions(xml: str) -> list[Acquisition]:
    """Return the calibration and the channels of each image."""
    images = []
    # What follows an image's Pixels tag, up to the next, holds its channels.
    for found, rest in zip(_pixels(xml), _PIXELS.split(xml)[1:], strict=True):
        sizes = {
            axis: (float(found[key]), found.get(f"{key}Unit", "µm"))
            for axis in "ZYX"
            if (key := f"PhysicalSize{axis}") in found
        }
        names = [_attributes(channel).get("Name", "") for channel in _CHANNEL.findall(rest)]
        step = float(found.get("TimeIncrement") or 0), found.get("TimeIncrementUnit", "s")
        images.append(Acquisition(sizes, names, in_seconds(*step)))
    return images


def _attributes(element: str) -> dict[str, str]:
    return {name: html.unescape(value) for name, _, value in _ATTRIBUTE.findall(element)}


def _pixels(xml: str) -> list[dict[str, str]]:
    return [_attributes(element) for element in _PIXELS.findall(xml)]


def _root_uuid(xml: str) -> str | None:
    root = _ROOT.search(xml)
    return _attributes(root[0]).get("UUID") if root else None


def _descendants(node: Any, name: str) -> list[Any]:
    return list(node.getElementsByTagNameNS("*", name))


def _remove(element: Any) -> None:
    element.parentNode.removeChild(element)


def _keep_own_planes(pixels: Any, uuid: str | None, name: str) -> bool:
    """Renumber an image to the planes in this file. They must fill a grid in Z, C and T."""
    channels = _descendants(pixels, "Channel")
    samples = int(channels[0].getAttribute("SamplesPerPixel") or 1) if channels else 1
    axes = pixels.getAttribute("DimensionOrder")[:1:-1]
    shape = [int(pixels.getAttribute(f"Size{k}")) // (samples if k == "C" else 1) for k in axes]

    def index(element: Any, prefix: str) -> list[int]:
        return [int(element.getAttribute(prefix + axis) or 0) for axis in axes]

    own, planes = [], set()
    for data in _descendants(pixels, "TiffData"):
        files = _descendants(data, "UUID")
        found = "".join(text.data for file in files for text in file.childNodes).strip()
        if files and not (found == uuid if uuid else files[0].getAttribute("FileName") == name):
            _remove(data)
            continue
        own.append(data)
        first = np.ravel_multi_index(index(data, "First"), shape)
        run = first + np.arange(min(int(data.getAttribute("PlaneCount") or 1), 2**20))
        planes |= set(zip(*(k.tolist() for k in np.unravel_index(run, shape)), strict=True))
    kept = [sorted({plane[k] for plane in planes}) for k in range(len(axes))]
    if not planes or math.prod(map(len, kept)) != len(planes):
        return False

    for prefix, elements in (("First", own), ("The", _descendants(pixels, "Plane"))):
        for element in elements:
            plane = index(element, prefix)
            if tuple(plane) not in planes:
                _remove(element)
                continue
            for axis, values, value in zip(axes, kept, plane, strict=True):
                element.setAttribute(prefix + axis, str(values.index(value)))
    for number, channel in enumerate(channels):
        if number not in kept[axes.index("C")]:
            _remove(channel)
    for axis, values in zip(axes, kept, strict=True):
        pixels.setAttribute(f"Size{axis}", str(len(values) * (samples if axis == "C" else 1)))
    return True
