"""The elastica solve, or that of whichever method was chosen."""

import itertools
import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import LOOKAHEAD, choose_backend, is_single_sweep
from elastica_cli.solvers.loop import Iteration, iterate
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages import strength
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted
from elastica_cli.stages.statistics import Statistics

_WIDEST_REACH = 256
# Arrays of a tile's size, by the number of spatial axes: the solver's state, and what NumPy takes
# for the edge weights of a mask and for the energy.
_KERNEL_STATE, _NUMPY_STATE = {2: 15, 3: 20}, {2: 36, 3: 48}
_MASK, _ENERGY = {2: 4, 3: 6}, {2: 9, 3: 12}
_ROW_PADDING, _SLICES_BESIDE_RING = 47, 5  # What the kernel adds to its state, at most.


@dataclass(frozen=True)
class Solve(Stage):
    """Makes the first estimate of each channel."""

    method: str
    backend: str
    parameters: tuple[Parameters | None, ...]
    """None for a channel without noise."""
    scales: tuple[float, ...]
    reach: int

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self:
        parameters = strength.channel_parameters(component, settings)
        # Influence travels one pixel an iteration, so the tiles of a short run are exact. In a long
        # run it fades within a distance that grows with the smoothing.
        factor = 256 * (settings.strength if settings.automatic else 1)
        reach = max(
            min(k.max_iterations, strength.MOST_ITERATIONS + math.ceil(factor * k.a / k.lambda_))
            for k in filter(None, parameters)
        )
        backend, scales = choose_backend(settings.backend, settings.method), component.planes.scales
        return cls(settings.method, backend, parameters, scales, min(reach, _WIDEST_REACH))

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        axes, solves, traced = len(shape), [k for k in self.parameters if k], wanted == "trace"
        stops, state = any(k.tol for k in solves), float(_NUMPY_STATE[axes])
        if self.backend == "native":
            slices = shape[0]
            if not traced and all(is_single_sweep(k, math.prod(shape)) for k in solves):
                slices = min(slices, max(k.max_iterations for k in solves))
            share = (slices + _SLICES_BESIDE_RING) / shape[0] * (1 + _ROW_PADDING / shape[-1])
            state = _KERNEL_STATE[axes] * share + LOOKAHEAD * stops
        if traced:
            return _MASK[axes] + len(self.parameters) * state, _ENERGY[axes]
        if self.backend == "native" and not stops:
            return 0, state
        return _MASK[axes], max(state, _ENERGY[axes])

    def apply(self, tile: Tile) -> None:
        grid = Grid(tile.noisy.shape[1:], self.scales, tile.visible)
        traced, energy = tile.wanted == "trace", tile.wanted != "result"
        runs = [
            iterate(f, self.method, k, grid, self.backend, each=traced, energy=energy) if k else ()
            for f, k in zip(tile.noisy, self.parameters, strict=True)
        ]
        tile.estimate = list(tile.noisy)
        sums, trace = [Statistics()] * len(runs), []
        # A colour image has a PSNR only as a whole, so a trace runs the channels in step.
        reported = [self._reporting(tile, i, run) for i, run in enumerate(runs)]
        for steps in itertools.zip_longest(*reported) if traced else [map(_last, reported)]:
            for i, step in enumerate(steps):
                if step:
                    tile.estimate[i], sums[i] = step.u, Statistics.of(step, tile.core, energy)
            if traced:
                trace.append(replace(sum(sums, Statistics()), squared_error=_squared_error(tile)))
        tile.estimate = [
            u if k else u.copy() for u, k in zip(tile.estimate, self.parameters, strict=True)
        ]
        tile.statistics += replace(sum(sums, Statistics()), trace=tuple(trace))

    def _reporting(self, tile: Tile, channel: int, run: Iterable[Iteration]) -> Iterator[Iteration]:
        samples, done = tile.noisy[channel][tile.core].size, 0.0
        for step in run:
            share = step.number / step.parameters.max_iterations
            tile.progress(samples * (share - done))
            done = share
            yield step
        tile.progress(samples * (1 - done))


def _last(steps: Iterable[Iteration]) -> Iteration | None:
    return next(iter(deque(steps, maxlen=1)), None)


def _squared_error(tile: Tile) -> float:
    if tile.clean is None:
        return math.nan
    error = tile.in_file_units([u.copy() for u in tile.estimate]) - tile.clean
    seen = True if tile.visible is None else tile.visible[tile.core]
    return float(np.square(error, dtype=np.float64).sum(where=seen))
