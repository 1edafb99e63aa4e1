"""The options of `elastica denoise`."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from elastica_cli import denoise as denoise_array
from elastica_cli import native
from elastica_cli.solvers.methods import METHODS
from tests.commands import denoise, elastica, load, picture, refused, rows, save, save_folder, spawn

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize(
    ("name", "iterations", "noisy", "psnr", "nmse", "nmad"),
    [
        ("lena", 138, 20.059, 29.762, 0.0300, 0.0460),
        ("cameraman", 209, 20.384, 29.546, 0.0188, 0.0481),
        ("peppers", 79, 20.160, 29.913, 0.0230, 0.0514),
    ],
)
def test_table_1(shared_data, backend, name, iterations, noisy, psnr, nmse, nmad):
    if backend == "native" and not native.instruction_set():
        pytest.skip(native.MISSING)
    options = ("--config", f"{name}.yaml", "--add-noise", "--log", "m.csv", "--backend", backend)
    denoise(shared_data / f"data/paper/{name}.png", "-o", "out.png", *options)
    (row,) = rows("m.csv")
    assert (row["backend"], row["converged"]) == (backend, "true")
    assert int(row["iterations"]) == pytest.approx(iterations, abs=3)
    assert [float(row[k]) for k in ("psnr_noisy", "psnr")] == pytest.approx([noisy, psnr], abs=0.02)
    assert [float(row[k]) for k in ("nmse", "nmad")] == pytest.approx([nmse, nmad], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_without_a_preset(method):
    save("a.png", picture(noise=0))
    denoise("a.png", "-o", "b.png", "--method", method.upper(), "--add-noise", "--log", "m.csv")
    (row,) = rows("m.csv")
    assert row["method"] == method and float(row["psnr"]) > float(row["psnr_noisy"]) + 10


@pytest.mark.parametrize(
    ("options", "keywords"),
    [
        ("", {}),
        ("--strength 2 --refine", {"strength": 2, "refine": True}),
        ("--sigma 20 --separate-channels", {"sigma": 20, "separate_channels": True}),
        ("--config peppers --set b=0.1", {"config": "peppers", "parameters": {"b": 0.1}}),
    ],
)
def test_the_command_and_the_function_agree(options, keywords):
    pixels = picture((64, 80, 3))
    denoise(save("a.png", pixels), "-o", "b.png", *options.split())
    assert np.array_equal(load("b.png"), denoise_array(pixels, channel_axis=-1, **keywords))


def test_flags_override_a_preset_and_a_file_wins_over_a_bundled_name():
    Path("lena.yaml").write_text("lambda: 9\nb: 0.5\nr1: 7\n")
    options = ("--config", "lena.yaml", "--set", "B=0.02", "--log", "m.csv")
    denoise(save("a.png"), "-o", "b.png", *options)
    found = json.loads(rows("m.csv")[0]["settings"])["parameters"]
    assert [found[key] for key in ("lambda", "b", "r1", "r3")] == [9, 0.02, 7, 2]


@pytest.mark.parametrize("clip", [True, False])
def test_added_noise_is_the_papers_and_the_same_in_any_batch(clip):
    paths = save_folder("in")
    options = ["--add-noise", "--seed", 3, "--noise-variance", 0.04, "--dtype", "float64"]
    options += ["--format", "npy"] + ([] if clip else ["--no-clip"])
    denoise("in", "-o", "out", "--save-noisy", "noisy", *options)
    for path in paths:
        expected = load(path) + 51 * np.random.default_rng(3).standard_normal((64, 80))
        expected = expected.clip(0, 255) if clip else expected
        np.testing.assert_allclose(load(f"noisy/{path.stem}.npy"), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--config lenna", "did you mean 'lena'"),
        ("--set lamda=3", "did you mean 'lambda'"),
        ("--set lambda", "KEY=VALUE"),
        ("--set lambda=-1", "positive"),
        ("--set b=much", "must be a number"),
        ("--set lambda=12 --set delta1=0.5 --set r2=2", "stability bound"),
        ("--set delta1=0.1 --set r2=4", "stability bound"),
        ("--strength -1", "--strength"),
        ("--strength nan", "--strength"),
        ("--method bm3d", "ralm"),
        ("--method rof --backend native", "no compiled kernel"),
        ("--config lena --sigma 25", "refine"),
        ("--seed 0", "--add-noise"),
        ("--add-noise --reference a.png", "--reference"),
        ("--max-memory lots", "512M"),
        ("-j 0", "--jobs"),
        ("--strenght 2", "--strength"),
    ],
)
def test_wrong_options(options, words):
    assert words in refused("denoise", save("a.png"), "-o", "b.png", *options.split())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--config lena.yaml --method lalm --set tol=0.01", "use --config lena-lalm.yaml"),
        ("--config peppers-thc --set method=ralm --set r2=1", "use --config peppers.yaml"),
        ("--config lena --set max_iterations=5", "stopped at max_iterations (5)"),
        ("--stack volume", "no depth axis"),
    ],
)
def test_warnings(options, words):
    assert words in denoise(save("a.png"), "-o", "b.png", *options.split()).err
    assert denoise("a.png", "-o", "b.png", *options.split(), "-q").err == ""


def test_twelve_bits_in_sixteen_matter_to_a_preset_only():
    save("a.tif", picture().astype(np.uint16) * 16)
    preset = ("a.tif", "-o", "b.tif", "--config", "lena")
    assert "--data-range, perhaps to 4095" in denoise(*preset).err
    assert "warning" not in denoise(*preset, "--data-range", 4095).err
    assert "warning" not in denoise("a.tif", "-o", "b.tif").err


def test_a_traceback_needs_verbose():
    Path("a.png").write_text("not an image")
    plain, verbose = (elastica("denoise", "a.png", "-o", "b.png", *v) for v in ([], ["-v"]))
    assert plain.status == verbose.status == 1
    assert plain.err.startswith("error: a.png: ") and plain.err.count("\n") == 1
    assert "Traceback" in verbose.err


def test_a_reference_of_another_shape_fails_the_file():
    save("a.png"), save("small.png", picture((32, 32)))
    finished = elastica("denoise", "a.png", "-o", "b.png", "--reference", "small.png")
    assert finished.status == 1 and "64 × 80" in finished.err and "32 × 32" in finished.err


def test_without_the_kernel_numpy_runs_and_the_tool_says_so(monkeypatch):
    monkeypatch.setattr(native, "_native", None)
    monkeypatch.setattr(native, "instruction_set", native.instruction_set.__wrapped__)
    monkeypatch.delenv("ELASTICA_KERNEL", raising=False)
    assert "not built" in denoise(save("a.png"), "-o", "b.png", "--refine", "--log", "m.csv").err
    assert rows("m.csv")[0]["backend"] == "numpy"
    assert "not built" in elastica("--version").out
    assert "not built" in refused("denoise", "a.png", "-o", "b.png", "--backend", "native")


@pytest.mark.skipif(os.name == "nt", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("colour", [True, False])
def test_a_terminal_gets_a_bar_and_colour_unless_no_color(colour):
    import pty
    import re

    save_folder("in")
    save("in/[bold]flat.png", np.zeros((9, 9), np.uint8))
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "NO_COLOR": "" if colour else "1"}
    spawn("denoise", "in", "-o", "out", capture_output=False, stderr=theirs, env=environment)
    os.close(theirs)
    shown = b""
    while b"metrics.csv" not in shown:
        shown += os.read(ours, 2**16)
    os.close(ours)
    assert b"100%" in shown and b"[bold]flat.png" in shown
    assert bool(re.search(rb"\x1b\[(\d+;)*3\d[;m]", shown)) == colour


def test_a_pipe_gets_plain_lines():
    save_folder("in")
    finished = spawn("denoise", "in", "-o", "out", text=True)
    assert finished.stdout == "" and "\x1b" not in finished.stderr
    assert finished.stderr.startswith("Denoised 3 images")
