"""Timing rivals side by side."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 25
_SECONDS_EACH, _NEEDS_NO_WARM_UP = 2.0, 15.0


@dataclass(frozen=True)
class Timing:
    """The medians of several runs."""

    seconds: float
    cpu_seconds: float
    spread: float
    """The range between the quartiles, as a share of the median."""
    runs: int

    def per(self, count: float) -> "Timing":
        """Return the timing of one of the `count` things that each run did."""
        return Timing(self.seconds / count, self.cpu_seconds / count, self.spread, self.runs)


@dataclass(frozen=True)
class Measurement:
    """A row of the CSV file."""

    work: str
    contender: str
    timing: Timing
    psnr: float | None = None


@dataclass(frozen=True)
class Ratio:
    """A comparison of measurements from one run."""

    title: str
    value: float
    note: str = ""


Finding = Measurement | Ratio


def race(rivals: Mapping[str, Callable[[], object]]) -> dict[str, Timing]:
    """Warm each rival up, then time them in turns, so that all meet the same disturbances."""
    first = {name: _time(run) for name, run in rivals.items()}
    times = {name: [each] * (each[0] > _NEEDS_NO_WARM_UP) for name, each in first.items()}
    for done in range(_MOST_ROUNDS):
        for name, run in rivals.items():
            fewest = 1 if first[name][0] > _NEEDS_NO_WARM_UP else _FEWEST_ROUNDS
            if done < fewest or done * first[name][0] < _SECONDS_EACH:
                times[name].append(_time(run))
    return {name: _summary(each) for name, each in times.items()}


@contextmanager
def on_cores(count: int) -> Iterator[None]:
    """Hold this thread, and all that it starts, to so many cores where the system can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def _time(run: Callable[[], object]) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), _cpu_time()
    run()
    return time.perf_counter() - wall, _cpu_time() - cpu


def _cpu_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _summary(times: list[tuple[float, float]]) -> Timing:
    wall, cpu = zip(*times, strict=True)
    low, median, high = statistics.quantiles(wall, method="inclusive")
    return Timing(median, statistics.median(cpu), (high - low) / median, len(wall))
