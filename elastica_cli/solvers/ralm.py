"""RALM, the restricted linearized augmented Lagrangian method (the paper's Algorithm 1).

    minimise Σ (a + b h²) |p| + (λ/2) Σ (u − f)²   subject to   n = p / |p|,  p = ∇u,  h = div n

The constraints have the multipliers λ1, λ2, λ3 and the penalties r1, r2, r3. The u and n
subproblems are linearised with the steps δ1 and δ2, so every update has a closed form. The u step
is stable while δ1 (6 d r2 − λ) < 2 in d dimensions. `native/ralm.h` is this module's compiled twin.

`grid.unit` is 1 in the paper. It varies only in a scheduled run on uneven noise.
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
    """Return u = f with all else 0."""
    return State.at_rest(f)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance RALM by one iteration."""
    s.u = linearised_image_step(s, f, k, grid)
    grad_u = grid.gradient(s.u)
    # The restriction: p never sees n, so b = 0 leaves exactly the ROF iteration.
    threshold = grid.unit * (k.a + k.b * s.h**2) / k.r2
    s.p = shrink(grad_u - s.lambda2 / k.r2, threshold, k.shrinkage)
    direction = s.p / magnitude(s.p, k.epsilon * grid.unit**2)
    s.n = linearised_normal_step(s, direction, k, grid)
    div_n = grid.divergence(s.n)
    s.h = curvature_step(s, div_n, k, grid.unit)
    s.lambda1 += k.r1 * (s.n - direction)
    s.lambda2 += k.r2 * (s.p - grad_u)
    s.lambda3 += k.r3 * (s.h - div_n)
