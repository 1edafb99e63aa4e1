"""One tile, from the file's samples to the solver and back."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.pipeline.colour import add_opponent, to_opponent
from elastica_cli.pipeline.layout import Region
from elastica_cli.pipeline.plan import Plan, Recipe, Solve
from elastica_cli.pipeline.planes import in_all_samples
from elastica_cli.pipeline.refine import refine
from elastica_cli.pipeline.stabiliser import Stabiliser
from elastica_cli.pipeline.statistics import Statistics
from elastica_cli.pipeline.values import convert
from elastica_cli.solvers import kernel
from elastica_cli.solvers.loop import Iteration, iterate
from elastica_cli.solvers.operators import Field, Grid, Mask

# This far from the rest, in the recipe's units, single precision cannot hold the noise.
_FARTHEST = 1e6
_ROUNDING_STEP = 8


@dataclass(frozen=True)
class Watch:
    """What the caller wants to learn while tiles are solved."""

    energy: bool = False
    trace: bool = False
    progress: Callable[[float], None] = lambda samples: None
    """Called often, with the samples finished since the last call. It may raise to stop."""


def restore_tile(
    tile: NDArray[Any],
    core: Region,
    out: NDArray[Any],
    recipes: tuple[Recipe, ...],
    plan: Plan,
    watch: Watch,
    clean: NDArray[Any] | None = None,
) -> Statistics:
    """Denoise the `core` of an unpacked tile into `out`. `clean` is that core, for the trace."""
    layout = plan.planes.layout
    maximum = layout.maximum if out.dtype == tile.dtype else None
    # Without these, only NaN and infinity can hide a pixel, and they are found among the outliers.
    can_hide = layout.alpha is not None or layout.nodata is not None
    visible = plan.planes.visible(tile) if can_hide else None
    recipes = tuple(recipe for recipe in recipes if recipe.solves)
    for i in set(range(len(tile))).difference(*(recipe.samples for recipe in recipes)):
        out[i] = convert(tile[i][core], out.dtype)
        watch.progress(out[i].size)
    total = Statistics()
    for recipe in recipes:
        part = slice(recipe.samples.start, recipe.samples.stop)
        seen = None if visible is None or visible[part].all() else in_all_samples(visible[part])
        group = _Group(tile[part], seen, core, recipe, plan)
        values, statistics = group.restore(watch, None if clean is None else clean[part])
        if layout.premultiplied and layout.alpha is not None:
            np.minimum(values, tile[layout.alpha][core], out=values)
        for channel, before, after in zip(out[part], tile[part], values, strict=True):
            if recipe.ceiling is not None:
                np.minimum(after, np.maximum(before[core], recipe.ceiling), out=after)
            channel[...] = convert(after, out.dtype, maximum)
            if out.dtype.kind != "f":
                statistics += _rounding(after, channel)
            kept = None if group.visible is None else ~group.visible[core]
            if layout.nodata is not None:
                # A result must not come to mean that there is none.
                kept = layout.is_nodata(channel) | (False if kept is None else kept)
            if kept is not None:
                channel[kept] = convert(before[core][kept], out.dtype)
        total += statistics
    return total


class _Group:
    """A grey channel or colour triple of one tile, on its way through a recipe."""

    def __init__(
        self, samples: NDArray[Any], visible: Mask | None, core: Region, recipe: Recipe, plan: Plan
    ) -> None:
        self._core, self._recipe, self._plan = core, recipe, plan
        self._wide = np.result_type(samples.dtype, np.float32)
        # A stop on tol can move by an iteration with the rounding, and the picture with it.
        stops = any(solve and solve.parameters.tol for solve in recipe.solves)
        with np.errstate(over="ignore", invalid="ignore"):
            precision = np.float64 if stops else self._wide
            x = np.subtract(samples, recipe.origin, dtype=precision, order="C")
            x /= recipe.unit
            x = x if stops else x.astype(np.float32, copy=False)
            if self._wide != np.float32 or samples.dtype.kind == "f":
                visible = _without_outliers(x, visible)
        if visible is not None:
            x[:, ~visible] = 0
        self.visible = visible
        self._linear = x
        self._stabiliser = Stabiliser(recipe.growth) if recipe.growth else None
        self._even = self._stabiliser.forward(x) if self._stabiliser else x
        self._channels = to_opponent(self._even) if len(x) == 3 else self._even
        for channel, solve in zip(self._channels, recipe.solves, strict=True):
            channel *= solve.scale if solve else 0
        self._grid = Grid(x.shape[1:], plan.planes.scales, visible)

    def restore(self, watch: Watch, clean: NDArray[Any] | None) -> tuple[Field, Statistics]:
        """Return the denoised core in the file's units."""
        trace = self._trace(watch, clean) if watch.trace else ()
        native = self._plan.settings.backend != "numpy" and kernel.instruction_set() is not None
        total, smooth = Statistics(), []
        for f, solve in zip(self._channels, self._recipe.solves, strict=True):
            u, statistics = self._solve(f, solve, watch)
            if solve and solve.spectrum is not None:
                u = refine(f, u, solve.spectrum, self.visible, native)
            smooth.append(u)
            total += statistics
        return self._to_file_units(smooth), replace(total, trace=trace)

    def _solve(self, f: Field, solve: Solve | None, watch: Watch) -> tuple[Field, Statistics]:
        samples, done = f[self._core].size, 0.0
        if solve is None:
            watch.progress(samples)
            return f.copy(), Statistics()
        for step in self._steps(f, solve, each=False, energy=watch.energy):
            share = step.number / solve.parameters.max_iterations
            watch.progress(samples * (share - done))
            done = share
        watch.progress(samples * (1 - done))
        return step.u, Statistics.of(step, self._core, watch.energy)

    def _trace(self, watch: Watch, clean: NDArray[Any] | None) -> tuple[Statistics, ...]:
        """Run the channels in step, since a colour image has a PSNR only as a whole."""
        pairs = zip(self._channels, self._recipe.solves, strict=True)
        runs = [self._steps(f, solve, each=True) if solve else iter(()) for f, solve in pairs]
        images, sums, rows = list(self._channels), [Statistics()] * len(runs), []
        seen = True if self.visible is None else self.visible[self._core]
        for steps in itertools.zip_longest(*runs):
            watch.progress(0)
            for i, step in enumerate(steps):
                if step:
                    images[i], sums[i] = step.u, Statistics.of(step, self._core, energy=True)
            error = np.nan
            if clean is not None:
                values = self._to_file_units([u.copy() for u in images])
                error = np.square(values - clean, dtype=np.float64).sum(where=seen)
            rows.append(replace(sum(sums, Statistics()), squared_error=float(error)))
        return tuple(rows)

    def _steps(self, f: Field, solve: Solve, **wanted: bool) -> Iterator[Iteration]:
        method, backend = self._plan.settings.method, self._plan.backend
        return iterate(f, method, solve.parameters, self._grid, backend, **wanted)

    def _to_file_units(self, smooth: list[Field]) -> Field:
        """Undo all that was done to the samples. The images in `smooth` are used up."""
        scales = [solve.scale if solve else 1 for solve in self._recipe.solves]
        if len(smooth) == 1:
            x = np.divide(smooth[0], scales[0], out=smooth[0])[np.newaxis]
        else:
            # Converting only the change leaves a grey picture exactly grey.
            for u, f, scale in zip(smooth, self._channels, scales, strict=True):
                u -= f
                u /= scale
            x = self._even.copy()
            add_opponent(x, smooth)
        if self._stabiliser:
            x = self._stabiliser.unbiased_inverse(x, self._linear, self.visible)
        x = x.astype(np.result_type(x, self._wide), copy=False)
        x *= self._recipe.unit
        x += self._recipe.origin
        return x[:, *self._core]


def _rounding(exact: Field, rounded: NDArray[Any]) -> Statistics:
    """Return what rounding did to every few rows."""
    exact, rounded = (x[..., ::_ROUNDING_STEP, :] for x in (exact, rounded))
    added, size = ((rounded - exact).sum(dtype=np.float64), abs(exact).sum(dtype=np.float64))
    return Statistics(rounding=float(added), rounded=float(size))


def _without_outliers(x: Field, visible: Mask | None) -> Mask | None:
    """Hide NaN, and values that would overflow the solver, such as an undeclared nodata."""
    if visible is None and x.min() > -_FARTHEST and x.max() < _FARTHEST:
        return None
    near = in_all_samples(np.abs(x) < _FARTHEST)
    return near if visible is None else near & visible
