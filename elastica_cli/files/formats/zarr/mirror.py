"""Make a Zarr store in the likeness of another."""

import json
import shutil
import warnings
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.formats.zarr.nodes import METADATA_FILES, nodes
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.metadata import cf, ome, statistics

OME_XML = PurePosixPath("OME/METADATA.ome.xml")
"""Where bioformats2raw keeps the OME-XML of all images in a group."""

# This is said of the input's own choice, which the output only repeats.
warnings.filterwarnings("ignore", message="Consolidated metadata is currently not part")


def copy_metadata(
    source: Path, target: Path, arrays: Sequence[tuple[PurePosixPath, np.dtype[Any]]]
) -> None:
    """Copy all groups and arrays without their chunks, giving some arrays a sample type."""
    found = nodes(source)
    for node in found:
        (target / node.path).mkdir(parents=True, exist_ok=True)
        for name in METADATA_FILES:
            if (source / node.path / name).is_file():
                shutil.copyfile(source / node.path / name, target / node.path / name)
    retyped, types = [], set()
    for path, dtype in arrays:
        if (old := ZarrSamples(source / path)).dtype != dtype:
            _retype(old, target / path, dtype)
            retyped.append(path)
            types.add((old.dtype, dtype))
    _update_summaries(target, retyped)
    for group in (node.path for node in found if not node.is_array):
        if (source / group / OME_XML).is_file():
            _copy_xml(source / group / OME_XML, target / group / OME_XML, types)


def copy_rest(source: Path, target: Path, rewritten: Collection[PurePosixPath]) -> None:
    """Copy what is neither a rewritten array nor in the target yet: labels, tables, notes."""

    def visit(path: PurePosixPath, above: set[Path]) -> None:
        if path in rewritten:
            return
        if not (source / path).is_dir():
            if not (target / path).exists():
                shutil.copyfile(source / path, target / path)
        elif (folder := (source / path).resolve()) not in above:
            (target / path).mkdir(exist_ok=True)
            for child in folder.iterdir():
                visit(path / child.name, above | {folder})

    visit(PurePosixPath(), set())


def renew_statistics(target: Path, arrays: Iterable[tuple[PurePosixPath, Layout]]) -> None:
    """Bring what the attributes of some arrays say of their samples up to date."""
    renewed = []
    for path, layout in arrays:
        samples = ZarrSamples(target / path, "r+")
        attributes = samples.array.attrs
        if cf.states_statistics(attributes) and (found := statistics.measure(samples, layout)):
            attributes.update(cf.renewed(attributes, found))
            renewed.append(path)
    _update_summaries(target, renewed)


def _retype(old: ZarrSamples, path: Path, dtype: np.dtype[Any]) -> None:
    """Make an array with the chunks and compressors of another. Filters are tied to a type."""
    like = old.array
    metadata, attributes = like.metadata, cf.retyped(like.attrs, like.dtype, dtype)
    fill = next(iter(cf.converted_marks(like.fill_value, like.attrs, like.dtype, dtype)), None)
    if metadata.zarr_format == 2:
        encoding = {"name": "v2", "separator": metadata.dimension_separator}
        options = {"chunk_key_encoding": encoding, "order": like.order}
    else:
        encoding = metadata.chunk_key_encoding
        options = {"chunk_key_encoding": encoding, "dimension_names": metadata.dimension_names}
        if cf.FILL in attributes:
            attributes[cf.FILL] = cf.encoded(next(cf.numbers(attributes[cf.FILL])), dtype)
    # Where the fill value marks what is missing, no other may take its place.
    if fill is None and like.fill_value is not None and not old.fill_is_missing:
        fill = 0
    zarr.create_array(
        store=path,
        shape=like.shape,
        chunks=like.chunks,
        shards=like.shards,
        dtype=dtype,
        fill_value=fill,
        compressors=like.compressors or None,
        attributes=attributes,
        zarr_format=metadata.zarr_format,
        overwrite=True,
        **options,
    )


def _update_summaries(target: Path, arrays: Sequence[PurePosixPath]) -> None:
    for group in {parent for path in arrays for parent in path.parents}:
        inside = [path.relative_to(group) for path in arrays if group in path.parents]
        _update_summary(target / group, inside)


def _update_summary(group: Path, arrays: Sequence[PurePosixPath]) -> None:
    """Renew some arrays' entries in a group's consolidated metadata, if it has any."""
    for file in (group / ".zmetadata", group / "zarr.json"):
        record = json.loads(file.read_bytes()) if file.is_file() else {}
        entries = (record.get("consolidated_metadata") or record).get("metadata")
        if not entries:
            continue
        for array in arrays:
            keys = {f"{array}/{name}": name for name in (".zarray", ".zattrs")}
            for key, name in (keys | {str(array): "zarr.json"}).items():
                if key in entries:
                    entries[key] = json.loads((group / array / name).read_bytes())
        file.write_text(json.dumps(record, indent=2), "ascii")


def _copy_xml(source: Path, target: Path, types: set[tuple[np.dtype[Any], np.dtype[Any]]]) -> None:
    """Copy OME-XML with its new sample types, and without the UUID that stands for the input."""
    xml = ome.with_uuid(source.read_bytes().decode(errors="surrogateescape"), None)
    for old, new in types:
        xml = ome.retyped(xml, old, new)
    target.parent.mkdir(exist_ok=True)
    target.write_bytes(xml.encode(errors="surrogateescape"))
