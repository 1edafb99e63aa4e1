"""The blind noise model, against noise whose law is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage
from skimage import data

from benchmarks import scenes, sensors
from elastica_cli.arrays.layout import Layout
from elastica_cli.engine.plan import make_plan
from elastica_cli.noise.blocks import BAND, band_powers
from elastica_cli.settings import Settings

CAMERA = data.camera().astype(np.float32)
GREY, RGB = Layout("YX"), Layout("YXS", rgb=True)


def measure(image, layout=GREY, **settings):
    return [part.noise for part, _ in make_plan(image, layout, Settings(**settings)).work]


def gaussian(shape, sigma, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal(shape, np.float32)


def test_band_powers_are_those_of_scipys_dct():
    blocks = gaussian((70, 8, 8), 1)
    powers = fft.dctn(blocks, axes=(1, 2), norm="ortho").reshape(70, 64)[:, 1:] ** 2
    expected = [powers[:, BAND.ravel()[1:] == band].mean(axis=1) for band in range(6)]
    assert_allclose(band_powers(blocks), np.transpose(expected), rtol=1e-3)


@pytest.mark.parametrize("sigma", [5, 15, 50])
def test_white_noise_on_a_photograph(sigma):
    [noise] = measure(CAMERA + gaussian(CAMERA.shape, sigma))
    assert noise.sigmas[0] == pytest.approx(sigma, rel=0.1)
    assert noise.gain == 0
    assert abs(noise.correlations[0]) < 0.05


@pytest.mark.parametrize("texture", ["brick", "grass", "gravel"])
def test_texture_all_over_is_not_taken_for_noise(texture):
    clean = getattr(data, texture)()
    [noise] = measure(clean + gaussian(clean.shape, 25))
    assert noise.sigmas[0] == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize("name", ["chelsea", "gravel", "immunohistochemistry", "text"])
def test_a_soft_grey_texture_is_not_taken_for_correlated_noise(name):
    clean = np.atleast_3d(getattr(data, name)()).mean(axis=2)
    [noise] = measure(clean + gaussian(clean.shape, 3))
    assert noise.sigmas[0] < 5.5
    assert noise.correlations[0] < 0.1


def test_correlated_noise():
    added = ndimage.gaussian_filter(gaussian(CAMERA.shape, 30), 0.7)
    [noise] = measure(CAMERA + added)
    correlation = np.corrcoef(added[:, 1:].ravel(), added[:, :-1].ravel())[0, 1]
    assert noise.sigmas[0] == pytest.approx(added.std(), rel=0.15)
    assert noise.correlations[0] == pytest.approx(correlation, abs=0.08)


@pytest.mark.parametrize(("gain", "offset", "read"), [(1, 0, 0), (4, 100, 3), (0.5, 2000, 2)])
def test_photon_noise_gives_the_detectors_gain(gain, offset, read):
    rng = np.random.default_rng(0)
    light = 200 * scenes.specimen((384, 384), rng)
    image = gain * rng.poisson(light) + offset + rng.normal(0, read, light.shape)
    [noise] = measure(image)
    assert noise.gain == pytest.approx(gain, rel=0.15)
    assert noise.sigmas[0] == pytest.approx(np.std(image - gain * light), rel=0.1)


def test_a_cameras_noise_is_coarse_in_colour():
    scene = scenes.enlarge(data.astronaut()[:192, 128:320] / 255, 2)
    clean, noisy = sensors.camera(scene, np.random.default_rng(1))
    [noise] = measure(noisy, RGB)
    assert np.linalg.norm(noise.sigmas) == pytest.approx(3**0.5 * np.std(noisy - clean), rel=0.3)
    luminance, *chroma = noise.correlations
    assert 0.3 < luminance < min(chroma)


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_flat_border_is_ignored(level):
    noisy = CAMERA[:256, :256] + gaussian((256, 256), 10)
    [noise] = measure(np.pad(noisy, 131, constant_values=level))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.1)
    assert noise.gain == 0


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 170), (60, np.inf), (30, 200)])
def test_clipped_areas_are_ignored(low, high):
    [noise] = measure((CAMERA + gaussian(CAMERA.shape, 10)).clip(low, high))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.12)
    assert noise.gain == 0


@pytest.mark.parametrize("share", [0.002, 0.05, 0.3])
@pytest.mark.parametrize("marker", [np.nan, np.inf, -9999])
def test_scattered_missing_pixels_are_ignored(marker, share):
    noisy = CAMERA + gaussian(CAMERA.shape, 15)
    noisy[np.random.default_rng(1).random(noisy.shape) < share] = marker
    [noise] = measure(noisy, Layout("YX", nodata=-9999))
    assert noise.sigmas[0] == pytest.approx(15, rel=0.15)


def test_what_lies_under_transparency_is_ignored():
    noisy = CAMERA + gaussian(CAMERA.shape, 10)
    alpha = np.zeros_like(noisy)
    alpha[:, :150] = 255
    noisy[:, 150:] = gaussian((512, 362), 80)
    [noise] = measure(np.dstack([noisy, alpha]), Layout("YXS", alpha=1))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.1)


def test_hot_pixels_are_ignored():
    noisy = CAMERA + gaussian(CAMERA.shape, 10)
    noisy[np.random.default_rng(1).random(noisy.shape) < 0.001] = 60000
    assert measure(noisy)[0].sigmas[0] == pytest.approx(10, rel=0.1)


def test_a_stack_has_one_model_for_each_channel():
    sigmas = np.float32([5, 20, 40])
    stack = CAMERA[:128, :128] + sigmas[:, None, None, None] * gaussian((6, 3, 4, 128, 128), 1)
    found = [noise.sigmas[0] for noise in measure(stack, Layout("TCZYX"))]
    assert_allclose(found, sigmas, rtol=0.05)


def test_a_two_stain_composite_is_not_a_colour_picture():
    noisy = CAMERA[..., None] + gaussian((512, 512, 3), 1) * [5, 20, 0]
    noisy[..., 2] = 0
    red, green = measure(noisy, RGB)
    assert_allclose([*red.sigmas, *green.sigmas], [5, 20], rtol=0.1)


def test_a_given_sigma_replaces_the_measurement():
    [noise] = measure(CAMERA[..., None] + gaussian((512, 512, 3), 10), RGB, sigma=33)
    assert noise.sigmas == pytest.approx((33, 33, 33))


@pytest.mark.parametrize("shape", [(1, 2000), (2000, 1), (5, 400), (20, 20), (40, 40)])
def test_small_and_thin_images(shape):
    [noise] = measure(100 + gaussian(shape, 10))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.2)
