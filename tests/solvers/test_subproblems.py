"""Each update against its subproblem, written out from the Lagrangian with dense matrices.

A test takes one whole step from a random state, so it also checks which of the other variables an
update sees at their old values and which at their new ones.
"""

import copy
from dataclasses import fields
from functools import reduce
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters

# No two are equal and none is 1, so that a swapped or missing factor shows.
K = Parameters(
    a=0.9, b=0.4, lambda_=3.1, r1=1.7, r2=2.3, r3=1.3, r4=2.9,
    gamma=0.6, delta1=0.07, delta2=0.11, epsilon=0.05,
)  # fmt: skip
WEIGHTS = (0.05, 0.9, 4)  # Values of a that shrink few, some and most of p to 0.
HOLED = np.ones((4, 5), bool)
HOLED[1, 1:3] = HOLED[3, 4] = False
GRIDS = {
    "image": Grid((4, 5)),
    "row": Grid((1, 6)),
    "volume": Grid((2, 3, 3), scales=(0.4, 1, 0.8)),
    "masked": Grid((4, 5), visible=HOLED),
}


@pytest.fixture(params=GRIDS)
def grid(request):
    return GRIDS[request.param]


def gradient_matrix(grid):
    """Return ∇ as an array of (axis, pixel, pixel)."""
    blocks = []
    for axis, scale in enumerate(grid.scales):
        factors = [np.eye(length) for length in grid.shape]
        factors[axis] = np.eye(grid.shape[axis], k=1) - factors[axis]
        factors[axis][-1] = 0
        block = scale * reduce(np.kron, factors)
        if grid.visible is not None:
            block[block[:, ~grid.visible.ravel()].any(axis=1)] = 0
        blocks.append(block)
    return np.array(blocks)


def take_step(method, grid, k=K):
    """Return the flattened states around one step, with f and the dense operators."""
    rng = np.random.default_rng(5)
    module = import_module(f"elastica_cli.solvers.{method}")
    f = rng.random(grid.shape)
    state = module.start(f, k, grid)
    for field in fields(state):
        setattr(state, field.name, rng.normal(0, 0.7, getattr(state, field.name).shape))
    if method == "thc":
        state.lambda1 = abs(state.lambda1)  # It only ever grows from 0.
    before = copy.deepcopy(state)
    module.step(state, f, k, grid)

    def flat(s):
        shapes = {name: (*x.shape[: x.ndim - f.ndim], -1) for name, x in vars(s).items()}
        return SimpleNamespace(**{name: x.reshape(shapes[name]) for name, x in vars(s).items()})

    matrix = gradient_matrix(grid)
    return (
        flat(before),
        flat(state),
        f.ravel(),
        lambda u: matrix @ u,
        lambda n: -np.einsum("aij,ai->j", matrix, n),
    )


def length(p, epsilon=0.0):
    return np.sqrt((p**2).sum(axis=0) + epsilon)


def augmented(multiplier, penalty, violation):
    return (multiplier * violation + penalty / 2 * violation**2).sum()


def slope(objective, x):
    """Return the gradient by central differences, which are exact for a quadratic."""
    units = np.eye(x.size).reshape(-1, *x.shape)
    return np.reshape([(objective(x + e) - objective(x - e)) / 2 for e in units], x.shape)


def linearised(objective, at, delta):
    tangent = slope(objective, at)
    return lambda x: (tangent * (x - at)).sum() + ((x - at) ** 2).sum() / (2 * delta)


def assert_minimises(x, objective):
    found = minimize(lambda y: objective(y.reshape(x.shape)), np.zeros(x.size), tol=1e-7)
    assert_allclose(x.ravel(), found.x, atol=2e-5)


def assert_minimises_with_norm(p, weight, smooth, shrinkage):
    """Check that 0 is a subgradient of Σ weight |p| + smooth(p), and return where p is not 0."""
    size = abs if shrinkage == "componentwise" else lambda x: length(x) + 0 * x
    force, weight, moved = -slope(smooth, p), weight + 0 * p, size(p) > 0
    assert_allclose(force[moved], (weight * p)[moved] / size(p)[moved], atol=1e-10)
    assert (size(force)[~moved] <= weight[~moved]).all()
    return moved


