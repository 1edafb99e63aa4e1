"""One job, from its input file to the drafts of its outputs. It may run on any machine."""

import io
import math
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from elastica_cli import files
from elastica_cli.batch import journal
from elastica_cli.batch.discovery import is_stream
from elastica_cli.batch.footprint import LEAST_FOR_TILES, Footprint, footprint
from elastica_cli.batch.inputs import blaming, open_input, read_pictures
from elastica_cli.batch.jobs import format_name
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.restoration import Means, Restoration, new_array
from elastica_cli.batch.scoring import check_comparable
from elastica_cli.batch.seats import Seats
from elastica_cli.batch.task import Task
from elastica_cli.files import Header, Image, Series, atomic
from elastica_cli.files.source import contents
from elastica_cli.pipeline.layout import WritableSamples
from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.restore import Watch
from elastica_cli.pipeline.run import Run
from elastica_cli.pipeline.statistics import Statistics
from elastica_cli.pipeline.tiling import Tiling, choose_tiling

if TYPE_CHECKING:
    from elastica_cli.report.preview import Preview


class _TooFewSeats(Exception):
    """The tiles need more memory than the job took."""


def work(
    task: Task,
    seats: Seats,
    progress: Callable[[float], None] = lambda share: None,
    execute: Callable[[Run], Statistics] = Run.on_threads,
) -> Outcome:
    """Do a job. `progress` is told each share of it that is done, and may raise `Stopped`."""
    try:
        return _Worker(task, seats, progress, execute).outcome()
    except Exception as error:
        return Outcome.failure(error, task.job.source)


