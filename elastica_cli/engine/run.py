"""Carrying out a plan, section by section and tile by tile."""

import threading
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask, Region, Samples, WritableSamples
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.arrays.regions import Excerpts, shape_of, size_of, split, widened, within
from elastica_cli.arrays.values import convert, to_samples
from elastica_cli.engine.plan import Plan, margins_ahead
from elastica_cli.engine.tiling import tiled
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Stage, Tile
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress, map_in_order, portion, stoppable

Remote = Callable[[Plan, Callable[[Region], Statistics], Progress], Statistics]
"""Calls a function, which pickles, for every section of a plan on other machines."""
_ROW_BYTES = 8192
_ROUNDING_STEP = 8


def execute(
    plan: Plan,
    source: Samples,
    target: WritableSamples,
    budget: Budget,
    progress: Progress = lambda samples: None,
    *,
    region: Region | None = None,
    clean: Samples | None = None,
    remote: Remote | None = None,
) -> Statistics:
    """Denoise `source`, or one `region` of it, into a `target` of that shape.

    `progress` gets the number of samples done, and may raise to stop. `clean` is for the trace.
    """
    region = region or plan.planes.whole
    if not plan.tile:
        chunks = _chunks(plan, source, target)
        plan = tiled(plan, budget.whole, chunks, target.dtype.itemsize, region)
    workers, stop = budget.workers(plan.worker_bytes or 1), threading.Event()
    work = partial(_denoise_section, plan, source, target, region, clean)
    if remote:
        return remote(plan, work, progress)
    work = partial(work, progress=stoppable(progress, stop))
    return sum(map_in_order(work, split(region, plan.section), workers, stop), Statistics())


