"""Running jobs on this machine's threads. The kernel and the codecs release the GIL."""

import threading
from collections.abc import Generator, Iterable

from elastica_cli.batch.job import Job
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.worker import work
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress, map_in_order, stoppable


def run_here(
    jobs: Iterable[Job], budget: Budget, progress: Progress
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order. `progress` moves by 1 during each job."""
    stop = threading.Event()

    def run(job: Job) -> Outcome:
        shown = 0.0

        def advance(share: float) -> None:
            nonlocal shown
            shown += share
            progress(share)

        outcome = work(job, budget, stoppable(advance, stop))
        progress(1 - shown)
        return outcome

    yield from map_in_order(run, jobs, budget.cores, stop)
