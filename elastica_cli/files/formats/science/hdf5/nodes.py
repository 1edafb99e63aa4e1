"""An HDF5 file's nodes, and their attributes in Python's types. This runs in another process."""

import io
from collections.abc import Container
from contextlib import suppress
from typing import Any

import h5py
import numpy as np

from elastica_cli.files.source import Source

_LONGEST = 4096  # Longer arrays are data, and no description.


def open_file(source: Source, mode: str = "r") -> Any:
    """Open a file, with the further compression filters if they are installed."""
    with suppress(ImportError):
        import hdf5plugin  # noqa: F401
    # Locks fail on many network file systems, and no other process writes to a draft.
    return h5py.File(
        io.BytesIO(source) if isinstance(source, bytes) else source, mode, locking=False
    )


def name_of(node: Any) -> str:
    """Return a node's path for people. The library gives bytes for one that is not UTF-8."""
    return as_text(node.name)


def as_text(name: str | bytes) -> str:
    """Decode UTF-8, or else Latin-1."""
    if isinstance(name, str):
        return name
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("latin-1")


def child(group: Any, path: str | bytes) -> Any:
    """Return the node at a path, if it is there and no link leads out of the file."""
    node = group
    for part in filter(None, (path.encode() if isinstance(path, str) else path).split(b"/")):
        if not isinstance(node, h5py.Group) or not node.id.links.exists(part):
            return None
        if node.id.links.get_info(part).type == h5py.h5l.TYPE_EXTERNAL:
            return None
        try:
            node = node[part]
        except (KeyError, OSError, RuntimeError):
            return None
    return node if node.id.fileno == group.id.fileno else None


def attributes(node: Any, keys: Container[str] | None = None) -> dict[str, Any]:
    """Return the attributes that hold text or a few numbers, and can be read."""
    found: dict[str, Any] = {}
    for key in (key for key in node.attrs if keys is None or key in keys):
        with suppress(OSError, TypeError, KeyError, ValueError):
            value = np.asarray(node.attrs[key])
            if value.dtype.kind in "biuf" and value.size <= _LONGEST:
                found[as_text(key)] = value.tolist()
            elif all(isinstance(item, str | bytes) for item in value.flat):
                # Imaris stores text as an array of single letters.
                found[as_text(key)] = ("" if value.dtype == "S1" else " ").join(
                    map(as_text, value.flat)
                )
    return found
