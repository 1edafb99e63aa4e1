"""OpenEXR. Each layer of colour or luminance is a picture, and all other channels are copied.

The library's headers cannot pass between processes, so the writer opens the input again.
"""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.values import convert
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated
from elastica_cli.files.formats.photo import exr_text
from elastica_cli.files.image import Header, Image, Metadata, Output, Series, raster
from elastica_cli.files.source import Source, contents, damaged, decoding

_TITLE = "OpenEXR"
_LOSSY = re.compile("PXR24|B44|DWA|LJ2K")
_SPACE = "(w|world|o|obj|object|cam|camera|local|ref|rest|point)?"
_NO_PICTURE = re.compile(
    r"crypto|depth|normal|motion|velocity|vector|position|disparity|matte|mask|index|variance"
    r"|sample.?(count|rate)|tangent|curvature|texcoord|barycentric|(cpu|render).?time|ray.?count"
    r"|samplerinfo|wirecolor|coverage|facing.?ratio|inv_density|[a-z]id$|(^|\.)rest$"
    # Whole words: positions and normals in any space, and renderers' other short names.
    rf"|(^|[^a-z])({_SPACE}(p|n|pos|nor|nrm|norm){_SPACE}|z|pz|uvw?s?|st|mv|mvec|ids?|mist|xyz"
    r"|forward|backward|flow|n[ngs]|ngn|[tv]n|vlen|d[pn]d[a-z]+)($|[^a-z])"
)
_BLOCK = 8
_SIGNED = "whole areas are negative, as in normals or positions, but were taken for a picture"
_STRUCTURE = {
    *("channels", "compression", "dataWindow", "displayWindow", "lineOrder", "type", "tiles"),
    *("pixelAspectRatio", "screenWindowCenter", "screenWindowWidth", "name", "chunkCount"),
}


class _Layer(NamedTuple):
    part: int
    name: str
    channels: tuple[str, ...]
    """Grey or the three colours, and then any alpha."""


@dataclass(frozen=True)
class _Record:
    data: bytes
    nbytes: int
    layers: Sequence[_Layer]
    dtypes: Sequence[np.dtype[Any]]


def probe(source: Source) -> Header:
    """Read the headers of all parts."""
    data = contents(source)
    header = isolated.call(_TITLE, len(data), _measure, data)
    limits.check_claim(header.nbytes, len(data))
    return header


def read(source: Source, scratch: Path | None) -> Image:
    """Decode the data window of each picture."""
    data = contents(source)
    nbytes = probe(data).nbytes
    image, layers = isolated.call(_TITLE, nbytes, _decode, data)
    dtypes = [series.samples.dtype for series in image.series]
    return replace(image, native=_Record(data, nbytes, layers, dtypes))


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the input's parts with the new pictures in them, or else one new part."""
    pictures = [np.atleast_3d(series.load()) for series in image.series]
    warnings: list[str] = []
    if isinstance(record := image.native, _Record):
        with decoding(_TITLE):
            file, warnings = isolated.call(_TITLE, record.nbytes, _rewrite, record, pictures)
    else:
        (pixels,), layout = pictures, image.series[0].layout
        if layout.alpha is not None and not layout.premultiplied:
            pixels = np.dstack([pixels[..., :-1] * pixels[..., -1:], pixels[..., -1]])
            warnings.append("colour was multiplied by its alpha, as OpenEXR has it")
        file = isolated.call(_TITLE, pixels.nbytes, _create, pixels)
    stream.write(file)
    return warnings


def _open(data: bytes, *, header_only: bool = False) -> Any:
    import OpenEXR

    data = data if exr_text.is_utf8(data) else exr_text.from_latin1(data)
    return OpenEXR.File(io.BytesIO(data), separate_channels=True, header_only=header_only)


def _measure(data: bytes) -> Header:
    arrays = []
    for part in _open(data, header_only=True).parts:
        if "deep" in part.type().name:
            raise ImageError("deep OpenEXR data is not supported; flatten it first")
        (left, top), (right, bottom) = (map(int, corner) for corner in part.header["dataWindow"])
        limits.check_pixels(width := right - left + 1, height := bottom - top + 1)
        # The header alone does not tell halves from floats.
        arrays.append(((len(part.header["channels"]), height, width), np.dtype(np.float32)))
    return Header.of("exr", arrays)


def _decode(data: bytes) -> tuple[Image, list[_Layer]]:
    expected, parts = len(_open(data, header_only=True).parts), _open(data).parts
    # The library passes over a part whose pixels it cannot read.
    if len(parts) < expected or not all(part.channels for part in parts):
        raise damaged("its pixels are cut short or cannot be decoded")
    layers = [layer for k, part in enumerate(parts) for layer in _layers(k, part)]
    signed = [layer for layer in layers if _is_signed(layer, parts[layer.part].channels)]
    # The main picture may lie below zero, as after a dark frame was taken away.
    layers = [layer for layer in layers if layer not in signed or not layer.name] or layers
    notes = [_SIGNED] * any(layer in signed for layer in layers)
    layers = layers or [layer for k, part in enumerate(parts) for layer in _unnamed(k, part)]
    if not layers:
        raise ImageError("it holds only depth, ids or vectors; render a colour channel too")
    layers = [_without_idle_alpha(layer, parts[layer.part].channels) for layer in layers]
    series = tuple(_series(layer, parts[layer.part].channels) for layer in layers)
    taken = {(layer.part, name) for layer in layers for name in layer.channels}
    rest = [n for k, part in enumerate(parts) for n in part.channels if (k, n) not in taken]
    others = ["other channels"] * bool(rest)
    headers = [part.header for part in parts]
    if any(header.keys() - _STRUCTURE for header in headers):
        others.append("OpenEXR attributes")
    if any(not np.array_equal(each["dataWindow"], each["displayWindow"]) for each in headers):
        others.append("display window")
    if any(s.layout.alpha is not None and (s.load()[..., -1] != 1).any() for s in series):
        others.append("the mark that colour is premultiplied")
    unexpected = (name for name in rest if name.rpartition(".")[2] != "A")
    if copied := list(dict.fromkeys(name.rpartition(".")[0] or name for name in unexpected)):
        more = f" and {len(copied) - 5} more" * (len(copied) > 5)
        notes.append(f"taken as no pictures, and not denoised: {', '.join(copied[:5])}{more}")
    return Image("exr", series, tuple(notes), Metadata(others=tuple(others))), layers


