"""The opponent space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data

from benchmarks import sensors
from benchmarks.datasets import psnr
from elastica_cli import denoise
from elastica_cli.noise.opponent import plus_opponent, to_opponent


def test_the_basis_is_orthonormal_with_grey_on_its_first_axis():
    basis = to_opponent(np.eye(3))
    assert_allclose(basis @ basis.T, np.eye(3), atol=1e-15)
    assert_allclose(basis @ np.ones(3), [3**0.5, 0, 0], atol=1e-15)


def test_adding_opponent_channels_inverts_the_transform():
    first, second = np.random.default_rng(0).random((2, 3, 5, 7))
    total = plus_opponent(first, to_opponent(second))
    assert_allclose(total, first + second)


def test_the_opponent_space_beats_separate_channels():
    clean = data.chelsea()[:192, 100:292].astype(np.float32) / 255
    noisy = sensors.white(clean, 0.1, np.random.default_rng(0))
    apart = denoise(noisy, channel_axis=-1, separate_channels=True)
    assert psnr(clean, denoise(noisy, channel_axis=-1)) > psnr(clean, apart) + 1


@pytest.mark.parametrize("refine", [False, True])
def test_a_grey_picture_stored_as_colour_stays_grey(refine):
    grey = sensors.white(data.camera()[:192, 150:342] / 255, 0.1, np.random.default_rng(0))
    result = denoise(np.dstack([grey] * 3), refine=refine, channel_axis=-1)
    assert_array_equal(result, np.dstack([result[..., 0]] * 3))
    assert np.std(result[..., 0] - denoise(grey, refine=refine)) < 2e-4
