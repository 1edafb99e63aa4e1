"""One page as it lies in the file: what it means, whether it is all there, and its pixels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC

from elastica_cli.arrays.layout import Mask, Region
from elastica_cli.arrays.regions import RUN_BYTES, runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats.tiff import tags
from elastica_cli.files.formats.tiff.decoders import decode_segment
from elastica_cli.files.formats.tiff.pages import Coding
from elastica_cli.files.metadata.ifd import Directory
from elastica_cli.files.raw import RawArray, RawFile
from elastica_cli.files.source import CUT, damaged

_NOT_PICTURES = {PHOTOMETRIC.CFA, PHOTOMETRIC.LOGL, PHOTOMETRIC.LOGLUV}


@dataclass(frozen=True, slots=True)
class Stored:
    """A summary of one page. tifffile's own is too large to keep for each page of a long stack."""

    coding: Coding
    subfile_type: int
    nodata: float | None
    palette: NDArray[Any] | None
    stale: frozenset[int]
    """The tags that are no longer true once the page is decoded."""
    start: int | None
    """The offset of the samples, if they lie in one run and need no decoding."""
    segment_bytes: int
    """The decoded size of a strip or tile."""
    is_sparse: bool


def examine(file: tifffile.TiffFile, directory: Directory, *, measured: bool) -> Stored:
    """Summarise a page, and refuse it if its data cannot all be there.

    In a `measured` file (ImageJ, OME) a palette or an inverted scale is only for display.
    """
    page = _load(file, directory)
    if page.dtype is None:
        raise ImageError("the TIFF sample format is not supported; export it at 8, 16 or 32 bits")
    limits.check_array(page.shaped, page.dtype)
    numbers = page.compression, page.photometric, *page.dataoffsets[:1], *page.databytecounts[:1]
    if not all(isinstance(number, int | np.integer) for number in numbers):
        raise damaged("a tag that must hold whole numbers does not")
    if page.photometric in _NOT_PICTURES:
        raise ImageError("raw mosaics and LogLuv are not supported; develop it to RGB first")
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise ImageError(
            f"TIFF compression {page.compression} is not supported; export it with Deflate or LZW"
        )
    is_sparse = _check_segments(page, file.filehandle.size)

    shape, dtype, extras = page.shaped, page.dtype, tuple(map(int, page.extrasamples))
    samples = shape[0] * shape[4]
    bits = 8 * dtype.itemsize
    if dtype.kind in "bu" and isinstance(page.bitspersample, int) and page.bitspersample % 8:
        bits = page.bitspersample
    photometric, nodata = int(page.photometric), _nodata(directory, dtype)
    palette, flip, stale = None, [], set()
    if directory.get(tags.PHOTOMETRIC) is None:
        photometric = PHOTOMETRIC.RGB if samples == 3 else PHOTOMETRIC.MINISBLACK
    elif photometric == PHOTOMETRIC.PALETTE and not measured:
        palette = _palette(page, nodata)
        shape, dtype, nodata = (*shape[:4], palette.shape[1]), palette.dtype, None
        photometric, bits, extras = PHOTOMETRIC.RGB, 8 * dtype.itemsize, (2,) * (shape[4] - 3)
        stale = {tags.COLOUR_MAP, tags.NODATA, *tags.VALUE_RANGE}
    elif photometric == PHOTOMETRIC.MINISWHITE and dtype.kind in "bu":
        if not measured and nodata is None:
            flip = [2**bits - 1] + [0] * (samples - 1)
    elif photometric == PHOTOMETRIC.CIELAB and dtype.kind == "u":
        flip = [2 ** (bits - 1) * (sample in (1, 2)) for sample in range(samples)]
    elif photometric == PHOTOMETRIC.YCBCR:
        if page.compression in tifffile.TIFF.IMAGE_COMPRESSIONS and shape[4] == 3:
            photometric, stale = PHOTOMETRIC.RGB, {*tags.YCBCR}
        elif page.is_subsampled:
            raise ImageError("subsampled YCbCr is supported only with JPEG; export it as RGB")
    if photometric != PHOTOMETRIC.YCBCR:
        # Slides have this tag beside RGB, and readers would expect the output to be subsampled.
        stale.add(tags.YCBCR_SUBSAMPLING)

    tile = (page.tilelength, page.tilewidth) if page.is_tiled else None
    compression, predictor = (
        int(page.compression),
        page.predictor == (3 if dtype.kind == "f" else 2),
    )
    coding = Coding(
        shape, dtype, photometric, bits, extras, compression, predictor, tile, tuple(flip)
    )
    start = page.dataoffsets[0] if page.is_final and not is_sparse else None
    segment_bytes = math.prod(page.chunks) * coding.nbytes // page.size
    limits.check_claim(segment_bytes, file.filehandle.size)
    kind = int(page.subfiletype)
    return Stored(coding, kind, nodata, palette, frozenset(stale), start, segment_bytes, is_sparse)


