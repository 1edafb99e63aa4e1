"""Run a command, and print its peak resident memory in MiB. It needs Linux or macOS.

python benchmarks/peak_memory.py COMMAND...

This is a small program of its own, because a child's peak counts from that of its parent.
"""

import resource
import subprocess
import sys
import time
from contextlib import suppress

import psutil

_SECONDS_BETWEEN_LOOKS = 0.02


def peak_bytes(words: list[str]) -> int:
    """Return the exact peak of the largest process, or the highest sum seen over all if more."""
    peak = 0
    with subprocess.Popen(words) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, _resident(psutil.Process(process.pid)))
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    if process.returncode:
        raise SystemExit(process.returncode)
    largest = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    return max(peak, largest * (1 if sys.platform == "darwin" else 1024))


def _resident(process: psutil.Process) -> int:
    # Between fork and exec, a child shows the memory and the command of its parent.
    children = (each for each in process.children() if each.cmdline() != process.cmdline())
    return process.memory_info().rss + sum(map(_resident, children))


if __name__ == "__main__":
    print(peak_bytes(sys.argv[1:]) / 2**20)
