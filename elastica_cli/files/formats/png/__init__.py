"""PNG and APNG. The pixels are coded anew, and the other chunks are copied as they are."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.files import limits
from elastica_cli.files.formats.png import ancillary
from elastica_cli.files.formats.png.chunks import (
    GREY,
    GREY_ALPHA,
    PALETTE,
    RGB,
    RGBA,
    STORED_SAMPLES,
    Chunk,
    Geometry,
    file_of,
    read_chunks,
)
from elastica_cli.files.formats.png.pixels import decode, encode
from elastica_cli.files.image import Header, Image, Output, Series, raster
from elastica_cli.files.metadata import c2pa
from elastica_cli.files.source import Source, open_source, size_of

DEFLATE_EXPANSION = 1032


class _Record(NamedTuple):
    chunks: Sequence[Chunk]
    depth: int
    """Of the decoded samples, which is what bKGD and sBIT refer to."""


def probe(source: Source) -> Header:
    """Read the chunks before the pixels."""
    with open_source(source) as stream:
        return _measure(list(read_chunks(stream, until=b"IDAT")), size_of(source))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode a file. A palette becomes RGB, and a transparent colour an alpha channel."""
    with open_source(source) as stream:
        chunks = list(read_chunks(stream))
    kinds = [chunk.kind for chunk in chunks]
    leading = chunks[: kinds.index(b"IDAT")]
    _measure(leading, size_of(source))
    geometry = Geometry.parse(chunks[0])
    tables = [chunk for chunk in leading if chunk.kind in (b"PLTE", b"tRNS")]
    unsigned = ancillary.unsigned(chunks)
    kept, notes = ancillary.select(unsigned, geometry)
    metadata = replace(ancillary.to_metadata(kept), stale=(c2pa.NAME,) * (unsigned != chunks))

    series = []
    animated = b"acTL" in kinds[: len(leading)]
    if animated:
        from elastica_cli.files.formats.png.animation import read_frames

        frames, timing = read_frames(chunks, geometry, tables)
        metadata = replace(metadata, animation=timing)
        series.append(_series(frames, geometry, animated=True))
    if not animated or b"fcTL" not in kinds[: len(leading)]:
        pixels = decode(geometry, tables, (data for kind, data in chunks if kind == b"IDAT"))
        series.append(replace(_series(pixels, geometry), auxiliary=animated))

    if geometry.colour_type == PALETTE:
        notes.append("the palette was expanded to RGB")
    elif series[0].length("S") > STORED_SAMPLES[geometry.colour_type]:
        notes.append("the transparent colour became an alpha channel")
    record = _Record(kept, _depth(series[0]))
    flavour = "APNG" if animated else None
    return Image("png", tuple(series), tuple(notes), metadata, flavour, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode an image, without interlacing."""
    series, *still = image.series
    colour_type = (GREY, GREY_ALPHA, RGB, RGBA)[series.length("S") - 1]
    geometry = Geometry(series.length("X"), series.length("Y"), _depth(series), colour_type)
    warnings = []
    if not isinstance(image.native, _Record):
        chunks = [*ancillary.from_metadata(image.metadata), ancillary.PIXELS]
    else:
        chunks = list(image.native.chunks)
        if image.native.depth != geometry.depth:
            chunks = [chunk for chunk in chunks if chunk.kind not in (b"bKGD", b"sBIT")]
            if still or len(chunks) < len(image.native.chunks):
                warnings.append("not kept at the new depth: background, significant bits, preview")
            still = []

    if timing := image.metadata.animation:
        from elastica_cli.files.formats.png.animation import write_frames

        fallback = still[0].load() if still else None
        pixels = [*write_frames(series.load(), timing, geometry, fallback)]
    else:
        pixels = [Chunk(b"IDAT", part) for part in encode(series.load(), geometry.depth)]
    place = chunks.index(ancillary.PIXELS)
    chunks[place : place + 1] = pixels
    for piece in file_of([geometry.chunk(), *chunks]):
        stream.write(piece)
    return warnings


def _measure(leading: Sequence[Chunk], size: int) -> Header:
    """Work out the decoded size from the chunks before IDAT, and apply the limits."""
    width, height, depth, colour_type, _ = Geometry.parse(leading[0])
    found: dict[bytes, bytes] = dict(leading)
    frames = 1
    if b"acTL" in found:
        frames = int.from_bytes(found[b"acTL"][:4]) + (b"fcTL" not in found)
    limits.check_pixels(width, height, frames)
    filtered = width * height * STORED_SAMPLES[colour_type] * depth // 8
    if filtered > size * DEFLATE_EXPANSION:
        raise limits.overclaimed(filtered, size)
    samples = 3 if colour_type == PALETTE else STORED_SAMPLES[colour_type]
    samples += b"tRNS" in found and colour_type <= PALETTE
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    header = Header.of("png", [((frames, height, width, samples), dtype)])
    limits.check_claim(header.nbytes, size)
    return header


def _series(pixels: NDArray[Any], geometry: Geometry, *, animated: bool = False) -> Series:
    """Wrap decoded pixels. libpng stretches grey of 1, 2 or 4 bits to 8, which is undone."""
    if geometry.depth >= 8 or pixels.shape[-1] > 1:
        return raster(pixels, animated=animated)
    if geometry.depth == 1:
        return raster(pixels > 0, animated=animated)
    return raster(pixels >> (8 - geometry.depth), animated=animated, maximum=2**geometry.depth - 1)


def _depth(series: Series) -> int:
    if series.samples.dtype == bool:
        return 1
    if series.layout.maximum:
        return series.layout.maximum.bit_length()
    return 8 * series.samples.dtype.itemsize
