"""How large the tiles are, and how many may be solved at once, within a memory budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from elastica_cli.arrays.layout import Region
from elastica_cli.arrays.regions import evened, shape_of
from elastica_cli.engine.plan import Plan
from elastica_cli.errors import ImageError
from elastica_cli.solvers.methods import find_method
from elastica_cli.system.resources import format_size

# The rows in flight of a plane this wide fit a core's cache, and the halo adds about a tenth.
_PLANE = 768, 640
# A volume's tiles are narrow to save memory, and so that a run that cannot be cut into columns
# still finds its slices in the shared cache.
_DEPTH, _SLICE_SIDES = 256, (88, 192)
_FRAMES = 32  # Of a series, or more if its halo in time is deep.
_SMALLEST = 32
_WIDEST_HALOS, _MOST_OVERLAP = (64, 32, 16), 4
# Tiles shrink until four fit the budget, but not below eight halos a side, where overlap dominates.
_WORKERS_IN_MIND, _HALOS_A_SIDE = 4, 8


def tiled(
    plan: Plan,
    memory: float = math.inf,
    chunks: Sequence[int] | None = None,
    target_itemsize: int = 0,
    region: Region | None = None,
) -> Plan:
    """Return the plan with the preferred tiles, or smaller ones if `memory` demands it.

    Sections are whole `chunks` of the target, so that no two workers write to one. A plan that
    cannot be tiled takes the `region`, by default the image, a plane or volume at a time.

    A stack's tiles would be mostly halo if they were exact in little memory. The halo is then
    cut down, which leaves out only the faint end of a pixel's influence.
    """
    chosen, least = _fitted(plan, memory, chunks, target_itemsize, region)
    planes, halo = plan.planes, plan.margins[plan.planes.spatial[-1]]
    if plan.local and (len(planes.spatial) == 3 or plan.runs):
        for widest in _WIDEST_HALOS:
            if not chosen or (
                halo > widest > _WIDEST_HALOS[-1] and _overlap(chosen) > _MOST_OVERLAP
            ):
                cut = replace(plan, widest_halo=widest)
                other, least = _fitted(cut, memory, chunks, target_itemsize, region)
                chosen = other or chosen
    if chosen is None:
        raise ImageError(_refusal(plan, least - memory))
    return chosen


def _overlap(plan: Plan) -> float:
    """Return how many times the pixels of a tile's plane grow by its halo."""
    sides = (
        (plan.tile[i], plan.margins[i], plan.planes.shape[i]) for i in plan.planes.spatial[-2:]
    )
    return math.prod(min(side + 2 * margin, length) / side for side, margin, length in sides)


def _fitted(
    plan: Plan,
    memory: float,
    chunks: Sequence[int] | None,
    target_itemsize: int,
    region: Region | None,
) -> tuple[Plan | None, float]:
    """Return the plan with the tiles that suit the memory best, and the least that any need."""
    chosen, most_workers, least = None, 0, math.inf
    shape = shape_of(plan.planes.spatial_part(region or plan.planes.whole))
    for lengths in _ever_smaller(plan) if plan.local else [shape]:
        if chosen and max(lengths) < max(_HALOS_A_SIDE * max(plan.margins), 2 * _SMALLEST):
            break
        tile = section = plan.planes.extent(lengths)
        need = 0
        if chunks:
            tile, section = _fit_to_chunks(plan, tile, chunks)
            need = _section_bytes(plan, section, target_itemsize or plan.dtype.itemsize)
        need += plan.tile_bytes(tile)
        least, workers = min(least, need), int(min(memory / need, _WORKERS_IN_MIND))
        if workers > most_workers:
            chosen, most_workers = (
                replace(plan, tile=tile, section=section, worker_bytes=need),
                workers,
            )
        if workers == _WORKERS_IN_MIND:
            break
    return chosen, least


def _section_bytes(plan: Plan, section: Sequence[int], target_itemsize: int) -> int:
    """Return what a section's samples take, in and out, each also as its codec holds it."""
    margins = [*plan.margins]
    if (axis := plan.planes.band_axis) is not None and section[axis] % plan.planes.run_length(axis):
        margins[axis] = plan.planes.run_length(axis)  # The rest of the runs at its ends.
    sides = zip(section, margins, plan.planes.shape, strict=True)
    read = math.prod(min(length, side + 2 * margin) for side, margin, length in sides)
    return 2 * (read * plan.dtype.itemsize + math.prod(section) * target_itemsize)


def _ever_smaller(plan: Plan) -> Iterator[tuple[int, ...]]:
    """Yield the spatial lengths that a tile may have, from the preferred ones down."""
    shape = plan.planes.spatial_shape
    *depth, margin, _ = (plan.margins[axis] for axis in plan.planes.spatial)
    sides = _PLANE
    if plan.planes.is_volume:
        sides = (min(max(_HALOS_A_SIDE * margin, _SLICE_SIDES[0]), _SLICE_SIDES[1]),) * 2
    slices = (
        max(_FRAMES, 5 * each // 2) if plan.planes.is_series else max(_DEPTH, 4 * each)
        for each in depth
    )
    lengths = evened([*slices, *(max(side, 4 * margin) for side in sides)], shape)
    yield lengths
    while (longest := max(lengths)) > min(_SMALLEST, plan.widest_halo):
        lengths = evened([min(side, longest * 3 // 4) for side in lengths], shape)
        yield lengths


def _fit_to_chunks(
    plan: Plan, tile: Sequence[int], chunks: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return a tile near the given one, and the section of whole chunks that it divides evenly."""
    section = tuple(
        min(length, chunk * max(1, round(side / chunk))) if side < length else length
        for side, chunk, length in zip(tile, chunks, plan.planes.shape, strict=True)
    )
    tile = evened([side * 3 // 2 for side in tile], section)
    if (axis := plan.planes.band_axis) is not None:
        tile = (*tile[:axis], plan.planes.run_length(axis), *tile[axis + 1 :])
    return tile, section


def _refusal(plan: Plan, shortfall: float) -> str:
    more = f"raise --max-memory by {format_size(shortfall)}"
    if plan.local:
        return f"even the smallest tile does not fit in memory; {more}"
    whole = f"needs each plane or volume whole, which does not fit in memory; {more}"
    if not find_method(plan.settings.method).linearised:
        return f"{plan.settings.method} {whole}, or use --method ralm"
    return f"a stop on tol {whole}, or fix the count with --set tol=0 --set max_iterations=N"
