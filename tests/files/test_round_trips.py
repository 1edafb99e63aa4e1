"""Seeded properties: any shape and type that a format holds comes back as it was."""

import io

import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.files.image import Image
from elastica_cli.files.registry import NUMBERS
from tests.files import helpers as h

LENGTHS = [1, 1, 2, 3, 4, 5, 8, 17, 33]


def random_image(rng, dtype, lead, samples):
    axes = lead + "YX"
    shape = [int(rng.choice(LENGTHS[:6] if axis in lead else LENGTHS)) for axis in axes]
    if samples > 1:
        at = rng.choice([len(lead), len(axes)])
        axes, shape = f"{axes[:at]}S{axes[at:]}", [*shape[:at], samples, *shape[at:]]
    pixels = h.noise(shape, dtype, seed=rng.integers(1000))
    if pixels.dtype.kind == "f":
        pixels.flat[:4] = [np.nan, np.inf, -np.inf, 1e-4]
    alpha = samples - 1 if samples in (2, 4) else None
    return h.image_of(pixels, axes, rgb=samples in (3, 4), alpha=alpha)


@pytest.mark.parametrize("dtype", NUMBERS)
def test_any_array_passes_through_tiff_and_npy(dtype):
    rng = np.random.default_rng(NUMBERS.index(dtype))
    for _ in range(12):
        lead = rng.choice(["", "Z", "TC", "QQ", "TZC"])
        image = random_image(rng, dtype, lead, rng.choice([1, 1, 2, 3, 4, 6]))
        (series,) = image.series
        for format in ("npy", "png"):  # The first makes raw TIFF, the second compressed.
            data = h.written(Image(format, image.series), "tiff")[0]
            found = h.only_series(data)
            h.assert_same(found.samples, series.samples)
            assert found.layout == series.layout
            h.assert_same(h.open_tiff(h.copied(data)).asarray(), series.samples)
            header = files.probe(data)
            assert (header.samples, header.nbytes) == (found.samples.size, found.samples.nbytes)
        h.assert_same(np.load(io.BytesIO(h.written(image, "npy")[0])), series.samples)
        ome = h.open_tiff(h.written(image, "tiff", name="a.ome.tif")[0]).asarray()
        h.assert_same(ome.squeeze(), series.samples.squeeze())


@pytest.mark.parametrize(
    ("format", "dtype", "samples"),
    [
        *(("png", dtype, samples) for dtype in ("uint8", "uint16") for samples in (1, 2, 3, 4)),
        *(("pnm", dtype, samples) for dtype in ("uint8", "uint16") for samples in (1, 3)),
        *((format, "bool", 1) for format in ("png", "bmp", "pbm")),
        *(("bmp", "uint8", samples) for samples in (1, 3, 4)),
        *(("webp", "uint8", samples) for samples in (3, 4)),
    ],
)
def test_any_picture_passes_through_lossless_formats(format, dtype, samples):
    rng = np.random.default_rng(samples)
    for _ in range(12):
        image = random_image(rng, dtype, "", samples)
        (series,) = image.series
        data, warnings = h.written(image, format)
        expected = series.samples
        if series.layout.axes == "SYX":
            expected = np.moveaxis(expected, 0, -1)
        h.assert_same(h.only_series(data).samples, expected)
        assert files.probe(data).nbytes == expected.nbytes
        assert warnings == []


@pytest.mark.parametrize("format", ["png", "tiff", "jpeg", "webp", "gif", "bmp", "ppm", "npy"])
@pytest.mark.parametrize("shape", [(1, 1), (1, 19), (19, 1), (7, 13)])
@pytest.mark.parametrize("value", [0, 128, 255])
def test_a_constant_picture_comes_back(format, shape, value):
    pixels = np.full((*shape, 3), value, np.uint8)
    data = h.written(h.image_of(pixels, "YXS", rgb=True), format)[0]
    h.assert_same(h.only_series(data).samples, pixels)
