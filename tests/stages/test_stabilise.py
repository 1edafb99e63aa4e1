"""The variance-stabilising transform, and the window sums under its inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, ndimage, signal

from elastica_cli.arrays.regions import whole
from elastica_cli.arrays.windows import overlapping_sums, window_sums
from elastica_cli.noise.growth import Growth, fit_growth
from elastica_cli.stages.contract import Tile
from elastica_cli.stages.stabilise import Stabilise

# The variance is then proportional to the count plus 3/8.
PHOTONS = Growth(8 / 3)
each_law = pytest.mark.parametrize("law", [PHOTONS, Growth(2, 1), Growth(0, 0.3), Growth(5, 0.01)])


def test_it_is_anscombes_transform_up_to_units():
    counts = np.arange(200.0)
    anscombe = 2 * np.sqrt(counts + 3 / 8)
    assert_allclose(PHOTONS.forward(counts), (anscombe - anscombe[0]) * np.sqrt(3 / 8))


@each_law
def test_it_is_the_integral_of_one_over_the_deviation(law):
    values = np.array([-3.0, 0.5, 7, 400])
    expected = [integrate.quad(lambda x: law.variance(x) ** -0.5, 0, end)[0] for end in values]
    assert_allclose(law.forward(values), expected, rtol=1e-6)


@pytest.mark.parametrize("light", [5, 50, 5000])
def test_the_noise_is_the_same_at_any_brightness(light):
    counts = np.random.default_rng(0).poisson(light, 20000).astype(float)
    assert PHOTONS.forward(counts).var() == pytest.approx(3 / 8, rel=0.04)


@each_law
def test_the_inverse_undoes_it_on_both_sides_of_zero(law):
    values = np.linspace(-50, 500, 111)
    assert_allclose(law.inverse(law.forward(values)), values, atol=1e-8)


@pytest.mark.parametrize("law", [Growth(0.5), Growth(0.2, 0.1)])
def test_a_law_is_found_despite_a_clipped_top(law):
    x = np.linspace(0, 100, 12)
    variances = 1e-3 * law.variance(x)
    variances[-1] /= 3
    assert_allclose(fit_growth(x, variances).variance(x), law.variance(x), rtol=0.1)
    assert fit_growth(x, variances[::-1]) is None


@pytest.mark.parametrize("light", [0.1, 1, 10])
@pytest.mark.parametrize("masked", [False, True])
def test_the_stages_inverse_keeps_the_count_that_the_plain_one_loses(light, masked):
    rng = np.random.default_rng(0)
    counts = rng.poisson(light, (1, 90, 70)).astype(float)
    visible, region = rng.random((90, 70)) < (0.8 if masked else 1), whole((90, 70))
    tile = Tile(0, region, region, counts, visible if masked else None, "result", print)
    Stabilise(PHOTONS, 1, 2, 0).apply(tile, region)
    smooth = ndimage.gaussian_filter(tile.noisy, 3)
    assert PHOTONS.inverse(smooth).mean() < 0.985 * counts.mean()
    result = tile.in_file_units(smooth, region)
    assert result[0, visible].sum() == pytest.approx(counts[0, visible].sum(), rel=2e-3)


@pytest.mark.parametrize("side", [1, 2, 8, 16])
def test_window_sums_are_convolutions(side):
    image, box = np.random.default_rng(0).random((19, 30)), np.ones((side, side))
    assert_allclose(window_sums(image, side), signal.convolve2d(image, box, "valid"))
    assert_allclose(overlapping_sums(image, side), signal.convolve2d(image, box, "full"))
