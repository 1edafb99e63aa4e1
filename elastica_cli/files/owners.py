"""Which process a draft belongs to, and whether that process has ended.

File locks cannot tell: some cluster file systems have none, and others have locks that only one
machine sees.
"""

import os
import sys
import time
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path

PATTERN = r"[0-9a-f]{8}-\d{1,9}-[0-9a-f]{8}"
"""An owner: its machine, its process id, and a random number."""
ABANDONED_AFTER = 24 * 3600
"""Seconds without a change, after which another machine's draft counts as left behind."""

_made_here: set[str] = set()


def new_owner() -> str:
    """Return a name for some work of this process, which counts as running as long as that does."""
    owner = f"{_machine()}-{os.getpid()}-{os.urandom(4).hex()}"
    _made_here.add(owner)
    return owner


def has_ended(owner: str, draft: Path) -> bool:
    """Tell whether nobody is working on a draft any more."""
    machine, process, _ = owner.split("-")
    if machine != _machine():
        return _is_abandoned(draft)
    if int(process) == os.getpid():
        # In a container, every run may get the same id.
        return owner not in _made_here
    import psutil

    try:
        return psutil.Process(int(process)).status() == psutil.STATUS_ZOMBIE
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


@cache
def _machine() -> str:
    """Return a name that all processes share which see the same process ids."""
    parts = [os.environ.get("COMPUTERNAME", "") if sys.platform == "win32" else os.uname().nodename]
    with suppress(OSError):
        parts.append(os.readlink("/proc/self/ns/pid"))
    with suppress(OSError, ValueError):
        parts.append(Path("/etc/machine-id").read_text("ascii"))
    return f"{zlib.crc32(os.fsencode(' '.join(parts))):08x}"


def _is_abandoned(draft: Path) -> bool:
    # A new chunk changes the time of its folder.
    folders = (folder for folder, _, _ in os.walk(draft))
    try:
        times = (os.lstat(path).st_mtime for path in (str(draft), *folders))
        return max(times) < time.time() - ABANDONED_AFTER
    except OSError:
        return False
