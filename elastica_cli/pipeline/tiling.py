"""How large the tiles are, and how many may be solved at once, within a memory budget."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from elastica_cli.errors import ImageError
from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.resources import format_size
from elastica_cli.pipeline.tiles import evened
from elastica_cli.solvers.backends import LONGEST_SINGLE_SWEEP, LOOKAHEAD

# The rows in flight of a plane this wide fit a core's cache, and the halo adds about a tenth.
_PREFERRED = {2: (768, 640), 3: (192, 192, 192)}
_SMALLEST = 32
# Peak floats for each pixel of a tile, rounded up from measurements.
_FLOATS_A_SAMPLE, _FLOATS_STABILISED, _FLOATS_TO_FINISH = 7, 8, 12
_KERNEL_STATE, _NUMPY_STATE = {2: 15, 3: 20}, {2: 44, 3: 60}


@dataclass(frozen=True)
class Tiling:
    """A tile is solved at a time. A block, of one or more tiles, is read and written at a time."""

    tile: tuple[int, ...]
    block: tuple[int, ...]
    workers: int


def choose_tiling(
    plan: Plan,
    workers: int = 1,
    memory: float = math.inf,
    chunks: Sequence[int] | None = None,
    trace: bool = False,
) -> Tiling:
    """Return the preferred tiles, or smaller ones if need be. They never depend on `workers`.

    Blocks are whole `chunks` of the target, so that no two workers write to one.
    """
    planes = plan.planes
    shape = lengths = planes.spatial_shape
    if plan.local:
        lengths = evened([max(side, 4 * plan.halo) for side in _PREFERRED[len(shape)]], shape)
    while True:
        tile = block = planes.extent(lengths)
        if chunks:
            block = tuple(
                min(length, chunk * (max(1, round(side / chunk)) if side < length else length))
                for side, chunk, length in zip(tile, chunks, planes.shape, strict=True)
            )
            if plan.local:
                tile = evened([math.ceil(1.5 * side) if side > 1 else 1 for side in tile], block)
        need = _tile_bytes(plan, tile, trace) + (_block_bytes(plan, block) if chunks else 0)
        if need <= memory:
            return Tiling(tile, block, int(min(workers, memory / need)))
        if not plan.local or max(lengths) <= _SMALLEST:
            raise ImageError(_refusal(plan, need - memory))
        longest = max(lengths)
        lengths = evened([min(side, longest * 3 // 4) for side in lengths], shape)


def _tile_bytes(plan: Plan, tile: Sequence[int], trace: bool) -> float:
    planes = plan.planes
    lengths = [min(planes.shape[axis], tile[axis] + 2 * plan.halo) for axis in planes.spatial]
    parameters = list(plan.each_parameters())
    stops = any(k.tol for k in parameters)
    iterations = max((k.max_iterations for k in parameters), default=0)
    state: float = (_KERNEL_STATE if plan.backend == "native" else _NUMPY_STATE)[len(lengths)]
    if plan.backend == "native" and stops:
        state += LOOKAHEAD
    elif plan.backend == "native" and not trace and iterations <= LONGEST_SINGLE_SWEEP:
        state *= 1 if len(lengths) == 3 else min(1, (iterations + 5) / lengths[0])
    colours = max((len(recipe.solves) for recipe in plan.each_recipe()), default=1)
    stabilised = any(recipe.growth for recipe in plan.each_recipe())
    floats = state * (colours if trace else 1) + _FLOATS_TO_FINISH + 3 * planes.sample_count
    floats += colours * (_FLOATS_A_SAMPLE + _FLOATS_STABILISED * stabilised - 3)
    return math.prod(lengths) * floats * (8 if stops else 4)


def _block_bytes(plan: Plan, block: Sequence[int]) -> int:
    """Samples in and out, each also as its codec holds it."""
    sides = zip(block, plan.planes.margins(plan.halo), plan.planes.shape, strict=True)
    return 4 * plan.itemsize * math.prod(min(n, side + 2 * margin) for side, margin, n in sides)


def _refusal(plan: Plan, shortfall: float) -> str:
    more = f"raise --max-memory by {format_size(shortfall)}"
    if plan.local:
        return f"even the smallest tile does not fit in memory; {more}"
    if any(k.tol for k in plan.each_parameters()):
        return (
            f"a stop on tol needs each plane or volume whole, which does not fit in memory; {more}, "
            "or fix the count with --set tol=0 --set max_iterations=N"
        )
    return f"{plan.settings.method} needs each plane or volume whole in memory; {more}"
