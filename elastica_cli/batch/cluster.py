"""Running jobs on a Dask cluster that sees the same files under the same paths.

Workers write drafts only. Publishing, the log and the resume record stay with the caller, so a
task that Dask runs twice, or a worker that dies, can spoil nothing.
"""

import asyncio
import itertools
import logging
import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from elastica_cli import __version__
from elastica_cli.batch.footprint import image_budget
from elastica_cli.batch.jobs import Job, format_name
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.seats import Seats
from elastica_cli.batch.task import Task
from elastica_cli.batch.worker import work
from elastica_cli.errors import ElasticaError, ImageError, SettingsError
from elastica_cli.files import is_store
from elastica_cli.pipeline.allocator import enforce_reuse
from elastica_cli.pipeline.layout import Region
from elastica_cli.pipeline.resources import usable_memory
from elastica_cli.pipeline.restore import Watch
from elastica_cli.pipeline.run import Run
from elastica_cli.pipeline.statistics import Statistics
from elastica_cli.pipeline.tiles import size_of

Item = TypeVar("Item")
_SECONDS_TO_CONNECT = 3
_AHEAD_FOR_EACH_THREAD, _FEWEST_AHEAD = 4, 16
_SAMPLES_A_TASK = 2**24  # About a second's work, beside which Dask's cost for a task is small.


class Cluster:
    """A connection to a scheduler, until `close`."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise SettingsError(
                '--scheduler needs the extra `cluster`; run pip install ".[cluster]" in a clone'
            ) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            asyncio.run(asyncio.wait_for(_greet(address), _SECONDS_TO_CONNECT))
            self._client = distributed.Client(address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise SettingsError(
                f"{address}: no Dask scheduler answers; give the address that it printed"
            ) from error
        self._address = address
        # A lambda travels by value, so it runs on a worker that lacks this package too.
        versions = self._client.run(
            lambda: __import__("elastica_cli").__version__, on_error="return"
        )
        if others := [worker for worker, version in versions.items() if version != __version__]:
            self.close()
            raise SettingsError(f"the worker {others[0]} lacks elastica {__version__}; install it")

    @property
    def threads(self) -> int:
        """On all workers, at this moment."""
        return sum(self._client.nthreads().values())

    def close(self) -> None:
        """Disconnect, which cancels what has not begun."""
        self._client.close()

    def run(
        self, tasks: Iterable[Task], seats: Seats, progress: Callable[[float], None]
    ) -> Generator[Outcome, None, None]:
        """Yield the outcomes in order. A Zarr store is shared out by blocks, and a file whole."""
        for by_blocks, group in itertools.groupby(tasks, _is_zarr_to_zarr):
            if by_blocks:
                tasks_here = (replace(task, stays_on_disk=True) for task in group)
                yield from (work(task, seats, progress, self._run_blocks) for task in tasks_here)
                continue
            for task, future in self._map(_work_there, map(_with_absolute_paths, group)):
                try:
                    outcome = self._result(future)
                except ImageError as error:
                    outcome = Outcome.failure(error, task.job.source)
                progress(1)
                yield outcome

    def _run_blocks(self, run: Run) -> Statistics:
        remote = replace(run, watch=Watch(run.watch.energy, run.watch.trace))
        share = math.prod(run.source.shape) / self._tasks_ahead()
        count = max(1, int(min(share, _SAMPLES_A_TASK) / math.prod(run.tiling.block)))
        blocks, total = run.blocks(), Statistics()
        bundles = iter(lambda: list(itertools.islice(blocks, count)), [])
        for bundle, future in self._map(partial(_restore_blocks, remote), bundles):
            total += self._result(future)
            run.watch.progress(sum(map(size_of, bundle)))
        return total

    def _tasks_ahead(self) -> int:
        return max(_FEWEST_AHEAD, _AHEAD_FOR_EACH_THREAD * self.threads)

    def _map(
        self, function: Callable[[Item], Any], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Any]]:
        """Yield each item with its future, and keep only a few submitted beyond it."""
        submitted: deque[tuple[Item, Any]] = deque()
        ahead = 0
        for item in items:
            submitted.append((item, self._client.submit(_Call(function, item), pure=False)))
            if len(submitted) > ahead:
                ahead = self._tasks_ahead()
            if len(submitted) > ahead:
                yield submitted.popleft()
        while submitted:
            yield submitted.popleft()

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker as error:
            raise ImageError("every worker that tried it died; lower --max-memory") from error
        except CancelledError as error:
            raise ElasticaError(
                f"{self._address}: the scheduler was lost; run again with --resume"
            ) from error


class _Call:
    """A call that Dask takes as it is, without looking through its argument for futures."""

    __name__ = "elastica"

    def __init__(self, function: Callable[[Any], Any], argument: Any) -> None:
        self._function, self._argument = function, argument

    def __call__(self) -> Any:
        enforce_reuse()
        return self._function(self._argument)


async def _greet(address: str) -> None:
    """Connect once. A `Client` would wait for ever on a server that accepts and stays silent."""
    from distributed import Security
    from distributed.comm.core import connect

    connection = await connect(address, **Security().get_connection_args("client"))
    await connection.close()


def _restore_blocks(run: Run, blocks: Iterable[Region]) -> Statistics:
    return sum(map(run.restore_block, blocks), Statistics())


def _is_zarr_to_zarr(task: Task) -> bool:
    job, request = task.job, task.request
    scored = job.reference or request.added_noise
    to_zarr = format_name(job.target, request) in ("zarr", None)
    return to_zarr and not scored and is_store(Path(job.source))


def _with_absolute_paths(task: Task) -> Task:
    job = task.job
    reference, noisy = (path and os.path.abspath(path) for path in (job.reference, job.noisy))
    job = Job(os.path.abspath(job.source), os.path.abspath(job.target), reference, noisy)
    return replace(task, job=job, request=replace(task.request, inputs=(), command=""))


def _work_there(task: Task) -> Outcome:
    """Do a job on one of a worker's threads, within that thread's share of its memory."""
    from distributed import get_worker

    worker = get_worker()
    if not os.path.lexists(task.job.source):
        error = ImageError(f"the worker {worker.address} cannot see it; use storage that all share")
        return Outcome.failure(error, task.job.source)
    # Dask pauses a worker at 80 % of its limit.
    memory = task.request.max_memory or 0.7 * (
        worker.memory_manager.memory_limit or usable_memory()
    )
    return work(task, Seats(1, image_budget(memory) / worker.state.nthreads))