def gauss_seidel(objective, x, order):
    """Minimise a quadratic along one unknown after another."""
    x = x.copy()
    for index in order:
        unit = np.zeros_like(x)
        unit[index] = 1
        below, here, above = objective(x - unit), objective(x), objective(x + unit)
        x[index] -= (above - below) / (2 * (above - 2 * here + below))
    return x


def red_then_black(shape):
    return np.argsort(np.indices(shape).sum(axis=0).ravel() % 2, kind="stable")


def violation(method, p, n, m):
    """Return how far the constraint between p and n is from holding, with m for |p|."""
    return p - m * n if method in ("lalm", "dwh") else n - p / m


@pytest.mark.parametrize("method", ["ralm", "lalm", "lalmn", "rof"])
def test_u_minimises_its_linearised_subproblem(method, grid):
    old, new, f, grad, _ = take_step(method, grid)
    coupling = linearised(lambda u: augmented(old.lambda2, K.r2, old.p - grad(u)), old.u, K.delta1)
    assert_minimises(new.u, lambda u: augmented(0, K.lambda_, u - f) + coupling(u))


@pytest.mark.parametrize("shrinkage", ["isotropic", "componentwise"])
@pytest.mark.parametrize("method", ["ralm", "lalm", "lalmn", "dwh", "rof"])
def test_p_minimises_its_subproblem(method, shrinkage, grid):
    moved = [check_p(method, grid, K.updated({"shrinkage": shrinkage, "a": a})) for a in WEIGHTS]
    assert 0 < np.mean(moved) < 1


def check_p(method, grid, k):
    old, new, _, grad, _ = take_step(method, grid, k)

    def smooth(p):
        terms = augmented(old.lambda2, k.r2, p - grad(new.u))
        if method in ("ralm", "rof"):
            return terms
        m = length(old.p, k.epsilon)
        return terms + augmented(old.lambda1, k.r1, violation(method, p, old.n, m))

    weight = k.a if method == "rof" else k.a + k.b * old.h**2
    return assert_minimises_with_norm(new.p, weight, smooth, k.shrinkage)


def normal_subproblem(method, old, new, div):
    """Return the pointwise terms of the n subproblem, and those that couple pixels."""
    m = length(new.p, K.epsilon)

    def pointwise(n):
        proximal = augmented(0, K.gamma, n - old.n)
        return proximal + augmented(old.lambda1, K.r1, violation(method, new.p, n, m))

    return pointwise, lambda n: augmented(old.lambda3, K.r3, old.h - div(n))


@pytest.mark.parametrize("method", ["ralm", "lalm", "lalmn"])
def test_n_minimises_its_linearised_subproblem(method, grid):
    old, new, _, _, div = take_step(method, grid)
    pointwise, coupling = normal_subproblem(method, old, new, div)
    tangent = linearised(coupling, old.n, K.delta2)
    assert_minimises(new.n, lambda n: pointwise(n) + tangent(n))


@pytest.mark.parametrize("method", ["ralm", "lalm", "lalmn", "dwh"])
def test_h_minimises_its_subproblem(method, grid):
    old, new, _, _, div = take_step(method, grid)

    def objective(h):
        elastica = ((K.a + K.b * h**2) * length(new.p)).sum()
        return elastica + augmented(old.lambda3, K.r3, h - div(new.n))

    assert_minimises(new.h, objective)


@pytest.mark.parametrize("method", ["ralm", "lalm", "lalmn", "dwh"])
def test_multipliers_ascend_along_their_constraints(method, grid):
    old, new, _, grad, div = take_step(method, grid)
    m = length(new.p, K.epsilon)
    assert_allclose(new.lambda1, old.lambda1 + K.r1 * violation(method, new.p, new.n, m))
    assert_allclose(new.lambda2, old.lambda2 + K.r2 * (new.p - grad(new.u)))
    assert_allclose(new.lambda3, old.lambda3 + K.r3 * (new.h - div(new.n)), atol=1e-12)


def test_dwh_sweeps_u_by_gauss_seidel(grid):
    old, new, f, grad, _ = take_step("dwh", grid)

    def objective(u):
        return augmented(0, K.lambda_, u - f) + augmented(old.lambda2, K.r2, old.p - grad(u))

    assert_allclose(new.u, gauss_seidel(objective, old.u, red_then_black(grid.shape)), atol=1e-10)


