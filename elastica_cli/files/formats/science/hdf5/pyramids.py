"""The reduced levels of Imaris and BigDataViewer files. This runs in another process."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from elastica_cli.arrays.regions import runs
from elastica_cli.files.formats.science.hdf5 import nodes
from elastica_cli.files.metadata import cf, units

_IMARIS = re.compile(r"(/DataSet\d*/ResolutionLevel )(\d+)(/TimePoint \d+/Channel \d+/Data)")
_BIG_DATA_VIEWER = re.compile(r"(/t\d{5,}/s\d{2,}/)(\d+)(/cells)")
_FACTORS = (2, 3, 4, 8, 16, 32, 64)


def is_imaris(path: str) -> bool:
    """Tell whether a path is that of a volume in an Imaris file."""
    return bool(_IMARIS.fullmatch(path))


def is_level(path: str) -> bool:
    """Tell whether a path is that of a volume at any resolution."""
    return _match(path) is not None


def is_derived(path: str) -> bool:
    """Tell whether a path is that of a reduced level, or of Imaris's thumbnail."""
    return path == "/Thumbnail/Data" or ((match := _match(path)) is not None and match[2] != "0")


def implied(dataset: Any) -> dict[str, Any]:
    """BigDataViewer keeps unsigned 16-bit samples as signed ones, for Java's sake."""
    is_viewer = _BIG_DATA_VIEWER.fullmatch(nodes.name_of(dataset))
    is_older = is_viewer and dataset.dtype.name == "int16"
    setup = nodes.child(dataset.file, nodes.name_of(dataset).split("/")[2]) if is_older else None
    # Newer files name their type, which may really be signed.
    is_signed = setup is not None and nodes.attributes(setup).get("dataType") == "int16"
    return {cf.UNSIGNED: "true"} if is_older and not is_signed else {}


def extent(dataset: Any) -> tuple[int, ...]:
    """Return the shape of what a dataset holds. Imaris pads its volumes to whole chunks."""
    if is_imaris(nodes.name_of(dataset)) and dataset.ndim == 3:
        stated = nodes.attributes(dataset.parent)
        sizes = (next(cf.numbers(stated.get(f"ImageSize{axis}")), 0) for axis in "ZYX")
        pairs = zip(sizes, dataset.shape, strict=True)
        return tuple(int(size) if 1 <= size <= length else length for size, length in pairs)
    return tuple(dataset.shape)


def voxel(dataset: Any) -> units.Sizes:
    """Return the voxel size of an Imaris volume, from the corners of its box."""
    group = nodes.child(dataset.file, "DataSetInfo/Image")
    if group is None or not is_imaris(nodes.name_of(dataset)) or dataset.ndim != 3:
        return {}
    stated, sizes = nodes.attributes(group), {}
    for k, (axis, length) in enumerate(zip("XYZ", reversed(extent(dataset)), strict=True)):
        if len(ends := [*cf.numbers([stated.get(f"Ext{end}{k}") for end in ("Min", "Max")])]) == 2:
            sizes[axis] = abs(ends[1] - ends[0]) / length, str(stated.get("Unit", "um"))
    return sizes


def levels(dataset: Any) -> Iterator[Any]:
    """Yield the levels below a full volume, from the largest down."""
    match, above = _match(nodes.name_of(dataset)), dataset
    for number in itertools.count(1) if match and match[2] == "0" else ():
        assert match is not None
        level = nodes.child(dataset.file, f"{match[1]}{number}{match[3]}")
        if not _is_like(level, above) or level.is_virtual or level.external:
            return
        if not all(0 < m <= n for m, n in zip(extent(level), extent(above), strict=True)):
            return
        yield (above := level)


def may_be_level(other: Any, dataset: Any) -> bool:
    """Tell whether a dataset has the type of another, and two or more of its sides divided."""

    def divided(factor: int) -> int:
        pairs = zip(other.shape, dataset.shape, strict=True)
        return sum(m < n and m in (n // factor, -(-n // factor)) for m, n in pairs)

    return _is_like(other, dataset) and max(map(divided, _FACTORS)) >= 2


def renew_histograms(dataset: Any) -> None:
    """Count an Imaris volume's samples again, in the bins that its histograms have."""
    group = dataset.parent
    stated = nodes.attributes(group) if is_imaris(nodes.name_of(dataset)) else {}
    for bins in ("", "1024"):
        ends = [*cf.numbers([stated.get(f"Histogram{end}{bins}") for end in ("Min", "Max")])]
        histogram = nodes.child(group, f"Histogram{bins}")
        is_own = isinstance(histogram, h5py.Dataset) and histogram.ndim == 1
        is_own = is_own and not (histogram.is_virtual or histogram.external)
        if is_own and len(ends) == 2 and -np.inf < ends[0] < ends[1] < np.inf:
            low, high = ends
            parts = (dataset[at] for at in runs(extent(dataset), 8, dataset.chunks))
            histogram[...] = sum(
                np.histogram(part.astype(float).clip(low, high), len(histogram), (low, high))[0]
                for part in parts
            )


def _match(path: str) -> re.Match[str] | None:
    return _IMARIS.fullmatch(path) or _BIG_DATA_VIEWER.fullmatch(path)


def _is_like(node: Any, dataset: Any) -> bool:
    is_array = isinstance(node, h5py.Dataset)
    return is_array and (node.ndim, node.dtype) == (dataset.ndim, dataset.dtype)
