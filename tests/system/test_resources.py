"""Cores and memory, read from imitations of /proc and /sys."""

import os

import psutil
import pytest

from elastica_cli import SettingsError
from elastica_cli.system.resources import format_size, parse_size, usable_cores, usable_memory

GIB = 2**30
V2 = {"proc/self/cgroup": "0::/batch/job\n"}
V1 = {"proc/self/cgroup": "5:cpuset:/\n4:cpu,cpuacct:/docker/a\n3:memory:/docker/a\n0::/\n"}
GROUPS = "sys/fs/cgroup"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Eight cores and 16 GiB free, with the given files besides."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)

    def machine(files):
        memory = f"MemTotal: {64 * 2**20} kB\nMemFree: 1 kB\nMemAvailable:   {16 * 2**20} kB\n"
        for name, text in {"proc/meminfo": memory, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}")
        return tmp_path

    return machine


def v1_quota(folder, quota):
    folder = f"{GROUPS}/cpu/{folder}"
    return V1 | {f"{folder}/cpu.cfs_quota_us": quota, f"{folder}/cpu.cfs_period_us": 100000}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 8),
        (V2 | {f"{GROUPS}/batch/job/cpu.max": "max 100000\n"}, 8),
        (V2 | {f"{GROUPS}/batch/job/cpu.max": "250000 100000\n"}, 3),
        (V2 | {f"{GROUPS}/batch/job/cpu.max": "10000 100000\n"}, 1),
        (V2 | {f"{GROUPS}/batch/job/cpu.max": "6400000 100000\n"}, 8),
        (V2 | {f"{GROUPS}/batch/job/cpu.max": "4 1", f"{GROUPS}/batch/cpu.max": "2 1"}, 2),
        (V2 | {f"{GROUPS}/other/cpu.max": "1 1"}, 8),
        (v1_quota("docker/a", -1), 8),
        (v1_quota("docker/a", 200000), 2),
        (v1_quota(".", 400000), 4),  # A container sees its own group as the root.
    ],
)
def test_cores(machine, files, cores):
    assert usable_cores(machine(files)) == cores


@pytest.mark.parametrize(
    ("files", "gibibytes"),
    [
        ({}, 16),
        (V2 | {f"{GROUPS}/batch/job/memory.max": "max\n"}, 16),
        (V2 | {f"{GROUPS}/batch/job/memory.max": 2 * GIB}, 2),
        (V2 | {f"{GROUPS}/batch/job/memory.max": 4 * GIB, f"{GROUPS}/batch/memory.high": GIB}, 1),
        (V1 | {f"{GROUPS}/memory/docker/a/memory.limit_in_bytes": 9223372036854771712}, 16),
        (V1 | {f"{GROUPS}/memory/memory.limit_in_bytes": 3 * GIB}, 3),
        ({"proc/self/limits": "Max address space   unlimited   unlimited   bytes\n"}, 16),
        ({"proc/self/limits": f"Max address space   {8 * GIB}   unlimited   bytes\n"}, 4),
    ],
)
def test_memory_is_three_quarters_of_the_tightest_limit(machine, files, gibibytes):
    assert usable_memory(machine(files)) == 0.75 * gibibytes * GIB


def test_systems_without_proc(tmp_path, monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 6)
    memory = psutil.virtual_memory()._replace(total=64 * GIB, available=8 * GIB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: memory)
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (6, 6 * GIB)
    monkeypatch.setattr(os, "cpu_count", lambda: None)
    assert usable_cores(tmp_path) == 1


@pytest.mark.parametrize(
    ("texts", "size"),
    [
        (["512M", "512m", "512MB", "512 MiB", " 0.5G ", ".5g", "524288K", "536870912"], 2**29),
        (["1.5T", "1536 GB"], 3 * 2**39),
    ],
)
def test_sizes(texts, size):
    assert {parse_size(text) for text in texts} == {size}


@pytest.mark.parametrize("text", ["", "M", "-1G", "1,5G", "5X", "1e3", "lots", "1G2"])
def test_what_is_no_size(text):
    with pytest.raises(SettingsError, match="such as 512M"):
        parse_size(text)


@pytest.mark.parametrize("size", [1, 2**20, 2**20 + 1, 5 * GIB + 1, 10 * GIB, 2**42 + 1])
def test_a_printed_size_is_enough_and_little_more(size):
    assert size <= parse_size(format_size(size)) <= 1.1 * size + 2**20
