"""The report: one HTML file that holds its style, script, data and pictures."""

import base64
import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from elastica_cli import __version__
from elastica_cli.engine.describe import in_words
from elastica_cli.files import atomic
from elastica_cli.report.curves import curves
from elastica_cli.report.preview import Picture, Preview

MOST_PICTURE_BYTES = 64 * 2**20
"""Files past this keep their numbers and lose their pictures, so that a phone can open the page."""
_SCRIPTS = ("format.js", "chart.js", "table.js", "viewer.js", "page.js")

LeftOut = tuple[str, Sequence[str], str]
"""What the run did not take: in words, as paths, and what to do about it."""


@dataclass(frozen=True)
class Entry:
    """What the report says of one file."""

    row: Mapping[str, Any]
    """The columns of the log; None or absent where empty."""
    noise: Sequence[Mapping[str, Any]] = ()
    """For each channel, what `describe_noise` gives."""
    trace: Sequence[Mapping[str, Any]] = ()
    """For each iteration: `iteration`, `energy`, `residual`, `normal_norm` and `psnr`."""
    preview: Preview | None = None


def write_report(
    path: Path, entries: Sequence[Entry], command: str, left_out: Sequence[LeftOut] = ()
) -> None:
    """Write the page, whole or not at all. `command` is the shell line that repeats the run."""
    with atomic.drafting(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        file.writelines(_page(entries, command, left_out))
    atomic.publish(draft, path)


def _page(entries: Sequence[Entry], command: str, left_out: Sequence[LeftOut]) -> Iterator[str]:
    """Yield the page in pieces. Each file's details are a block of their own, parsed when shown."""
    style, script = _asset("page.css"), "\n".join(map(_asset, _SCRIPTS))
    head, tail = _asset("page.html").split("$data")
    values = {
        "style": style,
        "script": script,
        "style_hash": _digest(style),
        "script_hash": _digest(script),
        "version": __version__,
    }
    yield Template(head).substitute(values)
    rows = [entry.row for entry in entries]
    yield _block("run", {"command": command, "rows": rows, "leftOut": left_out})
    room = MOST_PICTURE_BYTES
    for index, entry in enumerate(entries):
        noise = [{**channel, "words": in_words(channel)} for channel in entry.noise]
        details: dict[str, Any] = {"noise": noise, "curves": curves(entry.trace)}
        if preview := entry.preview:
            room -= preview.nbytes
            details |= {"preview": vars(preview)} if room >= 0 else {"crowdedOut": True}
        yield _block(f"details-{index}", details)
    yield Template(tail).substitute(values)


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    """Return the hash by which the page's content security policy admits its own code alone."""
    return "sha256-" + base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()


def _block(name: str, data: object) -> str:
    text = json.dumps(_plain(data), separators=(",", ":"), allow_nan=False)
    # Without a "<", nothing in the data can end the element.
    text = text.replace("<", r"\u003c")
    return f'<script type="application/json" id="{name}">{text}</script>\n'


def _plain(value: Any) -> Any:
    """Return a value as JSON can hold it. Infinities become the strings that JavaScript parses."""
    match value:
        case Picture(media_type, data):
            return f"data:{media_type};base64,{base64.b64encode(data).decode()}"
        case Mapping():
            return {key: _plain(item) for key, item in value.items() if item not in (None, "")}
        case list() | tuple():
            return [_plain(item) for item in value]
        case float() if not math.isfinite(value):
            return None if math.isnan(value) else json.dumps(value)
    return value
