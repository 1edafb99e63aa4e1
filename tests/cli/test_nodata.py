"""--nodata and `nodata=`. The independent answer is the same picture with NaN in its gaps."""

import json
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
import zarr
from skimage.metrics import peak_signal_noise_ratio

import elastica_cli
from tests.commands import denoise, elastica, load, picture, refused, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")
GAP = np.zeros((64, 80), bool)
GAP[10:30, 20:50] = GAP[50, ::7] = True
NODATA_TAG = 42113


def holed(value, dtype):
    pixels = picture().astype(dtype)
    pixels[GAP] = value
    return pixels


def assert_denoised_around(result, pixels, gap=GAP):
    expected = elastica_cli.denoise(np.where(gap, np.nan, picture()))
    assert np.array_equal(result[gap], pixels[gap])
    assert abs(result - expected)[~gap].max() < 2


@pytest.mark.parametrize(
    ("name", "dtype", "value"),
    [
        ("a.png", "uint8", "0"),
        ("a.png", "uint16", "65535"),
        ("a.tif", "int16", "-9999"),
        ("a.tif", "float32", "-999.9"),
        ("a.npy", "float32", "-3.4028235e38"),
        ("a.npy", "uint64", str(2**64 - 1)),
    ],
)
def test_missing_samples_stay_and_do_not_leak(name, dtype, value):
    number = json.loads(value)
    pixels = holed(number, dtype)
    assert "warning" not in denoise(save(name, pixels), "-o", f"o{name}", "--nodata", value).err
    assert_denoised_around(result := load(f"o{name}"), pixels)
    assert np.array_equal(elastica_cli.denoise(pixels, nodata=number), result)
    lazy = elastica_cli.denoise(da.from_array(pixels, chunks=40), nodata=number)
    assert np.array_equal(lazy.compute(), result)


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("format", ["tif", "png", "zarr", "fits", "h5", "dcm"])
def test_no_output_declares_the_value(name, format):
    save(name, holed(7, "uint16"))
    assert "nodata" not in denoise(name, "-o", "out/", "--format", format, "--nodata", 7).err
    (facts,) = json.loads(elastica("inspect", f"out/a.{format}", "--json").out)
    assert (facts["nodata"], facts["missing"], facts["range"][0]) == (None, 0, 7)
    (facts,) = json.loads(elastica("inspect", f"out/a.{format}", "--json", "--nodata", 7).out)
    assert (facts["nodata"], facts["missing"]) == (7, GAP.sum())


def test_a_declared_value_stays_missing_and_stays_the_declared_one():
    pixels, gap = holed(-5, "int16"), GAP.copy()
    pixels[40:46], gap[40:46] = 999, True
    save("a.tif", pixels, extratags=[(NODATA_TAG, "s", 0, "999", True)])
    for output in ("b.tif", "b.ome.tif"):
        denoise("a.tif", "-o", output, "--nodata", -5)
        assert_denoised_around(load(output), pixels, gap)
        with tifffile.TiffFile(output) as file:
            assert file.pages[0].tags[NODATA_TAG].value == "999"


@pytest.mark.parametrize(
    ("dtype", "value"), [("uint8", -1), ("uint8", 256), ("uint8", 99.5), ("float32", 1e-60)]
)
def test_a_value_that_the_type_cannot_hold_marks_nothing(dtype, value):
    pixels = (picture(noise=25, dtype=float) - 30).clip(0, 255).round().astype(dtype)
    assert {0, 99, 100} <= {*pixels.flat}
    assert "marks none" in denoise(save("a.npy", pixels), "-o", "b.npy", "--nodata", value).err
    assert "marks none" in elastica("metrics", "a.npy", "b.npy", "--nodata", value).err
    with pytest.warns(UserWarning, match="marks none"):
        assert np.array_equal(elastica_cli.denoise(pixels, nodata=value), load("b.npy"))
    assert np.array_equal(elastica_cli.denoise(pixels), load("b.npy"))


def test_what_cannot_combine_says_why():
    pixels = holed(-9999, "int16")
    save("a.tif", pixels)
    assert "'none' is not a number" in refused("denoise", "a.tif", "-o", "b.tif", "--nodata=none")
    failed = elastica("denoise", "a.tif", "-o", "b.tif", "--nodata=-9999", "--dtype", "uint8")
    assert failed.status == 1 and "uint8 cannot mark" in failed.err
    assert not Path("b.tif").exists()
    with pytest.raises(elastica_cli.SettingsError, match="uint8 cannot hold"):
        elastica_cli.denoise(da.from_array(pixels), nodata=-9999, dtype="uint8")
    with pytest.raises(elastica_cli.SettingsError, match="one number"):
        elastica_cli.denoise(pixels, nodata=[1, 2])
    assert "may change the samples" in denoise(save("a.png"), "-o", "b.jpg", "--nodata", 0).err


