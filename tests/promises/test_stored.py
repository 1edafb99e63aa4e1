"""What users stored with a release opens whole. `record.py` had that release write these files."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.commands import denoise, images_in, load, rows
from tests.promises.test_interface import RELEASES, each, each_release, outline

each_run = each("runs")


def options_of(release, run):
    return RELEASES[release]["runs"][run].split()


@pytest.fixture(autouse=True)
def stored(in_empty_folder, release):
    shutil.copytree(release, ".", dirs_exist_ok=True)


@each_run
def test_an_old_resume_record_skips_its_outputs_and_repeats_their_rows(release, name):
    denoise("in", "-o", name, "--resume", *options_of(release, name), "--report", "report.html")
    assert images_in(name) == images_in(release / name)
    logged = rows(f"{name}/metrics.csv")
    assert len(logged) == 6
    for then, now in zip(logged[:3], logged[3:], strict=True):
        assert now == then | {"status": "skipped", "message": "", "version": now["version"]}


@each_run
def test_an_old_resume_record_knows_when_the_options_change(release, name):
    denoise("in", "-o", name, "--resume", *options_of(release, name), "--set", "max_iterations=2")
    assert [row["status"] for row in rows(f"{name}/metrics.csv")] == ["ok"] * 6


@each_run
def test_an_old_log_grows_by_rows_of_the_same_kind(release, name):
    denoise("in", "-o", name, "--overwrite", *options_of(release, name))
    log = f"{name}/metrics.csv"
    assert Path(log).read_bytes().startswith((release / log).read_bytes())
    for then, now in zip(rows(log)[:3], rows(log)[3:], strict=True):
        assert now.keys() == then.keys()
        assert all(now[column] for column in then if then[column] and column != "message")
        old, new = (outline(json.loads(row["settings"])) for row in (then, now))
        # In every release, a profile has its key only where one was found.
        optional = {("noise", f"by_{name}") for name in ("brightness", "position", "plane")}
        assert not {path for path in old - new if path[:2] not in optional}


@each_release
def test_an_old_trace_grows(release):
    denoise("in/grey.png", "-o", "new.png", "--trace", "trace.csv", "--log", "new.csv")
    assert Path("trace.csv").read_bytes().startswith((release / "trace.csv").read_bytes())
    added = rows("trace.csv")[len(rows(release / "trace.csv")) :]
    assert added[-1]["iteration"] == rows("new.csv")[0]["iterations"] == str(len(added))


@each_release
def test_an_old_preset_gives_its_pixels(release):
    denoise("in", "-o", "again", *options_of(release, "preset"))
    for name in ("grey.tif", "colour.tif", "deep.tif"):
        assert_allclose(load(f"again/{name}"), load(f"preset/{name}"), rtol=1e-6)


@pytest.mark.parametrize(
    ("release", "then"),
    [
        pytest.param(release, row, id=f"{release.name}-{row['preset']}")
        for release in RELEASES
        for row in rows(release / "presets.csv")
    ],
)
def test_a_bundled_preset_gives_its_result(release, then):
    options = ("--config", then["preset"], "--set", "max_iterations=40", "--add-noise")
    denoise("in/grey.png", "-o", "new.png", *options, "--log", "new.csv")
    [now] = rows("new.csv")
    assert json.loads(now["settings"])["parameters"] == json.loads(then["settings"])["parameters"]
    for column in ("iterations", "energy", "psnr"):
        assert float(now[column]) == pytest.approx(float(then[column]), rel=1e-4)
