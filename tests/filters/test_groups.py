"""The group filter: against its twin, a plain ridge regression, and non-local means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from skimage.restoration import denoise_nl_means

from elastica_cli import SettingsError, denoise, native
from elastica_cli.arrays.regions import whole
from elastica_cli.filters import groups_twin
from elastica_cli.filters.groups import GroupFilter
from elastica_cli.native import filters as native_filters

BRICK = data.brick()[:128, :128] / 255
NOISY = np.random.default_rng(0).normal(BRICK, 0.08)


def error(result, truth=BRICK):
    return 10 * np.log10(np.nanmean((truth - result) ** 2))


@pytest.mark.skipif(not native_filters.has_groups(), reason=native.MISSING)
@pytest.mark.parametrize("shape", [(1, 8, 8), (1, 9, 47), (3, 40, 37), (1, 2, 30, 30)])
def test_the_kernel_agrees_with_its_twin(each_instruction_set, shape):
    rng = np.random.default_rng(shape)
    clean = np.broadcast_to(20 * BRICK[: shape[-2], : shape[-1]], shape)
    noisy, pilot = (rng.normal(clean, sigma).astype("f4") for sigma in (1, 0.3))
    variance = rng.uniform(0.5, 2, shape[1:]).astype("f4")
    visible, region = rng.random(shape[1:]) > 0.002, whole(shape[1:])
    ours, twin = pilot.copy(), pilot.copy()
    for compiled, out in ((True, ours), (False, twin)):
        GroupFilter(compiled).change(noisy, out, variance, visible, region, region, lambda _: None)
    # Rounding now and then swaps two members that are equally far.
    assert np.std(ours - twin) < 0.05 * np.std(twin)


def test_a_group_is_a_ridge_regression_of_its_members():
    x, z = np.random.default_rng(0).normal(size=(2, 32, 36))
    x -= x.mean(axis=0)
    [estimates], _ = groups_twin._filtered(x[None], z[None], np.array([[9.0]]))
    stacked, wanted = np.vstack([x.T, 3 * np.eye(32)]), np.vstack([x.T, np.zeros((32, 32))])
    weights = np.linalg.lstsq(stacked, wanted)[0]
    assert_allclose(estimates, weights.T @ (z - z.mean(axis=0)) + z.mean(axis=0), atol=1e-3)


def test_each_effort_beats_the_one_before_and_best_beats_tuned_non_local_means():
    fast, good, best = (error(denoise(NOISY, effort=e)) for e in ("fast", "good", "best"))
    peer = min(error(denoise_nl_means(NOISY, 5, 6, h, sigma=0.08)) for h in (0.035, 0.05, 0.065))
    assert best < min(good - 0.2, peer - 0.5) and good < fast - 0.2


def test_refine_is_another_word_for_good():
    assert_array_equal(denoise(NOISY, refine=True), denoise(NOISY, effort="good"))
    with pytest.raises(SettingsError, match="drop one"):
        denoise(NOISY, refine=True, effort="best")


def test_it_obeys_the_strength():
    removed = [np.std(denoise(NOISY, each, effort="best") - NOISY) for each in (0, 0.4, 1, 3)]
    assert removed[0] == 0 and (np.diff(removed) > 0.004).all()


def test_what_is_hidden_neither_changes_nor_leaks():
    hidden = np.zeros(NOISY.shape, bool)
    hidden[40:70, 50:60] = hidden[::23, ::31] = True
    a, b = (
        denoise(np.ma.array(np.where(hidden, v, NOISY), mask=hidden), effort="best") for v in (0, 9)
    )
    assert_array_equal(a.data[~hidden], b.data[~hidden])
    assert (b.data[hidden] == 9).all()
    assert error(a.filled(np.nan)) < error(denoise(NOISY, effort="good"))


def test_the_units_do_not_matter():
    scaled = (denoise(3000 * NOISY + 500, effort="best") - 500) / 3000
    assert np.std(scaled - denoise(NOISY, effort="best")) < 1e-3
