"""The log and the trace."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from elastica_cli import solve
from tests.commands import COMMAND, denoise, load, picture, refused, rows, save, save_folder

pytestmark = pytest.mark.usefixtures("in_empty_folder")
HEADER = (
    "input,output,status,message,method,preset,backend,width,height,sigma,lambda,iterations,"
    "converged,residual,energy,seconds,psnr_noisy,psnr,ssim,nrmse,nmse,nmad,version,settings"
)


def test_a_row_tells_what_was_measured():
    denoise(save("a.png", picture((128, 160))), "-o", "b.png", "--log", "log.csv")
    assert Path("log.csv").read_text().splitlines()[0] == HEADER
    (row,) = rows("log.csv")
    assert [row[key] for key in ("width", "height", "converged", "psnr")] == [
        *("160", "128", "true", "")
    ]
    assert float(row["sigma"]) == pytest.approx(12, rel=0.1)


def test_the_settings_repeat_the_row():
    save("a.png", picture(noise=0))
    noise = ("--add-noise", "--seed", 7, "--noise-variance", 0.004)
    denoise("a.png", "-o", "b.png", "--config", "lena", "--strength", 2, *noise, "--log", "log.csv")
    settings = json.loads(rows("log.csv")[0]["settings"])
    Path("again.yaml").write_text(json.dumps(settings["parameters"]))
    noise = ("--add-noise", "--seed", settings["seed"], "--noise-variance", settings["variance"])
    denoise("a.png", "-o", "c.png", "--config", "again.yaml", *noise)
    assert settings["parameters"]["lambda"] == 12.5 / 2
    assert np.array_equal(load("b.png"), load("c.png"))


def test_scores_are_scikit_images_before_rounding():
    clean, noisy = picture(noise=0), picture()
    save("truth/a.tif", clean), save("in/a.png", noisy), save("in/lone.png")
    finished = denoise("in", "-o", "out", "--reference", "truth")
    denoise("in/a.png", "-o", "exact.tif", "--dtype", "float32")
    denoise("in/a.png", "-o", "unscored.png")
    (row, lone), exact = rows("out/metrics.csv"), load("exact.tif").astype(float)
    assert float(row["psnr_noisy"]) == pytest.approx(peak_signal_noise_ratio(clean, noisy))
    assert float(row["psnr"]) == pytest.approx(
        peak_signal_noise_ratio(clean * 1.0, exact, data_range=255)
    )
    assert float(row["ssim"]) == pytest.approx(
        structural_similarity(clean * 1.0, exact, data_range=255)
    )
    assert np.array_equal(load("out/a.png"), load("unscored.png"))
    assert lone["psnr"] == "" and "no scores" in finished.err


@pytest.mark.parametrize("method", ["ralm", "lalm", "rof"])
def test_the_trace_follows_the_solver(method):
    clean = picture(noise=0)
    parameters = {"lambda": 12, "max_iterations": 9, "tol": 1e-12}
    entries = [word for key, value in parameters.items() for word in ("--set", f"{key}={value}")]
    options = ("--method", method, "--add-noise", "--trace", "t.csv", "--log", "log.csv")
    denoise(save("a.png", clean), "-o", "b.png", *entries, *options)
    f = np.clip(clean / 255 + 0.1 * np.random.default_rng(0).standard_normal(clean.shape), 0, 1)
    expected = []

    def note(step):
        psnr = peak_signal_noise_ratio(clean / 255, step.u, data_range=1)
        expected.append([step.number, step.energy, step.residual, step.normal_norm or 0, psnr])

    solve(f, method, parameters, note, backend="numpy")
    trace = rows("t.csv")
    assert list(trace[0]) == ["input", "iteration", "energy", "residual", "normal_norm", "psnr"]
    found = [[float(cell or 0) for cell in list(row.values())[1:]] for row in trace]
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-12)
    assert float(rows("log.csv")[0]["energy"]) == pytest.approx(expected[-1][1], rel=1e-5)


def test_many_processes_fill_one_log():
    commands = (
        [*COMMAND, "denoise", path, "-o", "out/", "--log", "log.csv", "-q"]
        for path in save_folder("in", 6)
    )
    assert [process.wait() for process in list(map(subprocess.Popen, commands))] == [0] * 6
    assert sorted(Path(row["input"]).stem for row in rows("log.csv")) == [
        f"00{i}" for i in range(6)
    ]


@pytest.mark.parametrize("option", ["--log", "--trace"])
def test_another_file_is_not_taken_for_a_log(option):
    Path("thesis.csv").write_text("sample,weight\n1,2\n")
    assert "thesis.csv" in refused("denoise", save("a.png"), "-o", "b.png", option, "thesis.csv")


def test_a_log_that_a_spreadsheet_saved_again_is_still_a_log():
    Path("log.csv").write_text(HEADER, encoding="utf-8-sig")
    denoise(save("a.png"), "-o", "b.png", "--log", "log.csv")
    assert [row["status"] for row in rows("log.csv")] == ["ok"]


@pytest.mark.skipif(os.name == "nt", reason="Windows forbids these names")
@pytest.mark.parametrize(
    "name", ["=1+1", "@x", "+x", "-x", 'a,"b"', "a\nb", "a\rb", "[red]x[:smile:]", "a\x1b[2Jb"]
)
def test_a_name_stays_text(name):
    save(f"{name}.png")
    finished = denoise("-o", "out/", "--log", "log.csv", "--", f"{name}.png")
    (row,) = rows("log.csv")
    assert row["input"][0] not in "=+-@" and Path(row["input"]) == Path(f"{name}.png")
    assert finished.err.count("\n") == 1 and finished.err[:-1].isprintable()
    assert ascii(name)[1:-1] in finished.err


@pytest.mark.skipif(not Path("/proc").exists(), reason="only Linux allows such a name")
def test_a_name_that_is_not_utf8_leaves_the_log_readable():
    save(os.fsdecode(b"in/caf\xe9.png"))
    denoise("in", "-o", "out", "-v", "--report", "report.html")
    assert "already done" in denoise("in", "-o", "out", "--resume").err
    assert rows("out/metrics.csv")[0]["input"] == "in/caf\\udce9.png"
