"""Zeiss's CZI. The tiles of each scene are put together, with later ones on top."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region, Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated, pieces
from elastica_cli.files.formats.microscope.czi_directory import Directory, Subblock, read_directory
from elastica_cli.files.formats.microscope.scenes import Scene, to_image
from elastica_cli.files.image import Header, Image
from elastica_cli.files.missing.gaps import Uncovered
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.source import CUT, Source, damaged, size_of

_WORDS = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
_ORDER = "BVIRHTCZYX"
_PLAIN, _ZSTD_WITH_HEADER = 0, 6
_PICTURE_CODECS = {1: "jpeg", 3: "jpeg", 4: "jpegxr"}
_BYTE_CODECS = {2: "lzw", 5: "zstd", _ZSTD_WITH_HEADER: "zstd"}
_BYTES_APART = b"\3\1\1"


@dataclass(frozen=True)
class _Mosaic:
    scene: Scene
    axes: str
    subblocks: Sequence[Subblock]
    corners: Sequence[tuple[int, ...]]


def probe(source: Source) -> Header:
    """Read the directory."""
    return _measure(_survey(source))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode every scene at full resolution: with `scratch`, into a file."""
    mosaics, file = _survey(source), RawFile.open(source)
    decoded = (
        (number, region, values)
        for number, mosaic in enumerate(mosaics)
        for subblock, corner in zip(mosaic.subblocks, mosaic.corners, strict=True)
        for region, values in _placed(_decode(file, subblock, mosaic.axes), corner, subblock)
    )
    scenes = [mosaic.scene for mosaic in mosaics]
    arrays = pieces.gather([scene.extent for scene in scenes], decoded, scratch)
    return to_image("czi", "Zeiss", scenes, arrays)


def _survey(source: Source) -> list[_Mosaic]:
    size = size_of(source)
    directory = isolated.call("CZI", size, read_directory, source)
    if not directory.subblocks:
        raise damaged("it has no pixels")
    finest: dict[tuple[int, int], float] = {}
    for each in directory.subblocks:
        _check(each, size)
        finest[_channel(each)] = max(finest.get(_channel(each), 0), _zoom(each))
    # Channels of another type or resolution cannot share an array.
    groups: dict[tuple[Any, ...], list[Subblock]] = {}
    levels: dict[int, set[int]] = {}
    for each in sorted(directory.subblocks, key=lambda each: (each.scene, each.tile)):
        if (reduction := finest[_channel(each)] / _zoom(each)) > 1.25:
            levels.setdefault(each.scene, set()).add(round(math.log2(reduction)))
        else:
            key = each.scene, each.dtype, each.samples, round(finest[_channel(each)], 1)
            groups.setdefault(key, []).append(each)
    mosaics = [_mosaic(own, directory, len(levels.get(key[0], ()))) for key, own in groups.items()]
    limits.check_claim(_measure(mosaics).nbytes, size)
    return mosaics


def _check(subblock: Subblock, size: int) -> None:
    if min(*subblock.size.values(), *subblock.stored.values()) < 1:
        raise damaged("a subblock has no pixels")
    limits.check_array(tuple(subblock.stored.values()), subblock.dtype)
    if not 0 <= subblock.length <= size - subblock.offset:
        raise ImageError(CUT)
    if subblock.compression not in (_PLAIN, *_PICTURE_CODECS, *_BYTE_CODECS):
        raise ImageError(
            f"CZI with compression {subblock.compression} is not supported; save it uncompressed"
        )
    if subblock.compression == _PLAIN and _nbytes(subblock) > subblock.length:
        raise limits.overclaimed(_nbytes(subblock), subblock.length)
    limits.check_claim(_nbytes(subblock), size)


def _measure(mosaics: Sequence[_Mosaic]) -> Header:
    coded = (each for mosaic in mosaics for each in mosaic.subblocks if each.compression != _PLAIN)
    piece = max(map(_nbytes, coded), default=0)
    return Header.of("czi", [mosaic.scene.extent for mosaic in mosaics], streams=True, piece=piece)


def _nbytes(subblock: Subblock) -> int:
    return math.prod(subblock.stored.values()) * subblock.samples * subblock.dtype.itemsize


