"""DWH, the augmented Lagrangian method of Duan, Wang and Hahn.

    minimise Σ (a + b h²) |p| + (λ/2) Σ (u − f)²   subject to   p = |p| n,  p = ∇u,  h = div n

The Lagrangian is LALM's. Where LALM linearises the u and n subproblems, DWH makes one Gauss-Seidel
sweep over the linear system of each, so it has no step sizes. The sweeps go in red-black order:
unknowns of one colour never share an equation, and are solved for all at once.
"""

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.solvers.operators import Grid, magnitude, neighbours
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.splitting import State, curvature_step, relaxed_gradient_step


def start(f: Field, k: Parameters, grid: Grid) -> State:
    """Return u = f with the p and n that belong to it."""
    return State.aligned(f, k, grid)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance DWH by one iteration."""
    weights, colours = grid.weights.astype(f.dtype), _chessboard(f.shape)
    _sweep_image(s, f, k, grid, weights, colours)
    grad_u = grid.gradient(s.u)
    s.p = relaxed_gradient_step(s, grad_u, k)
    m = magnitude(s.p, k.epsilon)
    _sweep_normal(s, m, k, grid, weights, colours)
    div_n = grid.divergence(s.n)
    s.h = curvature_step(s, div_n, k)
    s.lambda1 += k.r1 * (s.p - m * s.n)
    s.lambda2 += k.r2 * (s.p - grad_u)
    s.lambda3 += k.r3 * (s.h - div_n)


def _sweep_image(
    s: State, f: Field, k: Parameters, grid: Grid, weights: Field, colours: tuple[Mask, Mask]
) -> None:
    """Sweep u over (λ − r2 Δ) u = λ f − div(r2 p + λ2)."""
    diagonal = np.full_like(f, k.lambda_)
    for axis, coupling in enumerate(k.r2 * weights**2):
        here, ahead = neighbours(axis)
        diagonal += coupling
        diagonal[ahead] += coupling[here]
    source = k.lambda_ * f - grid.divergence(k.r2 * s.p + s.lambda2)
    for colour in colours:
        residual = source - k.lambda_ * s.u + k.r2 * grid.divergence(grid.gradient(s.u))
        s.u += colour * residual / diagonal


def _sweep_normal(
    s: State, m: Field, k: Parameters, grid: Grid, weights: Field, colours: tuple[Mask, Mask]
) -> None:
    """Sweep n, component by component, over the system

    (γ + r1 m² − r3 ∇div) n = γ nᵏ + m (r1 p + λ1) − ∇(r3 h + λ3).
    """
    # Each unknown moves once, so it still equals nᵏ when its residual is taken, and γ drops out.
    pull = m * (k.r1 * (s.p - m * s.n) + s.lambda1)
    moment = k.r3 * (s.h - grid.divergence(s.n)) + s.lambda3
    for axis, weight in enumerate(weights):
        here, ahead = neighbours(axis)
        diagonal = k.gamma + k.r1 * m**2 + 2 * k.r3 * weight**2
        for colour in colours:
            residual = pull[axis].copy()
            residual[here] -= weight[here] * (moment[ahead] - moment[here])
            change = colour * residual / diagonal
            s.n[axis] += change
            # The unknowns that follow must see this change in div n.
            flux = k.r3 * weight * change
            moment -= flux
            moment[ahead] += flux[here]


def _chessboard(shape: tuple[int, ...]) -> tuple[Mask, Mask]:
    """Return the pixels whose coordinates have an even sum, and the others."""
    odd = np.zeros(shape, bool)
    for coordinate in np.indices(shape, sparse=True):
        odd ^= coordinate % 2 == 1
    return ~odd, odd
