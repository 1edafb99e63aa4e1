"""Changing the datasets in a copy of an HDF5 file. All this runs in another process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region
from elastica_cli.files.formats.science.hdf5 import meaning, pyramids
from elastica_cli.files.formats.science.hdf5.nodes import open_file
from elastica_cli.files.metadata import cf
from elastica_cli.files.metadata.statistics import Statistics


def create(
    file: Path,
    path: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    axes: str,
    attributes: Mapping[str, Any],
) -> None:
    """Make a file with one empty dataset."""
    with open_file(file, "w") as root:
        dataset = root.create_dataset(path, shape, dtype)
        dataset.attrs.update(attributes)
        for axis, letter in zip(dataset.dims, axes, strict=True):
            axis.label = letter.lower()


def fill(file: Path, path: str | bytes, region: Region, values: NDArray[Any]) -> None:
    """Write a region of a dataset, whose type may have the other sign."""
    with open_file(file, "r+") as root:
        root[path][region] = values.view(root[path].dtype.name)


def renew(file: Path, path: str | bytes, found: Statistics | None) -> None:
    """Bring what the file says of a dataset's samples up to date."""
    with open_file(file, "r+") as root:
        dataset = root[path]
        for key, value in cf.renewed(meaning.stated(dataset), found).items() if found else ():
            old = np.asarray(dataset.attrs[key])
            if old.dtype.kind in "iuf":
                new = np.asarray(value).astype(
                    old.dtype if old.dtype.kind == "f" else dataset.dtype
                )
                dataset.attrs[key] = new.reshape(old.shape) if new.size == old.size else new
            else:
                dataset.attrs[key] = np.bytes_(" ".join(map(str, np.ravel(value))))
        pyramids.renew_histograms(dataset)


def retype(file: Path, path: str | bytes, dtype: np.dtype[Any], implied: float | None) -> None:
    """Replace a dataset by an empty one of another type, with the same names and attributes.

    An `implied` mark of missing samples gets an attribute, as NetCDF's differs from type to type.
    """
    with open_file(file, "r+") as root:
        old, names = root[path], []

        def note(name: bytes, link: Any) -> None:
            if link.type == h5py.h5l.TYPE_HARD and root[name] == old:
                names.append(name)

        # The library's own walk fails on a name that is not UTF-8.
        root.id.links.visit(note, info=True)
        stated = meaning.stated(old) | ({} if implied is None else {cf.FILL: implied})
        fill_value = next(iter(cf.converted_marks(old.fillvalue, stated, old.dtype, dtype)), None)
        new = root.create_dataset(None, old.shape, dtype, fillvalue=fill_value, **_storage(old))
        for axis, new_axis in zip(old.dims, new.dims, strict=True):
            for scale in axis.values():
                axis.detach_scale(scale)
                new_axis.attach_scale(scale)
        typed = (*cf.MARKS, *cf.LIMITS)
        for key in old.attrs:
            if key not in (*typed, cf.UNSIGNED, "DIMENSION_LIST"):
                new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
        for key, value in cf.retyped(stated, old.dtype, dtype).items():
            if key in typed:
                numbers = np.array([*cf.numbers(value)]).astype(dtype)
                is_scalar = numbers.size == 1 and not np.ndim(stated[key])
                new.attrs[key] = numbers[0] if is_scalar else numbers
        for name in names:
            del root[name]
            root[name] = new


def _storage(old: Any) -> dict[str, Any]:
    """The settings of other filters depend on the type, so deflate takes their place."""
    if not old.chunks:
        return {}
    is_filtered = old.id.get_create_plist().get_nfilters() > old.shuffle + old.fletcher32
    is_plain = old.compression in ("gzip", "lzf")
    return {
        "chunks": old.chunks,
        "maxshape": old.maxshape,
        "shuffle": old.shuffle,
        "fletcher32": old.fletcher32,
        "compression": old.compression if is_plain else "gzip" if is_filtered else None,
        "compression_opts": old.compression_opts if is_plain else None,
    }
