"""Where an image comes from, and how a failure to read it reaches the user."""

import errno
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from elastica_cli.errors import ImageError

Source = Path | bytes
"""A file, or what was read from standard input."""

GZIP = b"\x1f\x8b\x08"
CUT = "the file is cut short; copy or export it again"


def open_source(source: Source) -> BinaryIO:
    """Open a source for reading."""
    return io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")


def contents(source: Source) -> bytes:
    """Return all bytes of a source."""
    return source if isinstance(source, bytes) else source.read_bytes()


def size_of(source: Source) -> int:
    """Return the number of bytes in a source."""
    return len(source) if isinstance(source, bytes) else source.stat().st_size


def damaged(cause: str) -> ImageError:
    """Return the error for a file that breaks the rules of its format."""
    return ImageError(f"the file is damaged ({cause}); copy or export it again")


@contextmanager
def decoding(title: str) -> Iterator[None]:
    """Turn whatever a decoder raises on bad data into an `ImageError`.

    Decoders report damage with every exception there is, OSError among them. Only one with an
    error number comes from the system, and EINVAL is its answer to a seek to a wild offset.
    """
    try:
        yield
    except ImageError:
        raise
    except MemoryError as error:
        raise ImageError("the image does not fit in memory; use a larger machine") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        words = "".join(c if c.isprintable() else " " for c in str(error)[:120]).split()
        cause = " ".join(words) or type(error).__name__
        raise ImageError(
            f"the {title} data is damaged, cut short or of an unsupported kind ({cause}); "
            "copy or export it again"
        ) from error
