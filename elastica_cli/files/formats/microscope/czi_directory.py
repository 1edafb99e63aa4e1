"""The subblocks and the metadata of a CZI file, as czifile finds them in another process.

Python 3.11 gets a czifile whose interface differs from that of later ones, and both are served.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import numpy as np

from elastica_cli.errors import ImageError
from elastica_cli.files.source import Source, open_source

_DIMENSIONS = "Metadata/Information/Image/Dimensions"


@dataclass(frozen=True, slots=True)
class Subblock:
    """One stored piece: mostly a plane, or a tile of one."""

    scene: int
    tile: int
    start: Mapping[str, int]
    size: Mapping[str, int]
    """What it covers."""
    stored: Mapping[str, int]
    """The pixels that it has for that: fewer in a pyramid, more in super-resolution."""
    dtype: np.dtype[Any]
    samples: int
    compression: int
    offset: int
    length: int


@dataclass(frozen=True)
class Directory:
    """All that is needed to put the scenes together."""

    subblocks: Sequence[Subblock]
    micrometres: Mapping[str, float]
    channels: Sequence[str]
    scenes: Mapping[int, str]
    interval: float | None


def read_directory(source: Source) -> Directory:
    """Read the headers of all subblocks, and the XML."""
    import czifile

    with open_source(source) as stream, czifile.CziFile(stream) as file:
        if file.header.file_part or any(entry.file_part for entry in file.subblock_directory):
            raise ImageError("this CZI is one of several parts; save it as one file in ZEN")
        subblocks = [_subblock(segment) for segment in file.subblocks()]
        root = ElementTree.fromstring(file.metadata() or "<ImageDocument/>")
        planned = _number(root.findtext(f"{_DIMENSIONS}/T/Positions/Interval/Increment"))
        interval = planned or _measured_interval(file)
    channels = root.findall(f"{_DIMENSIONS}/Channels/Channel")
    channels = channels or root.findall("Metadata/DisplaySetting/Channels/Channel")
    distances = root.findall("Metadata/Scaling/Items/Distance")
    scenes = enumerate(root.findall(f"{_DIMENSIONS}/S/Scenes/Scene"))
    return Directory(
        subblocks,
        {each.get("Id", ""): 1e6 * _number(each.findtext("Value")) for each in distances},
        [channel.get("Name", "") for channel in channels],
        {int(scene.get("Index", number)): scene.get("Name", "") for number, scene in scenes},
        interval,
    )


def _subblock(segment: Any) -> Subblock:
    entry = segment.directory_entry
    if hasattr(entry, "dimension_entries"):
        axes = {d.dimension: (d.start, d.size, d.stored_size) for d in entry.dimension_entries}
        scene, tile = (axes.pop(letter, (0,))[0] for letter in "SM")
    else:
        extents = zip(entry.start, entry.shape, entry.stored_shape, strict=True)
        axes = dict(zip(entry.dims[:-1], extents, strict=False))
        scene, tile = max(entry.scene_index, 0), entry.mosaic_index
    start, size, stored = ({axis: own[k] for axis, own in axes.items()} for k in range(3))
    coding = np.dtype(entry.dtype).base, entry.shape[-1], int(entry.compression)
    return Subblock(
        scene, tile, start, size, stored, *coding, segment.data_offset, segment.data_size
    )


def _measured_interval(file: Any) -> float | None:
    # The pixels are worth having even if an attachment is damaged.
    with suppress(Exception):
        for attachment in file.attachments():
            if attachment.attachment_entry.name == "TimeStamps":
                steps = np.diff(np.asarray(attachment.data(), float))
                return float(np.median(steps)) if steps.size else None
    return None


def _number(text: str | None) -> float:
    try:
        return float(text or 0)
    except ValueError:
        return 0.0
