"""The groups and arrays of a Zarr store of version 2 or 3."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from elastica_cli.files.registry import is_store

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")


@dataclass(frozen=True)
class Node:
    """A group or an array, by its path within the store."""

    path: PurePosixPath
    is_array: bool
    attributes: Mapping[str, Any]

    @property
    def ome(self) -> Mapping[str, Any]:
        """The attributes of OME-Zarr, which have had a key of their own since version 0.5."""
        return self.attributes.get("ome", self.attributes)


def nodes(root: Path) -> list[Node]:
    """Return all groups and arrays, parents first, without listing any chunks."""
    return list(_visit(root, PurePosixPath(), set()))


def _visit(root: Path, path: PurePosixPath, above: set[Path]) -> Iterator[Node]:
    folder = root / path
    if (folder / "zarr.json").is_file():
        record = json.loads((folder / "zarr.json").read_bytes())
        node = Node(path, record["node_type"] == "array", record.get("attributes") or {})
    else:
        file = folder / ".zattrs"
        attributes = json.loads(file.read_bytes()) if file.is_file() else {}
        node = Node(path, (folder / ".zarray").is_file(), attributes)
    # A group may have no metadata of its own: some writers leave the rows of a plate so.
    if node.attributes or is_store(folder):
        yield node
    if not node.is_array:
        above = above | {folder.resolve()}
        for child in sorted(folder.iterdir()):
            if child.is_dir() and child.resolve() not in above:
                yield from _visit(root, path / child.name, above)