def _candidates(part: Any) -> Iterator[tuple[str, str, str]]:
    """Yield the layer, the own name and the full name of each channel that may be a picture."""
    for name, channel in part.channels.items():
        layer, _, own = name.rpartition(".")
        is_dense = channel.xSampling == channel.ySampling == 1 and channel.pixels.dtype.kind == "f"
        if is_dense and not any(_NO_PICTURE.search(n.lower()) for n in (layer, part.name())):
            yield layer, own, name


def _layers(number: int, part: Any) -> Iterator[_Layer]:
    found: dict[str, dict[str, str]] = {}
    for layer, own, name in _candidates(part):
        key = own[0].upper() if own.lower() in ("red", "green", "blue", "alpha") else own.upper()
        found.setdefault(layer, {})[key] = name
    for layer, names in sorted(found.items()):
        title, alpha = layer or part.name(), (names["A"],) if "A" in names else ()
        if names.keys() >= set("RGB"):
            yield _Layer(number, title, (names["R"], names["G"], names["B"], *alpha))
        elif "Y" in names and "X" not in names:
            yield _Layer(number, title, (names["Y"], *alpha))
        else:
            yield from (_Layer(number, names[k], (names[k],)) for k in "RGB" if k in names)


def _unnamed(number: int, part: Any) -> Iterator[_Layer]:
    """In a file without colours, such as a spectral one, any other channel is a picture."""
    for _, own, name in _candidates(part):
        if own != "A" and not _NO_PICTURE.search(own.lower()):
            yield _Layer(number, name, (name,))


def _is_signed(layer: _Layer, channels: Mapping[str, Any]) -> bool:
    """Tell vectors from light, in which noise and ringing never make a whole block negative."""
    if len(layer.channels) < 3:
        return False
    is_negative = sum(channels[name].pixels.astype(np.float32) for name in layer.channels[:3]) < 0
    rows, columns = (length // _BLOCK for length in np.shape(is_negative))
    blocks = np.asarray(is_negative)[: rows * _BLOCK, : columns * _BLOCK]
    return bool(blocks.reshape(rows, _BLOCK, columns, _BLOCK).all(axis=(1, 3)).any())


def _without_idle_alpha(layer: _Layer, channels: Mapping[str, Any]) -> _Layer:
    """Colour shows even where alpha is 0, as a glow does. Such an alpha must hide nothing."""
    *colours, last = (channels[name].pixels for name in layer.channels)
    is_idle = len(colours) in (1, 3) and any(colour[last == 0].any() for colour in colours)
    return layer._replace(channels=layer.channels[:-1]) if is_idle else layer


def _series(layer: _Layer, channels: Mapping[str, Any]) -> Series:
    # Colour is premultiplied, but may exceed its alpha, which `Layout.premultiplied` rules out.
    pixels = np.dstack([channels[name].pixels for name in layer.channels])
    return replace(raster(pixels), name=layer.name)


def _rewrite(record: _Record, pictures: Sequence[NDArray[Any]]) -> tuple[bytes, list[str]]:
    import OpenEXR

    file, warnings = _open(record.data), []
    for layer, dtype, pixels in zip(record.layers, record.dtypes, pictures, strict=True):
        channels = file.parts[layer.part].channels
        for k, name in enumerate(layer.channels):
            old = channels[name]
            new = convert(
                pixels[..., k], old.pixels.dtype if pixels.dtype == dtype else pixels.dtype
            )
            channels[name] = OpenEXR.Channel(name, np.ascontiguousarray(new), 1, 1, old.pLinear)
    for part in file.parts:
        header = part.header
        if _LOSSY.match(name := header["compression"].name):
            header["compression"] = OpenEXR.ZIP_COMPRESSION
            warnings.append(f"{name.partition('_')[0]} compression is lossy, and became ZIP")
        if (tiles := header.get("tiles")) and tiles.mode != OpenEXR.ONE_LEVEL:
            tiles.mode = OpenEXR.ONE_LEVEL
            warnings.append("not kept in OpenEXR: the reduced levels; make them with exrmaketiled")
        header.pop("chunkCount", None)
    file.write(buffer := io.BytesIO())
    data = buffer.getvalue()
    return data if exr_text.is_utf8(record.data) else exr_text.to_latin1(data), warnings


def _create(pixels: NDArray[Any]) -> bytes:
    import OpenEXR

    names = ("Y", "YA", "RGB", "RGBA")[pixels.shape[2] - 1]
    channels = {name: np.ascontiguousarray(pixels[..., k]) for k, name in enumerate(names)}
    header = {"compression": OpenEXR.ZIP_COMPRESSION, "type": OpenEXR.scanlineimage}
    OpenEXR.File(header, channels).write(buffer := io.BytesIO())
    return buffer.getvalue()
