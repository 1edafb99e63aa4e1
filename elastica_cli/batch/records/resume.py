"""The resume record: a line of JSON for each output, added just before the output appears."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from elastica_cli.batch.records.appending import appending
from elastica_cli.batch.request import Request
from elastica_cli.errors import SettingsError

NAME = ".elastica-resume.jsonl"
FORMAT = 1
_BYTES_A_READ = 2**18
_HEADER = json.dumps({"elastica-resume": FORMAT}).encode() + b"\n"


class Record(NamedTuple):
    """How an output was made."""

    input: str
    """The input's `fingerprint`."""
    choices: Mapping[str, Any]
    """The `departures` of the request."""
    output: str
    """The output's `fingerprint`."""
    facts: Mapping[str, Any]
    """What the log and the report repeat for a skipped job."""


class ResumeRecord:
    """The records of one output folder."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self._lines: dict[str, list[bytes]] = {}

    def load(self, whole: bool) -> None:
        """Read what earlier runs recorded, or only its format. A line cut short is ignored."""
        try:
            with self.path.open("rb") as file:
                for line in file if whole else [file.readline()]:
                    self._take(line)
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            raise SettingsError(f"{self.path}: cannot be read ({error.strerror})") from None

    def records(self, target: str) -> list[Record]:
        """Return all that was loaded on an output, newest first."""
        entries = map(json.loads, reversed(self._lines.get(self._name(target), [])))
        return [Record(*(entry[field] for field in Record._fields)) for entry in entries]

    def add(self, target: str, record: Record) -> None:
        """Record an output."""
        line = json.dumps({"name": self._name(target), **record._asdict()}, separators=(",", ":"))
        with appending(self.path, line.encode() + b"\n", _HEADER):
            pass

    def _name(self, target: str) -> str:
        return os.path.relpath(target, self.path.parent).replace(os.sep, "/")

    def _take(self, line: bytes) -> None:
        try:
            entry = dict(json.loads(line))
        except (ValueError, TypeError):
            return
        if (version := entry.get("elastica-resume", FORMAT)) != FORMAT:
            raise SettingsError(
                f"{self.path}: a newer elastica wrote this resume record (format {version}); "
                "upgrade, or remove it and add --overwrite"
            )
        if entry.keys() >= {"name", *Record._fields}:
            self._lines.setdefault(str(entry["name"]), []).append(line)


def departures(request: Request) -> dict[str, Any]:
    """Return what must be the same for an output to count as done."""
    return request.departures() | ({"scored": True} if request.reference else {})


def fingerprint(path: Path) -> str:
    """Digest a file by its bytes, and a store, which may be vast, by its sizes and times."""
    import hashlib

    digest = hashlib.sha256()
    if not path.is_dir():
        with path.open("rb", buffering=0) as file:
            while data := file.read(_BYTES_A_READ):
                digest.update(data)
        return digest.hexdigest()[:32]
    for folder, subfolders, names in os.walk(path):
        subfolders.sort()
        for file_path in (Path(folder, name) for name in sorted(names)):
            status = file_path.stat()
            digest.update(os.fsencode(file_path.relative_to(path)))
            digest.update(f":{status.st_size}:{status.st_mtime_ns}\n".encode())
    return digest.hexdigest()[:32]
