import io
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import PIL.Image
import pytest

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.image import Series, raster
from elastica_cli.files.raw import scratch_array
from elastica_cli.report.page import MOST_PICTURE_BYTES
from elastica_cli.report.preview import make_preview

pytestmark = pytest.mark.filterwarnings("error")


def decoded(picture):
    return np.asarray(PIL.Image.open(io.BytesIO(picture.data))).astype(int)


def noise(shape, dtype=np.uint8):
    return np.random.default_rng(0).uniform(0, 127, shape).astype(dtype)


def preview_of(before, after=None, files=1):
    return make_preview(
        before, before if after is None else replace(before, samples=after), 1, files
    )


def test_the_crop_holds_the_very_pixels_of_an_eight_bit_file():
    before = noise((500, 700, 3))
    preview = preview_of(raster(before), before // 2)
    x, y, width, height = preview.box

    assert preview.window is None
    for picture, pixels in zip(preview.crop, (before, before // 2), strict=True):
        np.testing.assert_array_equal(decoded(picture), pixels[y : y + height, x : x + width])
    assert pickle.loads(pickle.dumps(preview)) == preview


@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("u2", 100, 4000),
        ("i2", -900, 900),
        ("f4", 1e-9, 2e-9),
        ("f8", 1e12, 1e12 + 1),
        ("u1", 0, 40),
    ],
)
def test_before_and_after_share_one_window(dtype, low, high):
    ramp = np.linspace(0, 1, 64 * 64).reshape(64, 64)
    before = (low + (high - low) * ramp).astype(dtype)
    preview = preview_of(raster(before), (low + (high - low) * ramp / 2).astype(dtype))

    assert preview.window == pytest.approx((low, high), abs=(high - low) * 0.03)
    np.testing.assert_allclose(decoded(preview.crop[0]), 255 * ramp, atol=7)
    np.testing.assert_allclose(decoded(preview.crop[1]), 255 * ramp / 2, atol=7)


@pytest.mark.parametrize(
    ("missing", "nodata"), [(np.nan, None), (np.inf, None), (-9999, -9999), (-3e38, None)]
)
def test_missing_data_does_not_move_the_window(missing, nodata):
    before = noise((64, 64), np.float32)
    before[:20] = missing
    preview = preview_of(Series(before, Layout("YX", nodata=nodata)))

    assert preview.window == pytest.approx((0, 127), abs=1)
    assert preview.removed_limit == 0


@pytest.mark.parametrize("premultiplied", [False, True])
def test_transparency_shows_a_chequerboard(premultiplied):
    pixels = np.zeros((16, 16, 4), np.uint8)
    pixels[8:] = (128 if premultiplied else 255), 0, 0, 128
    layout = Layout("YXS", rgb=True, alpha=3, premultiplied=premultiplied)
    shown = decoded(preview_of(Series(pixels, layout)).crop[0])

    assert shown[0, [0, 8]].tolist() == [[153] * 3, [204] * 3]
    np.testing.assert_allclose(shown[8, 0], (230, 102, 102), atol=1)


@pytest.mark.parametrize(
    ("model", "pixel", "rgb"),
    [
        ("CMYK", np.uint8([0, 255, 255, 0]), (255, 0, 0)),
        ("CMYK", np.uint16([65535, 0, 0, 0]), (0, 255, 255)),
        ("Lab", np.uint8([255, 128, 128]), (255, 255, 255)),
        ("YCbCr", np.uint8([76, 85, 255]), (255, 0, 0)),
    ],
)
def test_other_colour_models_are_shown_as_rgb(model, pixel, rgb):
    series = Series(np.tile(pixel, (4, 4, 1)), Layout("YXS"), model=model)

    np.testing.assert_allclose(decoded(preview_of(series).crop[0])[0, 0], rgb, atol=3)


@pytest.mark.parametrize(
    ("samples", "layout"),
    [
        (noise((1, 1)), Layout("YX")),
        (noise((1, 9000)), Layout("YX")),
        (noise((9000, 1, 2)), Layout("YXS", alpha=1)),
        (noise((30, 20)) > 60, Layout("YX")),
        (noise((30, 20, 2)) > 60, Layout("YXS", alpha=1)),
        (noise((3, 30, 20), np.float16), Layout("SYX", rgb=True)),
        (noise((30, 20, 7), np.int64), Layout("YXS")),
        (noise((2, 3, 30, 20), ">u2"), Layout("QQYX", maximum=4095)),
        (noise((30, 20), np.float64) * 1e306, Layout("YX")),
        (np.full((30, 20, 4), np.nan), Layout("YXS", rgb=True, alpha=3, premultiplied=True)),
        (np.full((30, 20), 7.0), Layout("YX")),
    ],
)
def test_any_layout_has_a_preview(samples, layout):
    series = Series(samples, layout)
    preview = preview_of(series, np.zeros(samples.shape, np.float32))

    assert (preview.width, preview.height) == (series.length("X"), series.length("Y"))
    for picture in (*preview.crop, preview.removed):
        assert decoded(picture).shape[:2] == (preview.box.height, preview.box.width)
    assert max(decoded(preview.overview[0]).shape) <= 512


def test_removed_noise_is_before_minus_after_around_grey():
    before = np.full((48, 48), 100, np.uint8)
    after = before.copy()
    after[:16] -= 4
    after[32:] += 4
    preview = preview_of(raster(before), after)

    assert preview.removed_limit == 4
    np.testing.assert_allclose(decoded(preview.removed)[[8, 24, 40], 8], (255, 128, 0), atol=2)


def test_the_crop_goes_to_the_detail_and_not_to_the_rim_of_missing_data():
    picture = np.full((1500, 2000), 0.5, np.float32)
    picture[1100:1400, 100:400] = np.kron(noise((15, 15)) / 127, np.ones((20, 20)))
    picture[:600, 1000:][np.kron(noise((30, 50)) > 60, np.ones((20, 20), bool))] = np.nan
    x, y, width, height = preview_of(raster(picture)).box

    assert x <= 120 and x + width >= 380
    assert y <= 1120 and y + height >= 1380


def test_a_thousand_previews_of_pure_noise_fit_the_page():
    series = raster(noise((500, 500, 3)))
    preview = preview_of(series, series.samples[::-1], files=1000)

    assert 1000 * preview.nbytes < MOST_PICTURE_BYTES


def test_a_huge_file_takes_little_memory(tmp_path):
    samples = scratch_array((10_000, 10_000, 3), np.uint16, tmp_path)
    samples[5000:5400, 5000:5400, :] = noise((400, 400, 3), np.uint16)
    series = Series(samples, Layout("YXS", rgb=True))
    preview_of(raster(noise((8, 8))))  # Imports are no part of the cost.

    tracemalloc.start()
    preview = preview_of(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    assert peak < 30 * 2**20
    assert preview.box[:2] == pytest.approx((5000, 5000), abs=60)
