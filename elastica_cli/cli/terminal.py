"""Messages and progress, on standard error. What users named stays text."""

import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console

_UNPRINTABLE = {"Cc", "Cs", "Zl", "Zp"}
_REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def printable(text: object) -> str:
    """Return `text` on one line, with whatever could steer a terminal spelled out."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in _UNPRINTABLE
        or unicodedata.bidirectional(character) in _REORDERING
        else character
        for character in str(text)
    )


def print_line(text: object) -> None:
    """Write one line of a command's own output, to standard output."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def print_json(value: object) -> None:
    """Write strict JSON, where NaN and infinity are null, to standard output."""
    print(json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2))


def counted(count: int, noun: str) -> str:
    """Return such words as `1 file` or `2,000 files`."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


class Terminal:
    """Plain lines everywhere; on a terminal, colour and a progress bar too."""

    def __init__(self) -> None:
        self.quiet = self.verbose = False
        self._is_terminal = sys.stderr is not None and sys.stderr.isatty()
        self._interactive = self._is_terminal and os.environ.get("TERM") != "dumb"
        self._live: Console | None = None

    def error(self, text: object) -> None:
        """Report a failure, even when quiet."""
        self._write(text, "error: ", "31")

    def warn(self, text: object) -> None:
        """Report something that the user should know of."""
        if not self.quiet:
            self._write(text, "warning: ", "33")

    def say(self, text: object) -> None:
        """Report a result."""
        if not self.quiet:
            self._write(text)

    def hint(self, text: object) -> None:
        """Suggest something to a person. A script's log is spared."""
        if self._is_terminal:
            self.say(text)

    def detail(self, text: object) -> None:
        """Report something for -v only."""
        if self.verbose:
            self._write(text)

    def traceback(self, text: str) -> None:
        """Show a traceback, for -v only."""
        for line in text.splitlines():
            self.detail(line)

    @contextmanager
    def progress(self, description: str, total: float) -> Iterator[Callable[[float], None]]:
        """Show a bar while the block runs, and yield the function that moves it on."""
        if self.quiet or not self._interactive:
            yield lambda amount: None
            return
        from rich import progress
        from rich.console import Console

        columns = (
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
        )
        self._live = console = Console(stderr=True)
        try:
            with progress.Progress(
                *columns, console=console, transient=True, redirect_stdout=False
            ) as bar:
                task = bar.add_task(printable(description), total=total)
                yield lambda amount: bar.advance(task, amount)
        finally:
            self._live = None

    def _write(self, text: object, label: str = "", colour: str = "") -> None:
        if label and self._interactive and not os.environ.get("NO_COLOR"):
            label = f"\x1b[{colour}m{label}\x1b[0m"
        line = label + printable(text)
        # The work goes on when nobody is listening.
        with suppress(OSError):
            if self._live:
                from rich.text import Text

                self._live.print(Text.from_ansi(line), soft_wrap=True)
            elif sys.stderr:
                print(line, file=sys.stderr, flush=True)
