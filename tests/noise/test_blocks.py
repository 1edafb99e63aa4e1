"""The statistics of blocks: against SciPy and plain NumPy, compiled and not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, ndimage

from elastica_cli import native
from elastica_cli.noise import blocks
from elastica_cli.noise.blocks import ballot, describe_blocks, flattest, shares_of


@pytest.fixture(autouse=True, params=[*native.instruction_sets(), "none"])
def each_variant(request, choose):
    choose(request.param)


def patches(shape):
    return np.rint(np.random.default_rng(shape).normal(9, 2, shape)).astype(np.float32)


@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("shape", [(1, 1, 32, 32), (3, 5, 64, 64), (1, 2, 45, 77)])
def test_powers_are_those_of_scipys_dct(shape, level):
    x = patches(shape)
    small = blocks.cut_blocks(x, 2**level).mean(axis=(-2, -1))
    cut = blocks.cut_blocks(small).reshape(len(x), -1, 8, 8)
    powers, found = fft.dctn(cut, axes=(2, 3), norm="ortho") ** 2, describe_blocks(x, level)
    powers[..., 0, 0] = np.nan
    thirds = np.s_[:2, 2:5, 5:]
    expected = [np.nanmean(powers[..., y, x], axis=(2, 3)) for y in thirds for x in thirds]
    assert_allclose(found[:, blocks.POWERS], np.stack(expected, axis=1), rtol=1e-3, atol=1e-5)
    assert_allclose(found[:, blocks.MEAN], cut.mean(axis=(2, 3)), rtol=1e-5)


def test_the_other_traits_of_each_block():
    x = patches((1, 21, 8, 8))
    for block, found in zip(x[0], describe_blocks(x)[0].T, strict=True):
        quarters = blocks.cut_blocks(block, 4).reshape(4, 4, 4)
        steps = sum(np.square(np.diff(quarters, axis=i)).sum(axis=(1, 2)) for i in (1, 2))
        down, across = (np.diff(block, axis=i) for i in (0, 1))
        quietest = steps.min() / 24, np.mean(across**2, 1).min(), np.mean(down**2, 0).min()
        bumps = -ndimage.laplace(block)[1:-1, 1:-1]
        bumps /= np.sqrt(np.mean(bumps**2))
        assert_allclose(2 * found[blocks.QUIETEST], quietest, rtol=1e-5)
        assert_allclose(
            found[blocks.MOMENTS], [np.mean(bumps**3), np.mean(bumps**4) / 3], atol=1e-5
        )
        assert_array_equal(found[blocks.TIES], [np.sum(down == 0), np.sum(across == 0)])


def test_extremes_are_counted_in_the_colour_that_has_most():
    x = np.ones((3, 1, 8, 17), np.float32)
    x[0, 0, 0, :3], x[2, 0, 5, :2], x[1, 0, :, 8:] = 0, 0, 2
    assert_array_equal(blocks.extremes_in_blocks(x, 0, 2), [[3, 0], [0, 64]])


@pytest.mark.parametrize("seed", range(5))
def test_the_flattest_are_those_of_a_sort(seed):
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(4).repeat([1, 2, 30, 167]))
    values = rng.random((5, 200), np.float32)
    # Keys that are far enough apart to have a rank each.
    texture = np.float32([1.05 ** (rng.permutation(200) - 100) for _ in range(3)])
    taken = shares_of(np.bincount(labels), (0.05, 0.5, 1))
    assert taken.tolist() == [[1, 1, 1], [2, 2, 2], [3, 15, 30], [9, 84, 167]]
    for (group, row, share), mean in np.ndenumerate(flattest(values, texture, labels, taken)):
        ranked = values[row, labels == group][texture[min(row, 2), labels == group].argsort()]
        assert mean == pytest.approx(ranked[: taken[group, share]].mean(), rel=1e-5)


def test_the_flattest_blocks_of_pure_noise_hold_all_its_power():
    noise = np.random.default_rng(0).standard_normal((1, 40000, 8, 8), np.float32)
    powers, groups = describe_blocks(noise)[0, blocks.POWERS], np.arange(40000) % 2
    taken = shares_of(np.bincount(groups), (0.2, 1))
    found = flattest(powers * np.float32(1 + groups), ballot(np.ones(9)) @ powers, groups, taken)
    assert_allclose(found, np.broadcast_to([[[1]], [[2]]], (2, 9, 2)), rtol=0.05)
