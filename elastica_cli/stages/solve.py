"""The elastica solve, or that of whichever method was chosen."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import within
from elastica_cli.dosing.solvers import Solver, Solvers, widest_reaches
from elastica_cli.filters.pyramid import Pyramid, total_reach
from elastica_cli.native.solver import swept_axis
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import LOOKAHEAD, choose_backend, is_single_sweep
from elastica_cli.solvers.loop import Iteration, iterate
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Component, Reach, Stage, Tile, Wanted
from elastica_cli.system.threads import Progress

# Arrays of a tile's size, by the number of spatial axes: the solver's state, and what NumPy takes
# for the edge weights of a mask and for the energy.
_KERNEL_STATE, _NUMPY_STATE = {2: 16, 3: 21}, {2: 36, 3: 48}
_MASK, _ENERGY = {2: 4, 3: 6}, {2: 9, 3: 12}
_ROW_PADDING, _SLICES_BESIDE_RING = 47, 5  # What the kernel adds to its state, at most.
SMOOTHING_POWER = 0.6
"""The smoothing grows with this power of the local variance: a half for the noise's scale, and more
because the picture stands less high above it. From `make constants`."""


@dataclass(frozen=True)
class Solve(Stage):
    """Makes the first estimate of each channel, at as many sizes as its noise needs."""

    method: str
    backend: str
    solvers: Solvers
    reach: int
    depth: int
    by_frame: bool = False
    cost: float = 1

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (solvers := component.solvers):
            return None
        reach = max(total_reach([solver.reach for solver in each]) for each in solvers)
        series = component.planes.is_series
        depth = 0 if series else max(solver.reach for each in solvers for solver in each)
        backend = choose_backend(settings.backend, settings.method)
        return cls(settings.method, backend, solvers, reach, depth, series)

    @classmethod
    def widest(cls, planes: Planes, levels: int, settings: Settings) -> Reach:
        reaches = widest_reaches(settings, planes, levels)
        return Reach(total_reach(reaches), 0 if planes.is_series else max(reaches))

    @property
    def parameters(self) -> list[Parameters]:
        """Those of each channel at the full size."""
        return [each[0].parameters for each in self.solvers]

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        axes, solves, traced = len(shape), self.parameters, wanted == "trace"
        stops, state = any(k.tol for k in solves), float(_NUMPY_STATE[axes])
        if self.backend == "native":
            length = slices = shape[0]
            if not traced and all(is_single_sweep(k, math.prod(shape)) for k in solves):
                length = shape[swept_axis(shape)]
                slices = min(length, max(k.max_iterations for k in solves))
            share = (slices + _SLICES_BESIDE_RING) / length * (1 + _ROW_PADDING / shape[-1])
            state = _KERNEL_STATE[axes] * share + LOOKAHEAD * stops
        # The smaller sizes, the copy that is solved, and the weights.
        state += 5 if max(map(len, self.solvers)) > 1 else 3
        if traced:  # Each channel also keeps its estimate.
            return _MASK[axes] + len(self.parameters) * (state + 1), _ENERGY[axes]
        if self.backend == "native" and not stops:
            return 0, state
        return _MASK[axes], max(state, _ENERGY[axes])

    def apply(self, tile: Tile, needed: Region) -> None:
        traced, energy = tile.wanted == "trace", tile.wanted != "result"
        smoothing = None
        if tile.variance is not None:
            smoothing = Pyramid(tile.variance**SMOOTHING_POWER, tile.region)
        channels = [
            Solves(self, solvers, Pyramid(f, tile.region, tile.visible), smoothing, needed)
            for f, solvers in zip(tile.noisy, self.solvers, strict=False)
        ]
        unchanged = tile.noisy[len(channels) :, *within(needed, tile.region)]
        share = 1 / len(channels)
        runs = [
            each.steps(traced, energy, lambda done: tile.progress(done * share))
            for each in channels
        ]
        sums, trace = [Statistics()] * len(runs), []
        # A colour image has a PSNR only as a whole, so a trace runs the channels in step.
        for steps in itertools.zip_longest(*runs) if traced else [map(_last, runs)]:
            for i, step in enumerate(steps):
                if step:
                    sums[i] = Statistics.of(
                        step, within(tile.core, channels[i].areas[0].outer), energy
                    )
            if traced:
                estimate = (*(each.estimate(last=False) for each in channels), *unchanged)
                error = _squared_error(tile, estimate, needed)
                trace.append(sum(sums, Statistics())._replace(squared_error=error))
        tile.estimate = [*(each.estimate() for each in channels), *unchanged.copy()]
        tile.statistics += sum(sums, Statistics())._replace(trace=tuple(trace))


class Solves:
    """The solves of one channel of one tile."""

    def __init__(
        self,
        stage: Solve,
        solvers: Sequence[Solver],
        noisy: Pyramid,
        smoothing: Pyramid | None,
        needed: Region,
    ) -> None:
        self._stage, self._solvers, self._noisy, self._smoothing = stage, solvers, noisy, smoothing
        self.areas = noisy.areas(needed, [solver.reach for solver in solvers], stage.depth)
        self._results: list[Field] = []

    def steps(self, each: bool, energy: bool, progress: Progress) -> Iterator[Iteration]:
        """Solve the smaller sizes, and yield the iterations at the full size."""
        smaller = [self.solved(i, lambda: progress(0)) for i in range(1, len(self._solvers))]
        done = 0.0
        for step in self._iterate(0, each, energy):
            progress(step.number / step.parameters.max_iterations - done)
            done, self._results = step.number / step.parameters.max_iterations, [step.u, *smaller]
            yield step
        progress(1 - done)

    def solved(self, level: int, check: Callable[[], None]) -> Field:
        """Return the result at one level."""
        for step in self._iterate(level, each=False, energy=False):
            check()
            u = step.u
        return np.multiply(u, 1 / self._solvers[level].gain, out=u)

    def estimate(self, last: bool = True) -> Field:
        """Return the result so far. The `last` one takes over the solver's own array."""
        u, *smaller = self._results
        u = np.multiply(u, 1 / self._solvers[0].gain, out=u if last else None)
        return self._noisy.joined(self.areas, [u, *smaller])

    def _iterate(self, level: int, each: bool, energy: bool) -> Iterator[Iteration]:
        (k, schedule, gain, scales, _), region = self._solvers[level], self.areas[level].outer
        f = self._noisy.at(level, region)
        f = np.ascontiguousarray(f) if gain == 1 else f * gain
        fidelity = deviation = None
        if self._smoothing:
            # A schedule has no steps to spare for a weak pull towards f, so it scales thresholds.
            local = self._smoothing.at(level, region)
            fidelity, deviation = (1 / local, None) if schedule is None else (None, local)
        grid = Grid(f.shape, scales, self._noisy.visible(level, region), fidelity, deviation)
        method, backend = self._stage.method, self._stage.backend
        return iterate(f, method, k, grid, backend, each=each, energy=energy, schedule=schedule)


def _last(steps: Iterable[Iteration]) -> Iteration:
    return deque(steps, maxlen=1)[0]


def _squared_error(tile: Tile, estimate: Iterable[Field], region: Region) -> float:
    if tile.clean is None:
        return math.nan
    error = tile.in_file_units([u.copy() for u in estimate], region) - tile.clean
    seen = True if tile.visible is None else tile.visible[within(tile.core, tile.region)]
    return float(np.square(error, dtype=np.float64).sum(where=seen))