def _chunks(plan: Plan, source: Samples, target: WritableSamples) -> Sequence[int] | None:
    """Return the unit of reading and writing, or None in memory, where any will do."""
    if isinstance(source, np.ndarray | Excerpts) and isinstance(target, np.ndarray):
        return None
    # In a plain file, each piece of a row costs a system call, so rows must be long.
    planes, rows = plan.planes, [1] * len(plan.planes.shape)
    if not planes.is_volume:
        rows[planes.spatial[-1]] = max(1, _ROW_BYTES // (plan.dtype.itemsize * planes.sample_count))
    return getattr(target, "chunks", None) or rows


def _denoise_section(
    plan: Plan,
    source: Samples,
    target: WritableSamples,
    region: Region,
    clean: Samples | None,
    section: Region,
    progress: Progress = lambda samples: None,
) -> Statistics:
    """Read one section with its halo, denoise its tiles, and write it."""
    planes, total, place = plan.planes, Statistics(), within(section, region)
    outer = widened(section, plan.margins, planes.whole)
    samples, in_memory = source[outer], isinstance(target, np.ndarray)
    out = target[place] if in_memory else np.empty(shape_of(section), target.dtype)
    for core in split(section, plan.tile):
        grown = widened(core, plan.margins, planes.whole)
        noisy = planes.unpack(samples[within(grown, outer)])
        truth = None if clean is None else planes.unpack(clean[core])
        regions = planes.spatial_part(grown), planes.spatial_part(core)
        tile = Tile(planes.number_of(core), *regions, noisy, None, plan.wanted, progress, truth)
        total += _denoise_tile(
            plan, planes.channel_of(core), tile, planes.unpack(out[within(core, section)])
        )
    if not in_memory:
        target[place] = out
    return total


def _denoise_tile(plan: Plan, channel: int, tile: Tile, out: NDArray[Any]) -> Statistics:
    """Denoise each component of a tile's core into `out`, and copy the rest."""
    work = [pair for pair in plan.work if pair[0].channel == channel]
    before = tile.noisy[:, *within(tile.core, tile.region)]
    whole = {i for c, _ in work if not c.site for i in range(c.samples.start, c.samples.stop)}
    for i in set(range(len(out))) - whole:
        out[i] = convert(before[i], out.dtype)
    tile.progress(out.size - sum(out[c.samples, *c.pixels(tile.core)].size for c, _ in work))
    layout, total = plan.planes.layout, Statistics()
    # Without these, only NaN and infinity can hide a pixel, and `Normalise` finds those.
    can_hide = layout.alpha is not None or layout.nodata is not None
    visible = plan.planes.visible(tile.noisy) if can_hide else None
    for component, stages in work:
        everywhere = component.samples, *component.pixels(tile.region)
        inside = component.samples, *component.pixels(tile.core)
        if not out[inside].size:
            continue
        own = Tile(
            tile.plane,
            component.own(tile.region),
            component.own(tile.core),
            tile.noisy[everywhere],
            None
            if visible is None or visible[everywhere].all()
            else in_all_samples(visible[everywhere]),
            tile.wanted,
            tile.progress,
            None if tile.clean is None else tile.clean[inside],
        )
        values = run_stages(stages, own)
        if layout.premultiplied and layout.alpha is not None:
            np.minimum(values, before[layout.alpha][inside[1:]], out=values)
        hidden = None if own.visible is None else ~own.visible[within(own.core, own.region)]
        is_positive = component.bounded and component.least >= 0 and out.dtype.kind == "f"
        for colour, old, new in zip(out[inside], before[inside], values, strict=True):
            if is_positive and new.min() < 0:
                # The way back to the file's units can round a zero to just below.
                np.maximum(new, np.fmin(old, 0), out=new)
            if component.saturation is not None:
                np.minimum(new, np.maximum(old, component.saturation), out=new)
            colour[...] = to_samples(new, old, out.dtype, layout, hidden)
            if out.dtype.kind != "f":
                own.statistics += _rounding(new, colour, hidden)
        total += own.statistics
    return total


def run_stages(stages: Sequence[Stage], tile: Tile) -> Field:
    """Take a tile through the stages and back, and return its core in the file's units."""
    first, *later = (
        tile.core if tile.core == tile.region else widened(tile.core, (z, y, y), tile.region)
        for y, z in margins_ahead(stages)
    )
    tile.shrink(first)
    progress, samples = tile.progress, len(tile.noisy) * size_of(tile.core)
    cost = sum(stage.cost for stage in stages)
    for stage, needed in zip(stages, later, strict=True):
        with portion(progress, samples * stage.cost / cost) as tile.progress:
            if stage.by_frame:
                _apply_by_frame(stage, tile, needed)
            else:
                stage.apply(tile, needed)
        tile.shrink(needed)
    return tile.in_file_units(tile.estimate or tile.noisy, tile.region)


def _apply_by_frame(stage: Stage, tile: Tile, needed: Region) -> None:
    """Give a stage each frame of a series, once no halo is left in time."""
    count = tile.noisy.shape[1]
    estimate = np.empty((len(tile.noisy), *shape_of(needed)), tile.noisy.dtype)

    def undo(at: int, planes: Any, region: Region) -> Field:
        return tile.undone([u[np.newaxis] for u in planes], (slice(at, at + 1), *region))[:, 0]

    for i in range(count):
        frame = Tile(
            tile.plane,
            tile.region[1:],
            tile.core[1:],
            tile.noisy[:, i],
            None if tile.visible is None else tile.visible[i],
            tile.wanted,
            lambda done: tile.progress(done / count),
            None if tile.clean is None else tile.clean[:, i],
            None if tile.variance is None else tile.variance[i],
            estimate=[u[i] for u in tile.estimate],
            undo=[partial(undo, tile.region[0].start + i)],
        )
        stage.apply(frame, needed[1:])
        estimate[:, i] = frame.estimate
        tile.statistics += frame.statistics
    tile.estimate = list(estimate)


def _rounding(exact: Field, rounded: NDArray[Any], hidden: Mask | None) -> Statistics:
    """Return what rounding did to the visible pixels of every few rows."""
    rows = np.s_[..., ::_ROUNDING_STEP, :]
    seen = True if hidden is None else ~hidden[rows]
    moved = rounded[rows] - exact[rows]
    added = moved.sum(dtype=np.float64, where=seen & (abs(moved) <= 1))  # More is clipping.
    size = abs(exact[rows]).sum(dtype=np.float64, where=seen)
    return Statistics(rounding=float(added), rounded=float(size))
