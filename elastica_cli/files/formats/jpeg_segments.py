"""The marker segments of a JPEG stream, in a file of its own or within a TIFF."""

import struct
from collections.abc import Sequence
from typing import BinaryIO, NamedTuple

from elastica_cli.errors import ImageError
from elastica_cli.files.source import CUT

START, END = b"\xff\xd8", b"\xff\xd9"
SCAN, APP0, ADOBE, COMMENT = 0xDA, 0xE0, 0xEE, 0xFE
JFIF = b"JFIF\0"
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_WITHOUT_DATA = bytes([0x00, 0x01, *range(0xD0, 0xD9), 0xFF])


class Segment(NamedTuple):
    """A marker, its data, and where that lies in the stream."""

    marker: int
    data: bytes
    offset: int = 0

    def pack(self) -> bytes:
        """Return the segment as it is stored."""
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data

    @property
    def is_metadata(self) -> bool:
        """Adobe's segment says how colour is coded, which is up to the encoder."""
        return self.marker == COMMENT or (self.marker >> 4 == 0xE and self.marker != ADOBE)


class Frame(NamedTuple):
    """What a stream's frame header says. Its marker tells how the picture is coded."""

    marker: int
    depth: int
    height: int
    width: int
    samples: int


def read_segments(stream: BinaryIO, offset: int) -> list[Segment]:
    """Read the segments of the stream at an offset, up to the header of its first scan."""
    stream.seek(offset + len(START))
    segments: list[Segment] = []
    previous = b""
    while not segments or segments[-1].marker != SCAN:
        byte = stream.read(1)
        if not byte:
            raise ImageError(CUT)
        # Decoders pass over padding and stray bytes between segments.
        if previous == b"\xff" and byte not in _WITHOUT_DATA:
            length = max(0, int.from_bytes(stream.read(2)) - 2)
            start = stream.tell()
            segments.append(Segment(byte[0], stream.read(length), start))
        previous = byte
    return segments


def frame_header(segments: Sequence[Segment]) -> Frame:
    """Read the frame header among a stream's segments."""
    frame = next((segment for segment in segments if segment.marker in _FRAME_HEADERS), None)
    if frame is None:
        raise ValueError("it has no frame header")
    return Frame(frame.marker, *struct.unpack_from(">BHHB", frame.data))