class _Worker:
    def __init__(
        self,
        task: Task,
        seats: Seats,
        progress: Callable[[float], None],
        execute: Callable[[Run], Statistics],
    ) -> None:
        self._task, self._job, self._request = task, task.job, task.request
        self._seats, self._progress, self._execute = seats, progress, execute
        self._source = open_input(self._job.source)

    def outcome(self) -> Outcome:
        record = self._task.finished()
        if record and not self._request.report:
            return Outcome("skipped", facts=record.facts)
        size = self._footprint()
        # A streamed image is so large that it can keep every core busy.
        count = self._seats.needed_for(
            self._seats.memory if size.streams else size.held + LEAST_FOR_TILES
        )
        while True:
            with self._seats.take(count) as memory:
                self._progress(0)
                try:
                    return self._revisit(record, size) if record else self._do(size, count, memory)
                except _TooFewSeats:
                    count = min(2 * count, self._seats.count)

    def _footprint(self) -> Footprint:
        header, reference = files.probe(self._source), None
        if self._job.reference:
            with blaming("reference", self._job.reference):
                reference = files.probe(Path(self._job.reference))
        format = None if is_stream(self._job.target) else self._format(self._job.target, header)
        size = footprint(header, reference, format, self._request, self._seats.memory)
        return Footprint(streams=True, held=0) if self._task.stays_on_disk else size

    def _format(self, path: str, source: Header | Image) -> str:
        return format_name(path, self._request) or source.format

    def _scratch(self, size: Footprint) -> Path | None:
        """Return a folder on the output's disk, since the system's may well be in memory."""
        if not size.streams:
            return None
        if is_stream(self._job.target):
            return Path(tempfile.gettempdir())
        return next(p for p in Path(self._job.target).absolute().parents if p.exists())

    def _revisit(self, record: journal.Record, size: Footprint) -> Outcome:
        """Show an earlier run's result in the report."""
        paths = self._job.noisy or self._job.source, self._job.target
        before, after = (files.read_image(Path(p), scratch=self._scratch(size)) for p in paths)
        first, second = before.pictures[0], after.pictures[0]
        alike = first.samples.shape == second.samples.shape
        preview = self._preview(first, second, before) if alike else None
        return Outcome("skipped", facts=record.facts, preview=preview)

    def _do(self, size: Footprint, cores: int, memory: float) -> Outcome:
        job, request, scratch = self._job, self._request, self._scratch(size)
        # Taken before reading, so that an input which changes meanwhile is done again.
        mark = self._task.recorded and journal.fingerprint(Path(job.source))
        image = read_pictures(self._source, scratch)
        for path in job.outputs:
            files.check_writable(
                image, self._format(path, image), request.dtype, name=Path(path).name
            )
        warnings, clean = list(image.notes), None
        if job.reference:
            with blaming("reference", job.reference):
                clean = read_pictures(Path(job.reference), scratch)
            warnings += check_comparable(clean, image, job.reference)
        elif request.reference:
            warnings.append(f"{request.reference} has no file of this name, so there are no scores")
        restoration = Restoration(image, clean, request, self._means(image, size, cores, memory))

        with ExitStack() as drafting:
            drafts = [
                io.BytesIO() if is_stream(path) else drafting.enter_context(_drafting(path))
                for path in job.outputs
            ]
            result, lost = self._write_result(image, restoration, drafts[0], scratch, cores)
            if job.noisy:
                self._write(restoration.noisy_image(), drafts[1], job.noisy, cores)
            preview = self._preview(restoration.noisy[0], result.pictures[0], image)
            record = None
            if mark and isinstance(drafts[0], Path):
                made = journal.departures(request), journal.fingerprint(drafts[0])
                record = journal.Record(mark, *made, restoration.facts)
        return Outcome(
            "ok",
            list(dict.fromkeys([*warnings, *restoration.warnings, *lost])),
            restoration.facts,
            [draft if isinstance(draft, Path) else draft.getvalue() for draft in drafts],
            record,
            restoration.trace,
            preview,
        )

    def _means(self, image: Image, size: Footprint, cores: int, memory: float) -> Means:
        trace = self._request.trace is not None
        samples = sum(math.prod(series.samples.shape) for series in image.pictures)
        itemsize = np.dtype(self._request.dtype).itemsize if self._request.dtype else None

        def tiling(plan: Plan, chunks: Sequence[int] | None) -> Tiling:
            # The tiles are those of the whole budget, so the result does not depend on the seats.
            budget = self._seats.memory - size.held
            whole = choose_tiling(plan, cores, budget, chunks, trace, itemsize)
            room = (memory - size.held) / whole.worker_bytes
            if room < 1:
                raise _TooFewSeats
            return replace(whole, workers=int(min(whole.workers, room)))

        watch = Watch(self._task.logged, trace, lambda done: self._progress(done / samples))
        return Means(self._scratch(size), tiling, self._execute, watch)

    def _write_result(
        self,
        image: Image,
        restoration: Restoration,
        draft: Path | io.BytesIO,
        scratch: Path | None,
        cores: int,
    ) -> tuple[Image, list[str]]:
        """Denoise into the draft. Return the result, and warnings of what its format lost."""
        name, format = self._job.target, self._format(self._job.target, image)
        if format == "zarr" and isinstance(draft, Path):
            store = files.create_store(image, draft, self._request.dtype, name=Path(name).name)
            restoration.denoise([cast(WritableSamples, s.samples) for s in store.pictures])
            return store, files.finish_store(store, draft)
        arrays = [new_array(s.samples.shape, restoration.dtype(s), scratch) for s in image.pictures]
        restoration.denoise(arrays)
        result = restoration.image_with(arrays)
        if image.lossy and format == image.format != "tiff" and not restoration.changes_pixels:
            # Encoding it again would change it.
            (draft.write_bytes if isinstance(draft, Path) else draft.write)(contents(self._source))
            return result, []
        return result, self._write(result, draft, name, cores)

    def _write(self, image: Image, draft: Path | io.BytesIO, path: str, cores: int) -> list[str]:
        name = f"image.{self._request.format}" if is_stream(path) else Path(path).name
        return files.write_image(image, draft, self._format(path, image), name=name, threads=cores)

    def _preview(self, before: Series, after: Series, image: Image) -> "Preview | None":
        if not self._request.report:
            return None
        from elastica_cli.report.preview import make_preview

        after = replace(before, samples=after.samples) if after.layout != before.layout else after
        return make_preview(before, after, files.orientation(image), self._task.batch_size)


@contextmanager
def _drafting(path: str) -> Iterator[Path]:
    """As `atomic.drafting`, but errors name the output, which the user knows, and not its draft."""
    try:
        with atomic.drafting(Path(path)) as draft:
            yield draft
    except OSError as error:
        if error.errno and (not error.filename or ".elastica-" in str(error.filename)):
            raise OSError(error.errno, error.strerror, path) from error
        raise
