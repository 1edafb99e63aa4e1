"""What a worker is given."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from elastica_cli.batch import journal
from elastica_cli.batch.jobs import Job
from elastica_cli.batch.request import Request
from elastica_cli.errors import ImageError


@dataclass(frozen=True)
class Task:
    """A job, with what the run knows of it."""

    job: Job
    request: Request
    batch_size: int
    logged: bool
    """Whether a log or a report will show the energy."""
    recorded: bool
    """Whether the output gets a resume record."""
    records: Sequence[journal.Record] = ()
    """How earlier runs made the output, for --resume."""
    protected: bool = False
    """An output that is not as elastica left it may not be replaced."""
    stays_on_disk: bool = False
    """Even if it fits in memory, because other processes read it block by block."""

    def finished(self) -> journal.Record | None:
        """Return the output's record, if it was made from this very input and these settings."""
        if not (self.records and Path(self.job.target).exists()):
            return None
        output = journal.fingerprint(Path(self.job.target))
        own = [record for record in self.records if record.output == output]
        if not own and self.protected:
            raise ImageError(
                f"{self.job.target} was changed after elastica wrote it; "
                "add --overwrite to replace it"
            )
        alike = [record for record in own if record.choices == journal.departures(self.request)]
        if not alike or (self.job.noisy and not Path(self.job.noisy).exists()):
            return None
        source = journal.fingerprint(Path(self.job.source))
        return next((record for record in alike if record.input == source), None)
