"""RALM and ROF: the paper's main claim, an outside solver, and the values of Table I."""

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

from elastica_cli import native, solve
from elastica_cli.presets import load_preset
from elastica_cli.scoring.scores import score

native = pytest.mark.skipif(not native.instruction_set(), reason=native.MISSING)
BACKENDS = ["numpy", pytest.param("native", marks=native)]


def noisy(clean):
    return np.clip(clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape), 0, 1)


NOISY = noisy(data.camera()[120:157, 220:265] / 255)


def iterates(method, backend, **values):
    images = []
    parameters = {"tol": 0, "max_iterations": 60, **values}
    solve(NOISY, method, parameters, lambda step: images.append(step.u.copy()), backend=backend)
    return np.array(images)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("shrinkage", ["isotropic", "componentwise"])
@pytest.mark.parametrize("r1", [50, 500, 5000])
def test_without_curvature_ralm_gives_the_iterates_of_rof(r1, shrinkage, backend):
    rof = iterates("rof", "numpy", shrinkage=shrinkage)
    assert_allclose(iterates("ralm", backend, b=0, r1=r1, shrinkage=shrinkage), rof, atol=1e-12)


@pytest.mark.parametrize("backend", BACKENDS)
def test_with_curvature_it_does_not(backend):
    assert np.abs(iterates("ralm", backend, b=0.1) - iterates("rof", "numpy")).max() > 0.01


@pytest.mark.parametrize("f", [NOISY, NOISY[:36, :12].reshape(3, 12, 12)], ids=["plane", "volume"])
def test_rof_reaches_the_solution_of_chambolles_method(f):
    result = solve(f, "rof", {"lambda": 14, "r2": 15, "tol": 0, "max_iterations": 1500})
    theirs = denoise_tv_chambolle(f, weight=1 / 14, eps=0, max_num_iter=8000)
    assert np.abs(result.u - theirs).max() < 5e-4 < 0.1 < np.abs(f - theirs).max()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    ("name", "iterations", "psnr", "nmse", "nmad"),
    [
        ("lena", 138, 29.762, 0.0300, 0.0460),
        ("cameraman", 209, 29.546, 0.0188, 0.0481),
        ("peppers", 79, 29.913, 0.0230, 0.0514),
    ],
)
def test_table_i(shared_data, name, iterations, psnr, nmse, nmad, backend):
    """The expected values come from a separate implementation of the same update rules."""
    clean = iio.imread(shared_data / "data" / "paper" / f"{name}.png") / 255
    f, values = noisy(clean), load_preset(name).values
    result = solve(f, parameters=values, backend=backend)
    assert (result.converged, result.iterations) == (True, iterations)
    assert peak_signal_noise_ratio(clean, result.u, data_range=1) == pytest.approx(psnr, abs=0.002)
    scores = score(clean, result.u)
    assert (scores.nmse, scores.nmad) == pytest.approx((nmse, nmad), abs=1e-4)
