"""HDF5. The output is a copy of the file with new samples in the chosen datasets, so groups,
links, references and attributes all stay.
"""

import math
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import copy, runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.axes import View, unrecorded
from elastica_cli.files.formats import isolated, pieces
from elastica_cli.files.formats.science.hdf5 import datasets, editing, nodes, pyramids
from elastica_cli.files.formats.science.hdf5.meaning import VOXEL, Array, Dataset
from elastica_cli.files.image import Header, Image, Metadata, Output, Series
from elastica_cli.files.metadata import cf, dimensions, statistics
from elastica_cli.files.missing import gaps
from elastica_cli.files.pyramid import Reduced
from elastica_cli.files.raw import RawArray, RawFile, zeros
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
    return _measure(_survey(source, paths)[0])


def read(source: Source, scratch: Path | None, paths: Sequence[str]) -> Image:
    """Load the datasets. With `scratch` they stay on disk: in place, or decoded into a file."""
    (found, notes), file = _survey(source, paths), RawFile.open(source)
    coded = [each.array for each in found if each.offset is None]
    coded = [*dict.fromkeys(coded + [mask for each in found for mask in each.masks])]
    size = 2**22 + _measure(found).piece
    decoded = isolated.iterate(_TITLE, size, datasets.decode, source, coded)
    extents = [(each.shape, each.dtype.newbyteorder("=")) for each in coded]
    arrays = dict(zip(coded, pieces.gather(extents, decoded, scratch), strict=True))
    for each in found:
        if each.offset is not None:
            samples = RawArray(file, each.array.shape, each.array.dtype, each.offset)
            arrays[each.array] = samples if scratch else samples[()]
    series = tuple(_series(each, arrays) for each in found)
    metadata = Metadata(others=("HDF5 attributes and other datasets",))
    record = _Record(file, size_of(source), found)
    return Image("hdf5", series, tuple(notes), metadata, native=record)


def check(image: Image, dtype: np.dtype[Any] | None, name: str) -> None:
    """Refuse to give Imaris's suffix to a file that Imaris could not open."""
    is_imaris = any(pyramids.is_imaris(series.name) for series in image.series)
    if name.lower().endswith(".ims") and not (is_imaris and isinstance(image.native, _Record)):
        raise ImageError(
            "only an Imaris file can be written as .ims; write .h5 or .ome.tif instead"
        )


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


def _survey(source: Source, paths: Sequence[str]) -> tuple[list[Dataset], list[str]]:
    size = size_of(source)
    found, notes = isolated.call(_TITLE, min(size, 2**24), datasets.survey, source, paths)
    limits.check_claim(_measure(found).nbytes, size)
    return found, notes


def _measure(found: Sequence[Dataset]) -> Header:
    arrays = [each.array for each in found]
    piece = max(math.prod(each.chunks or (0,)) * each.dtype.itemsize for each in arrays)
    return Header.of("hdf5", [(a.shape, a.dtype) for a in arrays], streams=True, piece=piece)


def _series(found: Dataset, arrays: Mapping[Array, Samples]) -> Series:
    shape, masks = found.array.shape, []
    for mask in found.masks:
        outer = len(shape) - len(mask.shape)
        flags = View(arrays[mask], [*[None] * outer, *range(len(mask.shape))])
        masks.append(gaps.Cells(flags, shape[:outer] + (1,) * len(mask.shape), shape))
    if found.unwritten is not None and found.array.chunks:
        # Padding may fill whole chunks.
        used = tuple(slice(-(-n // c)) for n, c in zip(shape, found.array.chunks, strict=True))
        masks.append(gaps.Cells(found.unwritten[used], found.array.chunks, shape))
    series = Series(
        arrays[found.array],
        found.layout,
        micrometres=found.micrometres,
        levels=len(found.levels),
        name=nodes.as_text(found.array.path),
        scaling=found.scaling,
    )
    return gaps.hidden(series, masks, "the pixel mask" if found.masks else "")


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
            _replace(file, series, each)
    return []


def _replace(file: Path, series: Series, found: Dataset) -> None:
    """Put a series in the place of a dataset, and make its reduced levels from that."""
    samples, dtype = series.samples, series.samples.dtype
    for array in (found.array, *found.levels):
        if array is not found.array:
            is_small = isinstance(samples, np.ndarray)
            (level,) = zeros([(array.shape, dtype)], None if is_small else file.parent)
            copy(Reduced(samples, array.shape, series.layout), level)
            samples = level
        if dtype.name != array.dtype.name:
            isolated.call(_TITLE, 2**24, editing.retype, file, array.path, dtype, found.fill)
        _fill(file, array.path, samples, array.chunks)
        if found.states_statistics or pyramids.is_imaris(series.name):
            stated = statistics.measure(samples, series.layout) if found.states_statistics else None
            size = math.prod(array.shape) * dtype.itemsize
            isolated.call(_TITLE, size, editing.renew, file, array.path, stated)


def _fill(file: Path, path: str | bytes, samples: Samples, chunks: tuple[int, ...] | None) -> None:
    for region in runs(samples.shape, samples.dtype.itemsize, chunks):
        values = np.ascontiguousarray(samples[region])
        isolated.call(_TITLE, values.nbytes, editing.fill, file, path, region, values)


def _attributes(series: Series) -> dict[str, Any]:
    attributes: dict[str, Any] = {}
    dtype, nodata, sizes = series.samples.dtype, series.layout.nodata, series.micrometres
    if nodata is not None and (mark := cf.as_sample(nodata, dtype)) is not None:
        attributes[cf.FILL] = np.array(mark, dtype)
    if sizes.keys() >= {"Y", "X"}:
        attributes[VOXEL] = [sizes[axis] for axis in "ZYX" if axis in sizes]
    return attributes
