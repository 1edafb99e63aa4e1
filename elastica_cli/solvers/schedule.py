"""RALM on a schedule: a fixed number of its steps, each with parameters of its own.

The updates are those of `ralm.py`. The result is not the minimiser of any one energy. The first
step has δ1 = 0, so u is moved only by what shrinkage cuts off p. That is at most a threshold, so
however high an edge is, u stays within a few thresholds of f.
"""

from dataclasses import replace
from typing import NamedTuple

from elastica_cli.arrays.layout import Field
from elastica_cli.solvers.splitting import State


class Step(NamedTuple):
    """One iteration's `Parameters`, unchecked: a single step may pass the stability bound."""

    a: float
    b: float
    lambda_: float
    r1: float
    r2: float
    r3: float
    gamma: float
    delta1: float
    delta2: float
    epsilon: float
    shrinkage: str = "isotropic"


COLUMNS = Step._fields[:-1]
Schedule = Field
"""A row for each iteration, with the `COLUMNS`."""


def carried_over(s: State, old: Step, new: Step) -> State:
    """Return the state for new penalties. Each multiplier keeps its ratio to its penalty."""
    return replace(
        s,
        lambda1=s.lambda1 * (new.r1 / old.r1),
        lambda2=s.lambda2 * (new.r2 / old.r2),
        lambda3=s.lambda3 * (new.r3 / old.r3),
    )
