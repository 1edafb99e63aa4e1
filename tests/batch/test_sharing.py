"""Runs that write to the same place at the same time."""

import errno
import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from elastica_cli.batch import local
from elastica_cli.batch.records import appending
from elastica_cli.errors import ImageError
from elastica_cli.files import atomic
from elastica_cli.files.formats import isolated
from tests.commands import denoise, elastica, images_in, picture, rows, save, save_folder, spawn

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize("format", ["zarr", "tif"])
def test_a_second_run_leaves_the_first_ones_drafts_alone(format, monkeypatch):
    save_folder("in", 2)
    options = ("--format", format, "--overwrite")
    denoise("in", "-o", "alone", *options)
    publish, second = atomic.publish, []

    def after_another_run(draft, target):
        if not second:
            second.append(spawn("denoise", "in", "-o", "out", "--log", "2.csv", *options))
        publish(draft, target)

    monkeypatch.setattr(atomic, "publish", after_another_run)
    denoise("in", "-o", "out", *options)
    assert second[0].returncode == 0
    assert images_in("out") == images_in("alone")


@pytest.fixture
def without_flock(monkeypatch):
    def flock(file, operation):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)


def test_a_folder_run_needs_no_flock_and_outlives_a_dead_runs_lock(without_flock, monkeypatch):
    save_folder("in", 2)
    Path("out/.metrics.csv.lock").mkdir(parents=True)
    monkeypatch.setattr(appending, "STALE_AFTER", 0.05)
    for _ in range(2):
        denoise("in", "-o", "out", "--resume")
    assert [row["status"] for row in rows("out/metrics.csv")] == ["ok"] * 2 + ["skipped"] * 2
    assert images_in("out").keys() == {"000.png", "001.png"}


def test_without_flock_a_row_that_is_taken_back_takes_no_other_with_it(without_flock):
    def append(number):
        with appending.appending(Path("log"), b"%d\n" % number, b"header\n"):
            time.sleep(0.001)  # Lets the others run.
            if number % 2:
                raise ValueError

    with ThreadPoolExecutor(8) as pool:
        for number in range(40):
            pool.submit(append, number)
    header, *lines = Path("log").read_text().split()
    assert (header, sorted(map(int, lines))) == ("header", list(range(0, 40, 2)))
    assert os.listdir() == ["log"]


def test_many_tiny_files_give_the_same_from_processes_as_from_one_thread(in_empty_folder):
    save_folder("in", 100, (24, 32))
    save("in/large.png", picture((300, 300)))
    Path("in/cut.png").write_bytes(Path("in/000.png").read_bytes()[:200])
    statuses = [elastica("denoise", "in", "-o", jobs, "-j", jobs).status for jobs in "12"]
    assert statuses == [1, 1]
    assert images_in("1") == images_in("2") and len(images_in("1")) == 101
    one, two = ([(r["sigma"], r["message"]) for r in rows(f"{j}/metrics.csv")] for j in "12")
    assert one == two


def test_files_that_a_process_left_undone_go_to_a_thread(monkeypatch):
    save_folder("in", 100, (16, 16))
    iterate, cut = isolated.iterate, []

    def breaking(*arguments):
        with closing(iterate(*arguments)) as outcomes:
            cut.append(first := next(outcomes))
            yield first
        raise ImageError("it broke down")

    monkeypatch.setattr(local, "_FILES_A_BUNDLE", 50)
    monkeypatch.setattr(isolated, "iterate", breaking)
    denoise("in", "-o", "out", "-j", 2)
    assert len(cut) == 2
    assert [row["status"] for row in rows("out/metrics.csv")] == ["ok"] * 100
    assert images_in("out").keys() == images_in("in").keys()


@pytest.mark.parametrize("in_bundles", [False, True])
def test_a_draft_that_does_not_reach_the_disk_is_neither_recorded_nor_published(
    in_bundles, monkeypatch
):
    def fsync(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    save_folder("in", 2)
    monkeypatch.setattr(os, "fsync", fsync)
    if in_bundles:
        monkeypatch.setattr(local, "_FILES_A_PROCESS", 1)
        monkeypatch.setattr(isolated, "iterate", lambda title, size, run, *args: run(*args))
    finished = elastica("denoise", "in", "-o", "out", "-j", 2)
    assert finished.status == 1 and f"{Path('out/000.png')}: no space" in finished.err
    assert [row["status"] for row in rows("out/metrics.csv")] == ["failed"] * 2
    assert os.listdir("out") == ["metrics.csv"]
