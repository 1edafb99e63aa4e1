"""WebP. Pillow handles the pixels of each frame, and the container is read and built here.

Pillow's own animations merge frames that are alike, and change the colour under transparency.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import pillow
from elastica_cli.files.image import Animation, Header, Image, Metadata, Output, raster
from elastica_cli.files.metadata import c2pa
from elastica_cli.files.source import CUT, Source, contents

HAS_ICC, HAS_ALPHA, HAS_EXIF, HAS_XMP, IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
NO_BLENDING = 2
FRAME_HEADER = 16
_PIXELS = (b"ALPH", b"VP8 ", b"VP8L")
_KNOWN = (*_PIXELS, b"VP8X", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ", b"C2PA")

_Chunk = tuple[bytes, bytes]


@dataclass(frozen=True)
class _Record:
    background: bytes
    unknown: Sequence[_Chunk]


def probe(source: Source) -> Header:
    """Count the frames."""
    data = contents(source)
    return _measure(_container(data), len(data))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode all frames, composited as a viewer shows them."""
    data = contents(source)
    chunks = _container(data)
    _measure(chunks, len(data))
    found = dict(chunks)
    stored = [chunk for kind, chunk in chunks if kind == b"ANMF"]
    with pillow.opened(data, "WEBP") as picture:
        shape = (max(len(stored), 1), picture.height, picture.width, len(picture.mode))
        frames = np.empty(shape, np.uint8)
        for index in range(len(frames)):
            picture.seek(index)
            frames[index] = np.asarray(picture)

    timing = None
    if stored:
        seconds = tuple(Fraction(_number(frame[12:15]), 1000) for frame in stored)
        timing = Animation(seconds, _number(found[b"ANIM"][4:6]))
    inner = [kind for frame in stored for kind, _ in _split(frame[FRAME_HEADER:])]
    record = _Record(found.get(b"ANIM", bytes(4))[:4], [c for c in chunks if c[0] not in _KNOWN])
    xmp = c2pa.unlinked(found.get(b"XMP ", b"")) or None
    metadata = Metadata(
        icc=found.get(b"ICCP"),
        exif=found.get(b"EXIF", b"").removeprefix(b"Exif\0\0") or None,
        xmp=xmp,
        animation=timing,
        others=("private WebP chunks",) if record.unknown else (),
        stale=(c2pa.NAME,) * (b"C2PA" in found or xmp != (found.get(b"XMP ") or None)),
    )
    series = raster(frames if stored else frames[0], animated=bool(stored))
    lossy = b"VP8 " in (*found, *inner)
    return Image("webp", (series,), metadata=metadata, lossy=lossy, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode losslessly, unless the input was lossy already or a quality is given."""
    (series,) = image.series
    metadata = image.metadata
    quality = output.quality_for(image)
    record = image.native if isinstance(image.native, _Record) else _Record(bytes(4), ())
    size = _field(series.length("X") - 1) + _field(series.length("Y") - 1)
    if timing := metadata.animation:
        chunks = [(b"ANIM", record.background + struct.pack("<H", min(timing.plays, 0xFFFF)))]
        for frame, seconds in zip(series.load(), timing.seconds, strict=True):
            header = bytes(6) + size + _field(round(1000 * seconds)) + bytes([NO_BLENDING])
            chunks.append((b"ANMF", header + _join(_encode(frame, quality))))
    else:
        chunks = _encode(series.load(), quality)

    flags = HAS_ALPHA * (series.layout.alpha is not None) + IS_ANIMATED * bool(timing)
    if metadata.icc:
        flags, chunks = flags | HAS_ICC, [(b"ICCP", metadata.icc), *chunks]
    if metadata.exif:
        flags, chunks = flags | HAS_EXIF, [*chunks, (b"EXIF", metadata.exif)]
    if metadata.xmp:
        flags, chunks = flags | HAS_XMP, [*chunks, (b"XMP ", metadata.xmp)]
    if flags or record.unknown:
        chunks = [(b"VP8X", struct.pack("<I", flags) + size), *chunks, *record.unknown]
    stream.write(_join([(b"RIFF", b"WEBP" + _join(chunks))]))
    return []


def _encode(pixels: NDArray[Any], quality: int | None) -> list[_Chunk]:
    # For lossless files the quality is the effort, and more of it gains very little.
    file = pillow.encode(pixels, ".webp", lossless=not quality, quality=quality or 25, exact=True)
    return [chunk for chunk in _container(file) if chunk[0] in _PIXELS]


def _measure(chunks: Sequence[_Chunk], size: int) -> Header:
    kind, data = chunks[0]
    if kind == b"VP8X":
        width, height, alpha = _number(data[4:7]) + 1, _number(data[7:10]) + 1, data[0] & HAS_ALPHA
    elif kind == b"VP8L":
        bits = _number(data[1:5])
        width, height, alpha = (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1, bits >> 28 & 1
    else:
        width, height, alpha = _number(data[6:8]) & 0x3FFF, _number(data[8:10]) & 0x3FFF, 0
    frames = max(1, sum(kind == b"ANMF" for kind, _ in chunks))
    return limits.measure_frames("webp", (width, height), 4 if alpha else 3, frames, size)


def _container(file: bytes) -> list[_Chunk]:
    end = 8 + _number(file[4:8])
    if end > len(file):
        raise ImageError(CUT)
    return list(_split(file[12:end]))


def _split(data: bytes) -> Iterator[_Chunk]:
    position = 0
    while position + 8 <= len(data):
        kind, length = struct.unpack_from("<4sI", data, position)
        if position + 8 + length > len(data):
            raise ImageError(CUT)
        yield kind, data[position + 8 : position + 8 + length]
        position += 8 + length + length % 2


def _join(chunks: Sequence[_Chunk]) -> bytes:
    return b"".join(
        struct.pack("<4sI", kind, len(data)) + data + bytes(len(data) % 2) for kind, data in chunks
    )


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _field(number: int) -> bytes:
    return min(number, 2**24 - 1).to_bytes(3, "little")
