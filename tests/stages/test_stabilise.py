"""The variance-stabilising transform, and the window sums under it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, signal

from elastica_cli.arrays.windows import overlapping_sums, window_sums
from elastica_cli.stages.stabilise import Stabilise

# The variance is then proportional to the count plus 3/8.
PHOTONS = Stabilise(growth=8 / 3)


def test_it_is_anscombes_transform_up_to_units():
    counts = np.arange(200.0)
    anscombe = 2 * np.sqrt(counts + 3 / 8)
    assert_allclose(PHOTONS.forward(counts), (anscombe - anscombe[0]) * np.sqrt(3 / 8))


@pytest.mark.parametrize("light", [5, 50, 5000])
def test_the_noise_is_the_same_at_any_brightness(light):
    counts = np.random.default_rng(0).poisson(light, 20000).astype(float)
    assert PHOTONS.forward(counts).var() == pytest.approx(3 / 8, rel=0.04)


def test_the_inverse_undoes_it_on_both_sides_of_zero():
    values = np.linspace(-50, 500, 111)
    assert_allclose(PHOTONS.inverse(PHOTONS.forward(values)), values, atol=1e-10)


@pytest.mark.parametrize("light", [0.1, 1, 10])
@pytest.mark.parametrize("masked", [False, True])
def test_the_unbiased_inverse_keeps_the_count_that_the_plain_one_loses(light, masked):
    rng = np.random.default_rng(0)
    counts = rng.poisson(light, (90, 70)).astype(float)
    visible = rng.random(counts.shape) < (0.8 if masked else 1)
    smooth = ndimage.gaussian_filter(PHOTONS.forward(counts), 3)
    assert PHOTONS.inverse(smooth).mean() < 0.985 * counts.mean()
    result = PHOTONS.unbiased_inverse(smooth, counts, visible if masked else None)
    assert result[visible].sum() == pytest.approx(counts[visible].sum())


@pytest.mark.parametrize("side", [1, 2, 8, 16])
def test_window_sums_are_convolutions(side):
    image, box = np.random.default_rng(0).random((19, 30)), np.ones((side, side))
    assert_allclose(window_sums(image, side), signal.convolve2d(image, box, "valid"))
    assert_allclose(overlapping_sums(image, side), signal.convolve2d(image, box, "full"))
