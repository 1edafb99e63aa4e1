"""The cores and memory that this process may really use, container limits included."""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

from elastica_cli.errors import SettingsError

_UNITS = "KMGT"
_MEMORY_SHARE = 0.75


def usable_cores(root: Path = Path("/")) -> int:
    """Return the cores in the affinity mask, or fewer under a CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [cores or 1]
    for group in _control_groups(root, "cpu"):
        quota = _numbers(group / "cpu.max") or [
            *_numbers(group / "cpu.cfs_quota_us"),
            *_numbers(group / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(limits))


def usable_memory(root: Path = Path("/")) -> int:
    """Return the default budget in bytes: most of what is free, and within every limit."""
    available = re.search(r"MemAvailable:\s*(\d+) kB", _text(root / "proc/meminfo"))
    limits = [int(available[1]) * 1024 if available else _available_memory()]
    for group in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    if address_space := re.search(r"Max address space\s+(\d+)", _text(root / "proc/self/limits")):
        # Libraries and thread stacks reserve much that they never touch.
        limits.append(int(address_space[1]) // 2)
    return int(_MEMORY_SHARE * min(limits))


def parse_size(text: str) -> int:
    """Return the bytes in a size such as `512M` or `1.5 GiB`. The units are powers of 1024."""
    match = re.fullmatch(rf"(\d+\.?\d*|\.\d+) ?(?:([{_UNITS}])I?)?B?", text.strip().upper())
    if not match:
        raise SettingsError(f"'{text}' is not a size; write one such as 512M or 8G")
    return int(float(match[1]) * 1024 ** (_UNITS.index(match[2]) + 1 if match[2] else 0))


def format_size(size: float) -> str:
    """Return a size, rounded up, as `parse_size` reads it."""
    if size < 10 * 2**30:
        return f"{math.ceil(size / 2**20)}M"
    return f"{math.ceil(size / 2**30)}G"


def _available_memory() -> int:
    """Ask a system without /proc, such as macOS or Windows."""
    import psutil

    return int(psutil.virtual_memory().available)


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and those above it, in either version."""
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            mount = root / "sys/fs/cgroup" / (controller if controllers else "")
            yield from (mount / folder for folder in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
