"""Decode one strip or tile.

tifffile does the general-purpose compressions. Image codecs are called from here, because their
colours and masks depend on the page's tags in ways that tifffile does not follow.
"""

import io
import math
from typing import Any

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC

from elastica_cli.arrays.values import convert
from elastica_cli.errors import ImageError
from elastica_cli.files.formats import isolated, jpeg_segments
from elastica_cli.files.formats.quiet import complaints
from elastica_cli.files.formats.tiff import lzw, tags
from elastica_cli.files.source import damaged

JPEG = {COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY}
_APERIO_YCBCR = 33003
_JPEG_2000 = {_APERIO_YCBCR, 33004, 33005, 34712}
_CODECS = {
    **dict.fromkeys((22610, 34934), "jpegxr"),
    **dict.fromkeys((50002, 52546), "jpegxl"),
    COMPRESSION.PNG: "png",
    COMPRESSION.WEBP: "webp",
}
_PLAIN_JPEG = (0xC0, 0xC1, 0xC2)
_LUMA = (0.299, 0.587, 0.114)
_TOO_FEW = "a strip or tile decodes to too few samples"


def decode_segment(
    page: tifffile.TiffPage, data: bytes, index: int, shape: tuple[int, ...], nodata: float | None
) -> NDArray[Any]:
    """Return the part of a segment that lies within the page, in that part's ZYXS `shape`."""
    size = math.prod(page.chunks) * np.dtype(page.dtype).itemsize
    if page.compression in JPEG:
        values = _jpeg(page, data, size)
    elif page.compression in _JPEG_2000:
        values = isolated.decode("jpeg2k", data, size)
        says_ycbcr = page.compression == _APERIO_YCBCR or page.photometric == PHOTOMETRIC.YCBCR
        if says_ycbcr and shape[3] == 3 and not _decodes_to_rgb(data):
            values = _to_rgb(values, page)
    elif page.compression == COMPRESSION.LERC and page.predictor == 1:
        values = _lerc(page, data, size, shape[3], nodata)
    elif page.compression in _CODECS:
        # WebP leaves out an alpha channel that is opaque throughout.
        options = (
            {"hasalpha": True} if (page.compression, shape[3]) == (COMPRESSION.WEBP, 4) else {}
        )
        values = isolated.decode(_CODECS[page.compression], data, size, **options)
    else:
        values = _general(page, data, index)
    if values.ndim < 4:
        values = _as_segment(values, page, shape)
    return values[: shape[0], : shape[1], : shape[2]].reshape(shape)


def _general(page: tifffile.TiffPage, data: bytes, index: int) -> NDArray[Any]:
    if page.compression == COMPRESSION.LZW:
        ordered = bytes(imagecodecs.bitorder_decode(data)) if page.fillorder == 2 else data
        if not lzw.is_safe(ordered):
            raise damaged("an LZW strip or tile has an unknown code")
    # tifffile pads a short segment with zeros, and says so only in its log.
    with complaints() as logged:
        values = page.decode(data, index)[0]
    if values is None or any("truncated" in message for message in logged):
        raise damaged(_TOO_FEW)
    return values


def _as_segment(
    values: NDArray[Any], page: tifffile.TiffPage, shape: tuple[int, ...]
) -> NDArray[Any]:
    """Give a codec's picture the axes ZYXS. At the page's edge it may or may not be padded."""
    width = page.tilewidth if page.is_tiled else page.imagewidth
    depth = page.tiledepth if page.is_tiled else 1
    if values.size == math.prod(shape):
        return values.reshape(shape)
    rows, rest = divmod(values.size, depth * width * shape[3])
    if rest or rows < shape[1]:
        raise damaged(_TOO_FEW)
    return values.reshape(depth, rows, width, shape[3])


def _jpeg(page: tifffile.TiffPage, data: bytes, size: int) -> NDArray[Any]:
    if page.jpegheader:
        data = page.jpegheader + data + jpeg_segments.END
    if page.compression == COMPRESSION.JPEG and data.rfind(jpeg_segments.END) < 0:
        raise damaged("a JPEG strip or tile has no end")
    segments = jpeg_segments.read_segments(io.BytesIO(data), 0)
    marker, depth, height, width, samples = jpeg_segments.frame_header(segments)
    options: dict[str, Any] = {"tables": page.jpegtables, "shape": page.chunks[:2]}
    if samples == 3:
        # The tags say whether three samples are YCbCr, and the decoder would assume that they are.
        # But a JFIF segment, which TIFF's own writers leave out, marks an ordinary JPEG file.
        is_jfif = any(segment.data.startswith(jpeg_segments.JFIF) for segment in segments)
        is_ycbcr = is_jfif or page.photometric == PHOTOMETRIC.YCBCR
        options |= {"colorspace": None if is_ycbcr else "RGB", "outcolorspace": "RGB"}
    if marker in _PLAIN_JPEG and depth == 8 and 0 < height * width * samples <= 4 * size:
        return imagecodecs.jpeg8_decode(data, **options)
    return isolated.decode("jpeg", data, size, **options)


