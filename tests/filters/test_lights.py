"""Small objects keep their light at the best effort."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from benchmarks.measurements import measure_spots, sky
from elastica_cli import denoise
from elastica_cli.filters.lights import _openings, relight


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
