"""PBM, PGM and PPM, in text or binary. Samples keep the file's own maximum value."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.image import Header, Image, Metadata, Output, raster
from elastica_cli.files.source import CUT, Source, contents, damaged, open_source, size_of

LONGEST_HEADER = 2**16

_COMMENT = rb"#[^\r\n]*+"
_NUMBER = rb"(?:\s|%b)++(\d{1,10}+)" % _COMMENT
_END = rb"(?:%b)?\s" % _COMMENT


@dataclass(frozen=True)
class _Record:
    format: str
    is_text: bool
    shape: tuple[int, int, int]
    maximum: int
    comments: tuple[bytes, ...]
    offset: int

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(bool if self.format == "pbm" else "u1" if self.maximum < 256 else ">u2")

    @property
    def least_bytes(self) -> int:
        if self.is_text:
            return math.prod(self.shape)
        if self.format == "pbm":
            return self.shape[0] * -(-self.shape[1] // 8)
        return math.prod(self.shape) * self.dtype.itemsize


def probe(source: Source) -> Header:
    """Read the header."""
    with open_source(source) as stream:
        record = _parse(stream.read(LONGEST_HEADER), size_of(source))
    return Header.of(record.format, [(record.shape, record.dtype)])


def read(source: Source, scratch: Path | None) -> Image:
    """Decode a file. In the result True is white, though PBM stores 1 for black."""
    data = contents(source)
    record = _parse(data[:LONGEST_HEADER], len(data))
    values = (_from_text if record.is_text else _from_binary)(data, record).reshape(record.shape)
    if values.min() < 0 or values.max() > record.maximum:
        raise damaged("a sample lies above the maximum in its header")
    dtype = record.dtype.newbyteorder("=")
    pixels = values == 0 if record.format == "pbm" else values.astype(dtype)
    is_full = record.format == "pbm" or record.maximum == np.iinfo(dtype).max
    series = raster(pixels, maximum=None if is_full else record.maximum)
    metadata = Metadata(others=("comment",) if record.comments else ())
    return Image(record.format, (series,), metadata=metadata, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the binary form."""
    (series,) = image.series
    pixels = series.load()
    fields = [f"{series.length('X')} {series.length('Y')}".encode()]
    if pixels.dtype == bool:
        magic, data = b"P4", np.packbits(~pixels, axis=1)
    else:
        maximum = series.layout.maximum or np.iinfo(pixels.dtype).max
        fields.append(str(maximum).encode())
        magic = b"P6" if series.layout.rgb else b"P5"
        data = pixels.astype("u1" if maximum < 256 else ">u2", copy=False)
    comments = image.native.comments if isinstance(image.native, _Record) else ()
    stream.write(b"\n".join([magic, *comments, *fields, b""]))
    stream.write(data.tobytes())
    return []


def _parse(start: bytes, size: int) -> _Record:
    kind = int(start[1:2])
    format = ("pbm", "pgm", "ppm")[(kind - 1) % 3]
    header = re.match(rb"P." + _NUMBER * (2 if format == "pbm" else 3) + _END, start)
    if header is None:
        raise damaged("its header is not valid")
    width, height, maximum = (*map(int, header.groups()), 1)[:3]
    if not 0 < maximum < 2**16:
        raise damaged(f"its maximum value is {maximum}")
    limits.check_pixels(width, height)
    shape = (height, width, 3 if format == "ppm" else 1)
    comments = tuple(re.findall(_COMMENT, header[0]))
    record = _Record(format, kind <= 3, shape, maximum, comments, header.end())
    if record.least_bytes > size - record.offset:
        raise limits.overclaimed(record.least_bytes, size - record.offset)
    return record


def _from_binary(data: bytes, record: _Record) -> NDArray[Any]:
    if re.match(rb"\s*P[1-6]\s", data[record.offset + record.least_bytes :]):
        raise ImageError("the file holds several images; split it, as with pamsplit")
    stored = np.frombuffer(data, np.uint8, record.least_bytes, record.offset)
    if record.format == "pbm":
        return np.unpackbits(stored.reshape(record.shape[0], -1), axis=1, count=record.shape[1])
    return stored.view(record.dtype)


def _from_text(data: bytes, record: _Record) -> NDArray[Any]:
    text = re.sub(_COMMENT, b"", data[record.offset :])
    if text.translate(None, b"0123456789 \t\n\r\v\f"):
        raise damaged("there is more than numbers after its header")
    if text.isspace():  # NumPy would make a number of it.
        raise ImageError(CUT)
    if record.format == "pbm":
        values = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        values = np.fromstring(text, np.int64, sep=" ")
    if values.size < math.prod(record.shape):
        raise ImageError(CUT)
    if values.size > math.prod(record.shape):
        raise damaged("it has more samples than its header gives")
    return values
