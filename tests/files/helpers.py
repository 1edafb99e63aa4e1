"""Small generated files, and short ways to pass them through the package."""

import io
import re
from dataclasses import replace

import numpy as np
import PIL.Image
import png
import tifffile
from PIL import ImageCms

from elastica_cli import files
from elastica_cli.arrays.layout import Layout
from elastica_cli.files.image import Image, Series

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
XMP = b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><title>heron</title></x:xmpmeta>'
EXIF_DIRECTORY, GPS_DIRECTORY = 0x8769, 0x8825


def noise(shape, dtype="uint8", seed=0, below=None):
    """Random samples over the type's whole range."""
    rng, dtype = np.random.default_rng(seed), np.dtype(dtype)
    if dtype.kind == "f":
        return (rng.normal(size=shape) * 1000).astype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    top = np.iinfo(dtype).max if below is None else below - 1
    return rng.integers(np.iinfo(dtype).min, top, shape, dtype, endpoint=True)


def ramp(height=24, width=32, samples=3):
    """A smooth picture without symmetry, which lossy codecs keep well."""
    y, x = np.mgrid[:height, :width]
    planes = [40 + 5 * x, 30 + 7 * y, 220 - 2 * x - 3 * y, 10 + x + y]
    return np.dstack(planes[:samples]).astype(np.uint8)


def camera_exif(orientation=6):
    exif = PIL.Image.Exif()
    exif[0x0112], exif[0x010F] = orientation, "Pinhole Works"
    exif.get_ifd(EXIF_DIRECTORY)[0x8827] = 3200
    exif.get_ifd(GPS_DIRECTORY)[1] = "N"
    return exif.tobytes()


def pillow_file(pixels, format, **options):
    picture = pixels if isinstance(pixels, PIL.Image.Image) else PIL.Image.fromarray(pixels)
    buffer = io.BytesIO()
    picture.save(buffer, format, **options)
    return buffer.getvalue()


def animation_file(frames, format, **options):
    first, *rest = map(PIL.Image.fromarray, frames)
    return pillow_file(first, format, save_all=True, append_images=rest, **options)


def png_file(pixels, **options):
    buffer = io.BytesIO()
    writer = png.Writer(pixels.shape[1], pixels.shape[0], **options)
    writer.write(buffer, pixels.reshape(len(pixels), -1).tolist())
    return buffer.getvalue()


def tiff_file(pixels, **options):
    buffer = io.BytesIO()
    tifffile.imwrite(buffer, pixels, **options)
    return buffer.getvalue()


def tiff_pages(*pages, **options):
    """A TIFF without a description, from pairs of pixels and options."""
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, **options) as writer:
        for pixels, own in pages:
            writer.write(pixels, **{"metadata": None, **own})
    return buffer.getvalue()


def npy_file(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def open_pillow(data):
    return PIL.Image.open(io.BytesIO(data))


def open_tiff(data):
    return tifffile.TiffFile(io.BytesIO(data))


def without_uuids(xml):
    return re.sub(r"urn:uuid:[-0-9a-f]+", "", xml)


def pypng_pixels(data):
    """Return YXS samples and their depth, with palette and transparency applied."""
    reader = png.Reader(bytes=data)
    reader.preamble()
    reader.sbit = None  # pypng would shift away the bits that sBIT calls insignificant.
    width, height, rows, info = reader.asDirect()
    return np.array(list(rows)).reshape(height, width, -1), info["bitdepth"]


def pillow_frames(data, mode="RGBA"):
    """Return all frames as a viewer shows them, and their durations."""
    picture, frames, durations = open_pillow(data), [], []
    for index in range(getattr(picture, "n_frames", 1)):
        picture.seek(index)
        frames.append(np.asarray(picture.convert(mode)))
        durations.append(picture.info.get("duration"))
    return np.stack(frames), durations


def image_of(samples, axes, **layout):
    return Image("npy", (Series(samples, Layout(axes, **layout)),))


def written(image, format=None, **options):
    """Return the bytes of the output, and the warnings."""
    buffer = io.BytesIO()
    warnings = files.write_image(image, buffer, format or image.format, **options)
    return buffer.getvalue(), warnings


def copied(data, format=None, **options):
    return written(files.read_image(data), format, **options)[0]


def changed(image, change):
    """Stand in for the denoiser: apply a function to the samples of each picture."""

    def apply(series):
        samples = change(series.load())
        maximum = series.layout.maximum if samples.dtype == series.samples.dtype else None
        return replace(series, samples=samples, layout=replace(series.layout, maximum=maximum))

    return replace(image, series=tuple(s if s.auxiliary else apply(s) for s in image.series))


def as_float(image):
    return changed(image, lambda samples: samples.astype(np.float32))


def only_series(data):
    (series,) = files.read_image(data).series
    return series


def assert_same(actual, expected):
    np.testing.assert_array_equal(actual, expected, strict=True)


def assert_close(actual, expected, tolerance=3):
    assert np.shape(actual) == np.shape(expected)
    assert np.abs(np.asarray(actual, float) - expected).mean() < tolerance
