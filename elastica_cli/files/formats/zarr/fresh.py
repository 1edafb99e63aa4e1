"""A new Zarr store for an image that comes from another format."""

import math
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from elastica_cli.arrays.layout import Layout, WritableSamples
from elastica_cli.files.axes import View, ome_axes, unrecorded
from elastica_cli.files.formats.zarr.hierarchy import named_layout
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.image import Series
from elastica_cli.files.pyramid import halved

CHUNK_SIDE = 512
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}

Created = tuple[WritableSamples, list[PurePosixPath], Layout, list[str]]
"""The samples to fill; the paths and the layout of all levels as stored; and warnings."""


def create(series: Series, target: Path, dtype: np.dtype[Any], *, as_ome: bool) -> Created:
    """Make an OME-Zarr image if that is asked for and possible, or else a plain array."""
    axes, shape = series.layout.axes, series.samples.shape
    warnings = []
    if as_ome:
        # OME-Zarr has no axis for the samples of a pixel, so they become channels.
        renamed = ome_axes(axes.replace("S", "C")) if not {"S", "C"} <= set(axes) else None
        if renamed:
            return _create_ome(series, renamed, target, dtype)
        warnings.append(f"OME-Zarr cannot hold the axes {axes}, so a plain array was written")
    names = [None if letter == "Q" else letter.lower() for letter in axes]
    _create_array(target, shape, axes, names, dtype)
    warnings += unrecorded(series, named_layout(names, shape))
    if series.levels:
        warnings.append("not kept in a plain array: pyramid levels; name the output .ome.zarr")
    return ZarrSamples(target, "r+"), [PurePosixPath()], series.layout, warnings


def _create_ome(series: Series, renamed: str, target: Path, dtype: np.dtype[Any]) -> Created:
    axes = "".join(letter for letter in _TYPES if letter in renamed)
    shapes = [tuple(series.samples.shape[renamed.index(letter)] for letter in axes)]
    for _ in range(series.levels):
        shapes.append(halved(shapes[-1], axes))
    sizes = series.micrometres
    multiscale = {
        "axes": [
            {"name": k.lower(), "type": _TYPES[k], **({"unit": "micrometer"} if k in sizes else {})}
            for k in axes
        ],
        "datasets": [
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
            for level in range(len(shapes))
            for scale in [[sizes.get(k, 1.0) * (2**level if k in "YX" else 1) for k in axes]]
        ],
    }
    attributes = {"ome": {"version": "0.5", "multiscales": [multiscale]}}
    zarr.create_group(store=target, zarr_format=3, attributes=attributes)
    for level, shape in enumerate(shapes):
        _create_array(target / str(level), shape, axes, [k.lower() for k in axes], dtype)

    samples = View(ZarrSamples(target / "0", "r+"), [axes.index(letter) for letter in renamed])
    stored = replace(
        series.layout, axes=axes.replace("C", "S" if "S" in series.layout.axes else "C")
    )
    paths = [PurePosixPath(str(level)) for level in range(len(shapes))]
    return samples, paths, stored, unrecorded(series, Layout(renamed))


def _create_array(
    path: Path, shape: tuple[int, ...], axes: str, names: list[Any], dtype: np.dtype[Any]
) -> None:
    lengths = dict(zip(axes, shape, strict=True))
    chunk = {"Y": min(lengths["Y"], CHUNK_SIDE), "X": min(lengths["X"], CHUNK_SIDE)}
    chunk["S"] = min(lengths.get("S", 1), 4)
    chunk["Z"] = max(1, CHUNK_SIDE**2 // math.prod(chunk.values()))
    zarr.create_array(
        store=path,
        shape=shape,
        chunks=tuple(min(n, chunk.get(letter, 1)) for n, letter in zip(shape, axes, strict=True)),
        dtype=dtype,
        dimension_names=names if any(names) else None,
        zarr_format=3,
    )
