"""HDF5. The output is a copy of the file with new samples in the chosen datasets, so groups,
links, references and attributes all stay.
"""

import math
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.files import limits
from elastica_cli.files.axes import unrecorded
from elastica_cli.files.formats import isolated, pieces
from elastica_cli.files.formats.science.hdf5 import datasets, editing
from elastica_cli.files.formats.science.hdf5.datasets import Dataset
from elastica_cli.files.image import Header, Image, Metadata, Output, Series
from elastica_cli.files.metadata import cf, dimensions
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.source import Source, decoding, size_of

_TITLE = "HDF5"
_NEW_PATH = "data"


@dataclass(frozen=True)
class _Record:
    file: RawFile
    size: int
    found: Sequence[Dataset]


def probe(source: Source, paths: Sequence[str]) -> Header:
    """Find the datasets."""
    return _measure(_survey(source, paths))


def read(source: Source, scratch: Path | None, paths: Sequence[str]) -> Image:
    """Load the datasets. With `scratch` they stay on disk: in place, or decoded into a file."""
    found, file = _survey(source, paths), RawFile.open(source)
    coded = [each for each in found if each.offset is None]
    size = 2**22 + _measure(found).piece
    decoded = isolated.iterate(_TITLE, size, datasets.decode, source, coded)
    extents = [(each.shape, each.dtype.newbyteorder("=")) for each in coded]
    arrays, series = iter(pieces.gather(extents, decoded, scratch)), []
    for each in found:
        samples: Samples
        if each.offset is None:
            samples = next(arrays)
        else:
            samples = RawArray(file, each.shape, each.dtype, each.offset)
            samples = samples if scratch else samples[()]
        known: dict[str, Any] = {"micrometres": each.micrometres, "scaling": each.scaling}
        series.append(Series(samples, each.layout, name=each.path, **known))
    metadata = Metadata(others=("HDF5 attributes and other datasets",))
    record = _Record(file, size_of(source), found)
    return Image("hdf5", tuple(series), metadata=metadata, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write a changed copy of the input, or else a new file with one dataset."""
    # The library needs a file that it can open by name.
    if output.path:
        return _write(image, output.path)
    with tempfile.TemporaryDirectory() as folder:
        warnings = _write(image, path := Path(folder, "image.h5"))
        with path.open("rb") as file:
            shutil.copyfileobj(file, stream)
    return warnings


def _survey(source: Source, paths: Sequence[str]) -> list[Dataset]:
    found = isolated.call(_TITLE, min(size_of(source), 2**24), datasets.survey, source, paths)
    limits.check_claim(_measure(found).nbytes, size_of(source))
    return found


def _measure(found: Sequence[Dataset]) -> Header:
    piece = max(math.prod(each.chunks or (0,)) * each.dtype.itemsize for each in found)
    return Header.of("hdf5", [(d.shape, d.dtype) for d in found], streams=True, piece=piece)


def _write(image: Image, file: Path) -> list[str]:
    if not isinstance(record := image.native, _Record):
        (series,) = image.series
        shape, dtype, axes = series.samples.shape, series.samples.dtype, series.layout.axes
        arguments = file, _NEW_PATH, shape, dtype, axes, _attributes(series)
        isolated.call(_TITLE, 0, editing.create, *arguments)
        _fill(file, _NEW_PATH, series.samples, None)
        return unrecorded(series, dimensions.named_layout(axes, shape))
    with file.open("wb") as stream:
        record.file.copy(0, record.size, stream)
    with decoding(_TITLE):
        for series, each in zip(image.series, record.found, strict=True):
            if (dtype := series.samples.dtype).name != each.dtype.name:
                isolated.call(_TITLE, 2**24, editing.retype, file, each.path, dtype)
            _fill(file, each.path, series.samples, each.chunks)
    return []


def _fill(file: Path, path: str, samples: Samples, chunks: tuple[int, ...] | None) -> None:
    for region in runs(samples.shape, samples.dtype.itemsize, chunks):
        values = np.ascontiguousarray(samples[region])
        isolated.call(_TITLE, values.nbytes, editing.fill, file, path, region, values)


def _attributes(series: Series) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    dtype, nodata, sizes = series.samples.dtype, series.layout.nodata, series.micrometres
    if nodata is not None and (mark := cf.as_sample(nodata, dtype)) is not None:
        attributes[cf.FILL] = np.array(mark, dtype)
    if sizes.keys() >= {"Y", "X"}:
        attributes[datasets.VOXEL] = [sizes[axis] for axis in "ZYX" if axis in sizes]
    return attributes
