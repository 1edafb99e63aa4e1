"""Kinds of noise beyond the white one, and images that a denoiser can easily harm."""

import io

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

from elastica_cli import denoise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
COLOUR = data.coffee()[60:316, 170:426].astype(float)
GREY = data.camera()[40:296, 130:386].astype(float)


def error(truth, result):
    return 10 * np.log10(np.mean((truth - result) ** 2))


def best_tv(truth, noisy):
    """The error of total variation, with the weight that suits the truth best."""
    sigma = np.std(noisy - truth)
    return min(error(truth, denoise_tv_chambolle(noisy, w * sigma)) for w in (0.3, 0.6, 1.1, 2))


def gaussian(sigma, shape=GREY.shape):
    return sigma * np.random.default_rng(0).standard_normal(shape)


def print_(size):
    sheet, rng = Image.new("L", (900, 900), 230), np.random.default_rng(size)
    for y in range(0, 900, 4 * size):
        line = "".join(rng.choice(list("abcdeghiklmnoprstu   "), 90))
        ImageDraw.Draw(sheet).text((0, y), line, 25, ImageFont.load_default(3 * size))
    return np.asarray(sheet.reduce(3), float)


def compressed(image, quality):
    Image.fromarray(image.clip(0, 255).round().astype("u1")).save(
        file := io.BytesIO(), "JPEG", quality=quality
    )
    return np.asarray(Image.open(file), float)


CLOTH = GREY + 25 * np.sin(np.indices(GREY.shape).T @ [0.6, 2.3]) * (np.arange(256) > 150)
FRAGILE = {
    "small print": (print_(9), print_(9) + gaussian(6, (300, 300))),
    "print": (print_(14), print_(14) + gaussian(12, (300, 300))),
    "compressed print": (print_(14), compressed(print_(14), 80)),
    "cloth": (CLOTH, CLOTH + gaussian(5)),
    "grass": (data.grass()[256:, 256:], data.grass()[256:, 256:] + gaussian(5)),
    "gravel": (data.gravel()[:256, :256], data.gravel()[:256, :256] + gaussian(3)),
}


@pytest.mark.parametrize("effort", ["fast", "good", "best"])
@pytest.mark.parametrize(("truth", "noisy"), FRAGILE.values(), ids=FRAGILE)
def test_no_harm(truth, noisy, effort):
    assert error(truth, denoise(noisy, effort=effort)) < error(truth, noisy) + 0.1


@pytest.mark.parametrize("sigma", [2, 4, 8])
@pytest.mark.parametrize("quarter", range(4))
@pytest.mark.parametrize("name", ["brick", "grass", "gravel"])
def test_a_textures_own_grain_is_not_removed_with_the_noise(name, quarter, sigma):
    truth = np.rot90(getattr(data, name)(), quarter)[:256, :256]
    noisy = truth + gaussian(sigma)
    assert error(truth, denoise(noisy)) < error(truth, noisy) + 0.1


def zoomed(factor, order):
    small = GREY[: 256 // factor, : 256 // factor]
    return tuple(
        ndimage.zoom(x, factor, order=order) for x in (small, small + gaussian(12, small.shape))
    )


HARD = {
    "grain": (GREY, GREY + ndimage.gaussian_filter(gaussian(50), 1)),
    "streaks": (GREY, GREY + ndimage.gaussian_filter1d(gaussian(35), 2.5, axis=0)),
    "zoomed": zoomed(4, order=3),
    "pixels doubled": tuple(
        x[:128, :128].repeat(2, 0).repeat(2, 1) for x in (GREY, GREY + gaussian(15))
    ),
    "compressed": (GREY, compressed(GREY + gaussian(14), 70)),
    "uneven": (GREY, GREY + gaussian(1) * np.linspace(3, 35, 256)),
}


@pytest.mark.parametrize(("truth", "noisy"), HARD.values(), ids=HARD)
def test_it_keeps_up_blind_with_tv_that_is_tuned_on_the_truth(truth, noisy):
    plain, refined = (error(truth, denoise(noisy, refine=refine)) for refine in (False, True))
    assert plain < best_tv(truth, noisy) + 0.5
    assert refined < min(best_tv(truth, noisy) + 0.2, plain + 0.3)
    assert error(truth, denoise(noisy, effort="best")) < refined + 0.3


def test_speckle_against_tv_on_the_logarithm():
    truth = 10 ** (GREY / 128)
    noisy = truth * np.random.default_rng(0).gamma(6, 1 / 6, truth.shape)
    peers = (np.exp(denoise_tv_chambolle(np.log(noisy), w)) for w in (0.25, 0.4, 0.7))
    assert error(truth, denoise(noisy)) < 0.3 + min(
        error(truth, u * noisy.mean() / u.mean()) for u in peers
    )


@pytest.mark.parametrize("mean", [0.05, 0.3])
def test_few_photons_against_the_best_blur(mean):
    truth = GREY * mean / GREY.mean()
    noisy = np.random.default_rng(0).poisson(truth).astype(float)
    blurred = min(error(truth, ndimage.gaussian_filter(noisy, width)) for width in (3, 5, 8, 12))
    result = denoise(noisy)
    assert error(truth, result) < blurred + 1.5
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


@pytest.mark.parametrize("stack", ["planes", "volume"])
def test_each_plane_of_a_stack_gets_the_strength_that_it_needs(stack):
    noisy = GREY + np.reshape([3, 30, 8, 50], (4, 1, 1)) * gaussian(1, (4, 256, 256))
    for together, plane in zip(denoise(noisy, stack=stack), noisy, strict=True):
        assert error(GREY, together) < error(GREY, denoise(plane)) + 0.8


@pytest.mark.parametrize("shape", [(256, 256), (131, 200)])
def test_a_mosaic_is_its_four_sites_with_a_note(shape):
    y, x = np.indices(shape)
    truth = COLOUR[y, x, y % 2 + x % 2]
    noisy = truth + gaussian(8, shape)
    with pytest.warns(UserWarning, match="mosaic"):
        result = denoise(noisy)
    for site in (np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)):
        assert error(truth[site], result[site]) < error(truth[site], denoise(noisy[site])) + 0.6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "noisy", [HARD[name][1] for name in ("streaks", "pixels doubled", "uneven")]
)
def test_other_patterns_get_no_note(noisy):
    assert not np.array_equal(denoise(noisy), noisy)


def test_a_channel_with_a_sigma_of_zero_is_left_alone():
    noisy = GREY + gaussian(10, (2, 256, 256))
    result = denoise(noisy, channel_axis=0, sigma=[0, 10])
    assert_array_equal(result, [noisy[0], denoise(noisy[1], sigma=10)])


@pytest.mark.parametrize(
    ("image", "options", "words"),
    [
        (data.checkerboard(), {}, "no noise was found"),
        (GREY + gaussian(9), {"stack": "volume"}, "stack='volume' found no depth axis"),
        (GREY + gaussian(9), {"stack": "time"}, "stack='time' found no time axis"),
        (GREY + gaussian(9), {"parameters": {"max_iterations": 2}}, "stopped at max_iterations"),
        (GREY[:40, :40], {"config": "lena"}, "set data_range"),
        (GREY[:40, :40] / 255, {"config": "lena"}, "detail is lost"),
        (4 * GREY + gaussian(9), {"dtype": "uint8"}, "clipped to uint8"),
    ],
)
def test_python_warns_where_the_command_does(image, options, words):
    with pytest.warns(UserWarning, match=words):
        denoise(image, **options)
