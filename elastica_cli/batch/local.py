"""Running jobs on this machine.

Threads do the work, since the kernel and the codecs release the GIL. A tiny image spends its time
in Python instead, so in a long batch each thread hands those to a process of its own, in bundles.
"""

import os
import threading
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from elastica_cli import files
from elastica_cli.batch.job import Job
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.worker import FLUSHES, drafted, flushed, work
from elastica_cli.errors import ImageError
from elastica_cli.files.image import Header
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress, map_in_order, stoppable

if TYPE_CHECKING:
    from concurrent.futures import Executor

_SMALL = 2**16  # The most samples in a bundle.
_FILES_A_BUNDLE = 16
_FILES_A_PROCESS = 50  # So many take about as long as starting it.
_MEMORY_A_PROCESS = 128 * 2**20


class _Bundle(NamedTuple):
    """Consecutive small files for a process, or one file of any size for a thread."""

    jobs: Sequence[Job]
    for_a_process: bool


def run_here(
    jobs: Iterable[Job], budget: Budget, progress: Progress
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order. `progress` moves by 1 during each job."""
    stop, stack = threading.Event(), ExitStack()

    @cache
    def flushers() -> "Executor":
        from concurrent.futures import ThreadPoolExecutor

        return stack.enter_context(ThreadPoolExecutor(max(FLUSHES, budget.cores)))

    def on_this_thread(job: Job) -> Outcome:
        shown = 0.0

        def advance(share: float) -> None:
            nonlocal shown
            shown += share
            progress(share)

        outcome = work(job, budget, stoppable(advance, stop))
        progress(1 - shown)
        return outcome

    def run(bundle: _Bundle) -> Iterable[Outcome]:
        watched = stoppable(progress, stop)
        if not (bundle.for_a_process and (done := _in_a_process(bundle.jobs, budget, watched))):
            return [on_this_thread(job) for job in bundle.jobs]
        # The wait for the disk can last as long as the work, so the process goes on meanwhile.
        return flushers().map(flushed, bundle.jobs, done)

    with stack, closing(map_in_order(run, _bundles(jobs, budget), budget.cores, stop)) as results:
        for outcomes in results:
            yield from outcomes


def _bundles(jobs: Iterable[Job], budget: Budget) -> Iterator[_Bundle]:
    has_room = budget.cores > 1 and budget.memory > budget.cores * _MEMORY_A_PROCESS
    small: list[Job] = []
    total = 0
    for job in jobs:
        many = job.batch_size >= _FILES_A_PROCESS * budget.cores
        header = _header_if_short(job) if has_room and many else None
        samples = header.samples if header and header.samples <= _SMALL else None
        job = job._replace(header=header)
        if small and (samples is None or total + samples > _SMALL or len(small) == _FILES_A_BUNDLE):
            yield _Bundle(small, for_a_process=True)
            small, total = [], 0
        if samples is None:
            yield _Bundle([job], for_a_process=False)
        else:
            small.append(job)
            total += samples
    if small:
        yield _Bundle(small, for_a_process=True)


def _header_if_short(job: Job) -> Header | None:
    # If the file cannot be read, its own job will tell why.
    with suppress(OSError, ImageError, ValueError):
        if os.path.isfile(job.source) and os.path.getsize(job.source) <= 4 * _SMALL:
            return files.probe(Path(job.source), job.request.datasets)
    return None


def _in_a_process(jobs: Sequence[Job], budget: Budget, progress: Progress) -> list[Outcome]:
    """Draft the jobs, or none if there is trouble with the process."""
    from elastica_cli.files.formats import isolated

    request = jobs[0].request.for_workers()
    jobs = [job._replace(request=request) for job in jobs]
    with suppress(OSError, ImageError, ValueError), budget.share(1) as share:
        progress(0)
        arguments = os.getcwd(), jobs, share.memory, share.whole
        # One answer for all, as each wakes a thread here that takes a core from the work.
        done = isolated.call("file", 0, _work_through, *arguments)
        progress(len(done))
        return done
    return []


def _work_through(folder: str, jobs: Sequence[Job], memory: float, whole: float) -> list[Outcome]:
    os.chdir(folder)
    return [drafted(job, Budget(1, memory, whole)) for job in jobs]
