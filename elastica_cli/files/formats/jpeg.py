"""JPEG and MPO. libjpeg handles the pixels, and the metadata segments are copied as they are."""

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import BinaryIO

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import jpeg_pixels
from elastica_cli.files.formats.jpeg_segments import (
    APP0,
    COMMENT,
    END,
    JFIF,
    START,
    Segment,
    frame_header,
    read_segments,
)
from elastica_cli.files.image import LOSSY_QUALITY, Header, Image, Metadata, Output
from elastica_cli.files.metadata import c2pa, exif
from elastica_cli.files.source import CUT, Source, contents, open_source, size_of

APP1, APP2, JUMBF, IPTC = 0xE1, 0xE2, 0xEB, 0xED
XMP, ICC, INDEX = b"http://ns.adobe.com/xap/1.0/\0", b"ICC_PROFILE\0", b"MPF\0"
LONGEST_SEGMENT = 65533
MP_ENTRIES = 0xB002
MULTI_FRAME = 2
"""The class of an MPO picture that is one view of a stereo pair or a panorama."""


@dataclass(frozen=True)
class _Part:
    """One JPEG stream of a file. Previews, depth maps and gain maps are not pictures."""

    offset: int
    segments: Sequence[Segment]
    is_picture: bool
    data: bytes = b""
    """All of a stream that is not a picture, or else what follows the picture's end."""


@dataclass(frozen=True)
class _Record:
    parts: Sequence[_Part]


def probe(source: Source) -> Header:
    """Read the headers of all pictures."""
    with open_source(source) as stream:
        return _measure(_find_parts(stream, size_of(source)), size_of(source))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode every picture. Whatever else the file holds is kept as bytes."""
    data = contents(source)
    parts = _find_parts(io.BytesIO(data), len(data))
    _measure(parts, len(data))
    series, kept = [], []
    for part, stop in zip(parts, [*(part.offset for part in parts[1:]), len(data)], strict=True):
        # libjpeg fills a missing end with grey, and does not always say so.
        scan = part.segments[-1].offset + len(part.segments[-1].data)
        end = data.find(END, scan, stop)
        if end < 0:
            raise ImageError(CUT)
        if part.is_picture:
            series.append(jpeg_pixels.decode(part.segments, data[scan : end + len(END)]))
        rest = data[end + len(END) if part.is_picture else part.offset : stop]
        kept.append(replace(part, segments=_unsigned(part.segments), data=rest))
    flavour = "MPO" if len(parts) > 1 else None
    was_signed = any(new.segments != old.segments for new, old in zip(kept, parts, strict=True))
    metadata = replace(_to_metadata(kept), stale=(c2pa.NAME,) * was_signed)
    return Image("jpeg", tuple(series), (), metadata, flavour, lossy=True, native=_Record(kept))


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode with colour at full resolution, and at high quality unless another is given."""
    is_expected = image.lossy or output.quality
    warnings = [] if is_expected else ["JPEG is lossy; write PNG or TIFF to keep every sample"]
    quality = output.quality or LOSSY_QUALITY
    if isinstance(image.native, _Record):
        parts = image.native.parts
    else:
        parts = [_Part(0, list(_from_metadata(image, warnings)), is_picture=True)]
    series = iter(image.series)
    streams = [
        jpeg_pixels.encode(next(series), part.segments, quality) if part.is_picture else part.data
        for part in parts
    ]
    gaps = [part.data if part.is_picture else b"" for part in parts]
    if len(streams) > 1:
        streams[0] = _reindex(streams, gaps)
    for encoded, gap in zip(streams, gaps, strict=True):
        stream.write(encoded)
        stream.write(gap)
    return warnings


def _unsigned(segments: Sequence[Segment]) -> list[Segment]:
    """Leave out a C2PA manifest. All its segments start with the number of its box."""
    boxes = {s.data[:4] for s in segments if s.marker == JUMBF and b"jumdc2pa" in s.data[:40]}
    return [
        s._replace(data=c2pa.unlinked(s.data)) if s.data.startswith(XMP) else s
        for s in segments
        if not (s.marker == JUMBF and s.data[:4] in boxes)
    ]


def _index(segments: Sequence[Segment]) -> tuple[int, bytes, struct.Struct] | None:
    """Find MPO's index: the offset that it counts from, its entries, and their form."""
    for marker, data, offset in segments:
        if marker == APP2 and data.startswith(INDEX) and (parsed := exif.parse(data[4:])):
            directory, order = parsed
            if entries := directory.get(MP_ENTRIES):
                return offset + len(INDEX), entries.value, struct.Struct(order + "3I2H")
    return None


