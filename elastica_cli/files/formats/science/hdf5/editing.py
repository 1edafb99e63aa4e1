"""Changing the datasets in a copy of an HDF5 file. All this runs in another process."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region
from elastica_cli.files.formats.science.hdf5.datasets import open_file
from elastica_cli.files.metadata import cf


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


def fill(file: Path, path: str, region: Region, values: NDArray[Any]) -> None:
    """Write a region of a dataset."""
    with open_file(file, "r+") as root:
        root[path][region] = values


def retype(file: Path, path: str, dtype: np.dtype[Any]) -> None:
    """Replace a dataset by an empty one of another type, with the same names and attributes."""
    with open_file(file, "r+") as root:
        old, names = root[path], []

        def note(name: str, link: Any) -> None:
            if isinstance(link, h5py.HardLink) and root[name] == old:
                names.append(name)

        root.visititems_links(note)
        fill_value = cf.converted(old.fillvalue.item(), old.dtype, dtype)
        new = root.create_dataset(None, old.shape, dtype, fillvalue=fill_value, **_storage(old))
        for axis, new_axis in zip(old.dims, new.dims, strict=True):
            for scale in axis.values():
                axis.detach_scale(scale)
                new_axis.attach_scale(scale)
        for key in old.attrs:
            if key in (cf.FILL, cf.MISSING):
                new.attrs[key] = np.asarray(old.attrs[key]).astype(dtype)
            elif key != "DIMENSION_LIST":
                new.attrs.create(key, old.attrs[key], dtype=old.attrs.get_id(key).dtype)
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
