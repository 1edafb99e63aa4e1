"""The functional that the methods descend."""

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.operators import Grid, magnitude
from elastica_cli.solvers.parameters import Parameters


def energy_density(u: Field, f: Field, k: Parameters, grid: Grid) -> Field:
    """Return (a + b κ²) |∇u| + (λ/2) (u − f)² at each pixel, with κ = div(∇u / m(∇u))."""
    g = grid.gradient(u)
    curvature = grid.divergence(g / magnitude(g, k.epsilon))
    data = grid.data_weight(k.lambda_) / 2 * (u - f) ** 2
    return grid.unit * (k.a + k.b * curvature**2) * magnitude(g) + data
