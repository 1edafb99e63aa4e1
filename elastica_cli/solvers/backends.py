"""The two ways to advance a method: its NumPy module, or the compiled kernel."""

from collections.abc import Iterator
from importlib import import_module

import numpy as np

from elastica_cli import native
from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.regions import evened, split, whole, widened, within
from elastica_cli.errors import SettingsError, unknown
from elastica_cli.native.solver import Sweeps, swept_axis
from elastica_cli.solvers.methods import BACKENDS
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.schedule import COLUMNS, Schedule, Step, carried_over

LOOKAHEAD = 4
"""Iterations that the kernel runs in one sweep while any of them may turn out to be the last."""
_LONGEST_SINGLE_SWEEP = 128
_DEEPEST_SWEEP = 16  # The rows in flight then fit a core's cache.
_UPDATES_A_SWEEP = 2**27  # About a tenth of a second, so that Ctrl-C is felt at once.
_COLUMN, _HALOS_A_SIDE = (64, 128), 7  # A volume's slices in flight then fit the shared cache.


Report = tuple[int, Field, Field | None, float, float, Field | None]
"""The first five fields of an `Iteration`, and the energy's density if the kernel worked it out."""


def choose_backend(backend: str, method: str) -> str:
    """Return `native` or `numpy`: what a request for `backend` comes to for this method."""
    if backend not in BACKENDS:
        raise unknown("backend", backend, BACKENDS)
    if backend != "numpy" and method == "ralm" and native.instruction_set():
        return "native"
    if backend == "native":
        cause = native.MISSING if method == "ralm" else f"{method} has no compiled kernel"
        raise SettingsError(f"{cause}; use the backend auto or numpy")
    return "numpy"


def numpy_steps(
    method: str, f: Field, k: Parameters, grid: Grid, schedule: Schedule | None
) -> Iterator[Report]:
    """Yield every step of any method, as its module writes it."""
    module = import_module(f"elastica_cli.solvers.{method}")
    state = module.start(f, k, grid)
    steps = [] if schedule is None else [Step(*row) for row in schedule.tolist()]
    for number in range(1, k.max_iterations + 1):
        if 1 < number <= len(steps):
            state = carried_over(state, *steps[number - 2 : number])
        before = state.u.copy()
        # The loop reports an overflow once, as an error.
        with np.errstate(over="ignore", invalid="ignore"):
            module.step(state, f, steps[number - 1] if steps else k, grid)
            change, size = np.square(state.u - before).sum(), np.square(before).sum()
        yield number, state.u, getattr(state, "n", None), float(change), float(size), None


def is_single_sweep(k: Parameters, size: int) -> bool:
    """Return whether one sweep solves so many pixels, so that only a ring of the state is held."""
    return not k.tol and k.max_iterations <= min(_LONGEST_SINGLE_SWEEP, _UPDATES_A_SWEEP // size)


def native_state(f: Field, k: Parameters, grid: Grid, only: int | None = None) -> Sweeps:
    """Return the kernel's state at the start of a solve."""
    numbers = *(getattr(k, name) for name in COLUMNS), k.shrinkage == "isotropic"
    scales = (*grid.scales, 1.0)[:3]
    return Sweeps(f, grid.visible, grid.fidelity, grid.deviation, (*numbers, *scales), only)


def native_steps(
    f: Field, k: Parameters, grid: Grid, schedule: Schedule | None, each: bool, energy: bool
) -> Iterator[Report]:
    """Yield RALM's steps from the kernel: `each` with its n, or only those that may be the last."""
    if f.ndim == 3 and schedule is not None and not each:
        rows, width = (max(side, _HALOS_A_SIDE * (len(schedule) - 1)) for side in _COLUMN)
        if min(f.shape[:2]) * f.shape[2] > 2 * rows * width:
            # A column runs along the axis that the kernel sweeps.
            lengths = [rows, f.shape[1], width] if swept_axis(f.shape) else [len(f), rows, width]
            yield _in_columns(f, k, grid, schedule, lengths, energy)
            return
    yield from _in_sweeps(f, k, grid, schedule, each, energy)


def _in_columns(
    f: Field, k: Parameters, grid: Grid, schedule: Schedule, lengths: list[int], energy: bool
) -> Report:
    """Solve a wide volume piece by piece. With its halo, each piece gives the very same u.

    The norms count the halos too, which hardly changes their ratio.
    """
    u, density, change, size = np.empty_like(f), np.empty_like(f) if energy else None, 0.0, 0.0
    everything, halo = whole(f.shape), len(schedule) - 1  # The first step moves nothing.
    for core in split(everything, evened(lengths, f.shape)):
        outer = widened(core, (halo,) * 3, everything)
        *_, last = _in_sweeps(f[outer], k, grid.part(outer), schedule, False, energy)
        _, own, _, own_change, own_size, own_density = last
        u[core], change, size = own[within(core, outer)], change + own_change, size + own_size
        if density is not None and own_density is not None:
            density[core] = own_density[within(core, outer)]
    return len(schedule), u, None, change, size, density


def _in_sweeps(
    f: Field, k: Parameters, grid: Grid, schedule: Schedule | None, each: bool, energy: bool
) -> Iterator[Report]:
    total, affordable = k.max_iterations, max(1, _UPDATES_A_SWEEP // f.size)
    if each:
        depth = reports = 1
    elif k.tol:
        depth = reports = min(LOOKAHEAD, affordable)
    elif is_single_sweep(k, f.size):
        depth, reports = total, 1
    else:
        depth, reports = min(_DEEPEST_SWEEP, affordable), 1
    sweeps = native_state(f, k, grid, only=total if depth >= total and not each else None)
    images = np.empty((reports, *f.shape), f.dtype)
    for done in range(0, total, depth):
        count = min(depth, total - done)
        last = done + count == total and not (each or k.tol)
        density = np.empty(f.shape, f.dtype) if last and energy else None
        steps = None if schedule is None else schedule[done : done + count]
        norms = sweeps.run(count, images[:count], last, density, steps)
        for i, (change, size) in enumerate(norms):
            number = done + count - len(norms) + i + 1
            yield number, images[i], sweeps.n if each else None, change, size, density
