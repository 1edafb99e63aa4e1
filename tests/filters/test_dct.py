"""The sliding-DCT pass, compiled and in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage
from skimage import data

from benchmarks import sensors
from benchmarks.datasets import psnr
from elastica_cli import denoise, native
from elastica_cli.filters import dct
from elastica_cli.native import filters as native_filters

each_mode = pytest.mark.parametrize(
    ("guided", "masked"), [(False, False), (False, True), (True, False), (True, True)]
)


def arguments(shape, guided, masked):
    rng = np.random.default_rng(0)
    noisy, guide = rng.standard_normal((2, *shape), np.float32)
    levels = rng.uniform(0.2, 2, (8, 8)).astype(np.float32)
    factors = rng.choice(np.float32([0, 0.5, 1, 3]), (shape[0] - 7, shape[1] - 7))
    return noisy, guide if guided else None, levels, factors if masked else None


@each_mode
def test_the_twin_against_one_block_at_a_time(guided, masked):
    noisy, guide, levels, factors = arguments((13, 18), guided, masked)
    expected = np.zeros((2, *noisy.shape))
    for y, x in np.argwhere(factors) if masked else np.ndindex(6, 11):
        block = np.s_[y : y + 8, x : x + 8]
        coefficients = fft.dctn(noisy[block], norm="ortho")
        noise = levels * (factors[y, x] if masked else 1)
        if guided:
            gain = 1 / (1 + (noise / fft.dctn(guide[block], norm="ortho") ** 2) ** 2)
        else:
            gain = np.abs(coefficients) > np.sqrt(noise)
        weight = (1 + np.sum(gain**2)) ** (-2.0 if guided else -1.0)
        expected[0][block] += weight * fft.idctn(gain * coefficients, norm="ortho")
        expected[1][block] += weight
    assert_allclose(dct.shrink_blocks(noisy, guide, levels, factors), expected, atol=1e-5)


@each_mode
@pytest.mark.parametrize("shape", [(8, 8), (8, 41), (33, 8), (17, 16), (21, 67)])
@pytest.mark.parametrize("rows", [(0, 1), (5, 3)])
@pytest.mark.parametrize("instructions", native.instruction_sets())
def test_the_kernel_against_its_twin(monkeypatch, instructions, rows, shape, guided, masked):
    monkeypatch.setattr(native, "instruction_set", lambda: instructions)
    given = *arguments(shape, guided, masked), *rows
    assert_allclose(native_filters.shrink_blocks(*given), dct.shrink_blocks(*given), atol=2e-5)


def test_a_step_leaves_out_rows_of_blocks_but_not_those_at_the_edges():
    noisy, guide, levels, _ = arguments((18, 12), guided=True, masked=False)
    factors = np.zeros((11, 5), np.float32)
    factors[[0, 2, 5, 8, 10]] = 1
    stepped = dct.shrink_blocks(noisy, guide, levels, None, top=7, step=3)
    assert_allclose(stepped, dct.shrink_blocks(noisy, guide, levels, factors), atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"config": "lena"}, {"config": "lena", "sigma": 0.1}])
def test_refining_brings_back_texture(options):
    clean = data.brick()[:192, :192].astype(np.float32) / 255
    noisy = sensors.white(clean, 0.1, np.random.default_rng(0))
    plain = denoise(noisy, config=options.get("config"))
    assert psnr(clean, denoise(noisy, refine=True, **options)) > psnr(clean, plain) + 1


def test_strength_acts_on_the_refined_result():
    noisy = sensors.white(data.camera()[:128, 192:320] / 255, 0.1, np.random.default_rng(0))
    removed = [np.std(denoise(noisy, strength, True) - noisy) for strength in (0.25, 0.5, 1, 3)]
    assert (np.diff(removed) > 0.001).all()


@pytest.mark.parametrize("depth", [2, 4])
def test_blocks_in_depth_gain_as_much_as_averaging_equal_planes(depth):
    clean = np.array(
        [ndimage.gaussian_filter(20 * np.random.default_rng(0).normal(size=(40, 40)), 1)] * 9, "f4"
    )
    noisy = np.random.default_rng(1).normal(clean).astype("f4")
    arguments = noisy, clean, np.ones((8, 8)), None, None, False
    flat = dct.wiener(*arguments)
    deep = dct.wiener_in_depth(*arguments, (3, 0), (1, 1), np.eye(depth))
    assert np.var(deep - clean) < 1.3 * np.var(flat - clean) / depth
