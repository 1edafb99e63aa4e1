"""Adding lines to a file that other processes add to as well."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from io import FileIO
from pathlib import Path

STALE_AFTER = 10.0
"""Seconds for which one lock folder may stand before it is taken for a killed run's."""
_RETRY_AFTER = 0.01


@contextmanager
def appending(path: Path, lines: bytes, header: bytes = b"") -> Iterator[None]:
    """Add whole lines under a lock, and take them back if they do not fit or the block fails."""
    if not os.path.exists(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with FileIO(path, "a+") as file, _locked(file, path):
            size = file.seek(0, os.SEEK_END)
            file.seek(max(0, size - 1))
            # An editor or a power cut may have left the last line open.
            data = {b"": header, b"\n": b""}.get(file.read(1), b"\n") + lines
            written = 0
            try:
                while written < len(data):
                    written += file.write(data[written:])
                yield
            except BaseException:
                # If the lock did not hold, the end of the file may be another run's rows.
                if file.seek(0, os.SEEK_END) <= size + len(data):
                    file.truncate(size)
                raise
    except OSError as error:
        error.filename = error.filename or str(path)
        raise


@contextmanager
def _locked(file: FileIO, path: Path) -> Iterator[None]:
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

        lock: AbstractContextManager[None] = nullcontext()
        try:
            fcntl.flock(file, fcntl.LOCK_EX)  # Until the file closes.
        except OSError:
            lock = _lock_folder(path.resolve())
        with lock:
            yield


@contextmanager
def _lock_folder(path: Path) -> Iterator[None]:
    """Lock a file where there is no `flock`, as on some clusters: only one can make a folder."""
    lock = path.with_name(f".{path.name.lstrip('.')}.lock")
    seen, since = None, time.monotonic()
    while True:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(_RETRY_AFTER)
        except OSError:
            break  # The file may be writable in a folder that is not.
        # Clocks differ between machines, so go by how long the same lock has been seen here.
        with suppress(FileNotFoundError):
            status = lock.lstat()
            if seen != (status.st_ino, status.st_mtime_ns):
                seen, since = (status.st_ino, status.st_mtime_ns), time.monotonic()
            elif time.monotonic() - since > STALE_AFTER:
                lock.rmdir()
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()
