"""A file that comes back as it was is told from one that was denoised, wherever that is said."""

import json
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from elastica_cli.engine.ranges import is_unchanged
from tests.commands import COMMAND, denoise, picture, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")

DRAWING = np.where(picture(noise=0) > 130, 200, 20).astype(np.uint8)


def test_the_summary_the_log_and_the_report_count_them_apart():
    save("in/a.png"), save("in/b.png", DRAWING), save("in/c.png", DRAWING.T.copy())
    said = denoise("in", "-o", "out", "--report", "r.html").err
    assert re.search(r"^Denoised 1 image in .*; 2 written unchanged$", said, re.MULTILINE)
    block = re.search(r'id="run">(.*?)</script>', Path("r.html").read_text("utf-8"))[1]
    assert [row["unchanged"] for row in json.loads(block)["rows"]] == [False, True, True]

    said = denoise("in", "-o", "out", "--resume").err
    assert "3 already done" in said and "unchanged" not in said
    log = rows("out/metrics.csv")
    assert [row["status"] for row in log] == ["ok"] * 3 + ["skipped"] * 3
    assert [row["message"].count("unchanged") for row in log] == [0, 1, 1] * 2


@pytest.mark.parametrize(
    ("pixels", "options", "unchanged"),
    [
        (picture(), ["--strength", 0], True),
        (picture(), ["--sigma", 0, "--dtype", "float32"], True),
        (picture(), ["--sigma", 0.001], True),
        (DRAWING, ["--despike"], True),
        (DRAWING, ["--reference", "a.npy"], True),
        (np.where(DRAWING > 99, np.nan, 1), [], True),
        (DRAWING, ["--repair", "mask.png"], False),
        (DRAWING, ["--add-noise", "--strength", 0], False),
        (picture(), [], False),
    ],
)
def test_the_pixels_decide_and_not_the_options(pixels, options, unchanged):
    save("a.npy", pixels), save("mask.png", np.eye(*DRAWING.shape, dtype=np.uint8))
    said = denoise("a.npy", "-o", "b.npy", "--log", "log.csv", *options).err
    (row,) = rows("log.csv")
    assert np.array_equal(np.load("b.npy"), pixels, equal_nan=True) == unchanged
    assert ("unchanged" in row["message"]) == ("b.npy: unchanged" in said) == unchanged
    assert not (unchanged and "mended" in said)


def test_one_sample_anywhere_is_a_change():
    before = np.zeros((3, 700, 700), np.uint8)
    after = before.astype(np.float32)
    assert is_unchanged(before, after)
    after[-1, -1, -1] = np.nan
    assert not is_unchanged(before, after)


def test_a_jpeg_in_which_nothing_was_mended_is_not_encoded_again():
    source = save("a.jpg", np.full((32, 32), 99, np.uint8))
    denoise(source, "-o", "b.jpg", "--despike")
    assert Path("b.jpg").read_bytes() == source.read_bytes()


@pytest.mark.parametrize("source", ["a.fits", "a.npy"])
@pytest.mark.parametrize("pixels", [DRAWING, picture()], ids=["drawing", "noisy"])
def test_fits_has_a_history_only_if_something_was_done(source, pixels):
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", pixels), save("a.npy", pixels)
    denoise(source, "-o", "b.fits")
    assert ("HISTORY" in fits.getheader("b.fits")) == (pixels is not DRAWING)


def test_an_unchanged_slice_is_not_derived_but_stays_in_its_series():
    pydicom = pytest.importorskip("pydicom")
    from tests.cli.scans import ct

    ct("in/1.dcm", picture()), ct("in/2.dcm", DRAWING)
    denoise("in", "-o", "out")
    old, denoised, same = map(pydicom.dcmread, ("in/2.dcm", "out/1.dcm", "out/2.dcm"))
    assert denoised.ImageType[0] == "DERIVED" and "Denoised" in denoised.DerivationDescription
    assert same.ImageType == old.ImageType and b"enoised" not in Path("out/2.dcm").read_bytes()
    assert same.SeriesInstanceUID == denoised.SeriesInstanceUID != old.SeriesInstanceUID
    assert len({each.SOPInstanceUID for each in (old, denoised, same)}) == 3


@pytest.mark.parametrize(
    ("arguments", "is_offered"),
    [
        (["in/a.png"], True),
        (["in/a.png", "--strength", 2], True),
        (["in/a.png", "-q"], False),
        (["in/a.png", "--effort", "fast"], False),
        (["in/a.png", "--refine"], False),
        (["in/a.png", "--method", "rof"], False),
        (["in/a.png", "--set", "lambda=20", "--set", "tol=1e-2"], False),
        (["in/a.png", "--strength", 0, "--despike"], False),
        (["drawing.png"], False),
        (["movie.tif"], False),
        (["in"], False),
    ],
)
def test_the_best_effort_is_offered_after_one_image_at_the_default(
    arguments, is_offered, monkeypatch
):
    from elastica_cli.cli.terminal import Terminal

    monkeypatch.setattr(Terminal, "hint", Terminal.say)
    save("in/a.png"), save("drawing.png", DRAWING)
    save("movie.tif", np.stack([picture(), picture(seed=1)]), imagej=True, metadata={"axes": "TYX"})
    assert denoise(*arguments, "-o", "out/").err.count("--effort best") == is_offered


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_only_a_terminal_gets_the_offer():
    call = str(save("a.png")), "-o", "b.png"
    assert "--effort" not in denoise(*call).err
    screen, terminal = os.openpty()
    environment = os.environ | {"TERM": "dumb"}
    subprocess.run([*COMMAND, "denoise", *call], stderr=terminal, env=environment, check=True)
    os.close(terminal)
    with open(screen, "rb", buffering=0) as stream:
        _, offer = stream.readline(), stream.readline()
    assert offer.rstrip().endswith(b"add --effort best")