def _channel(subblock: Subblock) -> tuple[int, int]:
    return subblock.scene, subblock.start.get("C", 0)


def _zoom(subblock: Subblock) -> float:
    """Along the longer side, because a thin tile at the edge of a pyramid is rounded up."""
    axis = max("XY", key=lambda axis: subblock.size[axis])
    return subblock.stored[axis] / subblock.size[axis]


def _mosaic(subblocks: Sequence[Subblock], directory: Directory, levels: int) -> _Mosaic:
    first = subblocks[0]
    axes = "".join(sorted({axis for each in subblocks for axis in each.start}, key=_ORDER.find))
    zoom = {axis: first.stored[axis] / first.size[axis] for axis in first.size}
    channels = sorted({each.start.get("C", 0) for each in subblocks})

    def start(each: Subblock, axis: str) -> int:
        own = each.start.get(axis, 0)
        is_single = axis == "C" and each.size.get("C", 1) == 1
        return channels.index(own) if is_single else round(own * zoom.get(axis, 1))

    corners = np.array([[start(each, axis) for axis in axes] for each in subblocks], np.int64)
    corners -= corners.min(axis=0)
    ends = corners + [[each.stored.get(axis, 1) for axis in axes] for each in subblocks]
    sizes = {_WORDS.get(axis, axis): int(n) for axis, n in zip(axes, ends.max(axis=0), strict=True)}
    names = directory.channels
    sizes["S"] = min(first.samples, 3)  # A fourth sample only fills the pixel up.
    starts, stops = (np.insert(box, len(axes), n, 1) for box, n in ((corners, 0), (ends, 3)))
    scene = Scene(
        directory.scenes.get(first.scene, ""),
        sizes,
        first.dtype,
        {axis: size / zoom.get(axis, 1) for axis, size in directory.micrometres.items()},
        [names[k] if 0 <= k < len(names) else "" for k in channels],
        directory.interval,
        levels=levels,
        unrecorded=Uncovered(starts, stops, tuple(sizes.values())),
    )
    return _Mosaic(scene, axes, subblocks, [tuple(corner) for corner in corners.tolist()])


def _decode(file: RawFile, subblock: Subblock, axes: str) -> Samples:
    """Return a subblock's samples, with the axes of its scene and then those of a pixel."""
    shape = (*(subblock.stored.get(axis, 1) for axis in axes), subblock.samples)
    if subblock.compression == _PLAIN:
        return RawArray(file, shape, subblock.dtype, subblock.offset)
    data, size = file.contents(subblock.offset, subblock.length), _nbytes(subblock)
    if codec := _PICTURE_CODECS.get(subblock.compression):
        pixels = np.atleast_3d(isolated.decode(codec, data, size))
        if pixels.shape[-1] < min(subblock.samples, 3) or pixels.dtype != subblock.dtype:
            raise damaged("a subblock is not of the type that its header states")
        # ZEN writes some tiles a pixel larger or smaller than it states.
        pixels = pixels[: shape[-3], : shape[-2], : min(subblock.samples, 3)][..., ::-1]
        return pixels.reshape((1,) * (len(shape) - 3) + pixels.shape)
    header = data[: data[0]] if subblock.compression == _ZSTD_WITH_HEADER else b""
    plain = isolated.decode(_BYTE_CODECS[subblock.compression], data[len(header) :], size, out=size)
    octets = np.frombuffer(plain, np.uint8)
    if header == _BYTES_APART and subblock.dtype.itemsize == 2:
        octets = octets.reshape(2, -1).T.ravel()  # All low bytes come first.
    return octets.view(subblock.dtype).reshape(shape)


def _placed(
    samples: Samples, corner: tuple[int, ...], subblock: Subblock
) -> Iterator[tuple[Region, NDArray[Any]]]:
    """Yield a subblock's pieces with their places in the scene, as RGB where it has BGR."""
    for region in runs(samples.shape[:-1], subblock.samples * subblock.dtype.itemsize):
        place = (
            slice(at + part.start, at + part.stop) for at, part in zip(corner, region, strict=True)
        )
        yield tuple(place), samples[region][..., 2::-1]
