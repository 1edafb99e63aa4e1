"""Keep the log messages of codecs off standard error, without touching other threads."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_caught: ContextVar[list[str] | None] = ContextVar("caught", default=None)


def _divert(record: logging.LogRecord) -> bool:
    caught = _caught.get()
    if caught is None:
        return True
    if record.levelno >= logging.WARNING:
        caught.append(record.getMessage())
    return False


logging.getLogger("imagecodecs").addFilter(_divert)
logging.getLogger("liffile").addFilter(_divert)
logging.getLogger("tifffile").addFilter(_divert)


@contextmanager
def complaints() -> Iterator[list[str]]:
    """Collect the warnings that imagecodecs, liffile and tifffile log in this thread."""
    caught: list[str] = []
    token = _caught.set(caught)
    try:
        yield caught
    finally:
        _caught.reset(token)
