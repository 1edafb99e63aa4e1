"""How far a pixel's influence goes, which is the margin that a tile needs."""

import math

from elastica_cli.pipeline import refine, stabiliser, strength
from elastica_cli.pipeline.planes import Planes
from elastica_cli.pipeline.settings import Settings
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.parameters import Parameters

_WIDEST_REACH = 256


def widest_halo(settings: Settings, planes: Planes) -> int | None:
    """Return the most that `Plan.halo` can be, before the image is seen; None if not `is_local`."""
    if settings.automatic:
        k = strength.automatic_parameters(settings, strength.LEAST_LAMBDA, planes.dimensions)
    else:
        k = strength.preset_parameters(settings, planes.dimensions)
    if not is_local(k, settings):
        return None
    return solver_reach(k, settings) + later_reach(settings, stabilised=settings.automatic)


def is_local(k: Parameters, settings: Settings) -> bool:
    """Return whether tiles can be solved apart. A stop on `tol` needs the whole residual."""
    return find_method(settings.method).linearised and not k.tol


def solver_reach(k: Parameters, settings: Settings) -> int:
    """Return how far a pixel's influence goes in the solver.

    It goes one pixel an iteration, so the tiles of a short run are exact. In a long run it fades
    within a distance that grows with the smoothing.
    """
    smoothing = k.a / k.lambda_ * (settings.strength if settings.automatic else 1)
    return min(
        k.max_iterations, strength.MOST_ITERATIONS + math.ceil(256 * smoothing), _WIDEST_REACH
    )


def later_reach(settings: Settings, stabilised: bool) -> int:
    """Return how far a pixel's influence goes after the solver."""
    return refine.REACH * settings.refine + (stabiliser.WINDOW - 1) * stabilised
