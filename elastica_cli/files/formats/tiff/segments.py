"""Cut a page into strips or tiles, compress them, and state in tags how they are stored."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import RUN_BYTES, runs
from elastica_cli.files.formats.bits import pack_rows
from elastica_cli.files.formats.tiff import tags
from elastica_cli.files.formats.tiff.pages import LOSSLESS, Coding
from elastica_cli.files.metadata import ifd
from elastica_cli.files.metadata.ifd import ByteOrder, Tag

STRIP_BYTES = 2**18
DEFLATE_LEVEL = 3
"""Higher levels take several times as long, and gain a few percent on photographs."""


def for_output(coding: Coding, dtype: np.dtype[Any]) -> Coding:
    """Return how a page is written, given the type that its samples have now.

    A predictor is never added, because ImageJ shows garbage for most of them.
    """
    if dtype != coding.dtype:
        photometric = coding.photometric
        if photometric == PHOTOMETRIC.PALETTE or coding.flip:
            photometric = PHOTOMETRIC.MINISBLACK
        bits = 1 if dtype.kind == "b" else 8 * dtype.itemsize
        coding = replace(
            coding, dtype=dtype, bits=bits, photometric=photometric, flip=(), predictor=False
        )
    if coding.compression not in LOSSLESS:
        coding = replace(coding, compression=COMPRESSION.ADOBE_DEFLATE, predictor=False)
    if (
        coding.compression in (COMPRESSION.NONE, COMPRESSION.PACKBITS)
        or coding.bits != 8 * dtype.itemsize
        or (dtype.kind != "f" and dtype.itemsize > 4)
    ):
        coding = replace(coding, predictor=False)
    if coding.tile:
        length, width = coding.tile
        size = length * width * coding.shape[4] * dtype.itemsize
        if length % 16 or width % 16 or size > RUN_BYTES:
            coding = replace(coding, tile=(256, 256))
    return coding


def count(coding: Coding) -> int:
    """Return the number of strips or tiles in a page."""
    return math.prod(-(-n // step) for n, step in zip(coding.shape, _unit(coding), strict=True))


def largest_size(coding: Coding) -> int:
    """Return a bound on the bytes that a page takes, even if it is noise."""
    padded = count(coding) * math.prod(_unit(coding)) * coding.dtype.itemsize
    if coding.compression == COMPRESSION.NONE:
        return padded if coding.tile else coding.nbytes
    growth = 1.5 if coding.compression in (COMPRESSION.LZW, COMPRESSION.PACKBITS) else 1.01
    return int(growth * padded) + 128 * count(coding)


def encode(
    page: Samples, coding: Coding, order: ByteOrder, mapper: Callable[..., Iterator[bytes]]
) -> Iterator[bytes]:
    """Yield the segments of a page, holding only a few of them in memory at a time."""
    unit = _unit(coding)
    for region in runs(coding.shape, coding.dtype.itemsize, unit):
        samples = page[region]
        pieces = [
            coding.flipped(plane[y : y + unit[2], x : x + unit[3]], separate)
            for separate, planes in enumerate(samples, region[0].start)
            for plane in planes
            for y in range(0, plane.shape[0], unit[2])
            for x in range(0, plane.shape[1], unit[3])
        ]
        yield from mapper(partial(_compress, coding=coding, order=order), pieces)


def storage_tags(
    coding: Coding, offsets: Sequence[int], counts: Sequence[int], order: ByteOrder, big: bool
) -> tuple[Tag, ...]:
    """Return the tags that tell a reader how to find and decode a page."""
    separate, depth, length, width, _ = coding.shape
    wide = ifd.LONG8 if big else ifd.LONG
    entries: list[tuple[int, int, Sequence[int]]] = [
        (tags.WIDTH, ifd.LONG, [width]),
        (tags.LENGTH, ifd.LONG, [length]),
        (tags.BITS, ifd.SHORT, [coding.bits] * coding.samples),
        (tags.COMPRESSION, ifd.SHORT, [coding.compression]),
        (tags.PHOTOMETRIC, ifd.SHORT, [coding.photometric]),
        (tags.SAMPLES, ifd.SHORT, [coding.samples]),
        (tags.PLANAR, ifd.SHORT, [2 if separate > 1 else 1]),
        (tags.TILE_OFFSETS if coding.tile else tags.STRIP_OFFSETS, wide, offsets),
        (tags.TILE_COUNTS if coding.tile else tags.STRIP_COUNTS, wide, counts),
    ]
    if coding.tile:
        entries.append((tags.TILE_LENGTH, ifd.LONG, [coding.tile[0]]))
        entries.append((tags.TILE_WIDTH, ifd.LONG, [coding.tile[1]]))
    else:
        entries.append((tags.ROWS_PER_STRIP, ifd.LONG, [_unit(coding)[2]]))
    if depth > 1:
        entries.append((tags.DEPTH, ifd.LONG, [depth]))
    if coding.extras:
        entries.append((tags.EXTRA_SAMPLES, ifd.SHORT, coding.extras))
    if coding.predictor:
        entries.append((tags.PREDICTOR, ifd.SHORT, [3 if coding.dtype.kind == "f" else 2]))
    if sample_format := {"i": 2, "f": 3}.get(coding.dtype.kind):
        entries.append((tags.SAMPLE_FORMAT, ifd.SHORT, [sample_format] * coding.samples))
    return tuple(Tag.of(code, kind, numbers, order) for code, kind, numbers in entries)


def _unit(coding: Coding) -> tuple[int, ...]:
    _, _, length, width, samples = coding.shape
    rows = min(length, max(1, STRIP_BYTES // (width * samples * coding.dtype.itemsize)))
    return (1, 1, *(coding.tile or (length if coding.one_strip else rows, width)), samples)


def _compress(piece: NDArray[Any], coding: Coding, order: ByteOrder) -> bytes:
    if coding.tile and piece.shape[:2] != coding.tile:
        missing = np.subtract(coding.tile, piece.shape[:2])
        piece = np.pad(piece, [(0, missing[0]), (0, missing[1]), (0, 0)])
    piece = np.ascontiguousarray(piece)
    if coding.bits != 8 * piece.itemsize:
        piece = pack_rows(piece.reshape(len(piece), -1), coding.bits)
    elif coding.predictor and piece.dtype.kind == "f":
        # This predictor orders the bytes by significance, whatever the file's byte order.
        piece = imagecodecs.floatpred_encode(piece, axis=-2)
    else:
        if coding.predictor:
            piece = imagecodecs.delta_encode(piece, axis=-2)
        piece = piece.astype(piece.dtype.newbyteorder(order), copy=False)
    rows = piece.reshape(len(piece), -1).view(np.uint8)
    match coding.compression:
        case COMPRESSION.NONE:
            return rows.tobytes()
        case COMPRESSION.PACKBITS:
            return bytes(imagecodecs.packbits_encode(rows, axis=-1))
        case COMPRESSION.LZW:
            return bytes(imagecodecs.lzw_encode(rows.tobytes()))
        case COMPRESSION.ZSTD:
            return bytes(imagecodecs.zstd_encode(rows.tobytes()))
        case COMPRESSION.LZMA:
            return bytes(imagecodecs.lzma_encode(rows.tobytes(), level=1))
    return bytes(imagecodecs.deflate_encode(rows.tobytes(), level=DEFLATE_LEVEL))
