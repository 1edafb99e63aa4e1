"""BMP."""

import struct
from pathlib import Path
from typing import BinaryIO

import imagecodecs
import PIL.Image

from elastica_cli.files import limits
from elastica_cli.files.formats import pillow
from elastica_cli.files.image import Header, Image, Metadata, Output, raster
from elastica_cli.files.source import Source, contents, size_of

_V5_HEADER = struct.Struct("<14xI52x4s52xII")
"""The header's size, its kind of colour space, and the offset and size of a profile."""


def probe(source: Source) -> Header:
    """Read the header."""
    with pillow.opened(source, "BMP") as picture:
        return _measure(picture, size_of(source))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode a file. A palette becomes RGB, unless it is the plain scale of greys."""
    data = contents(source)
    with pillow.opened(data, "BMP") as picture:
        _measure(picture, len(data))
        series = raster(pillow.pixels_of(picture, _mode(picture)))
        notes = ("the palette was expanded to RGB",) if picture.mode == "P" else ()
        dpi = picture.info.get("dpi", (0, 0))
    metadata = Metadata(icc=_profile(data), dpi=dpi if all(dpi) else None)
    return Image("bmp", (series,), notes, metadata)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write uncompressed pixels."""
    (series,) = image.series
    pixels = series.load()
    if series.layout.alpha is None:
        data = bytearray(pillow.encode(pixels, ".bmp"))
    else:
        # Pillow's header has no mask for alpha, so readers would take it for padding.
        rgba = pixels if series.layout.rgb else pixels.take([0, 0, 0, 1], axis=-1)
        data = bytearray(imagecodecs.bmp_encode(rgba))
    # Both encoders make up a resolution where there is none.
    per_metre = (min(round(dpi / 0.0254), 2**31 - 1) for dpi in image.metadata.dpi or (0, 0))
    struct.pack_into("<ii", data, 38, *per_metre)
    stream.write(data)
    return ["grey with alpha was stored as RGBA"] if series.length("S") == 2 else []


def _mode(picture: PIL.Image.Image) -> str:
    return "RGB" if picture.mode == "P" else picture.mode


def _measure(picture: PIL.Image.Image, size: int) -> Header:
    return limits.measure_frames(
        "bmp", picture.size, PIL.Image.getmodebands(_mode(picture)), 1, size
    )


def _profile(data: bytes) -> bytes | None:
    if len(data) < _V5_HEADER.size:
        return None
    size, space, offset, length = _V5_HEADER.unpack_from(data)
    return data[14 + offset :][:length] if size == 124 and space == b"DEBM" else None