def _decodes_to_rgb(data: bytes) -> bool:
    """Tell whether the JPEG 2000 decoder itself turns three components into RGB."""
    start = data.find(b"\xff\x4f\xff\x51")
    colours = data.find(b"colr\x01", 0, max(start, 0))
    if colours >= 0 and int.from_bytes(data[colours + 7 : colours + 11]) == 18:
        return True  # A JP2 box says sYCC.
    if data[start + 46 : start + 48] != b"\1\1":
        return (
            colours < 0
        )  # It takes subsampled components for chroma, unless a box says otherwise.
    position = start + 2
    while position < len(data) and data[position : position + 2] != b"\xff\x52":
        position += 2 + int.from_bytes(data[position + 2 : position + 4])
    return data[position + 8 : position + 9] == b"\1"  # The codestream has a colour transform.


def _to_rgb(ycbcr: NDArray[Any], page: tifffile.TiffPage) -> NDArray[Any]:
    """Convert by the formulas of TIFF 6.0, section 21."""

    def ratios(code: int, default: tuple[float, ...]) -> NDArray[np.float32]:
        terms = np.array(page.tags.valueof(code, ()), np.float32)
        is_sound = terms.shape == (2 * len(default),) and terms[1::2].all()
        return terms[::2] / terms[1::2] if is_sound else np.array(default, np.float32)

    top = 2**page.bitspersample - 1
    middle = (top + 1) // 2
    black, white = ratios(tags.BLACK_AND_WHITE, (0, top, *(middle, top) * 2)).reshape(3, 2).T
    red, green, blue = ratios(tags.YCBCR_COEFFICIENTS, _LUMA)
    if not (green > 0 and (white > black).all()):
        raise damaged("its YCbCr tags make no sense")
    scales = np.array([top, top - middle, top - middle], np.float32) / (white - black)
    luma, to_blue, to_red = np.moveaxis((ycbcr - black) * scales, -1, 0)
    r, b = luma + (2 - 2 * red) * to_red, luma + (2 - 2 * blue) * to_blue
    rgb = np.stack([r, (luma - red * r - blue * b) / green, b], axis=-1)
    return convert(rgb, ycbcr.dtype, top)


def _lerc(
    page: tifffile.TiffPage, data: bytes, size: int, samples: int, nodata: float | None
) -> NDArray[Any]:
    """Decode LERC, whose mask stands for NaN, for transparency, or for nodata."""
    values, valid = isolated.decode("lerc", data, size, masks=True)
    # libtiff hands LERC the samples in the file's byte order.
    values = values.view(np.dtype(page.dtype).newbyteorder(page.parent.byteorder)).astype(
        page.dtype
    )
    width = page.tilewidth if page.is_tiled else page.imagewidth
    if values.ndim == 2:
        values = values[..., None]
    elif valid is not None and valid.ndim == 3:  # Bands with a mask each lie one after another.
        values, valid = np.moveaxis(values, 0, -1), np.moveaxis(valid, 0, -1)
    elif values.shape[1:] != (width, samples) and values.shape[::2] == (samples, width):
        values = np.moveaxis(values, 0, -1)
    valid = np.ones(values.shape[:2], bool) if valid is None else valid
    valid = valid if valid.ndim == 3 else valid[..., None]
    if values.dtype == np.uint8 and values.shape[2] == samples - 1 and 2 in page.extrasamples:
        return np.concatenate([values, valid * np.uint8(255)], axis=-1)
    if valid.all():
        return values
    mark = math.nan if values.dtype.kind == "f" else nodata
    if mark is None:
        raise ImageError(
            "its LERC mask marks missing pixels, but it has no nodata value to keep them missing; "
            "give it one, as with gdal_edit -a_nodata"
        )
    return np.where(valid, values, values.dtype.type(mark))
