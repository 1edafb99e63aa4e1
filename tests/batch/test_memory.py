"""Large images within a budget."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr

from elastica_cli import denoise as denoise_array
from elastica_cli.batch.request import Request
from elastica_cli.batch.runner import Batch
from tests.commands import denoise, elastica, images_in, load, picture, refused, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")
MEASURED = """
import re, sys
from elastica_cli.cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def large(side):
    return np.tile(picture((side // 4, side // 4), dtype=np.float32) * 16, (4, 4))


@pytest.mark.skipif(not Path("/proc").exists(), reason="reads the peak from /proc")
@pytest.mark.parametrize(
    ("name", "options"),
    [("a.tif", {"tile": (256, 256), "compression": "zstd"}), ("a.tif", {}), ("a.npy", {})],
)
def test_an_image_larger_than_the_budget_streams_within_it(name, options):
    pixels = large(4400).astype(np.float64)
    arguments = ["denoise", save(name, pixels, **options), "-o", f"out/{name}"]
    budget = 140 * 2**20
    command = [sys.executable, "-c", MEASURED, *arguments, "--max-memory", str(budget)]
    peak = 1024 * int(subprocess.run(command, capture_output=True, check=True).stdout)
    assert peak < budget < pixels.nbytes
    assert np.abs(load(f"out/{name}") - denoise_array(pixels)).max() < 1e-4 * 4095


def test_scores_and_zarr_stream_too():
    zarr.create_array("a.zarr", data=large(1200).astype(np.uint16), chunks=(300, 250))
    options = ("--add-noise", "--data-range", 4095, "--log", "log.csv")
    denoise("a.zarr", "-o", "whole.zarr", *options)
    denoise("a.zarr", "-o", "streamed.zarr", *options, "--max-memory", "128M")
    whole, streamed = rows("log.csv")
    assert float(streamed["psnr"]) == pytest.approx(float(whole["psnr"]), abs=1e-4)
    assert np.abs(zarr.load("whole.zarr") * 1.0 - zarr.load("streamed.zarr")).max() <= 1


def test_what_must_be_held_whole_is_refused_with_the_way_out():
    save("a.png", np.zeros((4000, 4000), np.uint8))
    save("b.tif", large(1600))
    for arguments, words in (
        ("a.png -o x.tif", "this PNG must be held whole"),
        ("b.tif -o x.tif --config lena --data-range 4095", "tol=0"),
    ):
        finished = elastica("denoise", *arguments.split(), "--max-memory", "128M")
        assert finished.status == 1 and words in finished.err
    assert "too little" in refused("denoise", "a.png", "-o", "x.png", "--max-memory", "10M")


@pytest.mark.parametrize("budget", ["140M", "4G"])
def test_results_do_not_depend_on_jobs(budget):
    for i, side in enumerate((64, 1200, 300, 900)):
        save(f"in/{i}.tif", picture((side, side), seed=i, dtype=np.float32))
    for jobs in (1, 2, 7):
        denoise("in", "-o", jobs, "-j", jobs, "--max-memory", budget, "--strength", 4)
    assert images_in("1") == images_in("2") == images_in("7")


def test_progress_moves_within_one_image():
    save("a.tif", large(2000))
    steps = []
    Batch(Request(("a.tif",), "b.tif")).run(lambda *_: None, steps.append)
    assert sum(steps) == pytest.approx(1) and max(steps) < 0.2
