"""Leica's LIF. liffile finds the images, which lie in the file as plain arrays."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region, Samples
from elastica_cli.arrays.regions import Computed, bounded
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import quiet
from elastica_cli.files.formats.microscope.scenes import Scene, to_image
from elastica_cli.files.image import Header, Image
from elastica_cli.files.metadata import units
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.source import CUT, Source, open_source, size_of

_WORDS = {"M": "tile", "A": "rotation", "λ": "emission", "Λ": "excitation", "L": "loop"}
_IDS = {"1": "X", "2": "Y", "3": "Z", "4": "T"}
_DESCRIPTION = "Data/Image/ImageDescription"
_BLUE = "3"


@dataclass(frozen=True)
class _Stored:
    scene: Scene
    offset: int
    shape: tuple[int, ...]
    """With the padding of its rows."""
    is_bgr: bool


def probe(source: Source) -> Header:
    """Read the XML."""
    return Header.of("lif", [each.scene.extent for each in _survey(source)[0]], streams=True)


def read(source: Source, scratch: Path | None) -> Image:
    """Load every image, or with `scratch` leave them where they are."""
    (found, left_out), file = _survey(source), RawFile.open(source)
    arrays = [_samples(file, each) for each in found]
    arrays = arrays if scratch else [samples[()] for samples in arrays]
    names = ", ".join(map(repr, left_out[:5])) + " and more" * (len(left_out) > 5)
    notes = [f"left out, as they are no pictures: {names}"] * bool(left_out)
    return to_image("lif", "Leica", [each.scene for each in found], arrays, notes)


def _survey(source: Source) -> tuple[list[_Stored], list[str]]:
    """Return the images, and the names of the curves and the photon streams."""
    found, left_out = [], []
    with open_source(source) as stream, quiet.complaints(), liffile.LifFile(stream) as file:
        # The library's own list has only one of the images that share a name.
        for name, element in _elements(file.xml_element):
            if element.find("Data/SingleMoleculeDetection") is not None:
                left_out.append(name)
            elif element.find("Data/Image") is not None:
                image = liffile.LifImage(file, element, name)
                is_empty = element.find("Memory[@Size='0']") is not None
                if is_empty or sum(axis not in ("C", "S") for axis in image.sizes) < 2:
                    left_out.append(name)
                else:
                    found.append(_describe(image, size_of(source)))
    if not found:
        raise ImageError("it holds no picture, only curves or photon streams; export one as TIFF")
    return found, left_out


def _elements(parent: Element, folder: str = "") -> Iterator[tuple[str, Element]]:
    """Yield each element with its path. The project at the root is no part of that."""
    for project in parent.findall("Element"):
        yield project.get("Name", ""), project
        yield from _elements(project)
    for element in parent.findall("Children/Element"):
        yield (path := folder + element.get("Name", "")), element
        yield from _elements(element, path + "/")


def _describe(image: Any, size: int) -> _Stored:
    element, sizes = image.xml_element, dict(image.sizes)
    try:
        block = image.memory_block
    except KeyError:
        raise ImageError(CUT) from None
    stated = element.findall(f"{_DESCRIPTION}/Dimensions/DimensionDescription")
    channels = element.findall(f"{_DESCRIPTION}/Channels/ChannelDescription")
    channels.sort(key=lambda channel: int(channel.attrib["BytesInc"]))
    shape = _with_padding(sizes, stated, image.dtype.itemsize)
    limits.check_array(shape, image.dtype)
    needed, present = math.prod(shape) * image.dtype.itemsize, min(block.size, size - block.offset)
    if needed > present:
        raise limits.overclaimed(needed, present)
    steps = {
        _IDS[each.attrib["DimID"]]: (
            abs(float(each.attrib["Length"])) / (count - 1),
            each.get("Unit", ""),
        )
        for each in stated
        if each.attrib["DimID"] in _IDS and (count := int(each.attrib["NumberOfElements"])) > 1
    }
    # A spectrum takes the channels' place where that is free.
    words = _WORDS | ({"λ": "C"} if "C" not in sizes else {})
    scene = Scene(
        image.path,
        {words.get(axis, axis): length for axis, length in sizes.items()},
        image.dtype,
        units.in_micrometres(steps),
        _channel_names(element, channels),
        units.in_seconds(*steps["T"]) if "T" in steps else None,
    )
    is_bgr = sizes.get("S") == 3 and channels[0].get("ChannelTag") == _BLUE
    return _Stored(scene, block.offset, shape, is_bgr)


def _with_padding(
    sizes: Mapping[str, int], stated: list[Element], itemsize: int
) -> tuple[int, ...]:
    """Colour cameras fill each row up to a multiple of some bytes."""
    rows = (int(each.attrib["BytesInc"]) for each in stated if each.attrib["DimID"] == "2")
    if list(sizes)[-3:] != ["Y", "X", "S"]:
        return tuple(sizes.values())
    return tuple({**sizes, "X": max(sizes["X"], next(rows) // (sizes["S"] * itemsize))}.values())


def _channel_names(element: Element, channels: list[Element]) -> list[str]:
    """Name each channel by its dye, or else by the colour that it is shown in."""
    own = [each.findtext("ChannelProperty[Key='DyeName']/Value") or "" for each in channels]
    settings = "Data/Image/Attachment[@Name='HardwareSetting']"
    for place in ("ATLConfocalSettingDefinition", "*/LDM_Block_Sequential_List"):
        bands = element.findall(f"{settings}/{place}//MultiBand")
        dyes = [band.attrib["DyeName"] for band in bands if band.get("DyeName")]
        own = dyes if not any(own) and len(dyes) == len(channels) else own
    names = zip(own, channels, strict=True)
    return [dye.removeprefix("Leica/") or each.get("LUTName", "") for dye, each in names]


def _samples(file: RawFile, stored: _Stored) -> Samples:
    shape, dtype = stored.scene.extent
    padded = RawArray(file, stored.shape, dtype, stored.offset)

    def read(region: Region) -> NDArray[Any]:
        *outer, last = bounded(region, shape)
        return padded[(*outer,)][..., ::-1][..., last] if stored.is_bgr else padded[(*outer, last)]

    return Computed(shape, padded.dtype, read)
