"""What parameters are accepted, and the bound on the step size."""

import math
import re

import numpy as np
import pytest
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from elastica_cli import Parameters, SettingsError, solve
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.methods import METHODS
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import KEYS

NUMBERS = [key for key in KEYS if key != "shrinkage"]
RALM = METHODS["ralm"]


@pytest.mark.parametrize("key", NUMBERS)
def test_what_is_no_usable_number_is_refused_by_name(key):
    for value in (-1, "-1e-3", "many", "", None, True, math.nan, math.inf, [1], 1j, 10**400):
        with pytest.raises(SettingsError, match=f"^{key} must be") as error:
            RALM.parameters({key: value})
        assert "\n" not in str(error.value)


@pytest.mark.parametrize("key", NUMBERS)
def test_zero_is_refused_where_a_solver_needs_more(key):
    if key in ("a", "b", "gamma", "tol"):
        assert RALM.parameters({key: 0}).as_preset()[key] == 0
    else:
        with pytest.raises(SettingsError, match=key):
            RALM.parameters({key: 0})


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lamda": 1}, "unknown key 'lamda'; did you mean 'lambda'"),
        ({"zzz": 1}, "unknown key 'zzz'; choose from a, b, lambda"),
        ({"shrinkage": "isotropc"}, "did you mean 'isotropic'"),
        ({"max_iterations": 2.5}, "whole number"),
        ({"r1": 1e30}, "at most"),
    ],
)
def test_mistakes_come_with_advice(values, message):
    with pytest.raises(SettingsError, match=message):
        RALM.parameters(values)


def test_text_and_numpy_scalars_become_plain_values():
    k = RALM.parameters(
        {"lambda": np.float32(8), "max_iterations": "1e2", "shrinkage": "ISOTROPIC"}
    )
    assert k == Parameters(lambda_=8, max_iterations=100)
    assert (type(k.lambda_), type(k.max_iterations)) == (float, int)


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
@pytest.mark.parametrize("dimensions", [2, 2.25, 3])
def test_resolved_parameters_can_be_given_again(method, dimensions):
    k = method.parameters({"r2": 40}, dimensions)
    assert method.parameters(k.as_preset(), dimensions) == k == method.parameters(k, dimensions)


@pytest.mark.parametrize(("dimensions", "bound"), [(2, 2 / 110), (3, 2 / 170)])
def test_a_given_step_is_refused_from_the_bound_on(dimensions, bound):
    values = {"r2": 10, "lambda": 10}
    assert RALM.parameters(values | {"delta1": 0.999 * bound}, dimensions).delta1 == 0.999 * bound
    assert 0.5 * bound < RALM.parameters(values, dimensions).delta1 < bound
    with pytest.raises(SettingsError, match=f"below {bound:.3g}"):
        RALM.parameters(values | {"delta1": 1.001 * bound}, dimensions)


def test_solve_checks_the_bound_in_the_images_dimensions():
    k = Parameters(r2=10, lambda_=10, delta1=0.015, max_iterations=2, tol=0)
    assert solve(np.zeros((4, 4)), parameters=k).iterations == 2
    with pytest.raises(SettingsError, match=re.escape("delta1 = 0.015 is past the stability")):
        solve(np.zeros((4, 4, 4)), parameters=k)


@pytest.mark.parametrize("method", ["dwh", "thc"])
def test_methods_without_an_explicit_step_have_no_bound(method):
    assert METHODS[method].parameters({"r2": 1000, "delta1": 1}).delta1 == 1


@pytest.mark.parametrize("shape", [(24, 24), (12, 12, 12)])
def test_the_bound_is_where_the_iteration_turns_unstable(shape):
    """Noise too faint to pass the shrinkage keeps the iteration linear."""
    f = 0.5 + 1e-6 * np.random.default_rng(0).standard_normal(shape)
    k = Parameters(r2=8, lambda_=16, tol=0, max_iterations=150)

    def growth(share):
        stepped = k.updated({"delta1": share * k.largest_delta1(len(shape))})
        *_, last = iterate(f, "ralm", stepped, Grid(shape), "numpy", each=False)
        return last.u.std() / f.std()

    assert growth(0.99) < 0.1 < 100 < growth(1.1)


@pytest.mark.parametrize("values", [{"r2": 20}, {"r3": 200}])
def test_steps_left_to_us_stay_stable(values):
    clean = data.camera()[100:148, 200:248] / 255
    f = clean + 0.1 * np.random.default_rng(0).standard_normal(clean.shape)
    usual, stiff = (solve(f, parameters={"tol": 1e-5, **given}).u for given in ({}, values))
    psnrs = [peak_signal_noise_ratio(clean, u, data_range=1) for u in (usual, stiff)]
    assert psnrs[1] == pytest.approx(psnrs[0], abs=0.3)
