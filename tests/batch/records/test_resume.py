"""Real processes, stopped at any moment, and the record that lets a run go on."""

import json
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from tests.commands import (
    COMMAND,
    denoise,
    elastica,
    images_in,
    picture,
    refused,
    rows,
    save,
    save_folder,
    spawn,
)

pytestmark = pytest.mark.usefixtures("in_empty_folder")
posix = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals and limits")
RECORD = Path("out/.elastica-resume.jsonl")


def resumed(*options):
    denoise("in", "-o", "out", "--resume", *options)
    return [row["status"] for row in rows("out/metrics.csv")][-len(os.listdir("in")) :]


@posix
@pytest.mark.parametrize(
    ("stop", "status", "after"),
    [("SIGKILL", -9, 1), ("SIGKILL", -9, 11), ("SIGINT", 130, 3), ("SIGTERM", 130, 5)],
)
def test_a_stopped_batch_resumes_to_the_same_files(stop, status, after):
    save_folder("in", 40, (192, 256))
    options = ("--backend", "numpy", "-j", "2")
    denoise("in", "-o", "unbroken", *options)
    expected = images_in("unbroken")
    process = subprocess.Popen(
        [*COMMAND, "denoise", "in", "-o", "out", *options],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,  # Away from any terminal.
        # A test run in the background inherits an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(list(Path("out").glob("*.png"))) < after and process.poll() is None:
        time.sleep(0.001)
    process.send_signal(getattr(signal, stop))
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status

    left = images_in("out")
    finished = {name: data for name, data in left.items() if not name.startswith(".")}
    assert after <= len(finished) < len(expected)
    assert finished.items() <= expected.items()
    assert stop == "SIGKILL" or finished == left
    assert {Path(row["output"]).name for row in rows("out/metrics.csv")} >= finished.keys()
    assert resumed(*options).count("skipped") == len(finished)
    assert images_in("out") == expected


def limited_to(size):
    """Make writes past a size fail, as they do on a full disk."""
    import resource

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    return limit


@posix
def test_an_image_that_does_not_fit_leaves_nothing():
    save_folder("in", 2)
    save("in/0.tif", picture((300, 300)))
    finished = spawn("denoise", "in", "-o", "out", preexec_fn=limited_to(20_000), text=True)
    assert finished.returncode == 1
    assert f"{Path('out/0.tif')}: file too large" in finished.stderr
    assert images_in("out").keys() == {"000.png", "001.png"}
    assert resumed() == ["ok", "skipped", "skipped"]


@posix
@pytest.mark.parametrize("full", ["log", "record"])
def test_a_log_or_record_that_does_not_fit_stays_whole(full):
    save_folder("in", 12, (32, 32))
    if full == "log":
        denoise("in/00[0-3].png", "-o", "other", "--log", "out/metrics.csv")
    finished = spawn("denoise", "in", "-o", "out", preexec_fn=limited_to(6000), text=True)
    assert finished.returncode == 1 and "Traceback" not in finished.stderr
    assert ("metrics.csv" if full == "log" else RECORD.name) in finished.stderr
    logged = [Path(row["output"]) for row in rows("out/metrics.csv") if json.loads(row["settings"])]
    assert {path.name for path in logged if path.parent.name == "out"} == images_in("out").keys()
    resumed()
    denoise("in", "-o", "unbroken")
    assert images_in("out") == images_in("unbroken")


def test_what_changed_is_done_again():
    first, second, _ = save_folder("in")
    assert resumed() == ["ok"] * 3
    os.utime(first, (0, 0))
    times = second.stat()
    save(second, picture(seed=5))
    os.utime(second, ns=(times.st_atime_ns, times.st_mtime_ns))
    Path("out/002.png").unlink()
    assert resumed() == ["skipped", "ok", "ok"]
    assert resumed("-j", "1") == ["skipped"] * 3
    for change in (["--strength", "2"], ["--refine"], ["--set", "b=0"], ["--add-noise"], []):
        assert resumed(*change) == ["ok"] * 3


def test_an_output_that_the_user_edited_is_kept():
    save_folder("in", 2)
    resumed()
    edited = save("out/000.png", picture(seed=5)).read_bytes()
    finished = elastica("denoise", "in", "-o", "out", "--resume")
    assert finished.status == 1 and "--overwrite" in finished.err
    assert Path("out/000.png").read_bytes() == edited
    assert resumed("--overwrite") == ["ok", "skipped"]


def test_folders_may_move_and_a_cut_record_still_opens():
    save_folder("old/in")
    denoise("old/in", "-o", "old/out")
    for name in ("in", "out"):
        Path("old", name).rename(name)
    with RECORD.open("ab") as file:
        file.write(b'{"name":"000.pn')
    save("in/003.png")
    assert resumed() == ["skipped"] * 3 + ["ok"]
    assert resumed() == ["skipped"] * 4


def test_a_skipped_row_repeats_what_was_measured():
    save_folder("in", 1)
    resumed("--add-noise"), resumed("--add-noise")
    first, second = rows("out/metrics.csv")
    assert first | {"status": "skipped"} == second


def test_a_record_of_format_1_is_understood():
    """Written out in full, as users have it on their disks."""
    Path("in").mkdir(), Path("out").mkdir()
    Path("in/a.pgm").write_bytes(b"P5 1 1 255 a")
    Path("out/a.pgm").write_bytes(b"P5 1 1 255 b")
    RECORD.write_text(
        '{"elastica-resume": 1}\n'
        '{"name":"a.pgm","input":"ff7b1615a1f6df235b6a26ccc83287bb",'
        '"choices":{"parameters":{"b":0.1},"strength":2.0},'
        '"output":"fa68649e8d820abf763e74856a77e61d","facts":{"iterations":14}}\n'
    )
    assert resumed("--strength", "2", "--set", "b=0.1") == ["skipped"]


def test_a_newer_record_is_left_alone():
    save_folder("in", 1)
    Path("out").mkdir()
    RECORD.write_text('{"elastica-resume": 2}\n')
    assert "format 2" in refused("denoise", "in", "-o", "out", "--resume")


def test_one_file_resumes_too():
    save("a.png")
    assert "already done" not in denoise("a.png", "-o", "b.png", "--resume").err
    assert "already done" in denoise("a.png", "-o", "b.png", "--resume").err


def test_a_later_report_has_the_shapes_and_warnings_of_skipped_files():
    save("in/a.tif", np.stack([picture()] * 5), imagej=True, metadata={"axes": "TYX"})
    resumed("--stack", "volume")
    assert resumed("--stack", "volume", "--report", "r.html") == ["skipped"]
    run = re.search('id="run">(.*?)</script>', Path("r.html").read_text("utf-8"))
    (row,) = json.loads(run[1])["rows"]
    assert row["shape"] == "80 × 64 pixels, 5 time points" and "no depth axis" in row["message"]
