"""THC, the augmented Lagrangian method of Tai, Hahn and Chung.

    minimise Σ (a + b (div n)²) |p| + (λ/2) Σ (v − f)²
    subject to   |p| = m·p,  p = ∇u,  v = u,  n = m,  |m| ≤ 1

The first four constraints have the multipliers λ1 to λ4 and the penalties r1 to r4. As |m| ≤ 1
keeps |p| − m·p from being negative, its penalty is linear; the others are quadratic. The v, p and m
subproblems are pointwise. Those of u and n come down to (α − β Δ) x = y, which the cosine
transform solves exactly for this grid's borders.

The updates are derived from this splitting, which is how the RALM paper states the method.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dctn, idctn

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, magnitude, shrink
from elastica_cli.solvers.parameters import Parameters


@dataclass
class State:
    """The image, its auxiliary fields, and the multipliers of the four constraints."""

    u: Field
    v: Field
    p: Field
    m: Field
    n: Field
    lambda1: Field
    lambda2: Field
    lambda3: Field
    lambda4: Field


def start(f: Field, k: Parameters, grid: Grid) -> State:
    """Return u = v = f with all else 0."""
    p, m, n, lambda2, lambda4 = np.zeros((5, f.ndim, *f.shape), f.dtype)
    lambda1, lambda3 = np.zeros((2, *f.shape), f.dtype)
    return State(f.copy(), f.copy(), p, m, n, lambda1, lambda2, lambda3, lambda4)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance THC by one iteration."""
    s.v = (k.lambda_ * f + k.r3 * s.u - s.lambda3) / (k.lambda_ + k.r3)
    s.u = _image_step(s, k, grid)
    grad_u, div_n, alignment = grid.gradient(s.u), grid.divergence(s.n), k.r1 + s.lambda1
    threshold = (k.a + k.b * div_n**2 + alignment) / k.r2
    s.p = shrink(grad_u + (alignment * s.m - s.lambda2) / k.r2, threshold, k.shrinkage)
    length = magnitude(s.p)
    s.m = s.n + (s.lambda4 + alignment * s.p) / k.r4
    s.m /= np.maximum(magnitude(s.m), 1)
    s.n = _normal_step(s, 2 * k.b * length, div_n, k, grid)
    s.lambda1 += k.r1 * (length - (s.m * s.p).sum(axis=0))
    s.lambda2 += k.r2 * (s.p - grad_u)
    s.lambda3 += k.r3 * (s.v - s.u)
    s.lambda4 += k.r4 * (s.n - s.m)


def _image_step(s: State, k: Parameters, grid: Grid) -> Field:
    """Return the u that solves (r3 − r2 Δ) u = r3 v + λ3 − div(r2 p + λ2).

    It solves for the change in u. Under a mask the transform's Δ is stiffer than the grid's, so
    the change falls short: a proximal step, with the same fixed point.
    """
    flux = k.r2 * (s.p - grid.gradient(s.u)) + s.lambda2
    residual = k.r3 * (s.v - s.u) + s.lambda3 - grid.divergence(flux)
    if grid.visible is None:
        return s.u + _solve(k.r3, k.r2, residual, grid)
    return s.u + grid.visible * _solve(k.r3, k.r2, grid.visible * residual, grid)


def _normal_step(s: State, stiffness: Field, div_n: Field, k: Parameters, grid: Grid) -> Field:
    """Return n after one frozen-coefficient step on r4 n − ∇(stiffness · div n) = r4 m − λ4.

    The change x solves (r4 − β ∇div) x = residual. β is the largest stiffness, so the step never
    raises the subproblem's objective. Taking div of both sides leaves one scalar solve.
    """
    residual = k.r4 * (s.m - s.n) - s.lambda4 + grid.gradient(stiffness * div_n)
    beta = float(stiffness.max())
    if grid.visible is not None:
        # Here the transform would overshoot at the mask's outline. The bound on ∇div cannot.
        return s.n + residual / (k.r4 + 4 * grid.dimensions * beta)
    div_x = _solve(k.r4, beta, grid.divergence(residual), grid)
    return s.n + (residual + beta * grid.gradient(div_x)) / k.r4


def _solve(alpha: float, beta: float, y: Field, grid: Grid) -> Field:
    """Return the x that solves (α − β Δ) x = y on the whole grid, whatever is visible."""
    eigenvalues = np.asarray(alpha, y.dtype)
    for length, scale in zip(y.shape, grid.scales, strict=True):
        angles = np.pi / 2 * np.arange(length, dtype=y.dtype) / length
        eigenvalues = np.add.outer(eigenvalues, beta * (2 * scale * np.sin(angles)) ** 2)
    return idctn(dctn(y) / eigenvalues, overwrite_x=True)
