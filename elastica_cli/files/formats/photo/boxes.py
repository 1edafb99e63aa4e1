"""The boxes that AVIF, JPEG XL and JPEG 2000 files are made of.

The codecs' Python bindings drop all metadata, so it is copied at this level.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from elastica_cli.errors import ImageError
from elastica_cli.files.metadata.xmp import MOTION_PHOTO
from elastica_cli.files.source import CUT, damaged

_OF_A_STILL = (b"ftyp", b"meta", b"mdat", b"free", b"skip")
_C2PA_UUID = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")


class Box(NamedTuple):
    """A box without its length."""

    kind: bytes
    data: bytes

    @property
    def is_c2pa(self) -> bool:
        """Whether it holds content credentials."""
        if self.kind == b"uuid":
            return self.data.startswith(_C2PA_UUID)
        return self.kind == b"jumb" and b"jumdc2pa" in self.data[:32]


def split(data: bytes) -> Iterator[Box]:
    """Yield the boxes of a file, or those within a box."""
    at = 0
    while at + 8 <= len(data):
        length, start = int.from_bytes(data[at : at + 4]), at + 8
        if length == 1:
            length, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + length if length else len(data)
        if end > len(data):
            raise ImageError(CUT)
        if end < start:
            raise damaged("a box is shorter than its header")
        yield Box(data[at + 4 : at + 8], data[start:end])
        at = end


def join(boxes: Iterable[Box]) -> bytes:
    """Undo `split`."""
    parts: list[bytes] = []
    for kind, data in boxes:
        if (length := len(data) + 8) < 2**32:
            parts += length.to_bytes(4), kind, data
        else:
            parts += (1).to_bytes(4), kind, (length + 8).to_bytes(8), data
    return b"".join(parts)


def find(data: bytes, *path: bytes) -> bytes:
    """Return the data of the first box along a path of kinds, or nothing."""
    for kind in path:
        data = next((box.data for box in split(data) if box.kind == kind), b"")
    return data


def names(found: Iterable[Box], title: str) -> list[str]:
    """Name what a still picture's file holds beside its items, as users know it."""
    kinds = (box for box in found if box.kind not in _OF_A_STILL and not box.is_c2pa)
    return [_name(box) or f"private {title} boxes" for box in kinds]


def _name(box: Box) -> str | None:
    is_video = box.kind == b"mpvd" or (box.kind == b"sefd" and b"MotionPhoto_Data" in box.data)
    return MOTION_PHOTO if is_video else "video" if box.kind == b"moov" else None


def exif_in(payload: bytes) -> bytes:
    """Return the TIFF structure of an Exif box or item, which starts with the offset to it."""
    return payload[4 + int.from_bytes(payload[:4]) :].removeprefix(b"Exif\0\0")
