"""The chunks of a PNG file that hold metadata."""

import struct
import zlib
from collections.abc import Iterator, Sequence

from elastica_cli.files.formats.png.chunks import GREY, PALETTE, Chunk, Geometry
from elastica_cli.files.image import Metadata
from elastica_cli.files.metadata import c2pa
from elastica_cli.files.metadata.cicp import unless_srgb

XMP_KEYWORD = b"XML:com.adobe.xmp\0"
INCHES_PER_METRE = 1 / 0.0254
LONGEST_TEXT = 64 * 2**20
PIXELS = Chunk(b"IDAT", b"")
_FULL_RANGE_RGB = b"\0\1"

# These describe the stored pixels and end with them. iDOT is Apple's index into the pixel data.
_STRUCTURE = b"IHDR PLTE IDAT tRNS hIST sPLT acTL fcTL fdAT iDOT".split()
_NAMES = {
    **dict.fromkeys(b"tEXt zTXt iTXt".split(), "text"),
    **dict.fromkeys(b"gAMA cHRM sRGB cICP mDCV cLLI".split(), "PNG colour space"),
    **dict.fromkeys(b"pCAL sCAL oFFs".split(), "PNG calibration"),
    b"bKGD": "background colour",
    b"orNT": "ImageMagick orientation",
    b"pHYs": "pixel aspect ratio",
    b"sBIT": "significant bits",
    b"sTER": "stereo layout",
    b"tIME": "time stamp",
}


def unsigned(chunks: Sequence[Chunk]) -> list[Chunk]:
    """Leave out a C2PA manifest, and XMP's link to one."""
    return [
        Chunk(kind, c2pa.unlinked(data) if data.startswith(XMP_KEYWORD + b"\0") else data)
        for kind, data in chunks
        if kind != b"caBX"
    ]


def select(chunks: Sequence[Chunk], geometry: Geometry) -> tuple[list[Chunk], list[str]]:
    """Return the chunks that stay true of the decoded pixels, and notes on those that do not.

    An empty IDAT among them marks the place of the pixels, which no chunk may cross.
    """
    tables = {kind: data for kind, data in chunks if kind in (b"PLTE", b"tRNS")}
    keyed = b"tRNS" in tables and geometry.colour_type <= PALETTE
    kept, notes = [], []
    for kind, data in chunks:
        if kind == PIXELS.kind and PIXELS not in kept:
            kept.append(PIXELS)
        if kind in _STRUCTURE:
            continue
        # A capital last letter marks a chunk that depends on the pixels.
        if kind[3:].isupper() and kind not in _NAMES and kind != b"iCCP":
            notes.append(f"the private chunk {kind.decode('latin-1')!a} is left out")
            continue
        if kind == b"sBIT" and keyed:
            data += bytes([max(geometry.depth, 8)])
        elif kind == b"bKGD" and geometry.colour_type == PALETTE:
            entry = tables[b"PLTE"][3 * int.from_bytes(data) :][:3]
            data = struct.pack(">3H", *entry.ljust(3, b"\0"))
        elif kind == b"bKGD" and keyed and geometry.colour_type == GREY and geometry.depth < 8:
            data = (min(255, int.from_bytes(data) * 255 // (2**geometry.depth - 1))).to_bytes(2)
        kept.append(Chunk(kind, data))
    return kept, notes


def to_metadata(chunks: Sequence[Chunk]) -> Metadata:
    """Find in chunks what other formats can hold."""
    icc = exif = xmp = dpi = cicp = None
    others = []
    for kind, data in chunks:
        if kind == b"iCCP":
            icc = _inflate(data.partition(b"\0")[2][1:])
        elif kind == b"eXIf":
            exif = data.removeprefix(b"Exif\0\0")
        elif kind == b"iTXt" and data.startswith(XMP_KEYWORD):
            fields = data.removeprefix(XMP_KEYWORD)
            text = fields[2:].split(b"\0", 2)[-1]
            xmp = _inflate(text) if fields.startswith(b"\1") else text
        elif kind == b"pHYs" and data[8:] == b"\1":
            x, y = struct.unpack_from(">II", data)
            dpi = (x / INCHES_PER_METRE, y / INCHES_PER_METRE) if x and y else None
        elif kind == b"cICP" and data[2:] == _FULL_RANGE_RGB:
            cicp = unless_srgb(data[0], data[1])
        elif kind != PIXELS.kind:
            others.append(_NAMES.get(kind, "private PNG chunks"))
    return Metadata(icc, exif, xmp, dpi, cicp=cicp, others=tuple(dict.fromkeys(others)))


def from_metadata(metadata: Metadata) -> Iterator[Chunk]:
    """Make the chunks for metadata from another format."""
    if metadata.cicp:
        yield Chunk(b"cICP", bytes(metadata.cicp) + _FULL_RANGE_RGB)
    if metadata.icc:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.dpi:
        x, y = (min(round(dpi * INCHES_PER_METRE), 2**31 - 1) for dpi in metadata.dpi)
        yield Chunk(b"pHYs", struct.pack(">IIB", x, y, 1))
    if metadata.exif:
        yield Chunk(b"eXIf", metadata.exif)
    if metadata.xmp:
        yield Chunk(b"iTXt", XMP_KEYWORD + bytes(4) + metadata.xmp)


def _inflate(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    text = inflater.decompress(data, LONGEST_TEXT)
    if not inflater.eof:
        raise ValueError("compressed metadata does not end")
    return text
