"""JPEG 2000, as a JP2 file or a bare codestream. OpenJPEG handles the pixels."""

import math
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated
from elastica_cli.files.formats.photo import boxes, jp2_boxes
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.image import Header, Image, Metadata, Output, Series, raster
from elastica_cli.files.metadata import c2pa
from elastica_cli.files.pictures import unscaled
from elastica_cli.files.source import CUT, Source, contents

_START, _END = b"\xff\x4f", b"\xff\xd9"
_SIZE, _CODING, _COMMENT, _TILE = b"\xff\x51", b"\xff\x52", b"\xff\x64", b"\xff\x90"
_MOST_BITS = 24  # Beyond this, OpenJPEG's arithmetic overflows.
_PALETTE = (b"pclr", b"cmap")


@dataclass(frozen=True)
class _File:
    boxes: Sequence[Box]
    """Empty for a bare codestream."""
    header: Sequence[Box]
    segments: Sequence[tuple[bytes, bytes]]
    """The marker and the data of each segment before the first tile."""
    shape: tuple[int, int, int]
    bits: int
    dtype: np.dtype[Any]


def probe(source: Source) -> Header:
    """Read the boxes, and the codestream's main header."""
    return _measure(_parse(contents(source)))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode the picture. A palette and YCC become RGB."""
    data = contents(source)
    file = _parse(data)
    measured = _measure(file)
    pixels = isolated.decode("jpeg2k", _without_profile(file) or data, measured.nbytes)
    series = _series(pixels, file)
    kept = jp2_boxes.unsigned(file.boxes)
    metadata = jp2_boxes.to_metadata(kept, file.header) if kept else Metadata()
    metadata = replace(metadata, stale=(c2pa.NAME,) * (kept != list(file.boxes)))
    notes = ("the palette was expanded",) * (b"pclr" in dict(file.header))
    is_reversible = dict(file.segments)[_CODING][9] == 1
    bare = [Box(kind, b"" if kind == b"jp2c" else data) for kind, data in kept]
    record = replace(file, boxes=bare)
    return Image(measured.format, (series,), notes, metadata, None, not is_reversible, record)


def check(image: Image, dtype: np.dtype[Any] | None, name: str) -> None:
    """Refuse more bits than the codec keeps."""
    for series in image.primary:
        new = series.samples.dtype if dtype is None else dtype
        if _bits(series, new) > _MOST_BITS:
            raise ImageError(f"JPEG 2000 holds at most {_MOST_BITS} bits; write TIFF instead")


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode losslessly, unless the input was lossy already or a quality is given."""
    (series,) = image.series
    record = image.native if isinstance(image.native, _File) else None
    bits = _bits(series, series.samples.dtype)
    signed = series.samples.dtype.kind == "i"
    warnings = [unscaled(series)] * (series.layout.maximum not in (None, 2 ** (bits - signed) - 1))
    quality = output.quality_for(image)
    if quality and series.layout.alpha is not None:
        quality = None  # The codec cannot spare the alpha.
        warnings += ["--quality has no effect on JPEG 2000 with alpha"] * bool(output.quality)
    code = _with_comments(_encode(series, bits, quality, output.threads), record)
    if output.format == "j2k":
        stream.write(code)
        lost = ", ".join(image.metadata.others) if record else ""
        return warnings + [f"not kept in a bare codestream: {lost}"] * bool(lost)
    found = record.boxes if record and record.boxes else None
    made = []
    for kind, data in found or jp2_boxes.from_metadata(image.metadata, series):
        if kind == b"jp2h":
            data = boxes.join(_header(list(boxes.split(data)), series, bits))
        elif kind == b"ftyp":
            data = data.replace(b"jph ", b"jp2 ")  # The new code is never high-throughput.
        made.append(Box(kind, code if kind == b"jp2c" else data))
    stream.write(boxes.join(made))
    return warnings


def _parse(data: bytes) -> _File:
    found = [] if data.startswith(_START) else list(boxes.split(data))
    codes = [box.data for box in found if box.kind == b"jp2c"] if found else [data]
    if len(codes) > 1:
        raise ImageError(f"this JPX file holds {len(codes)} pictures; export each as JP2 or TIFF")
    # OpenJPEG fills a missing end with grey.
    if not codes or not codes[0].rstrip(b"\0").endswith(_END):
        raise ImageError(CUT)
    segments = list(_segments(codes[0]))
    size = dict(segments)[_SIZE]
    right, bottom, left, top, count, depth = struct.unpack_from(">2x4I16xHB", size)
    header = list(boxes.split(dict(found).get(b"jp2h", b"")))
    if palette := dict(header).get(b"pclr"):
        count, depth = len(dict(header).get(b"cmap", b"")) // 4 or count, palette[3]
    signed, bits = depth >> 7, (depth & 127) + 1
    dtype = np.dtype(f"{'ui'[signed]}{1 if bits <= 8 else 2 if bits <= 16 else 4}")
    file = _File(found, header, segments, (bottom - top, right - left, count), bits, dtype)
    limits.check_pixels(right - left, bottom - top)
    limits.check_claim(_measure(file).nbytes, len(data))
    return file


