"""NumPy's .npy files. Only the header is parsed, so nothing is ever unpickled."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy_format

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.files import limits
from elastica_cli.files.axes import View, guess_layout, unrecorded
from elastica_cli.files.image import Header, Image, Output, Series
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.source import Source, open_source, size_of


@dataclass(frozen=True)
class _Stored:
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]
    offset: int


def probe(source: Source) -> Header:
    """Read the header."""
    stored = _parse(source)
    return Header.of("npy", [(stored.shape, stored.dtype)], streams=True)


def read(source: Source, scratch: Path | None) -> Image:
    """Load the array, or with `scratch` leave it where it is."""
    stored = _parse(source)
    shape = stored.shape[::-1] if stored.fortran_order else stored.shape
    samples: Samples = RawArray(RawFile.open(source), shape, stored.dtype, stored.offset)
    if stored.fortran_order:
        samples = View(samples, range(len(shape))[::-1])
    if scratch is None:
        samples = np.ascontiguousarray(samples[()])
    return Image("npy", (Series(samples, guess_layout(stored.shape)),))


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the array in C order."""
    (series,) = image.series
    samples = series.samples
    header = {"descr": samples.dtype.str, "fortran_order": False, "shape": tuple(samples.shape)}
    npy_format.write_array_header_1_0(stream, header)
    for region in runs(samples.shape, samples.dtype.itemsize):
        stream.write(samples[region].tobytes())
    return unrecorded(series, guess_layout(samples.shape))


def _parse(source: Source) -> _Stored:
    with open_source(source) as stream:
        if npy_format.read_magic(stream) == (1, 0):
            stored = _Stored(*npy_format.read_array_header_1_0(stream), stream.tell())
        else:
            stored = _Stored(*npy_format.read_array_header_2_0(stream), stream.tell())
    limits.check_array(stored.shape, stored.dtype)
    needed = math.prod(stored.shape) * stored.dtype.itemsize
    present = size_of(source) - stored.offset
    if needed > present:
        raise limits.overclaimed(needed, present)
    return stored
