"""A whole run: checked before any work, then done, published and logged file by file."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from elastica_cli.batch import guards
from elastica_cli.batch.discovery import Search, is_stream
from elastica_cli.batch.footprint import image_budget
from elastica_cli.batch.jobs import Job, list_jobs, output_folder
from elastica_cli.batch.journal import Journal, fingerprint
from elastica_cli.batch.local import run_here
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.request import STREAM, Request
from elastica_cli.batch.seats import Seats
from elastica_cli.batch.tables import LOG_COLUMNS, TRACE_COLUMNS, Table
from elastica_cli.batch.task import Task
from elastica_cli.errors import SettingsError
from elastica_cli.files import atomic
from elastica_cli.pipeline.plan import check_settings
from elastica_cli.pipeline.resources import usable_cores, usable_memory

if TYPE_CHECKING:
    from elastica_cli.batch.cluster import Cluster

DEFAULT_LOG = "metrics.csv"


class Batch:
    """The jobs of a request. Making one writes nothing, and raises if the call is wrong."""

    def __init__(self, request: Request) -> None:
        check_settings(request.settings)
        self.request = request
        others = (request.output, request.save_noisy, request.reference)
        self.search = Search(request.inputs, request.recursive, filter(None, others))
        folder = output_folder(request, self.search)
        self.is_folder_run = folder is not None and not self.search.named_one
        self._journal = self._open_journal(folder)
        self.jobs = list_jobs(request, self.search)
        log = request.log or (folder / DEFAULT_LOG if folder and self.is_folder_run else None)
        self.log = Table(log, LOG_COLUMNS) if log else None
        self._trace = Table(request.trace, TRACE_COLUMNS) if request.trace else None
        cores = request.jobs or usable_cores()
        memory = image_budget(request.max_memory or usable_memory())
        self._seats = Seats(cores, memory, fewest=max(1, cores // len(self.jobs)))
        self._check()

    def tasks(self) -> Iterator[Task]:
        """Yield each job with what a worker needs to know of it."""
        request, journal = self.request, self._journal
        logged = bool(self.log or request.report)
        protected = self.is_folder_run and not request.overwrite
        for job in self.jobs:
            recorded = journal is not None and not is_stream(job.source)
            records = journal.records(job.target) if journal and recorded and request.resume else ()
            yield Task(job, request, len(self.jobs), logged, recorded, records, protected)

    def run(
        self,
        announce: Callable[[Job, Outcome], None],
        progress: Callable[[float], None],
        cluster: "Cluster | None" = None,
    ) -> None:
        """Do the jobs. `progress` moves by 1 for each, and `announce` hears of it once logged."""
        entries = []
        self._discard_drafts()
        try:
            run = cluster.run if cluster else run_here
            outcomes: Generator[Outcome, None, None] = run(self.tasks(), self._seats, progress)
            with closing(outcomes):
                for job, outcome in zip(self.jobs, outcomes, strict=True):
                    if outcome.blames_settings and len(self.jobs) == 1:
                        raise SettingsError(f"{job.source}: {outcome.messages[0]}")
                    with _uninterrupted():
                        outcome = self._commit(job, outcome)
                        announce(job, outcome)
                    if self.request.report:
                        from elastica_cli.report.page import Entry

                        row = outcome.row(job.source, job.target, self.request)
                        entries.append(Entry(row, outcome.noise, outcome.trace, outcome.preview))
        finally:
            with _uninterrupted():
                self._discard_drafts()
        if self.request.report:
            from elastica_cli.report.page import write_report

            write_report(self.request.report, entries, self.request.command)

    def _open_journal(self, folder: Path | None) -> Journal | None:
        request = self.request
        if is_stream(request.output) or not (self.is_folder_run or request.resume):
            return None
        journal = Journal(folder or Path(request.output).parent)
        shared = self._shares_a_folder(journal)
        journal.load(request.resume or shared)
        if self.is_folder_run and shared:
            fresh = [image for image in self.search.images if not _is_output(image.path, journal)]
            self.search.images = fresh or self.search.images
        return journal

    def _shares_a_folder(self, journal: Journal) -> bool:
        """Return whether outputs lie among the inputs, as with `denoise . -o . --format tif`."""
        folder = os.path.abspath(journal.path.parent)
        return any(os.path.dirname(os.path.abspath(i.path)) == folder for i in self.search.images)

    def _check(self) -> None:
        request = self.request
        writes = {
            "the log": self.log.path if self.log else None,
            "the trace": request.trace,
            "the report": request.report,
            "the resume record": self._journal.path if self._journal else None,
        }
        others = {purpose: path for purpose, path in writes.items() if path}
        guards.check_paths(self.jobs, filter(None, [request.preset]), others)
        guards.check_streams(self.jobs, others, remote=request.scheduler is not None)
        for table, option in ((self.log, "--log"), (self._trace, "--trace")):
            if table:
                table.check(option)
        if request.report:
            guards.check_report(request.report)
        if not request.overwrite:
            unknown = (task.job for task in self.tasks() if not task.records)
            existing = [path for job in unknown for path in job.outputs if os.path.lexists(path)]
            if self.is_folder_run:
                guards.check_nothing_replaced(existing, request.resume)
            guards.check_no_group_replaced(existing)

    def _commit(self, job: Job, outcome: Outcome) -> Outcome:
        """Record, log and publish a job. In this order, no output is ever without the other two."""
        if outcome.record and self._journal:
            self._journal.add(job.target, outcome.record)
        publishing = False
        try:
            with ExitStack() as tables:
                if self.log:
                    row = outcome.row(job.source, job.target, self.request)
                    tables.enter_context(self.log.adding([row]))
                if self._trace:
                    rows = ({"input": job.source, **row} for row in outcome.trace)
                    tables.enter_context(self._trace.adding(rows))
                publishing = bool(outcome.drafts)
                # The result comes last, as it is what tells that the job is done.
                for draft, path in reversed(list(zip(outcome.drafts, job.outputs, strict=False))):
                    _publish(draft, path)
        except OSError as error:
            if not publishing:
                raise
            return self._commit(job, Outcome.failure(error, job.source))
        return outcome

    def _discard_drafts(self) -> None:
        paths = (Path(path) for job in self.jobs for path in job.outputs)
        atomic.discard_drafts(paths)
        if self.request.report:
            atomic.discard_drafts([self.request.report])


def _is_output(path: str, journal: Journal) -> bool:
    records = journal.records(path)
    return bool(records) and fingerprint(Path(path)) in {record.output for record in records}


def _publish(draft: Path | bytes, path: str) -> None:
    if isinstance(draft, Path):
        atomic.publish(draft, Path(path))
    elif path == STREAM:
        sys.stdout.buffer.write(draft)
        sys.stdout.flush()
    else:
        Path(path).write_bytes(draft)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C, and a request to terminate, until the block is done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    numbers = signal.SIGINT, signal.SIGTERM
    handlers = [signal.signal(number, lambda n, _: caught.append(n)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
