"""Carrying out a plan, section by section and tile by tile."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask, Region, Samples, WritableSamples
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.arrays.regions import Excerpts, shape_of, split, within
from elastica_cli.arrays.values import convert, limits, to_samples
from elastica_cli.engine.chain import run_stages
from elastica_cli.engine.plan import Plan
from elastica_cli.engine.tiling import tiled
from elastica_cli.native import samples as native
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Tile
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Mapper, Progress, map_in_order, mapper, stoppable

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
    # The workers for which there is no section share out the bands of a tile.
    sections = math.prod(
        -(-n // side) for n, side in zip(shape_of(region), plan.section, strict=True)
    )
    spare = max(1, workers // sections) if plan.planes.band_axis is not None else 1
    work = partial(work, progress=stoppable(progress, stop), each=mapper(spare, stop))
    return sum(map_in_order(work, split(region, plan.section), workers, stop), Statistics())


def _chunks(plan: Plan, source: Samples, target: WritableSamples) -> Sequence[int] | None:
    """Return the unit of reading and writing, or None in memory, where any will do."""
    if isinstance(source, np.ndarray | Excerpts) and isinstance(target, np.ndarray):
        return None
    # In a plain file, each piece of a row costs a system call, so rows must be long.
    planes, rows = plan.planes, [1] * len(plan.planes.shape)
    if not (planes.is_volume or plan.runs):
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
    each: Mapper = lambda function, items: [*map(function, items)],
) -> Statistics:
    """Read one section with its halo, denoise its tiles, and write it."""
    planes, total, place = plan.planes, Statistics(), within(section, region)
    outer = planes.around(section, plan.margins)
    samples, in_memory = source[outer], isinstance(target, np.ndarray)
    out = target[place] if in_memory else np.empty(shape_of(section), target.dtype)
    for core in planes.tiles(section, plan.tile):
        parts: list[Part] = []
        for band, grown in planes.bands_of(planes.around(core, plan.margins)):
            own = planes.in_band(core, band)
            noisy = planes.unpack(samples[within(grown, outer)])
            truth = None if clean is None or not own else planes.unpack(clean[own])
            regions = planes.spatial_part(grown), planes.spatial_part(core)
            tile = Tile(
                planes.number_of(grown), *regions, noisy, None, plan.wanted, progress, truth
            )
            into = planes.unpack(out[within(own, section)]) if own else None
            parts += _parts(plan, planes.channel_of(grown), band, tile, into)
        total += _denoise_parts(plan, parts, each)
    if not in_memory:
        target[place] = out
    return total


class Part(NamedTuple):
    """One component of a tile, or of one of its bands."""

    key: tuple[int, int]
    """The component's index in the plan's work, and the index along the band axis."""
    tile: Tile
    before: NDArray[Any]
    opacity: NDArray[Any] | None
    out: NDArray[Any] | None
    """None for a band that is read only for the sake of the others."""


def _parts(
    plan: Plan, channel: int, band: int, tile: Tile, out: NDArray[Any] | None
) -> Iterator[Part]:
    """Divide a tile into its components, and copy the rest of its core into `out`."""
    work = {i: plan.work[i][0] for i in plan.by_channel.get(channel, ())}
    before, layout = tile.noisy[:, *within(tile.core, tile.region)], plan.planes.layout
    if out is not None:
        whole = {
            i for c in work.values() if not c.site for i in range(c.samples.start, c.samples.stop)
        }
        for i in set(range(len(out))) - whole:
            out[i] = convert(before[i], out.dtype)
        tile.progress(
            out.size - sum(out[c.samples, *c.pixels(tile.core)].size for c in work.values())
        )
    # Without these, only NaN and infinity can hide a pixel, and `Normalise` finds those.
    can_hide = layout.alpha is not None or layout.nodata is not None
    visible = plan.planes.visible(tile.noisy) if can_hide else None
    for number, component in work.items():
        everywhere = component.samples, *component.pixels(tile.region)
        inside = component.samples, *component.pixels(tile.core)
        if not before[inside].size:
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
        opacity = None
        if layout.premultiplied and layout.alpha is not None:
            opacity = before[layout.alpha][inside[1:]]
        yield Part(
            (number, band), own, before[inside], opacity, None if out is None else out[inside]
        )


def _denoise_parts(plan: Plan, parts: list[Part], each: Mapper) -> Statistics:
    """Denoise the parts of a tile: those that are bands together, and the others alone."""
    left = {part.key: part for part in parts}
    parts.clear()  # Each is freed once it is done.

    def finish(key: tuple[int, int]) -> Statistics:
        if (part := left.pop(key)).out is None:
            return Statistics()
        if (tile := part.tile).estimate:
            return _store(plan, part, tile.in_file_units(tile.estimate, tile.region))
        return _store(plan, part, run_stages(plan.work[key[0]][1], tile))

    found = []
    for run in plan.runs:
        if run.keys[0] in left:
            work = sum(out.size for key in run.keys if (out := left[key].out) is not None)
            chains = [plan.work[number][1] for number, _ in run.keys]
            found.append(run.denoise([left[key].tile for key in run.keys], chains, work, each))
            found += each(finish, run.keys)
    return sum([*found, *each(finish, [*left])], Statistics())


def _store(plan: Plan, part: Part, values: Field) -> Statistics:
    """Write a part's result, and return its statistics."""
    (number, _), tile, before, opacity, out = part
    assert out is not None
    component, total = plan.work[number][0], tile.statistics
    if opacity is not None:
        np.minimum(values, opacity, out=values)
    hidden = None if tile.visible is None else ~tile.visible[within(tile.core, tile.region)]
    is_positive = component.bounded and component.least >= 0 and out.dtype.kind == "f"
    layout = plan.planes.layout
    only_rounds = hidden is None and layout.nodata is None and out.dtype == before.dtype
    for colour, old, new in zip(out, before, values, strict=True):
        if is_positive and new.min() < 0:
            # The way back to the file's units can round a zero to just below.
            np.maximum(new, np.fmin(old, 0), out=new)
        if component.saturation is not None:
            np.minimum(new, np.maximum(old, component.saturation), out=new)
        if only_rounds and native.takes(colour, native.INTEGERS) and native.takes_rows(new):
            native.round_into(colour, new, *limits(out.dtype, layout.maximum))
        else:
            colour[...] = to_samples(new, old, out.dtype, layout, hidden)
        if out.dtype.kind != "f":
            total += _rounding(new, colour, hidden)
    return total


def _rounding(exact: Field, rounded: NDArray[Any], hidden: Mask | None) -> Statistics:
    """Return what rounding did to the visible pixels of every few rows."""
    rows = np.s_[..., ::_ROUNDING_STEP, :]
    seen = True if hidden is None else ~hidden[rows]
    moved = rounded[rows] - exact[rows]
    added = moved.sum(dtype=np.float64, where=seen & (abs(moved) <= 1))  # More is clipping.
    size = abs(exact[rows]).sum(dtype=np.float64, where=seen)
    return Statistics(rounding=float(added), rounded=float(size))
