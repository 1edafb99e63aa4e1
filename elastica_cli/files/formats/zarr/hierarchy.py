"""Find the images in a Zarr store, and what OME-Zarr says about them."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats.zarr.nodes import Node
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.image import Series
from elastica_cli.files.metadata import cf, dimensions, units, variables
from elastica_cli.files.registry import NUMBERS
from elastica_cli.files.source import damaged


@dataclass(frozen=True)
class Multiscale:
    """An array to denoise."""

    paths: Sequence[PurePosixPath]
    """Its own, and then those of its reduced levels."""
    samples: ZarrSamples
    series: Series


def find_images(root: Path, found: Sequence[Node]) -> tuple[list[Multiscale], list[str]]:
    """Return OME-Zarr's images, or else the arrays that are pictures; and notes on the rest."""
    arrays = {node.path: node for node in found if node.is_array}
    pyramids = [node for node in found if "multiscales" in node.ome and not node.is_array]
    images: dict[PurePosixPath, Multiscale] = {}
    for node in pyramids:
        if "image-label" not in node.ome and "labels" not in node.path.parts:
            for multiscale in node.ome["multiscales"]:
                image = _multiscale(root, node, multiscale, arrays)
                images.setdefault(image.paths[0], image)
    doubtful, notes = [], []
    roles = variables.Roles([node.attributes for node in found])
    taken = {path for image in images.values() for path in image.paths}
    for node, samples in _undeclared(root, found, taken):
        role = roles.of(str(node.path), node.attributes, _names(node, samples))
        if node is found[0] or (role == "picture" and min(samples.shape) and not pyramids):
            images[node.path] = _plain(node, samples)
            notes += variables.named_anyway("the array", node.attributes)
            if samples.fill_is_missing and samples.array.fill_value == 0:
                notes.append("xarray takes the fill value 0 for missing data, so zeros stay zeros")
        elif role != "other":
            doubtful.append(str(node.path))
    if not images:
        raise ImageError("the store holds no image, or only labels; name an array within it")
    for path, image in images.items():
        _check_claim(root / path, image.samples)
    return list(images.values()), [*dict.fromkeys(notes), *variables.passed_over(doubtful)]


def _undeclared(
    root: Path, found: Sequence[Node], taken: set[PurePosixPath]
) -> Iterator[tuple[Node, ZarrSamples]]:
    """Yield the arrays that could be images, unless OME-Zarr says that they are not."""
    labels = {node.path for node in found if "image-label" in node.ome}
    is_ome = any("multiscales" in node.ome for node in found)
    for node in found:
        if node is found[0] and node.is_array:
            yield node, ZarrSamples(root)
        elif node.is_array and node.path not in taken:
            is_annotation = is_ome and {"labels", "tables"} & {*node.path.parts}
            if is_annotation or labels & {*node.path.parents}:
                continue
            samples = ZarrSamples(root / node.path)
            if len(samples.shape) > 1 and samples.dtype.name in NUMBERS:
                yield node, samples


def _names(node: Node, samples: ZarrSamples) -> Sequence[Any] | None:
    names = getattr(samples.array.metadata, "dimension_names", None)
    return names or node.attributes.get(cf.DIMENSIONS)


def _plain(node: Node, samples: ZarrSamples) -> Multiscale:
    limits.check_array(samples.shape, samples.dtype)
    layout = dimensions.named_layout(_names(node, samples), samples.shape)
    stored, fill = samples.array.dtype, samples.array.fill_value
    if not samples.fill_is_missing:
        fill = cf.implied_fill(node.attributes, stored, fill)
    layout = cf.with_marks(layout, node.attributes, stored, fill)
    series = Series(samples, layout, scaling=cf.scaling_of(node.attributes))
    return Multiscale([node.path], samples, series)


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
    layout = dimensions.typed_layout(axes, samples.shape)
    scales = [
        step["scale"]
        for owner in (datasets[0], multiscale)
        for step in owner.get("coordinateTransformations", ())
        if "scale" in step
    ]
    steps: dict[str, tuple[float, str]] = {}
    for scale in scales:
        for letter, axis, factor in zip(layout.axes, axes, scale, strict=True):
            steps[letter] = (steps.get(letter, (1.0,))[0] * factor, axis.get("unit") or "")
    sizes = {letter: step for letter, step in steps.items() if letter in "ZYX"}
    # OME-Zarr's fill value of 0 is black, even where its arrays have names for xarray.
    layout = cf.with_marks(
        replace(layout, spacing=units.spacing(sizes)), samples.array.attrs, samples.array.dtype
    )
    series = Series(
        samples,
        layout,
        micrometres=units.in_micrometres(sizes),
        levels=len(paths) - 1,
        scaling=cf.scaling_of(samples.array.attrs),
        interval=units.in_seconds(*steps["T"]) if "T" in steps else None,
    )
    return Multiscale(paths, samples, series.with_channels(_channel_names(node)))


def _channel_names(node: Node) -> list[str]:
    try:
        return [str(channel.get("label") or "") for channel in node.ome["omero"]["channels"]]
    except (AttributeError, KeyError, TypeError):
        return []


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
