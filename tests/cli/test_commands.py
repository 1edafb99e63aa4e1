"""The program, and the commands that only look."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from elastica_cli import __version__, native
from elastica_cli.cli.program import COMMANDS
from elastica_cli.presets import bundled_presets, load_preset
from tests.commands import elastica, picture, refused, save, spawn

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_help_imports_no_numpy():
    script = (
        "import sys; from elastica_cli.cli import main\n"
        f"for command in [[], *([name] for name in {COMMANDS})]: main([*command, '--help'])\n"
        "sys.exit('numpy' in sys.modules)"
    )
    finished = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert finished.returncode == 0
    assert finished.stdout.count("Examples:") == len(COMMANDS) + 1
    assert "\nScoring:\n" in finished.stdout


def test_version_names_the_kernel():
    expected = f"elastica {__version__}, kernel: {native.instruction_set() or 'none'}"
    assert elastica("--version").out.startswith(expected)


def test_a_wrong_command_gets_the_right_one():
    assert "did you mean 'denoise'" in refused("denoize")
    assert "elastica denoise a.png" in refused(save("a.png"), "-o", "b.png")
    assert "--output" in refused("denoise", "a.png")


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("elastica den", "plain,denoise"),
        ("elastica denoise --config peppers-l", "plain,peppers-lalm"),
        ("elastica presets rings-lalmn", "plain,rings-lalmn"),
        ("elastica denoise --method th", "plain,thc"),
        ("elastica denoise -o ou", "file,ou"),
    ],
)
def test_completion(line, offered):
    variables = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    environment = os.environ | variables | {"_ELASTICA_COMPLETE": "bash_complete"}
    assert spawn(env=environment, text=True).stdout.split() == [offered]


def test_every_preset_is_listed_and_prints_as_itself():
    listed = [line.split()[0] for line in elastica("presets").out.splitlines()]
    assert listed == list(bundled_presets())
    for name in listed:
        Path("mine.yaml").write_text(elastica("presets", name).out)
        mine, bundled = load_preset("mine.yaml"), load_preset(name)
        assert (mine.method, mine.values) == (bundled.method, bundled.values)


def test_inspect_shows_axes_range_and_each_channels_noise():
    planes = [[picture((128, 128), sigma, seed, "f4") for sigma in (3, 12)] for seed in range(3)]
    stack = np.array(planes)
    stack[0, 0, 0, :5] = np.nan
    save("in/a.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    Path("in/b.png").touch()
    finished = elastica("inspect", "in", "--json")
    good, bad = strict_json(finished.out)
    assert finished.status == 1 and "empty" in bad["error"]
    assert [good[k] for k in ("axes", "flavour", "dtype", "missing")] == [
        "TCYX",
        "ImageJ",
        "float32",
        5,
    ]
    assert good["range"] == [np.nanmin(stack), np.nanmax(stack)]
    assert [noise["sigma"] for noise in good["noise"]] == pytest.approx([3, 12], rel=0.1)
    text = elastica("inspect", "in/a.tif").out
    assert "128 × 128 pixels, 2 channels, 3 time points" in text and "channel 2: sigma" in text


def test_metrics_are_scikit_images():
    clean, noisy = picture((64, 80, 3), noise=0), picture((64, 80, 3))
    save("clean/a.png", clean), save("test/a.tif", noisy)
    scores = strict_json(elastica("metrics", "clean/a.png", "test/a.tif", "--json").out)
    assert scores["psnr"] == pytest.approx(peak_signal_noise_ratio(clean, noisy))
    assert scores["ssim"] == pytest.approx(structural_similarity(clean, noisy, channel_axis=-1))
    assert f"{scores['psnr']:.3f}" in elastica("metrics", "clean", "test").out


def test_metrics_go_on_past_a_file_without_a_counterpart():
    save("clean/b.png"), save("test/a.png"), save("test/b.png")
    finished = elastica("metrics", "clean", "test", "--json")
    lone, same = strict_json(finished.out)
    assert finished.status == 1 and "no file of this name" in lone["error"]
    assert (same["psnr"], same["nmse"]) == (None, 0)


def test_a_file_without_data_does_not_spoil_the_mean_score():
    for folder, seed in (("a", 0), ("b", 1)):
        save(f"{folder}/full.tif", picture(seed=seed, dtype=np.float32) / 255)
        save(f"{folder}/void.tif", np.full((9, 9), np.nan, np.float32))
    finished = elastica("metrics", "a", "b")
    _, full, _, mean = (line.split() for line in finished.out.splitlines())
    assert mean[:-1] == full[:-1] and "no pixel holds data" in finished.err
