"""The splitting p = ∇u, n = p / |p|, h = div n, and the updates that its methods share."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, magnitude, shrink
from elastica_cli.solvers.parameters import Parameters


@dataclass
class State:
    """The image, its auxiliary fields, and the multipliers of the three constraints."""

    u: Field
    p: Field
    n: Field
    h: Field
    lambda1: Field
    lambda2: Field
    lambda3: Field

    @classmethod
    def at_rest(cls, f: Field) -> Self:
        """Return u = f with all else 0."""
        p, n, lambda1, lambda2 = np.zeros((4, f.ndim, *f.shape), f.dtype)
        return cls(f.copy(), p, n, np.zeros_like(f), lambda1, lambda2, np.zeros_like(f))

    @classmethod
    def aligned(cls, f: Field, k: Parameters, grid: Grid) -> Self:
        """Return u = f, p = ∇f and n = p / m(p), with all else 0.

        A method whose p step sees n needs this start. At p = n = 0 its r1 penalty holds p near 0,
        and u is flattened to match.
        """
        s = cls.at_rest(f)
        s.p = grid.gradient(f)
        s.n = s.p / magnitude(s.p, k.epsilon)
        return s


def linearised_image_step(s: State, f: Field, k: Parameters, grid: Grid) -> Field:
    """Return the u that minimises its subproblem with the r2 penalty linearised at the old u."""
    lambda_ = grid.data_weight(k.lambda_)
    g1 = lambda_ * f - grid.divergence(k.r2 * (s.p - grid.gradient(s.u)) + s.lambda2)
    return (s.u + k.delta1 * g1) / (1 + k.delta1 * lambda_)


def relaxed_gradient_step(s: State, grad_u: Field, k: Parameters) -> Field:
    """Return the p that minimises its subproblem under p = m n, with m taken at the old p."""
    target = k.r1 * magnitude(s.p, k.epsilon) * s.n - s.lambda1 + k.r2 * grad_u - s.lambda2
    weight = k.r1 + k.r2
    return shrink(target / weight, (k.a + k.b * s.h**2) / weight, k.shrinkage)


def linearised_normal_step(s: State, direction: Field, k: Parameters, grid: Grid) -> Field:
    """Return the n that minimises its subproblem under n = `direction`, r3's penalty linearised."""
    bending = grid.gradient(k.r3 * (s.h - grid.divergence(s.n)) + s.lambda3)
    g2 = k.gamma * s.n + k.r1 * direction - s.lambda1 - bending
    return (s.n + k.delta2 * g2) / (1 + k.delta2 * (k.gamma + k.r1))


def curvature_step(s: State, div_n: Field, k: Parameters, unit: Field | float = 1.0) -> Field:
    """Return the h that minimises b h² |p| + λ3 h + (r3/2) (h − div n)², with p in `unit`."""
    return (k.r3 * div_n - s.lambda3) / (2 * k.b * magnitude(s.p) / unit + k.r3)
