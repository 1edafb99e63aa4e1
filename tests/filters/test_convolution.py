"""The convolutions and the box filter, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, signal

from elastica_cli import native
from elastica_cli.arrays.windows import window_sums
from elastica_cli.filters.convolution import convolved, convolved_evenly


@pytest.fixture(params=[*native.instruction_sets(), "none"], autouse=True)
def kernel_or_twin(request, choose):
    choose(request.param)


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (9, 70), (2, 21, 17)])
@pytest.mark.parametrize("radius", [0, 1, 3])
def test_both_convolutions_are_scipys(shape, radius):
    rng = np.random.default_rng(shape)
    image = rng.standard_normal((*shape[:-1], shape[-1] + 2), "f4")[..., 1:-1]
    taps, quadrant = rng.normal(size=2 * radius + 1), rng.normal(size=(radius + 1, radius + 1))
    for ours, kernel in (
        (convolved(image, taps), np.outer(taps, taps)),
        (convolved_evenly(image, quadrant), np.pad(quadrant, (radius, 0), "reflect")),
    ):
        assert ours.dtype == np.float32
        assert_allclose(ours, ndimage.correlate(image, kernel, axes=(-2, -1)), atol=1e-5)


def test_a_pixel_is_rounded_alike_wherever_the_array_ends():
    rng = np.random.default_rng(0)
    image = rng.standard_normal((12, 90), "f4")
    for function, taps in ((convolved, rng.random(7)), (convolved_evenly, rng.random((4, 4)))):
        for end in range(70, 87):
            part = function(image[:, 5:end], taps)
            assert_array_equal(part[:, 3:-3], function(image, taps)[:, 8 : end - 3])


@pytest.mark.parametrize("side", [3, 6, 7, 12])
def test_a_window_may_have_any_side(side):
    image = np.random.default_rng(0).normal(size=(15, 20))
    assert_allclose(
        window_sums(image, side), signal.convolve2d(image, np.ones((side, side)), "valid")
    )
