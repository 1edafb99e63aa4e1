"""The fitted schedule of RALM's parameters for a dose.

The logarithm of each parameter in each iteration is linear in a few `terms`. A solve that gives
only its finest octave, as there is a smaller size below it, has terms of its own.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BANDS, RINGS
from elastica_cli.solvers.schedule import COLUMNS, Schedule

TYPICAL_LAMBDA = 16.0
_FITTED_LAMBDAS = 4.0, 64.0
_COARSEST = 3.0
SHORT, _LONG_BELOW = 9, 10.5
"""The iterations of a schedule. Below that λ the smoothing must reach further than an octave does,
and takes all."""
# The threshold a / r2 falls as 1 / λ, and all else stays, if these powers of λ scale the columns.
_POWERS = np.array([{"lambda_": 1, "r2": 1, "delta1": -1}.get(name, 0) for name in COLUMNS])
_R2, _DELTA1 = map(COLUMNS.index, ("r2", "delta1"))


def coarseness(spectrum: Field) -> float:
    """Return how far the power falls from the second ring to the finest, from 0 for white to 1."""
    _, middle, _, fine = (spectrum.ravel() @ BANDS @ RINGS).tolist()
    return min(max(math.log(middle / fine), 0) / _COARSEST, 1)


class Task(NamedTuple):
    """What a schedule depends on."""

    lambda_: float
    """The constant one whose place it takes."""
    coarseness: float
    dimensions: float
    """From 2 to 3, as a `Grid` counts them."""
    octave: bool
    """Whether a smaller size gives the lower frequencies."""

    @property
    def is_long(self) -> bool:
        """Whether it takes all the iterations."""
        return self.lambda_ < _LONG_BELOW and not self.octave


def terms(task: Task) -> dict[str, float]:
    """Return the factor on each table of the schedule."""
    lambda_ = min(max(task.lambda_, _FITTED_LAMBDAS[0]), _FITTED_LAMBDAS[1])
    height, depth = math.log(lambda_ / TYPICAL_LAMBDA), max(task.dimensions - 2, 0)
    own = {
        "constant": 1,
        **{f"below_{knot}": max(math.log(knot / lambda_), 0) for knot in (16, 8)},
        **{f"above_{knot}": max(math.log(lambda_ / knot), 0) for knot in (16, 28)},
        "coarseness": task.coarseness,
        "coarseness_by_height": task.coarseness * height,
        "depth": depth,
        "depth_by_height": depth * height,
    }
    return {
        **{f"whole_{name}": x * (not task.octave) for name, x in own.items()},
        **{f"octave_{name}": x * task.octave for name, x in own.items()},
        "whole_long": task.is_long,
    }


def schedule_for(task: Task, table: Mapping[str, Field] | None = None) -> Schedule:
    """Return the schedule for a task, by default from the prior."""
    table, found = table or prior.arrays("schedule"), terms(task)
    logs = np.sum([table[name] * x for name, x in found.items() if x], axis=0)
    if task.dimensions > 2:
        # Each u step keeps the ratio to the stability bound that it has in a plane: δ1 r2 d stays.
        own = np.sum([table[name] * x for name, x in found.items() if "depth" in name], axis=0)
        logs[:, _DELTA1] -= own[:, _DELTA1] + own[:, _R2] + math.log(task.dimensions / 2)
    rows = table["start"] * np.exp(logs + _POWERS * math.log(task.lambda_ / TYPICAL_LAMBDA))
    return rows if task.is_long else rows[:SHORT]


def gentler(schedule: Schedule, strength: float) -> Schedule:
    """Return it with thresholds that are so many times as high.

    The schedule of a larger λ would not do: it is fitted to remove the same noise from more detail.
    """
    return schedule * float(strength) ** -_POWERS


def longest_schedule() -> int:
    """Return the most iterations that one has."""
    return len(prior.arrays("schedule")["start"])
