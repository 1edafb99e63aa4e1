"""How each channel is solved at each size."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from elastica_cli.arrays.planes import Planes
from elastica_cli.dosing import constant, scheduled
from elastica_cli.dosing.dose import LAMBDAS, Dose, felt_powers
from elastica_cli.noise.model import NoiseModel
from elastica_cli.settings import Settings
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.schedule import Schedule

SCALED_SIGMA = 0.1
"""The deviation of the noise that the solver is given, as in the paper."""
VOLUME_RULE = 0.2
"""What a third axis of cubic voxels, which also smooths, adds to a constant log λ."""
COUPLING_POWER, UNCOUPLED = 1.3, 6.0
"""Differences between planes count less by this power of their spacing. It is more than 1, because
distant planes also differ in what they show. From the second spacing on, they do not count. From
`make constants`."""
LEAST_UNSHARED = 0.4
"""Planes count as further apart if less of their noise is their own. From `make constants`."""
_WIDEST_REACH = 256


class Depth(NamedTuple):
    """The planes of a volume: how many pixels apart they are, and their noise's correlation."""

    spacing: float
    correlation: float


class Solver(NamedTuple):
    """The solve of one channel at one size."""

    parameters: Parameters
    """Beside a schedule, they give only its length and the energy that is reported."""
    schedule: Schedule | None
    gain: float
    """From the tile's units to the solver's."""
    scales: tuple[float, ...]
    """The factor on differences along each axis."""
    reach: int


Solvers = tuple[tuple[Solver, ...], ...]
"""For each channel that has noise, from the full size down."""


def is_scheduled(settings: Settings) -> bool:
    """Return whether RALM runs on its schedule. It does unless the user set any solver key."""
    return settings.method == "ralm" and not settings.parameters


def preset_solvers(settings: Settings, planes: Planes) -> Solvers:
    """Return the one solve for a λ that the user gave."""
    k = constant.preset_parameters(settings, planes.dimensions)
    return ((Solver(k, None, 1.0, planes.scales, _reach(k, 0)),),)


def dosed_solvers(
    doses: Sequence[Dose],
    noise: NoiseModel,
    strength: float,
    settings: Settings,
    planes: Planes,
    third: Depth,
) -> Solvers:
    """Return the solves that give each channel its dose."""
    *depth, down, across = planes.scales
    # Smoothing through the planes removes less of the noise that they share, and at last none.
    spacing = third.spacing / min((1.001 - third.correlation) / LEAST_UNSHARED, 1)
    depth = [spacing**-COUPLING_POWER * (spacing < UNCOUPLED)] * len(depth)
    felt = 1 + third.correlation * sum(depth)
    if depth and noise.by_plane and is_scheduled(settings):
        # What a step takes from one plane it gives to the next, which must not be much the cleaner.
        numbers, logs = noise.by_plane
        depth[0] *= math.exp(-max(abs(np.diff(logs) / np.diff(numbers)), default=0) / 2)

    def solvers(channel: int) -> Iterator[Solver]:
        for level, lambda_ in enumerate(doses[channel].lambdas):
            spectrum = noise.spectra[channel, level]
            # Halving Y and X brings the planes of a volume relatively closer.
            scales = (*(min(1.0, scale * 2**level) for scale in depth), down, across)
            dimensions, lambda_ = sum(scale**2 for scale in scales), lambda_ / strength
            steps: Schedule | None = None
            if is_scheduled(settings):
                octave = level + 1 < len(doses[channel].lambdas)
                task = scheduled.Task(lambda_, scheduled.coarseness(spectrum), dimensions, octave)
                k, steps = on_schedule(task, min(strength, 1))
            else:
                lambda_ *= math.exp(VOLUME_RULE * max(0, dimensions - 2))
                even = noise.is_even and not planes.is_series
                k = constant.automatic_parameters(settings, lambda_, dimensions, level, even)
            gain = SCALED_SIGMA * 2**level / math.sqrt(felt * felt_powers(spectrum))
            yield Solver(k, steps, gain, scales, _reach(k, level) - (steps is not None))

    return tuple(tuple(solvers(channel)) for channel in range(len(doses)))


def on_schedule(task: scheduled.Task, strength: float) -> tuple[Parameters, Schedule]:
    """Return a task's parameters and schedule. Its λ is already divided by a strength below 1."""
    steps = scheduled.schedule_for(task._replace(lambda_=task.lambda_ * strength))
    return constant.nominal_parameters(task.lambda_, len(steps)), scheduled.gentler(steps, strength)


def widest_reaches(settings: Settings, planes: Planes, levels: int) -> list[int]:
    """Return the most that each level's solve can reach, whatever the image holds."""
    if not settings.automatic:
        return [preset_solvers(settings, planes)[0][0].reach]
    if is_scheduled(settings):
        return [scheduled.longest_schedule() - 1] * levels
    lambda_ = LAMBDAS[0] / (settings.strength or 1)
    return [
        _reach(constant.automatic_parameters(settings, lambda_, 3, level, False), level)
        for level in range(levels)
    ]


def _reach(k: Parameters, level: int) -> int:
    """Return how far one value's influence goes.

    It travels a pixel an iteration, so the tiles of a short run are exact. In a long run it fades
    within a distance that grows with the smoothing. A schedule's first step moves nothing.
    """
    faded = constant.MOST_ITERATIONS + math.ceil(256 * k.a / k.lambda_)
    return min(k.max_iterations, faded, max(constant.MOST_ITERATIONS, _WIDEST_REACH >> level))
