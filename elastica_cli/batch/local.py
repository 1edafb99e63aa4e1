"""Running jobs on this machine's threads. The kernel and the codecs release the GIL."""

import threading
from collections.abc import Callable, Generator, Iterable

from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.seats import Seats
from elastica_cli.batch.task import Task
from elastica_cli.batch.worker import work
from elastica_cli.pipeline.threads import map_in_order, stoppable


def run_here(
    tasks: Iterable[Task], seats: Seats, progress: Callable[[float], None]
) -> Generator[Outcome, None, None]:
    """Yield the outcomes in order. `progress` moves by 1 in the course of each task."""
    stop = threading.Event()

    def run(task: Task) -> Outcome:
        shown = 0.0

        def advance(share: float) -> None:
            nonlocal shown
            shown += share
            progress(share)

        outcome = work(task, seats, stoppable(advance, stop))
        progress(1 - shown)
        return outcome

    yield from map_in_order(run, tasks, seats.count, stop)
