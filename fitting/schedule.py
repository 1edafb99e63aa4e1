"""RALM's schedule, fitted by Gauss-Newton steps on the errors that the kernel itself leaves.

Each case is labelled with the constant λ that suits it best. The schedule then learns to be as good
as it can for the cases of each λ. In some cases all of the error counts, and in the others only its
finest octave.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks import scenes as volumes
from benchmarks.datasets import Picture
from elastica_cli.arrays.regions import whole
from elastica_cli.dosing import constant, scheduled
from elastica_cli.dosing.dose import felt_powers
from elastica_cli.dosing.scheduled import Task
from elastica_cli.dosing.solvers import SCALED_SIGMA
from elastica_cli.filters.pyramid import doubled, halved, halved_region
from elastica_cli.noise.blocks import SIDE, coefficients, cut_blocks
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import native_state
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.schedule import COLUMNS, Schedule, Step
from fitting import noises, scenes
from fitting.draws import chance, pick, spread, to_grey, white
from fitting.storing import Fit

_START = [
    # a, b, λ, r1, r2, r3, γ, δ1, δ2, ε
    (1, 0.2, 16, 250, 7, 0.2, 0, 0, 0.2, 5e-5),
    (1, 1, 14, 10, 5, 80, 0, 0.065, 0.004, 5e-5),
    (1, 0.06, 0.05, 13, 2.4, 56, 0, 0.076, 0.007, 0.05),
    (1, 0.03, 19, 60, 16, 8, 0, 0.0066, 0.05, 1e-4),
    (1, 0, 1.1, 60, 1.6, 8, 0, 0.9, 0.05, 1e-4),
    (1, 0, 8.4, 60, 6.2, 8, 0, 0.035, 0.05, 1e-4),
    (1, 0, 11, 60, 60, 8, 0, 0.0027, 0.05, 1e-4),
    (1, 0, 3.7, 60, 9.4, 8, 0, 0.02, 0.05, 1e-4),
    (1, 0, 1.5, 60, 6, 8, 0, 0.015, 0.05, 1e-4),
    *[(1, 0, 4, 60, 10, 8, 0, 0.012, 0.05, 1e-4)] * 4,
]
"""The error has many local minima, and this lies near a good one: one long u step among short ones.
What is 0 here stays so. A later b gains under 0.02 dB, and without one the kernel skips n and h."""
_PLANE, _VOLUME = (96, 96), (16, 24, 32)
_SCENES = {
    scenes.photograph: 12,
    scenes.close_up: 4,
    scenes.surfaces: 1,
    scenes.drawing: 0.5,
    scenes.page: 0.5,
    scenes.fluorescence: 2,
    scenes.tissue: 1,
}
_LAMBDAS = np.geomspace(4, 128, 11)
_UNSEEN = 0.004 * SCALED_SIGMA**2
_REPLACED = 0.9  # Of an octave's lower frequencies. The rest keeps them within bounds.
_NUDGE = 0.03  # In the logarithm of a parameter, for its derivative.
_STARTS, _CASES_A_STEP = 4, 18
_RIDGE, _DAMPING = 1e-5, 5e-5
_RIDGE_IN_VOLUMES = 2e-3
"""Volumes are few, so their schedule stays near the planes', which has met the highest edges."""
_ANY = Parameters()


class Case(NamedTuple):
    """A plane or a volume, with noise at the solver's scale."""

    clean: Picture
    noisy: Picture
    grid: Grid
    task: Task
    floor: float
    """The mean squared error that no schedule changes, or that nobody would see."""
    network: str = "schedule"

    def errors(self, schedule: Schedule) -> Picture:
        """Return what a schedule leaves."""
        errors = _solved(self.noisy, self.grid, schedule) - self.clean
        return (errors - _REPLACED * _lower(errors) if self.task.octave else errors).ravel()


