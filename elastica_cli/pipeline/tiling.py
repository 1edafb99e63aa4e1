"""How large the tiles are, and how many may be solved at once, within a memory budget."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from elastica_cli.errors import ImageError
from elastica_cli.pipeline.footprint import block_bytes, tile_bytes
from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.resources import format_size
from elastica_cli.pipeline.tiles import evened
from elastica_cli.solvers.methods import find_method

# The rows in flight of a plane this wide fit a core's cache, and the halo adds about a tenth.
_PREFERRED = {2: (768, 640), 3: (192, 192, 192)}
_SMALLEST = 32
# Tiles shrink until the budget has room for so many, unless their halos would eat the gain.
_WORKERS_IN_MIND, _HALOS_A_SIDE = 4, 8


@dataclass(frozen=True)
class Tiling:
    """A tile is solved at a time. A block, of one or more tiles, is read and written at a time."""

    tile: tuple[int, ...]
    block: tuple[int, ...]
    workers: int
    worker_bytes: int = 0
    """The most memory that each worker takes."""


def choose_tiling(
    plan: Plan,
    workers: int = 1,
    memory: float = math.inf,
    chunks: Sequence[int] | None = None,
    trace: bool = False,
    target_itemsize: int | None = None,
) -> Tiling:
    """Return the preferred tiles, or smaller ones if need be. They never depend on `workers`.

    Blocks are whole `chunks` of the target, so that no two workers write to one. Its samples have
    `target_itemsize` bytes, by default as many as the source's.
    """
    chosen, least = None, math.inf
    for lengths in _ever_smaller(plan):
        if chosen and max(lengths) < max(_HALOS_A_SIDE * plan.halo, 2 * _SMALLEST):
            break
        tile = block = plan.planes.extent(lengths)
        need = 0
        if chunks:
            tile, block = _fit_to_chunks(plan, tile, chunks)
            need = block_bytes(plan, block, target_itemsize or plan.itemsize)
        need += tile_bytes(plan, tile, trace)
        least = min(least, need)
        room = int(min(memory / need, max(workers, _WORKERS_IN_MIND)))
        if room > (chosen.workers if chosen else 0):
            chosen = Tiling(tile, block, room, need)
        if room >= _WORKERS_IN_MIND:
            break
    if chosen is None:
        raise ImageError(_refusal(plan, least - memory))
    return replace(chosen, workers=min(workers, chosen.workers))


def _ever_smaller(plan: Plan) -> Iterator[tuple[int, ...]]:
    """Yield the spatial lengths that a tile may have, from the preferred ones down."""
    shape = plan.planes.spatial_shape
    if not plan.local:
        yield shape
        return
    lengths = evened([max(side, 4 * plan.halo) for side in _PREFERRED[len(shape)]], shape)
    yield lengths
    while (longest := max(lengths)) > _SMALLEST:
        lengths = evened([min(side, longest * 3 // 4) for side in lengths], shape)
        yield lengths


def _fit_to_chunks(
    plan: Plan, tile: Sequence[int], chunks: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return a tile near the given one, and the block of whole chunks that it divides evenly."""
    block = tuple(
        min(length, chunk * max(1, round(side / chunk))) if side < length else length
        for side, chunk, length in zip(tile, chunks, plan.planes.shape, strict=True)
    )
    return evened([side * 3 // 2 for side in tile], block), block


def _refusal(plan: Plan, shortfall: float) -> str:
    more = f"raise --max-memory by {format_size(shortfall)}"
    if plan.local:
        return f"even the smallest tile does not fit in memory; {more}"
    whole = f"needs each plane or volume whole, which does not fit in memory; {more}"
    if not find_method(plan.settings.method).linearised:
        return f"{plan.settings.method} {whole}, or use --method ralm"
    return f"a stop on tol {whole}, or fix the count with --set tol=0 --set max_iterations=N"
