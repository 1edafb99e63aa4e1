"""Timing rivals side by side."""

import os
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 25
_SECONDS_EACH, _NEEDS_NO_WARM_UP = 2.0, 15.0


class Cost(NamedTuple):
    """Of one run. A rival that times itself returns this."""

    seconds: float
    cpu_seconds: float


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
    mebibytes: float | None = None
    """The peak of resident memory."""


class Target(NamedTuple):
    """The bound that a ratio should keep to."""

    bound: float
    at_least: bool = False
    least_gain: float | None = None
    """In dB, if the PSNR is part of the target."""

    def __str__(self) -> str:
        gain = "" if self.least_gain is None else f", at {self.least_gain:+g} dB or more"
        return f"{'≥' if self.at_least else '≤'} {self.bound:g}{gain}"


@dataclass(frozen=True)
class Ratio:
    """A comparison of measurements from one run."""

    title: str
    value: float
    note: str = ""
    target: Target | None = None
    gain: float | None = None
    """Our PSNR less the other's, in dB."""

    @property
    def is_met(self) -> bool:
        """Whether it has a target, and keeps to it."""
        if not self.target:
            return False
        bound, at_least, least_gain = self.target
        as_good = least_gain is None or (self.gain is not None and self.gain >= least_gain)
        return as_good and (self.value >= bound if at_least else self.value <= bound)


Finding = Measurement | Ratio


def race(rivals: Mapping[str, Callable[[], object]], *, warm: bool = False) -> dict[str, Timing]:
    """Warm each rival up, then time them in turns, so that all meet the same disturbances.

    If they are `warm` already, the first run counts.
    """
    first = {name: _time(run) for name, run in rivals.items()}
    times = {name: [each] * (warm or each[0] > _NEEDS_NO_WARM_UP) for name, each in first.items()}
    for done in range(warm, _MOST_ROUNDS):
        for name, run in rivals.items():
            fewest = 1 + warm if first[name][0] > _NEEDS_NO_WARM_UP else _FEWEST_ROUNDS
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


def _time(run: Callable[[], object]) -> Cost:
    wall, cpu = time.perf_counter(), _cpu_time()
    if isinstance(own := run(), Cost):
        return own
    return Cost(time.perf_counter() - wall, _cpu_time() - cpu)


def _cpu_time() -> float:
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _summary(times: list[Cost]) -> Timing:
    wall, cpu = zip(*times, strict=True)
    low, median, high = statistics.quantiles(wall, method="inclusive")
    return Timing(median, statistics.median(cpu), (high - low) / median, len(wall))
