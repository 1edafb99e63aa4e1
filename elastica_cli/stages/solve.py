"""The elastica solve, or that of whichever method was chosen."""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.regions import within
from elastica_cli.filters.pyramid import Pyramid, total_reach
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import LOOKAHEAD, choose_backend, is_single_sweep
from elastica_cli.solvers.loop import Iteration, iterate
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages import strength
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted
from elastica_cli.stages.dose import solver_scales
from elastica_cli.system.threads import Progress

_WIDEST_REACH = 256
# Arrays of a tile's size, by the number of spatial axes: the solver's state, and what NumPy takes
# for the edge weights of a mask and for the energy.
_KERNEL_STATE, _NUMPY_STATE = {2: 16, 3: 21}, {2: 36, 3: 48}
_MASK, _ENERGY = {2: 4, 3: 6}, {2: 9, 3: 12}
_ROW_PADDING, _SLICES_BESIDE_RING = 47, 5  # What the kernel adds to its state, at most.
VOLUME_RULE = 0.1
"""What a third axis of cubic voxels, which also smooths, adds to log λ; from `make fit`."""
FIDELITY_POWER = 0.7
"""λ falls with this power of the local variance: a half for the noise's scale, and more because
the picture stands less high above it. From `make fit`."""


class Level(NamedTuple):
    """The solve of one channel at one size."""

    parameters: Parameters
    scale: float
    """From the units of the full size to the solver's."""
    steps: tuple[float, ...]
    """The factor on differences along each axis."""
    reach: int