def _find_parts(stream: BinaryIO, size: int) -> list[_Part]:
    first = _Part(0, read_segments(stream, 0), is_picture=True)
    if not (index := _index(first.segments)):
        return [first]
    base, entries, form = index
    parts = [first]
    for attributes, _, offset, _, _ in list(form.iter_unpack(entries))[1:]:
        stream.seek(base + offset)
        is_picture = (attributes >> 16) & 0xFF == MULTI_FRAME
        if stream.read(2) == START and base + offset > parts[-1].offset:
            parts.append(_Part(base + offset, read_segments(stream, base + offset), is_picture))
        elif is_picture and base + offset >= size:
            raise ImageError(CUT)
        else:
            # Editors save the main picture alone and leave the index behind.
            segments = [s for s in first.segments if not s.data.startswith(INDEX)]
            return [replace(first, segments=segments)]
    return parts


def _reindex(streams: Sequence[bytes], gaps: Sequence[bytes]) -> bytes:
    """Return the first stream with the new sizes and offsets of all streams in its index."""
    index = _index(read_segments(io.BytesIO(streams[0]), 0))
    assert index is not None
    base, entries, form = index
    updated, position = b"", 0
    for entry, encoded, gap in zip(form.iter_unpack(entries), streams, gaps, strict=True):
        updated += form.pack(entry[0], len(encoded), max(0, position - base), *entry[3:])
        position += len(encoded) + len(gap)
    return streams[0][:base] + streams[0][base:].replace(entries, updated, 1)


def _measure(parts: Sequence[_Part], size: int) -> Header:
    total, signature = 0, ""
    for part in parts:
        if not part.is_picture:
            continue
        marker, depth, height, width, samples = frame_header(part.segments)
        if depth != 8:
            raise ImageError(f"JPEG of {depth} bits is not supported; export it as TIFF or PNG")
        header = limits.measure_frames("jpeg", (width, height), samples, 1, size)
        total, signature = total + header.samples, signature + header.signature
        # Huffman coding spends at least one bit on each block of 8 × 8 pixels.
        if marker < 0xC8 and width * height > 512 * size:
            raise limits.overclaimed(total, size)
    limits.check_claim(total, size)
    return Header("jpeg", total, total, signature=signature)


def _to_metadata(parts: Sequence[_Part]) -> Metadata:
    block = xmp = dpi = None
    profile, others = [], []
    for segment in parts[0].segments:
        marker, data, _ = segment
        if marker == APP0 and data.startswith(JFIF) and len(data) >= 12:
            unit, x, y = struct.unpack_from(">BHH", data, 7)
            if x and y and (scale := {1: 1.0, 2: 2.54}.get(unit)):
                dpi = (x * scale, y * scale)
        elif marker == APP1 and data.startswith(exif.PREFIX) and block is None:
            block = data.removeprefix(exif.PREFIX)
        elif marker == APP1 and data.startswith(XMP):
            xmp = data.removeprefix(XMP)
        elif marker == APP2 and data.startswith(ICC):
            profile.append(data.removeprefix(ICC))
        elif segment.is_metadata and not data.startswith(INDEX):
            others.append({COMMENT: "comment", IPTC: "IPTC"}.get(marker, "private JPEG segments"))
    if not all(part.is_picture for part in parts):
        others.append("embedded previews and maps")
    if parts[-1].is_picture and parts[-1].data.strip(b"\0\xff\r\n"):
        others.append("data after the picture")
    icc = b"".join(piece[2:] for piece in sorted(profile)) or None
    return Metadata(icc, block, xmp, dpi, others=tuple(dict.fromkeys(others)))


def _from_metadata(image: Image, warnings: list[str]) -> Iterator[Segment]:
    metadata = image.metadata
    x, y = (min(max(round(dpi), 1), 0xFFFF) for dpi in metadata.dpi or (1, 1))
    if metadata.dpi or image.series[0].model is None:
        yield Segment(APP0, JFIF + struct.pack(">3B2H2x", 1, 1, bool(metadata.dpi), x, y))
    for name, prefix, data in (("EXIF", exif.PREFIX, metadata.exif), ("XMP", XMP, metadata.xmp)):
        if data and len(prefix + data) <= LONGEST_SEGMENT:
            yield Segment(APP1, prefix + data)
        elif data:
            warnings.append(f"not kept in JPEG: {name} of more than 64 kB")
            if name == "EXIF":
                yield Segment(APP1, prefix + exif.only_orientation(image))
    icc, room = metadata.icc or b"", LONGEST_SEGMENT - len(ICC) - 2
    pieces = [icc[start : start + room] for start in range(0, len(icc), room)]
    if len(pieces) > 255:
        warnings.append("not kept in JPEG: an ICC profile of more than 16 MB")
        return
    for number, piece in enumerate(pieces, 1):
        yield Segment(APP2, ICC + bytes([number, len(pieces)]) + piece)
