"""The chunks of a PNG file."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple

from elastica_cli.errors import ImageError
from elastica_cli.files.source import CUT, damaged

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
STORED_SAMPLES = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}


class Chunk(NamedTuple):
    """One chunk, without its length and checksum."""

    kind: bytes
    data: bytes


class Geometry(NamedTuple):
    """The contents of the IHDR chunk."""

    width: int
    height: int
    depth: int
    colour_type: int
    interlace: int = 0

    @classmethod
    def parse(cls, chunk: Chunk) -> "Geometry":
        """Read the first chunk of a file."""
        if chunk.kind == b"IHDR" and len(chunk.data) == 13:
            geometry = cls(*struct.unpack(">IIBB2xB", chunk.data))
            if geometry.colour_type in STORED_SAMPLES and geometry.depth in (1, 2, 4, 8, 16):
                return geometry
        raise damaged("its PNG header is not valid")

    def chunk(self) -> Chunk:
        """Return the IHDR chunk."""
        return Chunk(b"IHDR", struct.pack(">IIBB2xB", *self))


def read_chunks(stream: BinaryIO, *, until: bytes = b"IEND") -> Iterator[Chunk]:
    """Yield the chunks before the first of a kind, checking each."""
    size = stream.seek(0, io.SEEK_END)
    position = stream.seek(len(SIGNATURE))
    while position + 12 <= size:
        length, kind = struct.unpack(">I4s", stream.read(8))
        if kind == until:
            return
        position += length + 12
        if position > size:
            break
        data = stream.read(length)
        if _checksum(kind, data) != stream.read(4):
            raise damaged("a PNG chunk fails its checksum")
        yield Chunk(kind, data)
    raise ImageError(CUT)


def file_of(chunks: Iterable[Chunk]) -> Iterator[bytes]:
    """Yield the pieces of a file with these chunks, without copying their data."""
    yield SIGNATURE
    for kind, data in (*chunks, Chunk(b"IEND", b"")):
        yield len(data).to_bytes(4) + kind
        yield data
        yield _checksum(kind, data)


def _checksum(kind: bytes, data: bytes) -> bytes:
    return zlib.crc32(data, zlib.crc32(kind)).to_bytes(4)