@dataclass(frozen=True)
class Solve(Stage):
    """Makes the first estimate of each channel, at as many sizes as its noise needs."""

    method: str
    backend: str
    levels: tuple[tuple[Level, ...], ...]
    """For each channel that has noise, from the full size down."""
    reach: int
    depth: int
    by_frame: bool = False
    cost: float = 1

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not component.is_solved(settings):
            return None
        levels = tuple(_levels(component, settings))
        reach = max(total_reach([level.reach for level in each]) for each in levels)
        series, backend = (
            component.planes.is_series,
            choose_backend(settings.backend, settings.method),
        )
        depth = 0 if series else max(level.reach for each in levels for level in each)
        return cls(settings.method, backend, levels, reach, depth, series)

    @property
    def parameters(self) -> list[Parameters]:
        """Those of each channel at the full size."""
        return [each[0].parameters for each in self.levels]

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        axes, solves, traced = len(shape), self.parameters, wanted == "trace"
        stops, state = any(k.tol for k in solves), float(_NUMPY_STATE[axes])
        if self.backend == "native":
            slices = shape[0]
            if not traced and all(is_single_sweep(k, math.prod(shape)) for k in solves):
                slices = min(slices, max(k.max_iterations for k in solves))
            share = (slices + _SLICES_BESIDE_RING) / shape[0] * (1 + _ROW_PADDING / shape[-1])
            state = _KERNEL_STATE[axes] * share + LOOKAHEAD * stops
        # The smaller sizes, the copy that is solved, and the weights.
        state += 4 if max(map(len, self.levels)) > 1 else 2
        if traced:
            return _MASK[axes] + len(self.parameters) * state, _ENERGY[axes]
        if self.backend == "native" and not stops:
            return 0, state
        return _MASK[axes], max(state, _ENERGY[axes])

    def apply(self, tile: Tile, needed: Region) -> None:
        traced, energy = tile.wanted == "trace", tile.wanted != "result"
        fidelity = None
        if tile.variance is not None:
            fidelity = Pyramid(tile.variance**-FIDELITY_POWER, tile.region)
        channels = [
            Solves(self, levels, Pyramid(f, tile.region, tile.visible), fidelity, needed)
            for f, levels in zip(tile.noisy, self.levels, strict=False)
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
                estimate = (*(each.estimate() for each in channels), *unchanged)
                trace.append(
                    replace(
                        sum(sums, Statistics()),
                        squared_error=_squared_error(tile, estimate, needed),
                    )
                )
        tile.estimate = [*(each.estimate() for each in channels), *unchanged.copy()]
        tile.statistics += replace(sum(sums, Statistics()), trace=tuple(trace))


class Solves:
    """The solves of one channel of one tile."""

    def __init__(
        self,
        stage: Solve,
        levels: Sequence[Level],
        noisy: Pyramid,
        fidelity: Pyramid | None,
        needed: Region,
    ) -> None:
        self._stage, self._levels, self._noisy, self._fidelity = stage, levels, noisy, fidelity
        self.areas = noisy.areas(needed, [level.reach for level in levels], stage.depth)
        self._results: list[Field] = []

    def steps(self, each: bool, energy: bool, progress: Progress) -> Iterator[Iteration]:
        """Solve the smaller sizes, and yield the iterations at the full size."""
        smaller = [self.solved(i, lambda: progress(0)) for i in range(1, len(self._levels))]
        done = 0.0
        for step in self._iterate(0, each, energy):
            progress(step.number / step.parameters.max_iterations - done)
            done, self._results = step.number / step.parameters.max_iterations, [step.u, *smaller]
            yield step
        progress(1 - done)

    def solved(self, index: int, check: Callable[[], None]) -> Field:
        """Return the result at one level."""
        for step in self._iterate(index, each=False, energy=False):
            check()
            u = step.u
        return np.divide(u, self._levels[index].scale, out=u)

    def estimate(self) -> Field:
        """Return the result so far."""
        return self._noisy.joined(self.areas, self._results)

    def _iterate(self, index: int, each: bool, energy: bool) -> Iterator[Iteration]:
        level, region = self._levels[index], self.areas[index].outer
        f = self._noisy.at(index, region)
        f = f * level.scale if index else np.ascontiguousarray(f)
        fidelity = self._fidelity.at(index, region) if self._fidelity else None
        grid = Grid(f.shape, level.steps, self._noisy.visible(index, region), fidelity)
        method, backend = self._stage.method, self._stage.backend
        return iterate(f, method, level.parameters, grid, backend, each=each, energy=energy)


def _levels(component: Component, settings: Settings) -> Iterator[tuple[Level, ...]]:
    noise, steps = component.noise, component.planes.scales
    if not (settings.automatic and noise):
        k = strength.preset_parameters(settings, component.planes.dimensions)
        yield (Level(k, 1.0, steps, _reach(k, 1.0, 0)),)
        return
    uneven = noise.by_brightness or noise.by_plane or component.planes.is_series
    even = not uneven and noise.by_position is None
    for dose, scales in zip(component.doses, solver_scales(noise).tolist(), strict=False):
        levels = []
        for i, lambda_ in enumerate(dose.lambdas):
            # Halving Y and X brings the planes of a volume relatively closer.
            own = (*(min(1.0, step * 2**i) for step in steps[:-2]), *steps[-2:])
            dimensions = sum(step**2 for step in own)
            lambda_ *= math.exp(VOLUME_RULE * max(0, dimensions - 2))
            k = strength.automatic_parameters(settings, lambda_, dimensions, i, even)
            levels.append(Level(k, scales[i] / scales[0], own, _reach(k, settings.strength, i)))
        yield tuple(levels)


def _reach(k: Parameters, strength_: float, level: int) -> int:
    """Return how far one value's influence goes.

    It travels a pixel an iteration, so the tiles of a short run are exact. In a long run it fades
    within a distance that grows with the smoothing.
    """
    faded = strength.MOST_ITERATIONS + math.ceil(256 * strength_ * k.a / k.lambda_)
    return min(k.max_iterations, faded, max(strength.MOST_ITERATIONS, _WIDEST_REACH >> level))


def _last(steps: Iterable[Iteration]) -> Iteration:
    return deque(steps, maxlen=1)[0]


def _squared_error(tile: Tile, estimate: Iterable[Field], region: Region) -> float:
    if tile.clean is None:
        return math.nan
    error = tile.in_file_units([u.copy() for u in estimate], region) - tile.clean
    seen = True if tile.visible is None else tile.visible[within(tile.core, tile.region)]
    return float(np.square(error, dtype=np.float64).sum(where=seen))
