"""The baselines as whole solvers."""

from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

from elastica_cli.solvers.loop import iterate, solve
from elastica_cli.solvers.methods import METHODS
from elastica_cli.solvers.operators import Grid

pytestmark = pytest.mark.parametrize("method", ["lalm", "lalmn", "dwh", "thc"])

CLEAN = data.camera()[100:164, 200:264] / 255


def noisy(clean):
    return clean + 0.1 * np.random.default_rng(3).standard_normal(clean.shape)


def psnr(clean, test):
    return peak_signal_noise_ratio(clean, test.astype(float), data_range=1)


def fixed(method, **values):
    return {"tol": 0, "max_iterations": METHODS[method].iterations, **values}


def on_grid(method, f, grid, **values):
    k = METHODS[method].parameters(fixed(method, **values), grid.dimensions)
    *_, last = iterate(f, method, k, grid, "numpy", each=False)
    return last.u


def test_defaults_converge_and_match_ralm(method):
    f = noisy(CLEAN)
    result = solve(f, method)
    ralm = solve(f, "ralm", {"lambda": result.parameters.lambda_})
    assert result.converged
    assert result.iterations < 150
    assert psnr(CLEAN, result.u) > psnr(CLEAN, ralm.u) - 0.1


def test_without_curvature_the_limit_is_chambolles(method):
    f = noisy(CLEAN[:24, :24])
    expected = denoise_tv_chambolle(f, weight=1 / 14, eps=0, max_num_iter=3000)
    result = solve(f, method, {"b": 0, "lambda": 14, "tol": 0, "max_iterations": 1000})
    # THC's λ1 never falls, and its pull on p is slow to fade at a few pixels.
    assert_allclose(result.u, expected, atol=5e-3 if method == "thc" else 2e-3)


@pytest.mark.parametrize(("contrast", "weight"), [(0.3, 4), (1, 4), (1, 40), (100, 40)])
def test_the_fixed_count_settles_at_any_strength(method, contrast, weight):
    clean = contrast * (CLEAN - 0.5)
    f = noisy(clean).astype(np.float32)
    early = solve(f, method, fixed(method, lambda_=weight)).u
    late = solve(f, method, fixed(method, lambda_=weight, max_iterations=400)).u
    assert np.std(early - late) < 0.15 * np.std(f - late)


def test_a_volume_gains_from_its_third_axis(method):
    ball = 0.2 + 0.6 * (((np.indices((16, 16, 16)) - 7.5) ** 2).sum(axis=0) < 36)
    f = noisy(ball)
    planes = np.array([solve(plane, method, fixed(method)).u for plane in f])
    assert psnr(ball, solve(f, method, fixed(method, lambda_=18)).u) > psnr(ball, planes) + 0.3


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (1, 1, 1), (3, 1, 4)])
def test_thin_images_are_smoothed_about_their_mean(method, shape):
    f = noisy(np.full(shape, 0.5))
    u = solve(f, method, fixed(method, lambda_=2, max_iterations=600)).u
    assert_allclose(u, np.full(shape, f.mean()), atol=5e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_field_keeps_the_precision_of_the_input(method, dtype):
    f = noisy(CLEAN[:8, :8]).astype(dtype)
    original, grid = f.copy(), Grid(f.shape, (0.5, 1), visible=CLEAN[:8, :8] > CLEAN[:8, :8].min())
    module, k = import_module(f"elastica_cli.solvers.{method}"), METHODS[method].defaults
    for each in (grid, Grid(f.shape)):
        state = module.start(f, k, each)
        module.step(state, f, k, each)
        assert {field.dtype for field in vars(state).values()} == {np.dtype(dtype)}
    assert_array_equal(f, original)


def test_single_precision_agrees_with_double(method):
    f = noisy(CLEAN)
    single, double = (solve(x, method, fixed(method)).u for x in (f.astype(np.float32), f))
    assert_allclose(single, double, atol=1e-4)


def test_hidden_pixels_have_no_influence(method):
    f = noisy(CLEAN[:24, :24])
    visible = np.random.default_rng(1).random(f.shape) > 0.2
    first, second = (
        on_grid(method, np.where(visible, f, fill), Grid(f.shape, visible=visible))
        for fill in (0, 50 * f)
    )
    assert_array_equal(first[visible], second[visible])


def test_a_masks_outline_is_a_border(method):
    f = noisy(CLEAN[:24, :24])
    visible = np.zeros(f.shape, bool)
    visible[4:20, 6:18] = True
    masked = on_grid(method, f, Grid(f.shape, visible=visible), max_iterations=300)
    cropped = on_grid(method, f[4:20, 6:18], Grid((16, 12)), max_iterations=300)
    assert_allclose(masked[4:20, 6:18], cropped, atol=1e-3)


def test_an_axis_of_scale_zero_joins_nothing(method):
    f = noisy(np.array([CLEAN[:16, :16], CLEAN[30:46, 30:46]]))
    volume = on_grid(method, f, Grid(f.shape, scales=(0, 1, 1)), max_iterations=300)
    planes = [on_grid(method, plane, Grid(plane.shape), max_iterations=300) for plane in f]
    assert_allclose(volume, planes, atol=1e-3)


def test_a_larger_r3_alone_does_not_unsettle_the_default_steps(method):
    f = noisy(CLEAN)
    assert psnr(CLEAN, solve(f, method, fixed(method, r3=2)).u) > psnr(CLEAN, f)
