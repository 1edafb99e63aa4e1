"""What the formats that go through Pillow share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from elastica_cli.files.source import Source, open_source

# `files.limits` replaces Pillow's own limit, which is below what cameras and scanners make.
PIL.Image.MAX_IMAGE_PIXELS = None


@contextmanager
def opened(source: Source, format: str) -> Iterator[PIL.Image.Image]:
    """Read a file's header with one of Pillow's decoders."""
    with open_source(source) as stream:
        try:
            picture = PIL.Image.open(stream, formats=[format])
        except PIL.UnidentifiedImageError:
            raise ValueError("its header cannot be read") from None
        with picture:
            yield picture


def pixels_of(picture: PIL.Image.Image, mode: str) -> NDArray[Any]:
    """Decode the current frame into an array of its own."""
    if mode == "1":
        # Pillow's booleans are bytes of 255, which NumPy does not expect.
        return np.asarray(picture.convert("L")) > 0
    return np.array(picture if picture.mode == mode else picture.convert(mode))


def encode(pixels: NDArray[Any], suffix: str, **options: Any) -> bytes:
    """Encode one picture with imageio's Pillow plugin."""
    import imageio.v3 as iio

    buffer = io.BytesIO()
    iio.imwrite(buffer, pixels, plugin="pillow", extension=suffix, is_batch=False, **options)
    return buffer.getvalue()