def decode(
    file: tifffile.TiffFile, raw: RawFile, directory: Directory, stored: Stored, run: int = 0
) -> Iterator[tuple[Region, NDArray[Any]]]:
    """Yield a page in parts of bounded size, or the plane that lies `run` planes behind it."""
    page = _load(file, directory)
    if stored.start is None:
        pieces = _bands(page, raw, stored)
    else:
        dtype = np.dtype(page.dtype).newbyteorder(file.byteorder)
        array = RawArray(raw, page.shaped, dtype, stored.start + run * page.nbytes)
        pieces = (
            (region, array[region])
            for separate in range(page.shaped[0])
            for part in runs(page.shaped[1:], stored.coding.nbytes // page.size)
            for region in [(slice(separate, separate + 1), *part)]
        )
    for region, values in pieces:
        if stored.palette is None:
            yield region, stored.coding.flipped(values, region[0].start)
        else:
            indices = values[..., 0].view(np.uint8) if values.dtype == bool else values[..., 0]
            yield (*region[:4], slice(None)), stored.palette[indices]


def unwritten(file: tifffile.TiffFile, directory: Directory) -> tuple[tuple[int, ...], Mask]:
    """Return the five lengths of a page's strips or tiles, and which of them are left out."""
    page = _load(file, directory)
    count, samples = math.prod(page.chunked), page.shaped[4]
    is_there = np.logical_and(page.dataoffsets[:count], page.databytecounts[:count])
    return (1, *_step(page), samples), ~is_there


def _step(page: tifffile.TiffPage) -> tuple[int, int, int]:
    if page.is_tiled:
        return page.tiledepth, page.tilelength, page.tilewidth
    return 1, page.rowsperstrip, page.shaped[3]


def _load(file: tifffile.TiffFile, directory: Directory) -> tifffile.TiffPage:
    file.filehandle.seek(directory.offset)
    page = tifffile.TiffPage(file, index=0)
    if page.photometric != PHOTOMETRIC.YCBCR:
        page.subsampling = None
    return page


def _check_segments(page: tifffile.TiffPage, size: int) -> bool:
    """Check that the strips or tiles lie within the file, and tell whether some are left out."""
    needed = math.prod(page.chunked)
    offsets, counts = page.dataoffsets, page.databytecounts
    if page.is_final and offsets[0]:
        if min(sum(counts), size - offsets[0]) < page.nbytes:
            raise limits.overclaimed(page.nbytes, max(0, min(sum(counts), size - offsets[0])))
        return False
    if min(len(offsets), len(counts)) < needed:
        raise damaged(f"its header claims {needed:,} strips or tiles, but lists {len(offsets):,}")
    if any(offset + count > size for offset, count in zip(offsets, counts, strict=False)):
        raise ImageError(CUT)
    is_sparse = not (all(offsets[:needed]) and all(counts[:needed]))
    # GDAL and slide scanners leave out empty tiles. Elsewhere it means that writing broke off.
    if is_sparse and not (page.is_tiled or tags.GEO_KEYS in page.tags):
        raise damaged("some of its strips were never written")
    return is_sparse


def _bands(
    page: tifffile.TiffPage, raw: RawFile, stored: Stored
) -> Iterator[tuple[Region, NDArray[Any]]]:
    """Decode strips one by one, and tiles several abreast so that they make long rows."""
    separate, depth, length, width, samples = page.shaped
    step = _step(page)
    span = step[2] * max(1, RUN_BYTES // stored.segment_bytes)
    index = 0
    for s, z, y in np.ndindex(separate, -(-depth // step[0]), -(-length // step[1])):
        front, top = z * step[0], y * step[1]
        deep, high = min(step[0], depth - front), min(step[1], length - top)
        for left in range(0, width, span):
            right = min(left + span, width)
            parts = []
            for x in range(left, right, step[2]):
                shape = (deep, high, min(step[2], width - x), samples)
                parts.append(_segment(page, raw, index, shape, stored.nodata))
                index += 1
            region = np.s_[s : s + 1, front : front + deep, top : top + high, left:right, :]
            yield region, (parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2))[None]


def _segment(
    page: tifffile.TiffPage, raw: RawFile, index: int, shape: tuple[int, ...], nodata: float | None
) -> NDArray[Any]:
    offset, count = page.dataoffsets[index], page.databytecounts[index]
    if not (offset and count):
        return np.full(shape, nodata or 0, page.dtype)
    data = bytearray(count)
    raw.read(memoryview(data), offset)
    return decode_segment(page, bytes(data), index, shape, nodata)


def _nodata(directory: Directory, dtype: np.dtype[Any]) -> float | None:
    """Parse GDAL's tag to the value that such samples have, if the type can hold it."""
    tag = directory.get(tags.NODATA)
    try:
        value = float(tag.text().replace(",", ".") if tag else "")
    except ValueError:
        return None
    if dtype.kind == "f":
        # The largest float is often written with too few digits, and then lies just outside.
        largest = float(np.finfo(dtype).max)
        return float(
            dtype.type(np.clip(value, -largest, largest) if math.isfinite(value) else value)
        )
    if dtype.kind in "iu" and value.is_integer():
        return value if np.iinfo(dtype).min <= value <= np.iinfo(dtype).max else None
    return None


def _palette(page: tifffile.TiffPage, nodata: float | None) -> NDArray[Any]:
    """Return a page's colours as RGB, of 8 bits if that loses nothing; nodata is transparent."""
    if page.colormap is None or page.samplesperpixel != 1:
        raise ImageError("the palette is missing or has extra samples; export it as RGB")
    colours = page.colormap.T.astype(np.uint16)
    high, low = colours >> 8, colours & 0xFF
    if not high.any():
        colours = low.astype(np.uint8)
    elif not low.any() or (low == high).all():
        colours = high.astype(np.uint8)
    if nodata is None:
        return colours
    opacity = np.where(np.arange(len(colours)) == nodata, 0, np.iinfo(colours.dtype).max)
    return np.column_stack([colours, opacity.astype(colours.dtype)])
