"""The chunks of a PNG file, and the pixels in them."""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, BinaryIO, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.files.formats.bits import pack_rows
from elastica_cli.files.formats.quiet import complaints
from elastica_cli.files.source import CUT, damaged

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
STORED_SAMPLES = {GREY: 1, RGB: 3, PALETTE: 1, GREY_ALPHA: 2, RGBA: 4}
LONGEST_CHUNK = 2**30


class Chunk(NamedTuple):
    """One chunk, without its length and checksum."""

    kind: bytes
    data: bytes

    def pack(self) -> bytes:
        """Return the chunk as it is stored."""
        checksum = zlib.crc32(self.data, zlib.crc32(self.kind))
        return b"".join([len(self.data).to_bytes(4), self.kind, self.data, checksum.to_bytes(4)])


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
        if zlib.crc32(data, zlib.crc32(kind)).to_bytes(4) != stream.read(4):
            raise damaged("a PNG chunk fails its checksum")
        yield Chunk(kind, data)
    raise ImageError(CUT)


def decode(geometry: Geometry, tables: Iterable[Chunk], data: Iterable[bytes]) -> NDArray[Any]:
    """Decode compressed rows to YXS pixels of 8 or 16 bits, with PLTE and tRNS applied."""
    chunks = [geometry.chunk(), *tables, *(Chunk(b"IDAT", part) for part in data)]
    file = b"".join([SIGNATURE, *map(Chunk.pack, chunks), Chunk(b"IEND", b"").pack()])
    with complaints():
        pixels = imagecodecs.png_decode(file)
    return pixels.reshape(geometry.height, geometry.width, -1)


def encode(pixels: NDArray[Any], depth: int) -> list[bytes]:
    """Filter and compress YX or YXS pixels, and return the data of their chunks."""
    if depth < 8:
        # Filters work on whole bytes, so packed rows encode just as 8-bit grey does.
        pixels = pack_rows(pixels, depth)
    # libpng only filters, and libdeflate compresses. On photographs that comes within a few
    # percent of zlib's default size, in a tenth of the time.
    paeth = imagecodecs.PNG.FILTER.PAETH
    pixels = np.ascontiguousarray(pixels)
    # imagecodecs' own guess leaves too little room for the filter bytes of a narrow picture.
    room = (pixels.nbytes + len(pixels)) * 11 // 10 + 4096
    file = io.BytesIO(imagecodecs.png_encode(pixels, level=0, filter=paeth, out=room))
    stored = b"".join(chunk.data for chunk in read_chunks(file) if chunk.kind == b"IDAT")
    file.close()
    filtered = zlib.decompress(stored, bufsize=len(stored))
    del stored
    data = bytes(imagecodecs.deflate_encode(filtered, level=1))
    return [data[start : start + LONGEST_CHUNK] for start in range(0, len(data), LONGEST_CHUNK)]
