"""Solves that are watched iteration by iteration, several at a time."""

from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from threading import Event
from typing import Any, NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.errors import SettingsError
from elastica_cli.paper.gallery import Picture
from elastica_cli.presets import bundled_presets, load_preset
from elastica_cli.scoring.scores import Scores, psnr, score
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters

_USUAL_ITERATIONS = 100

Key = tuple[str, str]
"""A run's place in its experiment: the case, such as an image's name, and the method's label."""


@dataclass(frozen=True)
class Run:
    """One method on one noisy picture."""

    picture: Picture
    method: str
    parameters: Parameters
    horizon: int = 0
    """Go on for this many iterations at least, whenever the stop rule is met."""
    watch: tuple[str, ...] = ()
    """The properties of an `Iteration` to trace besides its seconds, residual and PSNR."""
    backend: str = "numpy"
    """The one that all methods have, unless the run's seconds are of no interest."""

    @property
    def expected(self) -> int:
        """A guess at the number of iterations, for scheduling and for showing progress."""
        k = self.parameters
        return max(self.horizon, _USUAL_ITERATIONS) if k.tol else k.max_iterations


class Stop(NamedTuple):
    """Where `tol` or `max_iterations` ended a run, or would have but for its horizon."""

    u: Field
    iterations: int
    converged: bool
    seconds: float


@dataclass(frozen=True)
class Outcome:
    """What a run came to."""

    run: Run
    stop: Stop
    trace: Mapping[str, Field]
    """Each measure after iteration 1, 2 and so on."""
    at_horizon: Field | None

    @cached_property
    def scores(self) -> Scores:
        """The quality of the image at the stop."""
        return score(self.run.picture.clean, self.stop.u)


def preset(name: str, **changes: Any) -> tuple[str, Parameters]:
    """Return a bundled preset's method and parameters, whatever files the current folder has."""
    found = load_preset(bundled_presets()[name])
    if found.method is None:
        raise SettingsError(f"the bundled preset {name} names no method; reinstall the package")
    return found.method, find_method(found.method).parameters(found.values).updated(changes)


def retuned(method: str, model: Parameters, **changes: Any) -> tuple[str, Parameters]:
    """Return a method with its default penalties and steps, on another's model and stop rule."""
    keys = ("a", "b", "lambda", "epsilon", "tol", "max_iterations")
    values = {key: model.as_preset()[key] for key in keys}
    return method, find_method(method).parameters(values | changes)


def execute(run: Run, tick: Callable[[int], None] = lambda number: None) -> Outcome:
    """Make one run, and call `tick` with the number of each iteration."""
    f, k = run.picture.noisy, run.parameters
    endless = replace(k, tol=0, max_iterations=max(k.max_iterations, run.horizon))
    backend = choose_backend(run.backend, run.method)
    import_module(f"elastica_cli.solvers.{run.method}")  # Or loading SciPy would count as solving.
    measures = ("seconds", "residual", *run.watch)
    rows, stops, at_horizon = [], list[Stop](), None
    for now in iterate(f, run.method, endless, Grid(f.shape), backend, each=True):
        rows.append([psnr(run.picture.clean, now.u), *(getattr(now, name) for name in measures)])
        converged = replace(now, parameters=k).converged
        if not stops and (converged or now.number == k.max_iterations):
            stops.append(Stop(now.u.copy(), now.number, converged, now.seconds))
        if now.number == run.horizon:
            at_horizon = now.u.copy()
        tick(now.number)
        if stops and now.number >= run.horizon:
            break
    trace = dict(zip(("psnr", *measures), np.transpose(rows), strict=True))
    return Outcome(run, stops[0], trace, at_horizon)


def execute_all(
    runs: Mapping[Key, Run], workers: int, advance: Callable[[float], None]
) -> dict[Key, Outcome]:
    """Make all runs, and call `advance` with amounts that add up to their `expected` iterations.

    Threads will do, as NumPy and the kernel compute without the interpreter's lock.
    """
    abandoned = Event()

    def work(run: Run) -> Outcome:
        def tick(number: int) -> None:
            if abandoned.is_set():
                raise CancelledError
            advance(number <= run.expected)

        outcome = execute(run, tick)
        advance(max(run.expected - len(outcome.trace["psnr"]), 0))
        return outcome

    longest_first = sorted(runs, key=lambda key: -runs[key].expected * runs[key].picture.clean.size)
    pool = ThreadPoolExecutor(workers)
    try:
        futures = {key: pool.submit(work, runs[key]) for key in longest_first}
        for future in as_completed(futures.values()):
            future.result()  # The first failure ends the others.
        return {key: futures[key].result() for key in runs}
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
