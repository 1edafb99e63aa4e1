"""What became of one job."""

import json
import traceback
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from elastica_cli import __version__
from elastica_cli.batch.request import Request
from elastica_cli.errors import SettingsError, explain

if TYPE_CHECKING:
    from elastica_cli.batch.journal import Record
    from elastica_cli.report.preview import Preview


@dataclass(frozen=True)
class Outcome:
    """A finished job, whose outputs are still drafts until the runner publishes them."""

    status: Literal["ok", "skipped", "failed"]
    messages: Sequence[str] = ()
    """The cause of a failure, or else warnings."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """What was measured, under the log's column names."""
    drafts: Sequence[Path | bytes] = ()
    """One for each of the job's outputs: bytes for a pipe."""
    record: "Record | None" = None
    trace: Sequence[Mapping[str, Any]] = ()
    preview: "Preview | None" = None
    traceback: str = ""
    blames_settings: bool = False

    @classmethod
    def failure(cls, error: BaseException, source: str) -> Self:
        """Return the outcome of a job that raised."""
        return cls(
            "failed",
            [explain(error, known_path=source)],
            traceback="".join(traceback.format_exception(error)),
            blames_settings=isinstance(error, SettingsError),
        )

    @property
    def noise(self) -> list[dict[str, Any]]:
        """The noise model of each channel."""
        return json.loads(self.facts.get("settings", "{}")).get("noise", [])

    def row(self, source: str, target: str, request: Request) -> dict[str, Any]:
        """Return the log's row."""
        return {
            "input": source,
            "output": target,
            "status": self.status,
            "message": "; ".join(self.messages),
            "method": request.settings.method,
            "preset": request.preset,
            "version": __version__,
            "settings": json.dumps(request.choices(), separators=(",", ":")),
            **self.facts,
        }
