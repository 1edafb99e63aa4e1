"""Running jobs on this machine.

Threads do the work, since the kernel and the codecs release the GIL. A tiny image spends its time
in Python instead, so in a long batch each thread hands those to a process of its own.
"""

import os
import threading
from collections.abc import Generator, Iterable
from contextlib import suppress
from pathlib import Path

from elastica_cli import files
from elastica_cli.batch.job import Job
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.worker import work
from elastica_cli.errors import ImageError
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress, map_in_order, stoppable

_SMALL = 2**16  # In samples.
_FILES_A_PROCESS = 50  # So many take about as long as starting it.
_MEMORY_A_PROCESS = 128 * 2**20


def run_here(
    jobs: Iterable[Job], budget: Budget, progress: Progress
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order. `progress` moves by 1 during each job."""
    stop = threading.Event()
    has_room = budget.cores > 1 and budget.memory > budget.cores * _MEMORY_A_PROCESS

    def run(job: Job) -> Outcome:
        shown = 0.0

        def advance(share: float) -> None:
            nonlocal shown
            shown += share
            progress(share)

        many = job.batch_size >= _FILES_A_PROCESS * budget.cores
        outcome = _in_a_process(job, budget) if has_room and many else None
        outcome = outcome or work(job, budget, stoppable(advance, stop))
        progress(1 - shown)
        return outcome

    yield from map_in_order(run, jobs, budget.cores, stop)


def _in_a_process(job: Job, budget: Budget) -> Outcome | None:
    """Return the outcome of a small file. Any other, or any trouble, is left to a thread."""
    with suppress(OSError, ImageError, ValueError):
        if os.path.isfile(job.source) and os.path.getsize(job.source) <= 4 * _SMALL:
            from elastica_cli.files.formats import isolated

            with budget.share(1) as share:
                arguments = os.getcwd(), job, share.memory, share.whole
                return isolated.call("file", 0, _work_if_small, *arguments)
    return None


def _work_if_small(folder: str, job: Job, memory: float, whole: float) -> Outcome | None:
    os.chdir(folder)
    if files.probe(Path(job.source), job.request.datasets).samples > _SMALL:
        return None
    return work(job, Budget(1, memory, whole))
