"""Adding lines to a file that other processes add to as well."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from io import FileIO
from pathlib import Path


@contextmanager
def appending(path: Path, lines: bytes, header: bytes = b"") -> Iterator[None]:
    """Add whole lines under a lock, and take them back if they do not fit or the block fails."""
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileIO(path, "a+") as file, _locked(file):
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - 1))
            # An editor or a power cut may have left the last line open.
            data = {b"": header, b"\n": b""}.get(file.read(1), b"\n") + lines
            try:
                while data:
                    data = data[file.write(data) :]
                yield
            except BaseException:
                file.truncate(size)
                raise
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


@contextmanager
def _locked(file: FileIO) -> Iterator[None]:
    if sys.platform == "win32":
        import msvcrt

        # Windows locks bar readers too, so lock a byte that the file will never reach.
        far = 2**31 - 2
        file.seek(far)
        msvcrt.locking(file.fileno(), msvcrt.LK_LOCK, 1)
        try:
            yield
        finally:
            file.seek(far)
            msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX)  # Until the file closes.
        yield
