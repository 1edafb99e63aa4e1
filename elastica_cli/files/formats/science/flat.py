"""What FITS, MRC and NIfTI share: headers, uncompressed arrays, and perhaps gzip around it all."""

import gzip
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import numpy as np

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import RUN_BYTES, runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.registry import format_for
from elastica_cli.files.source import CUT, GZIP, Source, open_source, size_of

_LONGEST_TAIL = 16 * 2**20


class Reader:
    """Reads the headers in a file. Its offsets count unpacked bytes."""

    def __init__(self, stream: BinaryIO, stored: int) -> None:
        self.is_gzipped = stream.read(len(GZIP)) == GZIP
        stream.seek(0)
        self._stream = gzip.GzipFile(fileobj=stream) if self.is_gzipped else stream
        self._stored = stored

    def read(self, offset: int, size: int) -> bytes:
        """Return the bytes at an offset, or as many as there are."""
        try:
            self._stream.seek(offset)
            return self._stream.read(size)
        except EOFError:
            raise ImageError(CUT) from None

    def check_reaches(self, start: int, size: int) -> None:
        """Refuse a header that promises so many bytes, if they cannot be there."""
        if self.is_gzipped:
            limits.check_gzip(start + size, self._stored)
        elif start + size > self._stored:
            raise limits.overclaimed(size, max(0, self._stored - start))


@contextmanager
def reading(source: Source) -> Iterator[Reader]:
    """Open a file for its headers."""
    with open_source(source) as stream:
        yield Reader(stream, size_of(source))


@dataclass(frozen=True)
class Unpacked:
    """A file's bytes, to be read in any order."""

    file: RawFile
    size: int
    was_gzipped: bool

    def array(
        self, shape: tuple[int, ...], dtype: np.dtype[Any], offset: int, scratch: Path | None
    ) -> Samples:
        """Return an array: loaded, or with `scratch` left where it is."""
        samples = RawArray(self.file, shape, dtype, offset)
        return samples if scratch else samples[()]


def unpack(source: Source, end: int, scratch: Path | None) -> Unpacked:
    """Open a file whose headers account for `end` bytes. Gzip goes into a temporary file."""
    with reading(source) as reader:
        if not reader.is_gzipped:
            return Unpacked(RawFile.open(source), size_of(source), False)
        file, size = RawFile(tempfile.TemporaryFile(dir=scratch, buffering=0)), 0  # noqa: SIM115
        while data := reader.read(size, RUN_BYTES):
            file.write(memoryview(data), size)
            if (size := size + len(data)) > end + _LONGEST_TAIL:
                raise ImageError(
                    f"the gzip data expands far past the {end:,} bytes that its header declares; "
                    "copy or export it again"
                )
    if size < end:
        raise ImageError(CUT)
    return Unpacked(file, size, True)


@contextmanager
def packing(stream: BinaryIO, name: str, source: Unpacked | None) -> Iterator[IO[bytes]]:
    """Gzip what is written if the name says so, or if it says nothing and the input was."""
    as_before = source and source.was_gzipped and not format_for(name)
    if not (name.lower().endswith(".gz") or as_before):
        yield stream
        return
    # Higher levels gain little on measured data. A time would make every run's output differ.
    with gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as packed:
        yield cast(IO[bytes], packed)


def write_samples(samples: Samples, order: str, stream: IO[bytes]) -> None:
    """Write an array in C order, with the byte order "<" or ">"."""
    stored = np.dtype(order + samples.dtype.str[1:])
    for region in runs(samples.shape, stored.itemsize):
        stream.write(samples[region].astype(stored, copy=False).tobytes())
