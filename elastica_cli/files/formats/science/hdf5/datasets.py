"""Finding the pictures in an HDF5 file, and reading them. All this runs in another process."""

import io
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np

from elastica_cli.arrays.layout import Layout
from elastica_cli.arrays.regions import runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats.pieces import Piece
from elastica_cli.files.image import Scaling
from elastica_cli.files.metadata import cf, dimensions, scaling, units
from elastica_cli.files.registry import NUMBERS
from elastica_cli.files.source import Source

VOXEL = "element_size_um"
"""The attribute in which Fiji and ilastik keep the voxel size along Z, Y and X."""

_LEAST_SIDE = 8  # Anything narrower is more likely a table.
_MOST_LISTED = 20
_MARKS = (cf.FILL, cf.MISSING, "valid_range", "valid_min", "valid_max")


@dataclass(frozen=True)
class Dataset:
    """What is known of one picture."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    """With its byte order."""
    chunks: tuple[int, ...] | None
    offset: int | None
    """Where it lies in the file, if as one plain array."""
    layout: Layout
    micrometres: dict[str, float]
    scaling: Scaling | None


def open_file(source: Source, mode: str = "r") -> Any:
    """Open a file, with the further compression filters if they are installed."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401
    # Locks fail on many network file systems, and no other process writes to a draft.
    return h5py.File(
        io.BytesIO(source) if isinstance(source, bytes) else source, mode, locking=False
    )


def survey(source: Source, paths: Sequence[str]) -> list[Dataset]:
    """Describe the datasets at or under the paths, or else the only one that can be meant."""
    with open_file(source) as file:
        chosen = [dataset for path in sorted(paths) for dataset in _at(file, path)]
        if not paths and len(chosen := _pictures(file)) != 1:
            raise ImageError(_choice(file))
        # One dataset may have several names.
        return [_describe(dataset) for dataset in {each.id: each for each in chosen}.values()]


def decode(source: Source, wanted: Sequence[Dataset]) -> Iterator[Piece]:
    """Yield the samples of the datasets, in whole chunks."""
    with open_file(source) as file:
        for number, each in enumerate(wanted):
            dataset = file[each.path]
            for region in runs(each.shape, each.dtype.itemsize, each.chunks):
                yield number, region, dataset[region]


def _pictures(group: Any) -> list[Any]:
    """Return what may be pictures under a group. Links to other files are not followed."""
    found: list[Any] = []
    group.visititems(lambda _, node: found.append(node) if _is_numeric(node) else None)
    planes = {each: _layout(each).axes for each in found}
    wide = [
        each
        for each, axes in planes.items()
        if min(each.shape[axes.index(letter)] for letter in "YX") >= _LEAST_SIDE
    ]
    return wide or found


def _is_numeric(node: Any) -> bool:
    if not isinstance(node, h5py.Dataset) or node.ndim < 2 or not node.size:
        return False
    is_code = h5py.check_enum_dtype(node.dtype) or node.dtype.name not in NUMBERS[1:]
    is_table = _text(node, "CLASS") in ("PALETTE", "DIMENSION_SCALE") or "PALETTE" in node.attrs
    return not (is_code or is_table)


def _choice(file: Any, problem: str = "") -> str:
    found = _pictures(file)
    names = [f"{each.name} ({' × '.join(map(str, each.shape))})" for each in found[:_MOST_LISTED]]
    more = f" and {len(found) - len(names)} more" * (len(found) > len(names))
    if not found:
        problem = problem or "it holds no array of numbers with two or more axes"
        return f"{problem}; if it links to other files, denoise those"
    problem = problem or f"{len(found)} datasets could be the pictures"
    return f"{problem}; choose with --dataset PATH from {', '.join(names)}{more}"


def _at(file: Any, path: str) -> list[Any]:
    # Following a link to another file would let the writer change that file.
    parts = [part for part in path.split("/") if part not in ("", ".")]
    for end in range(1, len(parts) + 1):
        step = "/".join(parts[:end])
        link = file.get(step, getlink=True)
        if link is None:
            raise ImageError(_choice(file, f"there is no dataset {path}"))
        if isinstance(link, h5py.ExternalLink) or file[step].id.fileno != file.id.fileno:
            where = getattr(link, "filename", "another file")
            raise ImageError(f"{path} lies in {where}; denoise that file")
    node = file["/" + "/".join(parts)]
    if isinstance(node, h5py.Dataset):
        limits.check_array(node.shape or (), node.dtype)
        return [node]
    if not (found := _pictures(node) if isinstance(node, h5py.Group) else []):
        raise ImageError(_choice(file, f"there is no picture under {path}"))
    return found


def _describe(dataset: Any) -> Dataset:
    if dataset.is_virtual or dataset.external:
        raise ImageError(f"the samples of {dataset.name} lie in other datasets; denoise those")
    if dataset.dtype.kind == "b":
        raise ImageError(f"{dataset.name} is a mask, which has no noise; choose another dataset")
    creation = dataset.id.get_create_plist()
    for code, _, _, name in map(creation.get_filter, range(creation.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            title = name.decode(errors="replace").partition(";")[0] or f"number {code}"
            raise ImageError(f"{dataset.name} needs the filter {title}; pip install hdf5plugin")
    layout, marks = _layout(dataset), {key: _value(dataset, key) for key in _MARKS}
    voxel = [*cf.numbers(_value(dataset, VOXEL))]
    sizes = {axis: (size, "um") for axis, size in zip("XYZ", reversed(voxel), strict=False)}
    is_plain = dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
    slope, intercept = (
        next(cf.numbers(_value(dataset, k)), None) for k in ("scale_factor", "add_offset")
    )
    is_scaled = slope is not None or intercept is not None
    return Dataset(
        dataset.name,
        dataset.shape,
        np.dtype(dataset.dtype.str),
        dataset.chunks,
        dataset.id.get_offset() if is_plain and dataset.id.get_storage_size() else None,
        cf.with_marks(replace(layout, spacing=units.spacing(sizes)), marks, dataset.dtype),
        {axis: size for axis, size in units.in_micrometres(sizes).items() if axis in layout.axes},
        scaling.stated(slope or 1, intercept or 0) if is_scaled else None,
    )


def _layout(dataset: Any) -> Layout:
    """Understand the axes from HDF5's image convention, ilastik's tags, labels or scales."""
    if dataset.ndim == 3 and _text(dataset, "INTERLACE_MODE") == "INTERLACE_PLANE":
        return dimensions.named_layout("syx", dataset.shape)
    names: Sequence[str] | None = None
    with suppress(ValueError, KeyError, TypeError):
        names = [axis["key"] for axis in json.loads(_text(dataset, "axistags"))["axes"]]
    if names is None and ("DIMENSION_LABELS" in dataset.attrs or "DIMENSION_LIST" in dataset.attrs):
        with suppress(OSError, RuntimeError, KeyError, TypeError):
            names = [
                axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
                for axis in dataset.dims
            ]
    if names is None and dataset.ndim == 3 and np.size(_value(dataset, VOXEL)) == 3:
        names = "zyx" if dataset.shape[-1] > 4 else None
    return dimensions.named_layout(names, dataset.shape)


def _value(dataset: Any, key: str) -> Any:
    """Return an attribute in Python's types, if it is there and can be read."""
    with suppress(OSError, TypeError, KeyError):
        return np.asarray(dataset.attrs[key]).tolist()
    return None


def _text(dataset: Any, key: str) -> str:
    value = _value(dataset, key)
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")
