"""The options of `elastica denoise`."""

import json
import os
from pathlib import Path

import numpy as np
import PIL.Image
import PIL.ImageDraw
import pytest

from elastica_cli import denoise as denoise_array
from elastica_cli import native, solve
from elastica_cli.presets import bundled_presets, load_preset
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
        ("--quality 80", "JPEG and WebP"),
        ("--quality 0", "--quality"),
        ("--suffix _clean", "give -o a folder"),
        ("--suffix /..", "slash"),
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
        ("--set r4=3", "RALM does not use r4"),
        ("--method thc --set delta1=0.1", "THC does not use delta1"),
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


@pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
def test_the_keys_called_unused_are_those_that_change_nothing(method):
    f, fixed = picture((12, 12), dtype="f8") / 255, {"max_iterations": 6, "tol": 0}
    others = {
        key: "componentwise" if key == "shrinkage" else value / 2 or 0.5
        for key, value in method.defaults.as_preset().items()
        if key not in fixed
    }
    u = solve(f, method.name, fixed).u
    same = {
        k for k, v in others.items() if np.array_equal(u, solve(f, method.name, fixed | {k: v}).u)
    }
    assert same == set(method.unused)
    presets = [p for p in map(load_preset, bundled_presets()) if p.method == method.name]
    assert not [key for preset in presets for key in same if key in preset.values]


def test_a_presets_unused_key_is_named_unless_it_is_the_default():
    for value, is_named in ((3, True), (10, False)):
        Path("mine.yaml").write_text(f"r4: {value}")
        said = denoise(save("a.png"), "-o", "b.png", "--config", "mine.yaml").err
        assert ("mine.yaml: r4 has no effect" in said) == is_named


def test_the_summary_says_what_set_the_strength():
    save("in/a.png")
    for call in (("in/a.png", "-o", "b.png"), ("in", "-o", "out", "--overwrite")):
        assert "automatic mode" in denoise(*call).err
        said = denoise(*call, "--config", "lena").err
        assert "preset lena" in said and "automatic" not in said


def test_a_preset_on_a_nearly_clean_image_suggests_adding_noise():
    call = (save("a.png", picture(noise=1)), "-o", "b.png", "--config", "lena")
    assert "add --add-noise" in denoise(*call).err
    assert "warning" not in denoise(*call, "--add-noise").err
    save("a.png", picture(noise=20))
    assert "warning" not in denoise(*call).err


@pytest.mark.parametrize("name", ["a.npy", "a.png", "a.tif"])
def test_four_stains_get_a_warning_and_no_alpha_denoises_each(name):
    stains = picture((64, 80, 4))
    stains[:32, :, 3] = 0
    assert "--no-alpha" in denoise(save(name, stains), "-o", f"kept-{name}").err
    assert np.array_equal(load(f"kept-{name}")[:32], stains[:32])
    assert "warning" not in denoise(name, "-o", f"all-{name}", "--no-alpha", "--sigma", 12).err
    expected = denoise_array(stains, channel_axis=-1, separate_channels=True, sigma=12)
    assert np.array_equal(load(f"all-{name}"), expected)
    assert (expected[:32, :, :3] != stains[:32, :, :3]).any() and (expected != stains)[..., 3].any()


@pytest.mark.parametrize(("photons", "dtype"), [(0.1, "u1"), (1, "f4"), (180, "u1"), (900, "u2")])
def test_a_stain_looks_like_data_at_any_brightness(photons, dtype):
    stains = np.random.default_rng(0).poisson(photons, (64, 80, 4)).astype(dtype)
    assert "--no-alpha" in denoise(save("a.npy", stains), "-o", "b.npy", "--strength", 0).err


def test_real_transparency_is_not_taken_for_data():
    text = PIL.Image.new("L", (80, 64))
    PIL.ImageDraw.Draw(text).text((0, 0), "Thin, small\nlettering: iljt\n#%&@ 0123", 255)
    dither = np.indices((64, 80)).sum(axis=0) % 2 * 255
    for alpha in (255, np.asarray(text), picture(noise=0), dither):
        pixels = picture((64, 80, 4))
        pixels[..., 3] = alpha
        assert "alpha" not in denoise(save("a.png", pixels), "-o", "b.png").err


def test_quality_is_that_of_pillow_even_if_no_pixel_changes():
    def tables(path):
        with PIL.Image.open(path) as image:
            return image.quantization

    PIL.Image.fromarray(picture()).save("peer.jpg", quality=40)
    denoise(save("a.jpg"), "-o", "b.jpg", "--quality", 40, "--strength", 0)
    assert tables("b.jpg") == tables("peer.jpg")
    save("a.png", picture((64, 80, 3)))
    for quality in (20, 90):
        denoise("a.png", "-o", f"{quality}.webp", "--quality", quality, "--strength", 0)
    assert os.path.getsize("20.webp") < os.path.getsize("90.webp") < os.path.getsize("a.png") / 2


@pytest.mark.parametrize(
    ("option", "logged"), [("--quality=50", {"quality": 50}), ("--no-alpha", {"no_alpha": True})]
)
def test_quality_and_no_alpha_are_logged_and_part_of_the_resume_record(option, logged):
    save("in/a.jpg"), save("in/b.png")
    for options in ([], [option], [option]):
        denoise("in", "-o", "out", "--resume", *options)
    log = rows("out/metrics.csv")
    assert [row["status"] for row in log[::2]] == ["ok", "ok", "skipped"]
    assert json.loads(log[2]["settings"]).items() >= logged.items()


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
