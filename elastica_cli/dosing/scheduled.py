"""The fitted schedule of RALM's parameters for a dose.

The logarithm of each parameter in each iteration is linear in a few `terms`.
"""

import math
from collections.abc import Mapping

import numpy as np

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BANDS, RINGS
from elastica_cli.solvers.schedule import COLUMNS, Schedule

TYPICAL_LAMBDA = 16.0
_FITTED_LAMBDAS = 4.0, 64.0
_COARSEST = 3.0
SHORT, _LONG_BELOW = 9, 10.5
"""The iterations of a schedule. Below that λ the smoothing must reach further, and takes all."""
# The threshold a / r2 falls as 1 / λ, and all else stays, if these powers of λ scale the columns.
_POWERS = np.array([{"lambda_": 1, "r2": 1, "delta1": -1}.get(name, 0) for name in COLUMNS])
_R2, _DELTA1 = map(COLUMNS.index, ("r2", "delta1"))


def coarseness(spectrum: Field) -> float:
    """Return how far the power falls from the second ring to the finest, from 0 for white to 1."""
    _, middle, _, fine = (spectrum.ravel() @ BANDS @ RINGS).tolist()
    return min(max(math.log(middle / fine), 0) / _COARSEST, 1)


def terms(lambda_: float, coarse: float, dimensions: float) -> dict[str, float]:
    """Return what the schedule depends on. `dimensions` is from 2 to 3, as a `Grid` counts them."""
    height = math.log(min(max(lambda_, _FITTED_LAMBDAS[0]), _FITTED_LAMBDAS[1]) / TYPICAL_LAMBDA)
    depth = max(dimensions - 2, 0)
    return {
        "constant": 1,
        "long": lambda_ < _LONG_BELOW,
        **{f"below_{knot}": max(math.log(knot / TYPICAL_LAMBDA) - height, 0) for knot in (16, 8)},
        **{f"above_{knot}": max(height - math.log(knot / TYPICAL_LAMBDA), 0) for knot in (16, 28)},
        "coarseness": coarse,
        "coarseness_by_height": coarse * height,
        "depth": depth,
        "depth_by_height": depth * height,
    }


def schedule_for(
    lambda_: float, coarse: float, dimensions: float, table: Mapping[str, Field] | None = None
) -> Schedule:
    """Return the schedule that takes the place of a constant λ, by default from the prior."""
    table = table or prior.arrays("schedule")
    found = terms(lambda_, coarse, dimensions)
    logs = np.sum([table[name] * x for name, x in found.items() if x], axis=0)
    if found["depth"]:
        # Each u step keeps the ratio to the stability bound that it has in a plane: δ1 r2 d stays.
        own = np.sum([table[name] * x for name, x in found.items() if "depth" in name], axis=0)
        logs[:, _DELTA1] -= own[:, _DELTA1] + own[:, _R2] + math.log(dimensions / 2)
    rows = table["start"] * np.exp(logs + _POWERS * math.log(lambda_ / TYPICAL_LAMBDA))
    return rows if lambda_ < _LONG_BELOW else rows[:SHORT]


def gentler(schedule: Schedule, strength: float) -> Schedule:
    """Return it with thresholds that are so many times as high.

    The schedule of a larger λ would not do: it is fitted to remove the same noise from more detail.
    """
    return schedule * float(strength) ** -_POWERS


def longest_schedule() -> int:
    """Return the most iterations that one has."""
    return len(prior.arrays("schedule")["start"])