def test_reduced_levels_leave_missing_samples_out():
    pixels = holed(-9999, "int16")
    with tifffile.TiffWriter("a.tif") as file:
        file.write(pixels, subifds=1, tile=(32, 32))
        file.write(pixels[::2, ::2], subfiletype=1, tile=(32, 32))
    denoise("a.tif", "-o", "b.tif", "--nodata", -9999)
    denoise("a.tif", "-o", "b.ome.zarr", "--nodata", -9999)
    with tifffile.TiffFile("b.tif") as file:
        assert NODATA_TAG not in file.pages[0].tags
        levels = file.series[0].levels[1].asarray(), zarr.open_array("b.ome.zarr/1")[:]
    for level in levels:
        assert np.array_equal(level < 0, GAP.reshape(32, 2, 40, 2).all(axis=(1, 3)))


def test_a_wider_type_keeps_the_rounded_value():
    pixels = holed(-0.1, "float32")
    denoise(save("a.npy", pixels), "-o", "b.npy", "--nodata", -0.1, "--dtype", "float64")
    assert_denoised_around(load("b.npy"), pixels)


def test_a_masked_array_has_both_kinds_of_gap_and_gains_no_more():
    pixels, mask = holed(100, "uint8"), np.zeros_like(GAP)
    mask[40:46] = True
    result = elastica_cli.denoise(np.ma.array(pixels, mask=mask), nodata=100)
    assert np.array_equal(result.mask, mask)
    assert np.array_equal(result.data == 100, pixels == 100)
    assert np.array_equal(result.data[mask], pixels[mask])
    assert np.diff(result.data[56:].astype(int)).std() < 8


def test_resume_and_the_log_know_the_value():
    save("in/a.png", holed(0, "uint8"))
    for value in (None, "nan", "0", "0.0", "1"):
        denoise("in", "-o", "out", "--resume", *(["--nodata", value] if value else []))
    log = rows("out/metrics.csv")
    assert [row["status"] for row in log] == ["ok", "skipped", "ok", "skipped", "ok"]
    assert [json.loads(row["settings"]).get("nodata") for row in log] == [None, None, 0, 0, 1]


def test_scores_leave_missing_samples_out():
    clean = picture(noise=0)
    save("clean.png", clean), save("a.tif", holed(-1, "float32"))
    expected = peak_signal_noise_ratio(clean[~GAP], picture()[~GAP])
    scores = json.loads(elastica("metrics", "clean.png", "a.tif", "--json", "--nodata", -1).out)
    denoise("a.tif", "-o", "b.tif", "--nodata", -1, "--reference", "clean.png", "--log", "l.csv")
    assert [scores["psnr"], float(rows("l.csv")[0]["psnr_noisy"])] == pytest.approx([expected] * 2)


def test_added_noise_that_is_clipped_to_the_value_is_still_denoised():
    save("a.png", np.where(GAP, 0, 10).astype("uint8"))
    denoise("a.png", "-o", "b.tif", "--nodata", 0, "--add-noise", "--dtype", "float32")
    assert np.array_equal(load("b.tif") == 0, GAP)
    assert np.mean(load("b.tif") == 10) < 0.01  # That would be the clean value, copied.


def test_the_report_and_the_sheet_show_gaps_as_those_of_nan():
    save("nan/a.npy", holed(np.nan, "float32")), save("marked/a.npy", holed(-9999, "float32"))

    def pictures(folder, *options):
        denoise(folder, "-o", f"{folder}-out", "--resume", "--report", "r.html", *options)
        parts = Path("r.html").read_text("utf-8").split(";base64,")[1:]
        return [part.partition('"')[0] for part in parts]

    expected = pictures("nan", "--compare-efforts")
    assert len(expected) > 4
    for _ in ("written", "skipped"):
        assert pictures("marked", "--compare-efforts", "--nodata", -9999) == expected
    for folder, options in (("nan", ()), ("marked", ("--nodata", -9999))):
        assert elastica("compare", f"{folder}/a.npy", "-o", f"{folder}.png", *options).status == 0
    # The title, above the pictures, has the option.
    assert np.array_equal(load("nan.png")[-150:], load("marked.png")[-150:])
