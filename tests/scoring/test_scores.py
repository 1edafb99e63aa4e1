"""The scores, against scikit-image and the formulas written out."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from skimage import data
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from elastica_cli.arrays.layout import Layout
from elastica_cli.scoring.scores import Tally, psnr, score

pytestmark = pytest.mark.filterwarnings("error")


def pair(clean, top=255):
    noisy = clean + 0.05 * top * np.random.default_rng(0).standard_normal(clean.shape)
    return clean, noisy.clip(0, top).astype(clean.dtype)


def expected(clean, test, top, **options):
    clean, test = clean.astype(float), test.astype(float)
    nmse = np.mean((clean - test) ** 2) / clean.var()
    return pytest.approx(
        (
            peak_signal_noise_ratio(clean, test, data_range=top),
            structural_similarity(clean, test, data_range=top, **options),
            math.sqrt(nmse),
            nmse,
            np.abs(clean - test).sum() / np.abs(clean).sum(),
        ),
        rel=1e-9,
    )


@pytest.mark.parametrize("shape", [(7, 7), (31, 8), (385, 20), (20, 387), (400, 391)])
@pytest.mark.parametrize(("dtype", "top"), [("u1", 255), ("u2", 65535), ("f4", 1)])
def test_grey_images_of_one_tile_or_several(shape, dtype, top):
    clean, test = pair((data.camera()[-shape[0] :, -shape[1] :] / 255 * top).astype(dtype), top)
    scores = score(clean, test, top)
    assert astuple(scores) == expected(clean, test, top)
    assert psnr(clean, test, top) == pytest.approx(scores.psnr)


@pytest.mark.parametrize("axes", ["YXS", "SYX", "CYX", "TYX", "YZX"])
def test_channels_and_planes_are_averaged(axes):
    axis = axes.index(axes.replace("Y", "").replace("X", ""))
    clean, test = pair(np.moveaxis(data.astronaut()[:50, 150:210], -1, axis))
    scores = score(clean, test, 255, Layout(axes))
    assert astuple(scores) == expected(clean, test, 255, channel_axis=axis)


def test_a_tally_of_images_equals_their_stack():
    clean, test = pair(data.camera()[:120, 200:240].reshape(3, 40, 40))
    tally = Tally(255)
    for planes in zip(clean, test, strict=True):
        tally.add(*planes, Layout("YX"))
    assert astuple(tally.scores()) == expected(clean, test, 255, channel_axis=0)


@pytest.mark.parametrize(("value", "nodata"), [(np.nan, None), (np.inf, None), (-9999, -9999)])
@pytest.mark.parametrize("which", [0, 1])
def test_masked_pixels_do_not_count(value, nodata, which):
    images = pair(data.camera()[100:140, 200:260] / 255, 1)
    images[which][:, 45:] = value
    scores = score(*images, 1, Layout("YX", nodata=nodata))
    assert astuple(scores) == expected(*(image[:, :45] for image in images), 1)


def test_alpha_and_what_it_hides_do_not_count():
    clean, test = pair(data.astronaut()[:40, 150:200])
    alpha = np.full((40, 50, 1), 200, np.uint8)
    alpha[:10] = 0
    scores = score(np.dstack([clean, alpha]), np.dstack([test, alpha]), 255, Layout("YXS", alpha=3))
    assert astuple(scores) == expected(clean[10:], test[10:], 255, channel_axis=-1)


def test_a_large_offset_does_not_cancel_the_variances():
    clean, test = pair(data.camera()[100:140, 200:260] / 255, 1)
    near, far = (score(clean + offset, test + offset) for offset in (1e3, 1e8))
    assert (far.psnr, far.nmse, far.ssim) == pytest.approx((near.psnr, near.nmse, near.ssim), 1e-5)


def test_identical_images():
    image = data.camera()[:20, 200:220]
    assert astuple(score(image, image, 255)) == pytest.approx((math.inf, 1, 0, 0, 0))


def test_undefined_scores_are_nan():
    narrow = score(np.zeros((6, 30)), np.full((6, 30), 0.1))
    assert astuple(narrow) == pytest.approx((20, *[math.nan] * 4), nan_ok=True)
    hidden = np.full((9, 9), np.nan)
    assert np.isnan(astuple(score(hidden, hidden))).all()
