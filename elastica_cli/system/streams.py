"""Standard input, output and error, which may be closed, unbuffered or full."""

import io
import os
import sys
from contextlib import suppress
from typing import TextIO


def prepare() -> None:
    """Make the standard streams safe to use. One that was closed stays None in `sys`."""
    # A file opened later would take a closed stream's number, and get the codecs' messages.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    stdout = sys.stdout
    if isinstance(getattr(stdout, "buffer", None), io.RawIOBase):
        # Unbuffered, as with PYTHONUNBUFFERED, print() drops what one system call does not take.
        sys.stdout = open(  # noqa: SIM115
            stdout.fileno(), "w", 1, stdout.encoding, stdout.errors, closefd=False
        )


def write_output(data: bytes) -> None:
    """Write all of the data to standard output, or raise."""
    try:
        sys.stdout.flush()
        # Below the buffer, a pipe that is full and does not block can be waited for.
        stream, rest = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer), memoryview(data)
        while rest:
            if (count := stream.write(rest)) is None:
                import select

                select.select([], [stream], [])
            rest = rest[count or 0 :]
    except OSError as error:
        error.filename = "standard output"
        raise


def flush_or_drop(stream: TextIO | None) -> None:
    """Send on what a stream holds, or else drop it. Python would exit with 120 otherwise."""
    if stream is None:
        return
    try:
        stream.flush()
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nothing:
            os.dup2(nothing.fileno(), stream.fileno())


def is_at_terminal() -> bool:
    """Tell whether this process has a terminal as a stream, or runs in the foreground of one."""
    if any(map(os.isatty, range(3))):
        return True
    try:
        with open("/dev/tty", "rb", buffering=0) as terminal:
            return sys.platform != "win32" and os.tcgetpgrp(terminal.fileno()) == os.getpgrp()
    except OSError:
        return False
