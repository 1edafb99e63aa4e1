"""Carrying out a plan, section by section and tile by tile."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask, Region, Samples, WritableSamples
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.arrays.regions import Excerpts, grow, shape_of, split, within
from elastica_cli.arrays.values import convert, to_samples
from elastica_cli.engine.plan import Plan
from elastica_cli.engine.tiling import tiled
from elastica_cli.stages.contract import Tile
from elastica_cli.stages.statistics import Statistics
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress, map_in_order, stoppable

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
    if len(planes.spatial) == 2:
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
    margins = planes.margins(plan.halo)
    outer, _ = grow(section, margins, planes.shape)
    samples, in_memory = source[outer], isinstance(target, np.ndarray)
    out = target[place] if in_memory else np.empty(shape_of(section), target.dtype)
    for core in split(section, plan.tile):
        grown, inner = grow(core, margins, planes.shape)
        noisy = planes.unpack(samples[within(grown, outer)])
        truth = None if clean is None else planes.unpack(clean[core])
        tile = Tile(grown, planes.spatial_part(inner), noisy, None, plan.wanted, progress, truth)
        total += _denoise_tile(plan, tile, planes.unpack(out[within(core, section)]))
    if not in_memory:
        target[place] = out
    return total


def _denoise_tile(plan: Plan, whole: Tile, out: NDArray[Any]) -> Statistics:
    """Take each component of a tile through its stages, and round its core into `out`."""
    layout, samples, core = plan.planes.layout, whole.noisy, whole.core
    # Without these, only NaN and infinity can hide a pixel, and `Normalise` finds those.
    can_hide = layout.alpha is not None or layout.nodata is not None
    visible = plan.planes.visible(samples) if can_hide else None
    channel, total, untouched = (
        plan.planes.channel_of(whole.region),
        Statistics(),
        set(range(len(out))),
    )
    for component, stages in (pair for pair in plan.work if pair[0].channel == channel):
        part = component.samples
        untouched -= set(range(part.start, part.stop))
        seen = None if visible is None or visible[part].all() else in_all_samples(visible[part])
        clean = None if whole.clean is None else whole.clean[part]
        tile = replace(whole, noisy=samples[part], visible=seen, clean=clean, undo=[])
        for stage in stages:
            stage.apply(tile)
        values = tile.in_file_units(tile.estimate)
        if layout.premultiplied and layout.alpha is not None:
            np.minimum(values, samples[layout.alpha][core], out=values)
        hidden = None if tile.visible is None else ~tile.visible[core]
        for colour, before, after in zip(out[part], samples[part, *core], values, strict=True):
            if component.ceiling is not None:
                np.minimum(after, np.maximum(before, component.ceiling), out=after)
            colour[...] = to_samples(after, before, out.dtype, layout, hidden)
            if out.dtype.kind != "f":
                tile.statistics += _rounding(after, colour, hidden)
        total += tile.statistics
    for i in untouched:
        out[i] = convert(samples[i][core], out.dtype)
        whole.progress(out[i].size)
    return total


def _rounding(exact: Field, rounded: NDArray[Any], hidden: Mask | None) -> Statistics:
    """Return what rounding did to the visible pixels of every few rows."""
    rows = np.s_[..., ::_ROUNDING_STEP, :]
    seen = True if hidden is None else ~hidden[rows]
    added = (rounded[rows] - exact[rows]).sum(dtype=np.float64, where=seen)
    size = abs(exact[rows]).sum(dtype=np.float64, where=seen)
    return Statistics(rounding=float(added), rounded=float(size))
