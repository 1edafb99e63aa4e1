"""Make a Zarr store in the likeness of another."""

import shutil
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from elastica_cli.files.formats.zarr.hierarchy import METADATA_FILES, nodes
from elastica_cli.files.formats.zarr.samples import ZarrSamples

# This is said of the input's own choice, which the output only repeats.
warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")


def copy_metadata(
    source: Path, target: Path, arrays: Sequence[tuple[PurePosixPath, np.dtype[Any]]]
) -> None:
    """Copy all groups and arrays without their chunks, giving some arrays a sample type."""
    for node in nodes(source):
        (target / node.path).mkdir(parents=True, exist_ok=True)
        for name in METADATA_FILES:
            if (source / node.path / name).is_file():
                shutil.copyfile(source / node.path / name, target / node.path / name)
    retyped = [(path, dtype) for path, dtype in arrays if ZarrSamples(source / path).dtype != dtype]
    for path, dtype in retyped:
        _retype(ZarrSamples(source / path).array, target / path, dtype)
    if retyped:
        for node in reversed(list(nodes(target))):
            if not node.is_array and _is_consolidated(target / node.path):
                zarr.consolidate_metadata(target / node.path)


def copy_rest(source: Path, target: Path, rewritten: Collection[PurePosixPath]) -> None:
    """Copy what is neither a rewritten array nor in the target yet: labels, tables, OME-XML."""

    def visit(path: PurePosixPath) -> None:
        if path in rewritten:
            return
        if (source / path).is_dir():
            (target / path).mkdir(exist_ok=True)
            for child in (source / path).iterdir():
                visit(path / child.name)
        elif path.name not in METADATA_FILES or not (target / path).exists():
            shutil.copyfile(source / path, target / path)

    visit(PurePosixPath())


def _retype(like: Any, path: Path, dtype: np.dtype[Any]) -> None:
    """Make an array with the chunks and compressors of another. Filters are tied to a type."""
    metadata = like.metadata
    if metadata.zarr_format == 2:
        encoding = {"name": "v2", "separator": metadata.dimension_separator}
        options = {"chunk_key_encoding": encoding, "order": like.order}
    else:
        encoding = metadata.chunk_key_encoding
        options = {"chunk_key_encoding": encoding, "dimension_names": metadata.dimension_names}
    fill = like.fill_value
    zarr.create_array(
        store=path,
        shape=like.shape,
        chunks=like.chunks,
        shards=like.shards,
        dtype=dtype,
        fill_value=fill if fill is None or dtype.kind == "f" else 0,
        compressors=like.compressors or None,
        attributes=dict(like.attrs),
        zarr_format=metadata.zarr_format,
        overwrite=True,
        **options,
    )


def _is_consolidated(folder: Path) -> bool:
    return zarr.open_group(store=folder, mode="r").metadata.consolidated_metadata is not None