def test_dwh_sweeps_n_by_gauss_seidel(grid):
    old, new, _, _, div = take_step("dwh", grid)
    pointwise, coupling = normal_subproblem("dwh", old, new, div)
    order = [(axis, pixel) for axis in range(len(old.n)) for pixel in red_then_black(grid.shape)]
    expected = gauss_seidel(lambda n: pointwise(n) + coupling(n), old.n, order)
    assert_allclose(new.n, expected, atol=1e-10)


def test_thc_v_minimises_its_subproblem(grid):
    old, new, f, _, _ = take_step("thc", grid)
    assert_minimises(
        new.v, lambda v: augmented(0, K.lambda_, v - f) + augmented(old.lambda3, K.r3, v - old.u)
    )


def test_thc_u_minimises_its_subproblem_or_descends_under_a_mask(grid):
    old, new, _, grad, _ = take_step("thc", grid)

    def objective(u):
        copy = augmented(old.lambda3, K.r3, new.v - u)
        return copy + augmented(old.lambda2, K.r2, old.p - grad(u))

    if grid.visible is None:
        assert_minimises(new.u, objective)
    else:
        assert_descends_without_overshoot(objective, old.u, new.u)


def assert_descends_without_overshoot(objective, old, new):
    assert objective(new) < objective(old)
    assert (slope(objective, new) * (new - old)).sum() <= 0


@pytest.mark.parametrize("shrinkage", ["isotropic", "componentwise"])
def test_thc_p_minimises_its_subproblem(shrinkage, grid):
    moved = [check_thc_p(grid, K.updated({"shrinkage": shrinkage, "a": a})) for a in WEIGHTS]
    assert 0 < np.mean(moved) < 1


def check_thc_p(grid, k):
    old, new, _, grad, div = take_step("thc", grid, k)
    alignment = k.r1 + old.lambda1

    def smooth(p):
        return augmented(old.lambda2, k.r2, p - grad(new.u)) - (alignment * old.m * p).sum()

    weight = k.a + k.b * div(old.n) ** 2 + alignment
    return assert_minimises_with_norm(new.p, weight, smooth, k.shrinkage)


def test_thc_m_minimises_its_subproblem_in_the_unit_ball(grid):
    old, new, *_ = take_step("thc", grid, K.updated({"a": 0.2}))

    def objective(m):
        m = m.reshape(new.m.shape)
        return augmented(old.lambda4, K.r4, old.n - m) - ((K.r1 + old.lambda1) * m * new.p).sum()

    ball = {"type": "ineq", "fun": lambda m: 1 - length(m.reshape(new.m.shape)) ** 2}
    found = minimize(objective, np.zeros(new.m.size), method="SLSQP", constraints=ball, tol=1e-13)
    assert length(new.m).max() == pytest.approx(1)
    assert_allclose(new.m.ravel(), found.x, atol=2e-5)


@pytest.mark.parametrize("b", [0.4, 40])
def test_thc_n_minimises_a_majorant_of_its_subproblem(b, grid):
    k = K.updated({"b": b, "r2": 230})  # A large r2 keeps p from being shrunk to 0.
    old, new, _, _, div = take_step("thc", grid, k)
    stiffness = b * length(new.p)

    def objective(n):
        return (stiffness * div(n) ** 2).sum() + augmented(old.lambda4, k.r4, n - new.m)

    def majorant(n):
        return objective(n) + ((stiffness.max() - stiffness) * div(n - old.n) ** 2).sum()

    assert_descends_without_overshoot(objective, old.n, new.n)
    if grid.visible is None:
        assert_allclose(slope(majorant, new.n), 0, atol=1e-9)


def test_thc_multipliers_ascend_along_their_constraints(grid):
    old, new, _, grad, _ = take_step("thc", grid)
    assert_allclose(new.lambda1, old.lambda1 + K.r1 * (length(new.p) - (new.m * new.p).sum(axis=0)))
    assert_allclose(new.lambda2, old.lambda2 + K.r2 * (new.p - grad(new.u)))
    assert_allclose(new.lambda3, old.lambda3 + K.r3 * (new.v - new.u))
    assert_allclose(new.lambda4, old.lambda4 + K.r4 * (new.n - new.m))
