"""EXIF blocks, and the orientation that they record."""

import io
from typing import Any

from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.files.image import Image
from elastica_cli.files.metadata import ifd

PREFIX = b"Exif\0\0"
ORIENTATION = 274
_SIZES = 256, 257, 40962, 40963
"""The width and the height, as TIFF states them and as EXIF does."""


def parse(block: bytes | None) -> tuple[ifd.Directory, ifd.ByteOrder] | None:
    """Return the main directory of an EXIF block and its byte order, if it is readable."""
    if not block:
        return None
    try:
        reader = ifd.Reader(io.BytesIO(block))
        return reader.first(), reader.order
    except (ImageError, TypeError, ValueError):
        return None


def orientation(image: Image) -> int:
    """Return the EXIF orientation, from 1 (upright as stored) to 8."""
    if parsed := parse(image.metadata.exif):
        directory, order = parsed
        tag = directory.get(ORIENTATION)
        if tag and tag.value and tag.numbers(order)[0] in range(1, 9):
            return int(tag.numbers(order)[0])
    return 1


def upright(frames: NDArray[Any], orientation: int) -> NDArray[Any]:
    """Turn TYXS pixels the way that an orientation asks."""
    if orientation > 4:
        frames = frames.swapaxes(1, 2)
    if orientation in (3, 4, 7, 8):
        frames = frames[:, ::-1]
    if orientation in (2, 3, 6, 7):
        frames = frames[:, :, ::-1]
    return frames


def with_orientation(block: bytes | None, value: int) -> bytes | None:
    """Return an EXIF block that states an orientation, which another part of the file gave."""
    directory, order = parse(block) or (ifd.Directory(()), "<")
    tag, old = ifd.Tag.of(ORIENTATION, ifd.SHORT, [value], order), directory.get(ORIENTATION)
    if old == tag or (old is None and value == 1):
        return block
    # In place if possible, because a maker note may hold offsets.
    place = block and old and ifd.Reader(io.BytesIO(block)).locate(directory, ORIENTATION)
    if block and place and place.size == len(tag.value):
        return block[: place.value] + tag.value + block[place.value + place.size :]
    tags = (*(each for each in directory.tags if each.code != ORIENTATION), tag)
    return bytes(ifd.pack([ifd.Directory(tags, directory.children)], order))


def with_size(block: bytes, size: tuple[int, int]) -> bytes:
    """Set the width and the height wherever an EXIF block states them. Nothing moves."""
    if not (parsed := parse(block)):
        return block
    (main, order), reader, new = parsed, ifd.Reader(io.BytesIO(block)), bytearray(block)
    for directory in (main, *main.children.get(ifd.EXIF, ())):
        for code, length in zip(_SIZES, size * 2, strict=True):
            place = reader.locate(directory, code)
            if place and place.size in (2, 4) and length < 256**place.size:
                stored = length.to_bytes(place.size, "little" if order == "<" else "big")
                new[place.value : place.value + place.size] = stored
    return bytes(new)


def without_thumbnail(block: bytes) -> bytes:
    """Cut an EXIF block's link to its second directory."""
    if not (parsed := parse(block)):
        return block
    end = parsed[0].offset + ifd.Reader(io.BytesIO(block)).size_of(parsed[0].offset)
    return block[: end - 4] + bytes(4) + block[end:]


def only_orientation(image: Image) -> bytes:
    """Return an EXIF block that holds the image's orientation and nothing else."""
    tag = ifd.Tag.of(ORIENTATION, ifd.SHORT, [orientation(image)], "<")
    return bytes(ifd.pack([ifd.Directory((tag,))], "<"))