def _measure(file: _File) -> Header:
    return Header.of("jp2" if file.boxes else "j2k", [(file.shape, file.dtype)])


def _segments(code: bytes) -> Iterator[tuple[bytes, bytes]]:
    at = len(_START)
    while at < len(code) and (marker := code[at : at + 2]) != _TILE:
        end = at + 2 + max(2, int.from_bytes(code[at + 2 : at + 4]))
        yield marker, code[at + 4 : end]
        at = end


def _without_profile(file: _File) -> bytes:
    """Return the file with a plain colour space, or the decoder would convert it to sRGB."""
    number = jp2_boxes.colour_number(file.header)
    if number != jp2_boxes.SYCC:
        number = jp2_boxes.SRGB if file.shape[2] > 2 else jp2_boxes.GREY
    plain = jp2_boxes.named_colour(number)
    header = boxes.join(plain if box.kind == b"colr" else box for box in file.header)
    needed = (box for box in file.boxes if box.kind in (b"jP  ", b"ftyp", b"jp2h", b"jp2c"))
    return boxes.join(Box(kind, header if kind == b"jp2h" else data) for kind, data in needed)


def _series(pixels: NDArray[Any], file: _File) -> Series:
    signed = pixels.dtype.kind == "i"
    maximum = 2 ** (file.bits - signed) - 1 if file.bits < 8 * pixels.itemsize else None
    if pixels.ndim == 2:
        return raster(pixels, maximum=maximum)
    count, number = pixels.shape[2], jp2_boxes.colour_number(file.header)
    is_cmyk = number == jp2_boxes.CMYK and count >= 4
    rgb = count > 2 and number in (None, jp2_boxes.SRGB, jp2_boxes.SYCC)
    kinds = [kind for _, kind, _ in jp2_boxes.channels(file.header)]
    opacities = {jp2_boxes.OPACITY, jp2_boxes.PREMULTIPLIED}
    # The decoder puts the colours first. Without definitions, viewers go by the count.
    has_alpha = bool(opacities & {*kinds}) if kinds else count == 2 or (count == 4 and rgb)
    alpha = count - 1 if has_alpha else None
    if has_alpha and len(kinds) == count and kinds[0] == jp2_boxes.COLOUR:
        alpha = next(k for k, kind in enumerate(kinds) if kind in opacities)
    premultiplied = jp2_boxes.PREMULTIPLIED in kinds
    layout = Layout("YXS", rgb, alpha, premultiplied, maximum=maximum)
    return Series(pixels, layout, model="CMYK" if is_cmyk else None)


def _bits(series: Series, dtype: np.dtype[Any]) -> int:
    maximum = series.layout.maximum if dtype == series.samples.dtype else None
    return maximum.bit_length() + (dtype.kind == "i") if maximum else 8 * dtype.itemsize


def _encode(series: Series, bits: int, quality: int | None, threads: int) -> bytes:
    import imagecodecs

    pixels = series.load()
    if pixels.dtype.kind == "i":
        pixels = pixels.clip(-(2 ** (bits - 1)), None)
    pixels = pixels.astype(f"{pixels.dtype.kind}{1 if bits <= 8 else 2 if bits <= 16 else 4}")
    decibels = None
    if quality:
        # The codec aims at a PSNR over the whole range, of which deep data often uses a small part.
        used = max(255, int(pixels.max()) - int(pixels.min()))
        decibels = round(20 + 0.3 * quality + max(0, 20 * math.log10(2**bits / used)))
    code = imagecodecs.jpeg2k_encode(
        pixels,
        decibels,
        codecformat="j2k",
        planar=False,
        bitspersample=bits,
        mct=series.layout.rgb,
        numthreads=threads,
    )
    return bytes(code)


def _with_comments(code: bytes, record: _File | None) -> bytes:
    """Put the input's comments in the place of the encoder's."""
    comments = [each for each in record.segments if each[0] == _COMMENT] if record else []
    if not comments:
        return code
    own = list(_segments(code))
    rest = code[len(_START) + sum(4 + len(data) for _, data in own) :]
    segments = [each for each in own if each[0] != _COMMENT] + comments
    return _START + b"".join(m + (len(d) + 2).to_bytes(2) + d for m, d in segments) + rest


def _header(old: Sequence[Box], series: Series, bits: int) -> Iterator[Box]:
    """Yield the boxes of a header that is true of the decoded samples."""
    depth = bits - 1 + 128 * (series.samples.dtype.kind == "i")
    flags = dict(old).get(b"ihdr", b"")[12:14] or bytes(2)
    yield Box(b"ihdr", struct.pack(">2IH2B", *map(series.length, "YXS"), depth, 7) + flags)
    for box in old:
        if box == jp2_boxes.named_colour(jp2_boxes.SYCC):
            yield jp2_boxes.named_colour(jp2_boxes.SRGB)
        elif box.kind == b"cdef":
            yield from jp2_boxes.definitions(series)
        elif box.kind not in (b"ihdr", b"bpcc", *_PALETTE):
            yield box
