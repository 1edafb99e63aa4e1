"""The Rudin-Osher-Fatemi model, by the linearized augmented Lagrangian method.

    minimise Σ a |p| + (λ/2) Σ (u − f)²   subject to   p = ∇u

It shares no update with RALM, so that comparing the two at b = 0 tests the paper's main claim.
"""

from dataclasses import dataclass

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, shrink
from elastica_cli.solvers.parameters import Parameters


@dataclass
class State:
    """The image, its gradient's stand-in, and the multiplier that ties the two."""

    u: Field
    p: Field
    lambda2: Field


def start(f: Field, k: Parameters, grid: Grid) -> State:
    """Return u = f with all else 0."""
    p, lambda2 = np.zeros((2, f.ndim, *f.shape), f.dtype)
    return State(f.copy(), p, lambda2)


def step(s: State, f: Field, k: Parameters, grid: Grid) -> None:
    """Advance ROF by one iteration."""
    lambda_ = grid.data_weight(k.lambda_)
    flux = k.r2 * (s.p - grid.gradient(s.u)) + s.lambda2
    s.u = (s.u + k.delta1 * (lambda_ * f - grid.divergence(flux))) / (1 + k.delta1 * lambda_)
    grad_u = grid.gradient(s.u)
    s.p = shrink(grad_u - s.lambda2 / k.r2, k.a / k.r2, k.shrinkage)
    s.lambda2 += k.r2 * (s.p - grad_u)
