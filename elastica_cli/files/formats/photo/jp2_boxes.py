"""The boxes around a JPEG 2000 codestream: colour, opacity, resolution and metadata."""

import struct
from collections.abc import Iterator, Sequence

from elastica_cli.files.formats.photo import boxes
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.image import Metadata, Series
from elastica_cli.files.metadata import c2pa, exif

CMYK, SRGB, GREY, SYCC = 12, 16, 17, 18
COLOUR, OPACITY, PREMULTIPLIED, UNSPECIFIED = 0, 1, 2, 0xFFFF
"""What a channel may be."""

_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_EXIF = b"JpgTiffExif->JP2"
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_STRUCTURE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c")
_INCHES_PER_METRE = 1 / 0.0254


def named_colour(number: int) -> Box:
    """Return the box that gives a colour space by its number."""
    return Box(b"colr", b"\1\0\0" + number.to_bytes(4))


def colour_number(header: Sequence[Box]) -> int | None:
    """Return the number of the colour space, unless an ICC profile gives that."""
    first = next((data for kind, data in header if kind == b"colr"), b"")
    return int.from_bytes(first[3:7]) if first.startswith(b"\1") else None


def channels(header: Sequence[Box]) -> list[tuple[int, ...]]:
    """Return each defined channel's index, its kind, and the colour that it belongs to."""
    return sorted(struct.iter_unpack(">3H", dict(header).get(b"cdef", b"")[2:]))


def unsigned(found: Sequence[Box]) -> list[Box]:
    """Leave out a C2PA manifest, and XMP's link to one."""
    return [
        Box(box.kind, c2pa.unlinked(box.data)) if box.data.startswith(_XMP) else box
        for box in found
        if not box.is_c2pa
    ]


def to_metadata(found: Sequence[Box], header: Sequence[Box]) -> Metadata:
    """Find in a file's boxes, and those of its header, what other formats can hold."""
    block = xmp = dpi = None
    others = []
    for kind, data in found:
        if kind == b"uuid" and data.startswith(_XMP):
            xmp = data[16:]
        elif kind == b"uuid" and data.startswith(_EXIF):
            block = data[16:].removeprefix(exif.PREFIX)
        elif data.startswith(_GEOTIFF) or (kind == b"asoc" and b"gml.data" in data[:32]):
            others.append("georeferencing")
        elif kind not in (*_STRUCTURE, b"free"):
            others.append("XML" if kind == b"xml " else "private JPEG 2000 boxes")
    profiles = (data[3:] for kind, data in header if kind == b"colr" and data[0] in (2, 3))
    resolutions = dict(boxes.split(dict(header).get(b"res ", b"")))
    if stated := resolutions.get(b"resd") or resolutions.get(b"resc"):
        y, y_over, x, x_over, y_power, x_power = struct.unpack(">4H2b", stated)
        if x and y and x_over and y_over:
            per_metre = x / x_over * 10.0**x_power, y / y_over * 10.0**y_power
            dpi = per_metre[0] / _INCHES_PER_METRE, per_metre[1] / _INCHES_PER_METRE
    return Metadata(next(profiles, None), block, xmp, dpi, others=tuple(dict.fromkeys(others)))


def from_metadata(metadata: Metadata, series: Series) -> list[Box]:
    """Make the boxes of a file, with an empty codestream, for an image from another format."""
    number = CMYK if series.model else SRGB if series.layout.rgb else GREY
    header = [Box(b"colr", b"\2\0\0" + metadata.icc) if metadata.icc else named_colour(number)]
    header += definitions(series)
    if metadata.dpi:
        (y, y_power), (x, x_power) = (
            _scientific(d * _INCHES_PER_METRE) for d in metadata.dpi[::-1]
        )
        stated = Box(b"resc", struct.pack(">4H2b", y, 1, x, 1, y_power, x_power))
        header.append(Box(b"res ", boxes.join([stated])))
    extra = ((_EXIF, metadata.exif), (_XMP, metadata.xmp))
    return [
        Box(b"jP  ", b"\r\n\x87\n"),
        Box(b"ftyp", b"jp2 \0\0\0\0jp2 "),
        Box(b"jp2h", boxes.join(header)),
        *(Box(b"uuid", uuid + data) for uuid, data in extra if data),
        Box(b"jp2c", b""),
    ]


def definitions(series: Series) -> Iterator[Box]:
    """Yield the box that says what each channel is, if some are no colours."""
    layout, count = series.layout, series.length("S")
    colours = 4 if series.model else 3 if layout.rgb else 1
    entries = [(k, COLOUR, k + 1) if k < colours else (k, *[UNSPECIFIED] * 2) for k in range(count)]
    if layout.alpha is not None:
        entries[layout.alpha] = layout.alpha, OPACITY + layout.premultiplied, 0
    if count > colours:
        yield Box(b"cdef", count.to_bytes(2) + b"".join(struct.pack(">3H", *e) for e in entries))


def _scientific(value: float) -> tuple[int, int]:
    """Return five digits at most, and the power of ten, which Pillow misreads if negative."""
    power = next((power for power in range(127) if value < 65535 * 10.0**power), 127)
    return min(65535, max(1, round(value / 10.0**power))), power
