"""The pixels of a PNG file, to and from the data of its chunks."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import imagecodecs
import numpy as np
from numpy.typing import NDArray

from elastica_cli.files.formats.bits import pack_rows
from elastica_cli.files.formats.png.chunks import Chunk, Geometry, file_of
from elastica_cli.files.formats.quiet import complaints

LONGEST_CHUNK = 2**30
_PAETH = 4
_BAND_BYTES = 2**16  # The filter's few temporaries of this size stay in a core's cache.

Bytes = NDArray[np.uint8]


def decode(geometry: Geometry, tables: Sequence[Chunk], data: Iterable[bytes]) -> NDArray[Any]:
    """Decode compressed rows to YXS pixels of 8 or 16 bits, with PLTE and tRNS applied."""
    file = b"".join(file_of([geometry.chunk(), *tables, *(Chunk(b"IDAT", part) for part in data)]))
    # libspng is faster, but takes data that ends early for whole.
    with complaints():
        pixels = imagecodecs.png_decode(file)
    return pixels.reshape(geometry.height, geometry.width, -1)


def encode(pixels: NDArray[Any], depth: int) -> list[bytes]:
    """Filter and compress YX or YXS pixels, and return the data of their chunks."""
    # On photographs, one filter and libdeflate's first level come within a few percent of zlib's
    # default size, in a tenth of the time.
    rows = pack_rows(pixels, depth) if depth < 8 else pixels
    data = bytes(imagecodecs.deflate_encode(cast(bytes, _filtered(rows)), level=1))
    return [data[start : start + LONGEST_CHUNK] for start in range(0, len(data), LONGEST_CHUNK)]


def _filtered(pixels: NDArray[Any]) -> Bytes:
    """Return each row as the filter's number, and its bytes less their Paeth prediction."""
    height, length, step = len(pixels), pixels[0].nbytes, pixels[0, 0].nbytes
    big_endian, count = pixels.dtype.newbyteorder(">"), max(1, _BAND_BYTES // length)
    filtered = np.empty((height, 1 + length), np.uint8)
    filtered[:, 0] = _PAETH
    # A band, with the row above it and a pixel to its left. Outside the picture, those are zeros.
    padded = np.zeros((1 + min(count, height), step + length), np.uint8)
    for top in range(0, height, count):
        rows = np.ascontiguousarray(pixels[top : top + count], big_endian)
        band = padded[: 1 + len(rows)]
        band[1:, step:] = rows.reshape(len(rows), -1).view(np.uint8)
        predicted = _paeth(band[1:, :-step], band[:-1, step:], band[:-1, :-step])
        np.subtract(band[1:, step:], predicted, out=filtered[top : top + count, 1:])
        padded[0] = band[-1]
    return filtered


def _paeth(left: Bytes, above: Bytes, corner: Bytes) -> Bytes:
    """Return whichever of the three is nearest to left + above − corner, without leaving 8 bits.

    That is the lower of left and above if the corner lies in the top third between them or beyond,
    the higher if it lies in the bottom third or beyond, and else the corner.
    """
    low, high = np.minimum(left, above), np.maximum(left, above)
    corner = np.minimum(np.maximum(corner, low), high)
    down, up = corner - low, high - corner
    return corner - down * (up <= down // 2) + up * (down <= up // 2)
