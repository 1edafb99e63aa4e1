"""Convert 8-bit CMYK, Lab and YCbCr to sRGB, for formats that hold nothing else."""

import io
from contextlib import suppress
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import ImageCms

from elastica_cli.files.image import ColourModel


def to_rgb(pixels: NDArray[Any], model: ColourModel, icc: bytes | None) -> NDArray[Any]:
    """Convert pixels whose last axis holds the model's samples, by the profile if there is one."""
    rows = pixels.reshape(-1, *pixels.shape[-2:])
    bands = [PIL.Image.fromarray(np.ascontiguousarray(band)) for band in np.moveaxis(rows, -1, 0)]
    picture = PIL.Image.merge("LAB" if model == "Lab" else model, bands)
    converted = None
    if icc and model == "CMYK":
        # A profile that does not load leaves the plain formula, as in viewers.
        with suppress(ImageCms.PyCMSError):
            converted = ImageCms.profileToProfile(
                picture, io.BytesIO(icc), ImageCms.createProfile("sRGB"), outputMode="RGB"
            )
    return np.asarray(converted or picture.convert("RGB")).reshape(*pixels.shape[:-1], 3)
