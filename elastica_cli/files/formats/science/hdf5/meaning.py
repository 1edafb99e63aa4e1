"""What an HDF5 dataset's samples mean. This runs in another process."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from elastica_cli.arrays.layout import Layout, Mask
from elastica_cli.errors import ImageError
from elastica_cli.files.formats.science.hdf5 import nodes, pyramids
from elastica_cli.files.formats.science.hdf5.detectors import Detector
from elastica_cli.files.image import Scaling
from elastica_cli.files.metadata import cf, dimensions, units

VOXEL = "element_size_um"
"""The attribute in which Fiji and ilastik keep the voxel size along Z, Y and X."""


@dataclass(frozen=True)
class Array:
    """Where a dataset's samples are."""

    path: str | bytes
    shape: tuple[int, ...]
    """Without any padding."""
    dtype: np.dtype[Any]
    """As it is meant, and with its byte order."""
    chunks: tuple[int, ...] | None
    bits: int = 0
    """If it is read as a mask, the bits that count."""


@dataclass(frozen=True)
class Dataset:
    """What is known of one picture."""

    array: Array
    offset: int | None
    """Where it lies in the file, if as one plain array."""
    layout: Layout
    micrometres: dict[str, float]
    scaling: Scaling | None
    levels: Sequence[Array]
    masks: Sequence[Array]
    unwritten: Mask | None
    """A flag for each chunk, if some were never written."""
    fill: float | None
    """A mark of missing samples that no attribute states."""
    states_statistics: bool


def describe(dataset: Any, detector: Detector, *, is_netcdf: bool) -> Dataset:
    """Understand a dataset, or refuse it."""
    _check(dataset)
    attributes = detector.attributes | stated(dataset)
    voxel = [*cf.numbers(attributes.get(VOXEL))]
    sizes = {axis: (size, "um") for axis, size in zip("XYZ", reversed(voxel), strict=False)}
    sizes |= pyramids.voxel(dataset)
    layout = replace(layout_of(dataset), spacing=units.spacing(sizes))
    fill = cf.implied_fill(attributes, dataset.dtype, dataset.fillvalue, is_netcdf=is_netcdf)
    array = _array(dataset)
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    is_plain = is_plain and dataset.id.get_storage_size() and array.shape == dataset.shape
    return Dataset(
        array,
        dataset.id.get_offset() if is_plain else None,
        cf.with_marks(layout, attributes, dataset.dtype, fill),
        {axis: size for axis, size in units.in_micrometres(sizes).items() if axis in layout.axes},
        cf.scaling_of(attributes),
        [*map(_array, pyramids.levels(dataset))],
        [Array(m.name, m.shape, np.dtype(bool), m.chunks, bits) for m, bits in detector.masks],
        _unwritten(dataset),
        fill,
        cf.states_statistics(attributes),
    )


def stated(dataset: Any) -> dict[str, Any]:
    """Return a dataset's attributes, with those that its place in the file implies."""
    return pyramids.implied(dataset) | nodes.attributes(dataset)


def layout_of(dataset: Any) -> Layout:
    """Understand a dataset's axes."""
    return dimensions.named_layout(axis_names(dataset), dataset.shape)


def axis_names(dataset: Any) -> Sequence[str] | None:
    """Return the axes by HDF5's image convention, ilastik's tags, labels or scales."""
    known = nodes.attributes(dataset, ("INTERLACE_MODE", "axistags", VOXEL))
    if dataset.ndim == 3 and known.get("INTERLACE_MODE") == "INTERLACE_PLANE":
        return "syx"
    with suppress(ValueError, KeyError, TypeError):
        return [axis["key"] for axis in json.loads(known["axistags"])["axes"]]
    if "DIMENSION_LABELS" in dataset.attrs or "DIMENSION_LIST" in dataset.attrs:
        with suppress(OSError, RuntimeError, KeyError, TypeError, ValueError):
            return [
                axis.label or (nodes.name_of(axis[0]).rpartition("/")[2] if len(axis) else "")
                for axis in dataset.dims
            ]
    has_depth = np.size(known.get(VOXEL, ())) == 3 and dataset.shape[-1] > 4
    is_volume = has_depth or pyramids.is_level(nodes.name_of(dataset))
    return "zyx" if dataset.ndim == 3 and is_volume else None


def _array(dataset: Any) -> Array:
    dtype = cf.sample_type(stated(dataset), np.dtype(dataset.dtype.str))
    return Array(dataset.name, pyramids.extent(dataset), dtype, dataset.chunks)


def _check(dataset: Any) -> None:
    path = nodes.name_of(dataset)
    if dataset.is_virtual or dataset.external:
        raise ImageError(f"the samples of {path} lie in other datasets; denoise those")
    if dataset.dtype.kind == "b":
        raise ImageError(f"{path} is a mask, which has no noise; choose another dataset")
    if h5py.check_enum_dtype(dataset.dtype):
        raise ImageError(f"{path} holds named codes, which have no noise; choose another dataset")
    creation = dataset.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            title = name.decode(errors="replace").partition(";")[0] or f"number {code}"
            raise ImageError(f"{path} needs the filter {title}; pip install hdf5plugin")


def _unwritten(dataset: Any) -> Mask | None:
    if not dataset.chunks:
        return None
    grid = [-(-n // c) for n, c in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= np.prod(grid, dtype=float):
        return None
    flags = np.ones(grid, bool)

    def note(chunk: Any) -> None:
        flags[tuple(np.floor_divide(chunk.chunk_offset, dataset.chunks))] = False

    dataset.id.chunk_iter(note)
    return flags
