"""What users stored with a release opens whole. `record.py` had that release write these files."""

import json
import shutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from tests.commands import denoise, images_in, load, rows
from tests.promises.test_interface import RELEASE, RELEASED, outline

each_run = pytest.mark.parametrize(("folder", "options"), RELEASED["runs"].items())


@pytest.fixture(autouse=True)
def stored(in_empty_folder):
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True)


@each_run
def test_an_old_resume_record_skips_its_outputs_and_repeats_their_rows(folder, options):
    denoise("in", "-o", folder, "--resume", *options.split(), "--report", "report.html")
    assert images_in(folder) == images_in(RELEASE / folder)
    logged = rows(f"{folder}/metrics.csv")
    assert len(logged) == 6
    for then, now in zip(logged[:3], logged[3:], strict=True):
        assert now == then | {"status": "skipped", "message": "", "version": now["version"]}


@each_run
def test_an_old_resume_record_knows_when_the_options_change(folder, options):
    denoise("in", "-o", folder, "--resume", *options.split(), "--set", "max_iterations=2")
    assert [row["status"] for row in rows(f"{folder}/metrics.csv")] == ["ok"] * 6


@each_run
def test_an_old_log_grows_by_rows_of_the_same_kind(folder, options):
    denoise("in", "-o", folder, "--overwrite", *options.split())
    log = f"{folder}/metrics.csv"
    assert Path(log).read_bytes().startswith((RELEASE / log).read_bytes())
    for then, now in zip(rows(log)[:3], rows(log)[3:], strict=True):
        assert now.keys() == then.keys()
        assert all(now[column] for column in then if then[column] and column != "message")
        assert outline(json.loads(then["settings"])) <= outline(json.loads(now["settings"]))


def test_an_old_trace_grows():
    denoise("in/grey.png", "-o", "new.png", "--trace", "trace.csv", "--log", "new.csv")
    assert Path("trace.csv").read_bytes().startswith((RELEASE / "trace.csv").read_bytes())
    added = rows("trace.csv")[len(rows(RELEASE / "trace.csv")) :]
    assert added[-1]["iteration"] == rows("new.csv")[0]["iterations"] == str(len(added))


def test_an_old_preset_gives_its_pixels():
    denoise("in", "-o", "again", *RELEASED["runs"]["preset"].split())
    for name in ("grey.tif", "colour.tif", "deep.tif"):
        assert_allclose(load(f"again/{name}"), load(f"preset/{name}"), rtol=1e-6)


@pytest.mark.parametrize("then", rows(RELEASE / "presets.csv"), ids=lambda row: row["preset"])
def test_a_bundled_preset_gives_its_result(then):
    options = ("--config", then["preset"], "--set", "max_iterations=40", "--add-noise")
    denoise("in/grey.png", "-o", "new.png", *options, "--log", "new.csv")
    [now] = rows("new.csv")
    assert json.loads(now["settings"])["parameters"] == json.loads(then["settings"])["parameters"]
    for column in ("iterations", "energy", "psnr"):
        assert float(now[column]) == pytest.approx(float(then[column]), rel=1e-4)
