"""LALMn (the paper's Algorithm 2): RALM's constraints without its restriction.

    minimise Σ (a + b h²) |p| + (λ/2) Σ (u − f)²   subject to   n = p / |p|,  p = ∇u,  h = div n

Only the p step differs from RALM's. It keeps the terms λ1 · (n − p / m) + (r1/2) |n − p / m|²,
with m = sqrt(|p|² + ε) taken at the old p.
"""

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, magnitude, shrink
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.splitting import (
    State,
    curvature_step,
    linearised_image_step,
    linearised_normal_step,
)


def start(f: Field, k: Parameters, grid: Grid) -> State:
    """Return u = f with the p and n that belong to it."""
    return State.aligned(f, k, grid)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance LALMn by one iteration."""
    s.u = linearised_image_step(s, f, k, grid)
    grad_u = grid.gradient(s.u)
    s.p = _gradient_step(s, grad_u, k)
    direction = s.p / magnitude(s.p, k.epsilon)
    s.n = linearised_normal_step(s, direction, k, grid)
    div_n = grid.divergence(s.n)
    s.h = curvature_step(s, div_n, k)
    s.lambda1 += k.r1 * (s.n - direction)
    s.lambda2 += k.r2 * (s.p - grad_u)
    s.lambda3 += k.r3 * (s.h - div_n)


def _gradient_step(s: State, grad_u: Field, k: Parameters) -> Field:
    """Return the p that minimises its subproblem under n = p / m."""
    m = magnitude(s.p, k.epsilon)
    # The paper prints m² in this line too. The subproblem gives m, and m² ruins the image.
    target = (k.r1 * s.n + s.lambda1) / m + k.r2 * grad_u - s.lambda2
    weight = k.r1 / m**2 + k.r2
    return shrink(target / weight, (k.a + k.b * s.h**2) / weight, k.shrinkage)
