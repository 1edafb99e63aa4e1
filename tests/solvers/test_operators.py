"""The differences, against matrices built pixel by pixel, and shrinkage against a minimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize

from elastica_cli.solvers.operators import Grid, shrink

SHAPES = [(1, 1), (1, 6), (6, 1), (2, 2), (5, 7), (1, 1, 1), (1, 4, 3), (3, 1, 4), (3, 4, 5)]


@pytest.fixture(params=SHAPES, ids=str)
def shape(request):
    return request.param


@pytest.fixture(params=["plain", "scaled", "masked", "scaled and masked"])
def grid(request, shape):
    rng = np.random.default_rng(0)
    scales = rng.uniform(0.2, 1, len(shape)).tolist() if "scaled" in request.param else None
    visible = rng.random(shape) > 0.3 if "masked" in request.param else None
    return Grid(shape, scales, visible)


def difference_matrix(grid):
    visible = np.ones(grid.shape, bool) if grid.visible is None else grid.visible
    matrix = np.zeros((visible.ndim, *grid.shape, *grid.shape))
    for axis, scale in enumerate(grid.scales):
        for here in np.ndindex(grid.shape):
            ahead = tuple(index + (i == axis) for i, index in enumerate(here))
            if ahead[axis] < grid.shape[axis] and visible[here] and visible[ahead]:
                matrix[axis, *here, *ahead], matrix[axis, *here, *here] = scale, -scale
    return matrix.reshape(-1, visible.size)


def matrix_of(operator, shape):
    basis = np.eye(np.prod(shape))
    return np.transpose([operator(vector.reshape(shape)).ravel() for vector in basis])


def test_the_gradient_is_the_forward_difference(grid):
    assert_array_equal(matrix_of(grid.gradient, grid.shape), difference_matrix(grid))


def test_the_divergence_is_its_negative_transpose(grid):
    divergence = matrix_of(grid.divergence, (len(grid.shape), *grid.shape))
    assert_array_equal(divergence, -difference_matrix(grid).T)


def test_dimensions_bounds_the_norm_closely():
    grid = Grid((6, 7, 8), (0.3, 1, 0.8))
    squared_norm = np.linalg.norm(difference_matrix(grid), 2) ** 2
    assert 0.9 * 4 * grid.dimensions < squared_norm <= 4 * grid.dimensions


def test_single_precision_stays_single():
    grid = Grid((3, 4), (0.5, 1), np.ones((3, 4), bool))
    gradient = grid.gradient(np.ones((3, 4), np.float32))
    results = gradient, grid.divergence(gradient), shrink(gradient, 0.1, "isotropic")
    assert {result.dtype.name for result in results} == {"float32"}


@pytest.mark.parametrize(("shrinkage", "order"), [("isotropic", 2), ("componentwise", 1)])
@pytest.mark.parametrize("x", [(0, 0), (0.2, -0.3), (0.45, 0.4), (-2, 0.1), (1, -0.7, 0.2)])
def test_shrinkage_minimises_its_subproblem(shrinkage, order, x):
    x = np.array(x, float)

    def cost(p):
        return 0.5 * np.linalg.norm(p, order) + np.sum((p - x) ** 2) / 2

    best = minimize(cost, x, method="Powell", options={"xtol": 1e-10, "ftol": 1e-14})
    assert_allclose(shrink(x, 0.5, shrinkage), best.x, atol=1e-5)
