"""Find the images in a Zarr store of version 2 or 3, and what OME-Zarr says about them."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any

from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.axes import guess_layout
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.metadata import units
from elastica_cli.files.registry import NUMBERS, is_store
from elastica_cli.files.source import damaged

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs", ".zmetadata")

_LETTERS = {
    **{letter.lower(): letter for letter in "TCZYXSI"},
    "time": "T",
    "channel": "C",
    "band": "C",
    "depth": "Z",
    "lat": "Y",
    "latitude": "Y",
    "lon": "X",
    "longitude": "X",
}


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


@dataclass(frozen=True)
class Multiscale:
    """An array to denoise."""

    paths: Sequence[PurePosixPath]
    """Its own, and then those of its reduced levels."""
    samples: ZarrSamples
    layout: Layout
    micrometres: Mapping[str, float] = field(default_factory=dict)


def nodes(root: Path, path: PurePosixPath | None = None) -> Iterator[Node]:
    """Yield all groups and arrays, parents first, without listing any chunks."""
    path = path or PurePosixPath()
    folder = root / path
    if (folder / "zarr.json").is_file():
        record = json.loads((folder / "zarr.json").read_bytes())
        node = Node(path, record["node_type"] == "array", record.get("attributes") or {})
    else:
        file = folder / ".zattrs"
        attributes = json.loads(file.read_bytes()) if file.is_file() else {}
        node = Node(path, (folder / ".zarray").is_file(), attributes)
    yield node
    if not node.is_array:
        for child in sorted(folder.iterdir()):
            if is_store(child):
                yield from nodes(root, path / child.name)


def find_images(root: Path, found: Sequence[Node]) -> list[Multiscale]:
    """Return the images of OME-Zarr, but for labels; or else all arrays that could be images."""
    arrays = {node.path: node for node in found if node.is_array}
    pyramids = [node for node in found if "multiscales" in node.ome and not node.is_array]
    images: dict[PurePosixPath, Multiscale] = {}
    for node in pyramids:
        if "image-label" not in node.ome and "labels" not in node.path.parts:
            for multiscale in node.ome["multiscales"]:
                image = _multiscale(root, node, multiscale, arrays)
                images.setdefault(image.paths[0], image)
    if not pyramids:
        # By xarray's convention these give the position of each pixel.
        names = " ".join(str(node.attributes.get("coordinates", "")) for node in found).split()
        for path, node in arrays.items():
            samples = ZarrSamples(root / path)
            is_image = len(samples.shape) > 1 and samples.dtype.name in NUMBERS
            if node is found[0] or (is_image and path.name not in names):
                images[path] = _plain(node, samples)
    if not images:
        raise ImageError("the store holds no image, or only labels; name an array within it")
    for path, image in images.items():
        _check_claim(root / path, image.samples)
    return list(images.values())


def named_layout(names: Sequence[Any] | None, shape: tuple[int, ...]) -> Layout:
    """Understand an array from the names of its axes, or from its shape if they lack Y and X."""
    letters = [_LETTERS.get(str(name).lower(), "Q") for name in names or ()]
    axes = "".join(k if letters.count(k) == 1 else "Q" for k in letters)
    if len(axes) != len(shape) or not {"Y", "X"} <= set(axes):
        return guess_layout(shape)
    samples = shape[axes.index("S")] if "S" in axes else 1
    return Layout(axes, rgb=samples in (3, 4), alpha=3 if samples == 4 else None)


def _plain(node: Node, samples: ZarrSamples) -> Multiscale:
    limits.check_array(samples.shape, samples.dtype)
    names = getattr(samples.array.metadata, "dimension_names", None)
    layout = named_layout(names or node.attributes.get("_ARRAY_DIMENSIONS"), samples.shape)
    return Multiscale([node.path], samples, layout)


def _multiscale(
    root: Path, node: Node, multiscale: Mapping[str, Any], arrays: Mapping[PurePosixPath, Node]
) -> Multiscale:
    datasets = multiscale["datasets"]
    paths = [node.path / dataset["path"] for dataset in datasets]
    # This also keeps a path in the metadata from leading out of the store.
    if not all(path in arrays for path in paths):
        raise damaged("a level that its OME-Zarr metadata lists is missing")
    samples = ZarrSamples(root / paths[0])
    limits.check_array(samples.shape, samples.dtype)
    shape = samples.shape
    for path in paths[1:]:
        level = ZarrSamples(root / path).shape
        if len(level) != len(shape) or not all(
            0 < m <= n for m, n in zip(level, shape, strict=True)
        ):
            raise damaged("its pyramid levels do not shrink")
        shape = level

    # Before version 0.3 the axes were fixed, and before 0.4 they were only names.
    listed = multiscale.get("axes", list("tczyx")[-len(shape) :])
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in listed]
    layout = named_layout([axis["name"] for axis in axes], samples.shape)
    scales = [
        step["scale"]
        for owner in (datasets[0], multiscale)
        for step in owner.get("coordinateTransformations", ())
        if "scale" in step
    ]
    sizes: dict[str, tuple[float, str]] = {}
    for scale in scales:
        for letter, axis, factor in zip(layout.axes, axes, scale, strict=True):
            if letter in "ZYX":
                sizes[letter] = (sizes.get(letter, (1.0,))[0] * factor, axis.get("unit", ""))
    layout = Layout(layout.axes, layout.rgb, layout.alpha, spacing=units.spacing(sizes))
    return Multiscale(paths, samples, layout, units.in_micrometres(sizes))


def _check_claim(folder: Path, samples: ZarrSamples) -> None:
    """Add up chunks only until they bear out the claim, as there may be millions."""
    decoded, stored = samples.array.nbytes, 0
    sizes = (
        os.stat(os.path.join(parent, name)).st_size
        for parent, _, names in os.walk(folder)
        for name in names
    )
    while not limits.is_plausible(decoded, stored):
        if (size := next(sizes, None)) is None:
            raise limits.overclaimed(decoded, stored)
        stored += size
