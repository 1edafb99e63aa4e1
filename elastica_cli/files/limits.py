"""The limits on what a header may claim. They are checked before memory is taken."""

from typing import Any

import numpy as np

from elastica_cli.errors import ImageError
from elastica_cli.files.image import Header
from elastica_cli.files.registry import NUMBERS
from elastica_cli.files.source import damaged

MAX_PIXELS = 2_000_000_000
"""In all frames of a format that has to be decoded whole."""

TRUSTED_BYTES = 256 * 2**20
"""A decoded size that any file may claim: a blank image compresses to almost nothing."""

MAX_EXPANSION = 10_000
"""Decoded bytes for each byte of a file, beyond `TRUSTED_BYTES`. Deflate tops out at 1,032."""

MAX_GZIP_EXPANSION = 200
"""The same for a file that is gzipped as a whole. Data with any noise stays far below it."""


def check_pixels(width: int, height: int, frames: int = 1) -> None:
    """Refuse a picture that is empty, or too large to decode whole."""
    if min(width, height, frames) < 1:
        raise damaged("its header gives an image without pixels")
    if width * height * frames > MAX_PIXELS:
        raise ImageError(
            f"the header claims {width * height * frames:,} pixels, above the limit of "
            f"{MAX_PIXELS:,} for this format; if that is right, export it as TIFF or Zarr"
        )


def is_plausible(decoded: int, stored: int) -> bool:
    """Tell whether `stored` bytes can be believed to decode to `decoded` bytes."""
    return decoded <= max(TRUSTED_BYTES, stored * MAX_EXPANSION)


def check_claim(decoded: int, stored: int) -> None:
    """Refuse a small file whose header claims a huge image."""
    if not is_plausible(decoded, stored):
        raise overclaimed(decoded, stored)


def measure_frames(
    format: str, size: tuple[int, int], samples: int, frames: int, stored: int
) -> Header:
    """Apply the limits to frames of 8-bit samples in a file of `stored` bytes."""
    check_pixels(*size, frames)
    header = Header.of(format, [((frames, *size[::-1], samples), np.dtype(np.uint8))])
    check_claim(header.nbytes, stored)
    return header


def check_gzip(unpacked: int, stored: int) -> None:
    """Refuse a small gzipped file that would fill the disk."""
    if unpacked > max(TRUSTED_BYTES, stored * MAX_GZIP_EXPANSION):
        raise ImageError(
            f"the header claims {unpacked:,} bytes, above the limit of {MAX_GZIP_EXPANSION} times "
            f"the {stored:,} bytes of gzip; if that is right, unpack it with gunzip first"
        )


def overclaimed(decoded: int, stored: int) -> ImageError:
    """Return the error for a file that is too small for what its header says."""
    return ImageError(
        f"the header claims {decoded:,} bytes of pixels, too many for the {stored:,} bytes "
        "that are there; the file is cut short or damaged, so copy or export it again"
    )


def check_array(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    """Refuse an array that is not an image."""
    if dtype.name not in NUMBERS:
        raise ImageError(
            f"samples of type {dtype.name} cannot be denoised; save them as integers or floats"
        )
    if len(shape) < 2 or min(shape) < 1:
        raise ImageError(
            f"an array of shape {shape} is not an image; it needs two or more axes, none empty"
        )