def schedule_cases(seed: int) -> list[Case]:
    """Return a scene under white or coarse noise of any strength. One in five is a volume."""
    rng = np.random.default_rng([80, seed])
    if seed % 5:
        # One λ must serve a whole picture, so a case joins parts from all over one.
        scene = pick(rng, _SCENES)((3 * _PLANE[0], 3 * _PLANE[1]), rng)
        parts = [[volumes.crop(scene, _PLANE[0] // 2, rng) for _ in range(2)] for _ in range(2)]
        scene = np.vstack([np.hstack(row) for row in parts])
        clean = scene[..., 0] - scene[..., 2] if chance(rng, 0.15) else to_grey(scene, rng)
        kind = pick(
            rng, {noises.gaussian: 5, noises.grain: 1, noises.tomography: 1, noises.coarse: 3}
        )
        blank = np.full(_PLANE, 0.5, np.float32)
        noise, scales = np.subtract(*kind(blank, rng)), (1.0, 1.0)
    else:
        stretch = pick(rng, {1: 2, 2: 1, 3: 0.5})
        clean = _volume((_VOLUME[0] * stretch, *_VOLUME[1:]), rng)[::stretch]
        noise, scales = white(rng, _VOLUME), (1 / stretch, 1.0, 1.0)
    spectrum = np.mean(coefficients(cut_blocks(noise)).reshape(-1, SIDE**2) ** 2, axis=0)
    spectrum = spectrum.reshape(SIDE, SIDE)
    sigma = pick(rng, {spread(rng, 4, 100): 7, spread(rng, 0.03, 4): 1}) / 255
    clean = np.float32((clean - clean.mean()) * SCALED_SIGMA / sigma)
    noisy = np.float32(clean + noise * SCALED_SIGMA / math.sqrt(felt_powers(spectrum)))
    middle = () if clean.ndim == 2 else len(clean) // 2
    grid, cases = Grid(clean.shape, scales), []
    for octave, (lambda_, floor) in _best_constants(clean[middle], noisy[middle]).items():
        task = Task(lambda_, scheduled.coarseness(spectrum), grid.dimensions, octave)
        cases.append(Case(clean, noisy, grid, task, floor + _UNSEEN))
    return cases


def fit_schedule(cases: Sequence[Case], unseen: Sequence[Case], share: float) -> Fit:
    """Try a few starts on ordinary planes. Fit the best to all planes, and then to volumes."""
    rng, names = np.random.default_rng(81), list(scheduled.terms(cases[0].task))
    planes, stacks = ([case for case in cases if case.clean.ndim == n] for n in (2, 3))
    wholes = [case for case in planes if not case.task.octave]
    ordinary = [c for c in wholes if 11 < c.task.lambda_ < 25 and c.task.coarseness < 0.1] or wholes

    def steps(count: int) -> int:
        return math.ceil(count * min(1, 4 * share))

    starts = [_start(names, 0.2 * (i > 0), rng) for i in range(steps(_STARTS))]
    for table in starts:
        _descend(table, ["whole_constant"], ordinary, steps(80), _CASES_A_STEP // 3, rng)
    table = min(starts, key=lambda each: _loss(each, ordinary[:300]))
    table["octave_constant"] = table["whole_constant"].copy()
    for role, count in (("whole", 500), ("octave", 300)):
        own = [name for name in names if name.startswith(role)]
        flat, deep = ([name for name in own if ("depth" in name) == x] for x in (False, True))
        some, more = (
            [c for c in x if c.task.octave == (role == "octave")] for x in (planes, stacks)
        )
        _descend(table, flat, some, steps(count), _CASES_A_STEP, rng)
        _descend(table, deep, more, steps(count // 3), _CASES_A_STEP // 2, rng, _RIDGE_IN_VOLUMES)
    arrays = {name: each.astype(np.float32) for name, each in table.items()}
    about = {"terms": names, "columns": COLUMNS}
    return Fit(arrays, about, _loss(arrays, cases[: len(unseen)]), _loss(arrays, unseen))


def _volume(shape: tuple[int, ...], rng: Generator) -> Picture:
    """Return bodies within bodies, with mottling at any size."""

    def field(size: float) -> Picture:
        values = ndimage.gaussian_filter(white(rng, shape), size, mode="wrap")
        return (values - values.mean()) / values.std()

    if chance(rng, 0.3):
        return pick(rng, {volumes.balls: 1, volumes.specimen: 2})(shape, rng)
    bodies = sum(np.tanh(spread(rng, 1, 8) * field(spread(rng, 1.5, 6))) for _ in range(2))
    return spread(rng, 0.03, 0.25) * (bodies + spread(rng, 0.02, 0.4) * field(spread(rng, 0.6, 2)))


def _lower(errors: Picture) -> Picture:
    """Return the frequencies that a smaller size would give."""
    region = whole(errors.shape)
    return doubled(halved(errors, region), halved_region(region), region)


def _best_constants(clean: Picture, noisy: Picture) -> dict[bool, tuple[float, float]]:
    """Return the best λ for the whole and for the octave, and the error that lies outside each."""
    parameters = (constant.automatic_parameters(Settings(), each, 2) for each in _LAMBDAS)
    errors = np.array([_solved(noisy, Grid(noisy.shape), k) - clean for k in parameters])
    lower = _lower(errors)
    both, fine, coarse = (np.mean(x**2, axis=(1, 2)) for x in (errors, errors - lower, lower))
    return {False: (_least(both), 0.0), True: (_least(fine), float(coarse.min()))}


def _least(errors: Picture) -> float:
    """Return the λ at the vertex of a parabola through the least of its errors."""
    at = min(max(int(np.argmin(errors)), 1), len(errors) - 2)
    low, middle, high = errors[at - 1 : at + 2]
    shift = np.clip((low - high) / (2 * max(low + high - 2 * middle, 1e-12)), -1, 1)
    return float(_LAMBDAS[at] * (_LAMBDAS[1] / _LAMBDAS[0]) ** shift)


def _start(names: Sequence[str], shaken: float, rng: Generator) -> dict[str, np.ndarray]:
    start, free = np.array(_START, float), _free()
    start[free] *= np.exp(rng.normal(0, shaken, len(free[0])))
    return {"start": start} | {name: np.zeros_like(start) for name in names}


def _free() -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns of the parameters that reach the result. a only scales r2."""
    count, bent = len(_START), sum(Step(*row).b > 0 for row in _START)
    rows = {"r2": range(count), "b": range(1, bent)}
    rows |= dict.fromkeys(("lambda_", "delta1"), range(1, count))
    rows |= dict.fromkeys(("r1", "r3", "delta2", "epsilon"), range(bent - 1))
    return tuple(np.array([(i, COLUMNS.index(name)) for name in rows for i in rows[name]]).T)


def _descend(
    table: dict[str, np.ndarray],
    names: Sequence[str],
    cases: Sequence[Case],
    steps: int,
    batch: int,
    rng: Generator,
    ridge: float = _RIDGE,
) -> None:
    """Lower the mean log error by changing some terms, with a running mean of the curvature."""
    free, curvature = _free(), 0.0
    for step in range(steps):
        gradient, normal = 0.0, 0.0
        for index in rng.integers(len(cases), size=batch):
            case = cases[index]
            terms = np.array([*map(scheduled.terms(case.task).get, names)])
            slope, bend = _derivatives(case, scheduled.schedule_for(case.task, table), free, rng)
            gradient += np.kron(terms, slope) / batch
            normal += np.kron(np.outer(terms, terms), bend) / batch
        curvature += (normal - curvature) / min(step + 1, 4)
        # A parameter that hardly matters stays near its start, where single precision is safe.
        gradient += ridge * np.concatenate([table[name][free] for name in names])
        change = np.linalg.solve(
            curvature + max(_DAMPING, ridge) * np.eye(len(gradient)), -gradient
        )
        change *= min(1, 0.4 / abs(change).max()) * min(1, 2 * (1 - step / steps))
        for name, own in zip(names, change.reshape(len(names), -1), strict=True):
            table[name][free] += own


def _derivatives(
    case: Case, schedule: Schedule, free: tuple, rng: Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return half the gradient of a case's log error, and its Gauss-Newton matrix."""
    errors = case.errors(schedule)
    # Nudges in either direction, so that their second-order effects cancel over the cases.
    nudges = rng.choice([-_NUDGE, _NUDGE], len(free[0]))
    changes = np.zeros((len(nudges), errors.size), np.float32)
    for change, nudge, *at in zip(changes, nudges, *free, strict=True):
        # In a volume, δ1 follows from r2.
        column = COLUMNS[at[1]] if case.clean.ndim == 3 else None
        if at[0] < len(schedule) and column != "delta1":
            nudged = schedule.copy()
            nudged[*at] *= math.exp(nudge)
            nudged[at[0], COLUMNS.index("delta1")] /= math.exp(nudge * (column == "r2"))
            np.subtract(case.errors(nudged), errors, out=change)
    total = float(errors @ errors) + case.floor * errors.size
    return changes @ errors / (nudges * total), changes @ changes.T / (
        np.outer(nudges, nudges) * total
    )


def _loss(table: Mapping[str, np.ndarray], cases: Sequence[Case]) -> float:
    """Return the mean dB of error, against the noise at the solver's scale."""
    left = (case.errors(scheduled.schedule_for(case.task, table)) for case in cases)
    errors = [np.mean(each**2) + case.floor for each, case in zip(left, cases, strict=True)]
    return float(np.mean(10 * np.log10(np.divide(errors, SCALED_SIGMA**2))))


def _solved(noisy: Picture, grid: Grid, k: Parameters | Schedule) -> Picture:
    result, fixed = np.empty((1, *noisy.shape), np.float32), isinstance(k, Parameters)
    count = k.max_iterations if fixed else len(k)
    sweeps = native_state(noisy, k if fixed else _ANY, grid, count)
    sweeps.run(count, result, last=True, schedule=None if fixed else k)
    return result[0]
