"""LALM, the linearized augmented Lagrangian method of Zhang et al., the paper's main baseline.

    minimise Σ (a + b h²) |p| + (λ/2) Σ (u − f)²   subject to   p = |p| n,  p = ∇u,  h = div n

The constraints have the multipliers λ1, λ2, λ3 and the penalties r1, r2, r3. In the first one, |p|
is m = sqrt(|p|² + ε) at the latest p, which makes the p subproblem a shrinkage. The u and n
subproblems are linearised as in RALM, and the u step has the same bound on δ1.
"""

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, magnitude
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.splitting import (
    State,
    curvature_step,
    linearised_image_step,
    relaxed_gradient_step,
)


def start(f: Field, k: Parameters, grid: Grid) -> State:
    """Return u = f with the p and n that belong to it."""
    return State.aligned(f, k, grid)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance LALM by one iteration."""
    s.u = linearised_image_step(s, f, k, grid)
    grad_u = grid.gradient(s.u)
    s.p = relaxed_gradient_step(s, grad_u, k)
    m = magnitude(s.p, k.epsilon)
    s.n = _normal_step(s, m, k, grid)
    div_n = grid.divergence(s.n)
    s.h = curvature_step(s, div_n, k)
    s.lambda1 += k.r1 * (s.p - m * s.n)
    s.lambda2 += k.r2 * (s.p - grad_u)
    s.lambda3 += k.r3 * (s.h - div_n)


def _normal_step(s: State, m: Field, k: Parameters, grid: Grid) -> Field:
    """Return the n that minimises its subproblem under p = m n, r3's penalty linearised."""
    bending = grid.gradient(k.r3 * (s.h - grid.divergence(s.n)) + s.lambda3)
    g2 = k.gamma * s.n + m * (k.r1 * s.p + s.lambda1) - bending
    return (s.n + k.delta2 * g2) / (1 + k.delta2 * (k.gamma + k.r1 * m**2))
