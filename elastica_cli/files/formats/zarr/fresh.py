"""A new Zarr store for an image that comes from another format."""

import math
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from elastica_cli.arrays.layout import Layout, WritableSamples
from elastica_cli.arrays.values import limits
from elastica_cli.files.axes import View, ome_axes, unrecorded
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.image import Series
from elastica_cli.files.metadata import cf
from elastica_cli.files.metadata.dimensions import named_layout
from elastica_cli.files.pyramid import halved

CHUNK_SIDE = 512
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_COLOURS = ("FF0000", "00FF00", "0000FF", "FFFFFF", "00FFFF", "FF00FF", "FFFF00")

Created = tuple[WritableSamples, list[PurePosixPath], Layout, list[str]]
"""The samples to fill; the paths and the layout of all levels as stored; and warnings."""


def create(series: Series, target: Path, dtype: np.dtype[Any], *, as_ome: bool) -> Created:
    """Make an OME-Zarr image if that is asked for and possible, or else a plain array."""
    axes, shape = series.layout.axes, series.samples.shape
    warnings = []
    # OME-Zarr has no axis for the samples of a pixel, so they become channels.
    renamed = ome_axes(axes.replace("S", "C")) if not {"S", "C"} <= set(axes) else None
    if as_ome:
        if renamed:
            return _create_ome(series, renamed, target, dtype)
        warnings.append(f"OME-Zarr cannot hold the axes {axes}, so a plain array was written")
    names = [None if letter == "Q" else letter.lower() for letter in axes]
    _create_array(target, shape, axes, names, dtype, _fill(series, dtype))
    warnings += unrecorded(series, named_layout(names, shape))
    if lost := ["pyramid levels"] * bool(series.levels) + series.acquisition():
        remedy = "; name the output .ome.zarr" * bool(renamed)
        warnings.append(f"not kept in a plain array: {', '.join(lost)}{remedy}")
    return ZarrSamples(target, "r+"), [PurePosixPath()], series.layout, warnings


def _create_ome(series: Series, renamed: str, target: Path, dtype: np.dtype[Any]) -> Created:
    axes = "".join(letter for letter in _TYPES if letter in renamed)
    shapes = [tuple(series.samples.shape[renamed.index(letter)] for letter in axes)]
    for _ in range(series.levels):
        shapes.append(halved(shapes[-1], axes))
    sizes = {**series.micrometres, **({"T": series.interval} if series.interval else {})}
    units = {k: {"unit": "second" if k == "T" else "micrometer"} for k in sizes}
    multiscale = {
        "axes": [{"name": k.lower(), "type": _TYPES[k], **units.get(k, {})} for k in axes],
        "datasets": [
            {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
            for level in range(len(shapes))
            for scale in [[sizes.get(k, 1.0) * (2**level if k in "YX" else 1) for k in axes]]
        ],
    }
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    if series.channels and series.length("C") == dict(zip(axes, shapes[0], strict=True)).get(
        "C", 1
    ):
        ome["omero"] = {"channels": _channels(series, dtype)}
    zarr.create_group(store=target, zarr_format=3, attributes={"ome": ome})
    names = [k.lower() for k in axes]
    for level, shape in enumerate(shapes):
        _create_array(target / str(level), shape, axes, names, dtype, _fill(series, dtype))

    samples = View(ZarrSamples(target / "0", "r+"), [axes.index(letter) for letter in renamed])
    stored = replace(
        series.layout, axes=axes.replace("C", "S" if "S" in series.layout.axes else "C")
    )
    paths = [PurePosixPath(str(level)) for level in range(len(shapes))]
    return samples, paths, stored, unrecorded(series, Layout(renamed))


def _channels(series: Series, dtype: np.dtype[Any]) -> list[dict[str, Any]]:
    """Return the channels' names, each with the colour and the window that must go with one."""
    channels = []
    for index, name in enumerate(series.channels):
        start, end = _window(series, index)
        least, most = (start, end) if dtype.kind == "f" else limits(dtype)
        colour = _COLOURS[index % len(_COLOURS)] if len(series.channels) > 1 else "FFFFFF"
        window = {"min": least, "max": most, "start": start, "end": end}
        channels.append({"label": name, "color": colour, "window": window, "active": True})
    return channels


def _window(series: Series, channel: int) -> tuple[float, float]:
    """Return the range of the values in the middle of a channel, for a viewer to start with."""
    region = []
    for letter, n in zip(series.layout.axes, series.samples.shape, strict=True):
        length = min(n, CHUNK_SIDE) if letter in "YXS" else 1
        start = channel if letter == "C" else (n - length) // 2
        region.append(slice(start, start + length))
    values = series.samples[tuple(region)]
    values = values[np.isfinite(values) & ~series.layout.is_nodata(values)]
    return (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)


def _fill(series: Series, dtype: np.dtype[Any]) -> float | None:
    nodata = series.layout.nodata
    return None if nodata is None else cf.converted(nodata, series.samples.dtype, dtype)


def _create_array(
    path: Path,
    shape: tuple[int, ...],
    axes: str,
    names: list[Any],
    dtype: np.dtype[Any],
    nodata: float | None,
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
        fill_value=nodata or 0,
        attributes=None if nodata is None else {cf.FILL: cf.encoded(nodata, dtype)},
        zarr_format=3,
    )
