"""The memory that work on a tile and on a block takes at its peak.

The counts are arrays of a tile's size. They are rounded up from measured peaks, for a tile that has
a mask and whose energy is wanted.
"""

import math
from collections.abc import Sequence

from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.stabiliser import WINDOW
from elastica_cli.solvers.backends import LOOKAHEAD, is_single_sweep

# By the number of spatial axes.
_KERNEL_STATE, _NUMPY_STATE = {2: 15, 3: 20}, {2: 36, 3: 48}
# What NumPy takes for the edge weights of a mask, and for the energy.
_MASK, _ENERGY = {2: 4, 3: 6}, {2: 9, 3: 12}
# For each colour: held throughout, and taken on the way back to the file's units.
_HELD, _HELD_STABILISED = 2, 3
_FINISH, _UNSTABILISE = 4, 6
_ROW_PADDING = 47  # The most pixels that the kernel adds to a row.
_SLICES_BESIDE_RING = 5
_SMALL_BUFFERS = 2**20  # In bytes.


def tile_bytes(plan: Plan, tile: Sequence[int], trace: bool = False) -> int:
    """Return the most that denoising a tile of this shape takes, its halo included."""
    planes = plan.planes
    lengths = [min(planes.shape[axis], tile[axis] + 2 * plan.halo) for axis in planes.spatial]
    axes = len(lengths)
    colours = max((len(recipe.solves) for recipe in plan.each_recipe()), default=1)
    stabilised = any(recipe.growth for recipe in plan.each_recipe())
    held = colours * (_HELD_STABILISED if stabilised else _HELD) + planes.sample_count / 2
    padding = math.prod(1 + 2 * WINDOW / length for length in lengths[-2:])
    afterwards = colours * (_FINISH + _UNSTABILISE * padding * stabilised)
    stops = any(k.tol for k in plan.each_parameters())
    if plan.backend != "native" or trace or stops:
        held, afterwards = held + _MASK[axes], max(afterwards, _ENERGY[axes])
    state = _state(plan, lengths, trace)
    # A trace runs the colours in step, and scores them while their states are alive.
    working = colours * state + afterwards if trace else max(state, afterwards)
    return math.ceil((held + working) * math.prod(lengths) * (8 if stops else 4)) + _SMALL_BUFFERS


def block_bytes(plan: Plan, block: Sequence[int], target_itemsize: int) -> int:
    """Return what a block's samples take, in and out, each also as its codec holds it."""
    sides = zip(block, plan.planes.margins(plan.halo), plan.planes.shape, strict=True)
    read = math.prod(min(length, side + 2 * margin) for side, margin, length in sides)
    return 2 * (read * plan.itemsize + math.prod(block) * target_itemsize)


def _state(plan: Plan, lengths: Sequence[int], trace: bool) -> float:
    """Return the arrays that one solve holds."""
    if plan.backend != "native":
        return _NUMPY_STATE[len(lengths)]
    parameters, slices = list(plan.each_parameters()), lengths[0]
    in_flight = slices
    if not trace and all(is_single_sweep(k, math.prod(lengths)) for k in parameters):
        in_flight = min(slices, max((k.max_iterations for k in parameters), default=0))
    share = (in_flight + _SLICES_BESIDE_RING) / slices * (1 + _ROW_PADDING / lengths[-1])
    return _KERNEL_STATE[len(lengths)] * share + LOOKAHEAD * any(k.tol for k in parameters)
