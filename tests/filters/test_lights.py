"""Small objects, and faint, broad ones, keep their light at the best effort."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from benchmarks.measurements import clouds, measure_spots, sky
from elastica_cli import denoise
from elastica_cli.arrays.regions import whole
from elastica_cli.filters.lights import REACH_OF_ALL, _openings, relight, relight_all


def test_the_openings_are_scipys():
    plane = np.random.default_rng(0).normal(size=(50, 61)).astype("f4")
    lines = np.ones((1, 16)), np.eye(16)[::-1], np.ones((16, 1)), np.eye(16)
    for ours, line in zip(_openings(plane), lines, strict=True):
        theirs = ndimage.grey_opening(np.pad(plane, 32, "edge"), footprint=line)
        assert_array_equal(ours, theirs[32:-32, 32:-32])


@pytest.mark.parametrize("width", [0.9, 1.3, 2.5])
def test_a_star_of_ten_deviations_keeps_its_flux(width):
    truth, noisy, centres = sky(10, width, seed=3)
    flux, _, moved = measure_spots(truth, denoise(noisy, effort="best"), centres, width)
    assert flux == pytest.approx(1, abs=0.05)
    assert moved < 1.2 * measure_spots(truth, noisy, centres, width).shift


def test_an_edge_a_line_and_a_faint_bump_get_no_noise_back():
    y, x = np.indices((64, 64))
    estimate = np.float32(
        20 * (x > 40) + 20 * (y == 10) + np.exp(-(np.hypot(y - 40, x - 20) ** 2) / 4)
    )
    noisy, result = np.random.default_rng(0).normal(estimate).astype("f4"), estimate.copy()
    relight(noisy[np.newaxis], [result], np.float32(1), None)
    assert_array_equal(result, estimate)


def relit(noisy, estimate, visible=None, region=None, sigma=1):
    result, variance = estimate.copy(), np.float32(sigma**2)
    relight_all(
        noisy[np.newaxis], [result], (variance, variance), visible, region or whole(noisy.shape)
    )
    return result


@pytest.mark.parametrize("width", [2.5, 4, 6])
def test_faint_broad_objects_keep_their_contrast_with_less_error_than_a_blur(width):
    truth, noisy = clouds(width, 7, seed=0)
    result, centred = denoise(noisy, effort="best"), truth - truth.mean()
    assert 0.7 < np.vdot(result, centred) / np.vdot(truth, centred) < 1.1
    blurs = (ndimage.gaussian_filter(noisy, each) for each in (2, 3, 4, 6))
    assert np.std(result - truth) < min(np.std(each - truth) for each in blurs)


@pytest.mark.parametrize("masked", [False, True])
def test_an_empty_sky_gets_no_blotches(masked):
    rng, sky = np.random.default_rng(0), np.indices((1024, 1024), "f4")[0] / 50
    visible = ndimage.gaussian_filter(rng.normal(size=sky.shape), 6) > -0.05 if masked else None
    noisy = rng.normal(sky).astype("f4") * (visible if masked else 1)
    added = (relit(noisy, sky, visible) - sky)[visible]
    # One false object covers about 100 pixels.
    assert added.std() < 0.005 and np.count_nonzero(abs(added) > 0.1) < 300


@pytest.mark.parametrize("kept", [0, 0.5])
@pytest.mark.parametrize("height", [10, 60, 1000])
def test_the_light_of_a_hot_pixel_is_not_spread(height, kept):
    hot = np.zeros((128, 128), "f4")
    hot[16::32, 16::32] = height
    noisy = np.random.default_rng(0).normal(hot).astype("f4")
    assert abs(relit(noisy, kept * hot) - kept * hot).max() < 0.2


def test_the_best_effort_makes_no_star_of_a_hot_pixel():
    noisy = np.random.default_rng(0).normal(size=(128, 128)).astype("f4")
    noisy[16::32, 16::32] += np.geomspace(10, 100, 16).reshape(4, 4)
    result = denoise(noisy, effort="best")
    assert np.mean([result[16 + y :: 32, 16 + x :: 32] for y, x in ((0, 1), (1, 0))]) < 0.5


def test_relighting_depends_neither_on_the_units_nor_on_what_lies_beyond_its_reach():
    truth, noisy = clouds(2.5, 12, seed=1)
    estimate = np.float32(0.6 * truth)
    result = relit(noisy, estimate)
    assert abs(result - estimate).max() > 0.5
    for sigma in (1e-5, 1e4):
        assert_allclose(
            relit(noisy * sigma, estimate * sigma, sigma=sigma) / sigma, result, atol=1e-4
        )
    for start in (51, 56):
        part, inside = np.s_[start:, start:], np.s_[REACH_OF_ALL:, REACH_OF_ALL:]
        tile = relit(noisy[part], estimate[part], region=(slice(start, 256),) * 2)
        assert_array_equal(tile[inside], result[part][inside])


def test_the_sky_beside_dark_things_gets_no_blotches():
    sky = np.float32(8) * (np.indices((512, 512))[1] % 64 >= 16)
    noisy = np.random.default_rng(0).normal(sky).astype("f4")
    assert np.count_nonzero(abs(relit(noisy, sky) - sky) > 0.1) < 300
