"""The pixels of one JPEG stream.

imagecodecs and Pillow both call libjpeg and give the same result. Pillow is slower, as it makes a
copy with four bytes a pixel, so it gets only what needs it: inks, and pictures in several scans.
"""

from collections.abc import Sequence

import imagecodecs
import numpy as np

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.formats.jpeg_segments import APP0, JFIF, START, Segment, frame_header
from elastica_cli.files.image import Series, raster

_SEQUENTIAL = 0xC0, 0xC1
_BAND_BYTES = 2**18


def decode(segments: Sequence[Segment], scans: bytes) -> Series:
    """Return the picture, from its segments up to the first scan and all from there to its end."""
    # Pillow would parse the metadata, and warn about any that is not in order.
    needed = (s.pack() for s in segments if s.data.startswith(JFIF) or not s.is_metadata)
    stream, frame = b"".join([START, *needed, scans]), frame_header(segments)
    in_first_scan = int.from_bytes(segments[-1].data[:1])
    # Only Pillow tells if the stream stops within a segment between two scans.
    if frame.marker in _SEQUENTIAL and frame.samples == in_first_scan and frame.samples in (1, 3):
        return raster(imagecodecs.jpeg8_decode(stream))
    return _with_pillow(stream)


def _with_pillow(stream: bytes) -> Series:
    from elastica_cli.files.formats import pillow

    with pillow.opened(stream, "JPEG") as picture:
        width, height = picture.size
        pixels = np.empty((height, width, len(picture.getbands())), np.uint8)
        # Pillow would make two more copies of a picture that is taken whole.
        rows = max(1, _BAND_BYTES // pixels[0].nbytes)
        for top in range(0, height, rows):
            band = picture.crop((0, top, width, min(top + rows, height)))
            pixels[top : top + rows] = np.atleast_3d(np.asarray(band))
        if picture.mode == "CMYK":
            return Series(pixels, Layout("YXS"), model="CMYK")
    return raster(pixels)


def encode(series: Series, segments: Sequence[Segment], quality: int) -> bytes:
    """Return a stream with colour at full resolution, and the metadata among some segments."""
    pixels = np.ascontiguousarray(series.load())
    if series.model == "CMYK":
        from elastica_cli.files.formats import pillow

        bare = pillow.encode(pixels, ".jpg", quality=quality, subsampling=0, mode="CMYK")
    else:
        bare = bytes(imagecodecs.jpeg8_encode(pixels, quality, subsampling="444", optimize=False))
    start = len(START)
    if bare[start + 1] == APP0:
        start += 2 + int.from_bytes(bare[start + 2 : start + 4])
    return b"".join([START, *(s.pack() for s in segments if s.is_metadata), bare[start:]])
