"""A warning's advice works on the file that caused it. Each test reads it, and does as it says."""

import ast
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

import elastica_cli
from elastica_cli.engine import components
from tests.commands import denoise, elastica, load, picture, save, save_folder

pytestmark = pytest.mark.usefixtures("in_empty_folder")

CLEAN, NOISY = picture((64, 80), noise=0), picture((64, 80))
DRAWING = np.kron(np.indices((8, 10)).sum(axis=0) % 2, np.ones((8, 8), np.uint8)).astype(np.uint8)
COUNTS = np.random.default_rng(0).poisson(0.3, (128, 128)).astype(np.uint8)


def advised(text, pattern):
    """Return the words of the advice, which the pattern's group must find."""
    found = re.search(pattern, text)
    assert found, text
    return found[1].split()


def in_python(image, **options):
    """Return the result, and all warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = np.asarray(elastica_cli.denoise(image, **options))
    return result, "\n".join(str(each.message) for each in caught)


def keyword(text, pattern):
    """Return advice such as `sigma=3` as an argument."""
    name, _, value = " ".join(advised(text, pattern)).partition("=")
    return {name: np.float32 if value == "np.float32" else ast.literal_eval(value)}


def error(result, truth=CLEAN):
    return np.sqrt(np.mean(np.square(result - truth.astype(float))))


def mosaic_of(scene):
    return scene * np.tile([[1, 0.5], [0.5, 0.2]], np.array(scene.shape) // 2)


@pytest.mark.parametrize(
    "drawing",
    [200 * DRAWING, 9000 * DRAWING.astype("i2") - 4000, 3e-9 * DRAWING, 1e12 * DRAWING],
    ids=["8 bits", "signed", "tiny", "huge"],
)
def test_no_noise_gets_a_sigma_in_the_files_own_range(drawing):
    save("a.npy", drawing)
    flags = advised(denoise("a.npy", "-o", "b.npy").err, r"no noise was found.*as in (.*)")
    assert "no noise" not in denoise("a.npy", "-o", "b.npy", *flags).err
    assert 0 < error(load("b.npy"), drawing) < 0.2 * np.ptp(drawing)

    assert advised(elastica("inspect", "a.npy").out, r"none found.*as in (.*)") == flags
    result, said = in_python(drawing, **keyword(in_python(drawing)[1], r"as in (.*)"))
    assert "no noise" not in said and np.array_equal(result, load("b.npy"))


def test_the_sigma_removes_noise_that_was_missed(monkeypatch):
    monkeypatch.setattr(components, "measure_noise", lambda sample: None)
    noisy = picture(noise=4)
    save("a.png", noisy)
    flags = advised(denoise("a.png", "-o", "b.png").err, r"as in (.*)")
    denoise("a.png", "-o", "b.png", *flags)
    assert float(flags[1]) == pytest.approx(4, rel=0.2)
    assert error(load("b.png")) < error(noisy) / 2

    sheet = "compare", "a.png", "-o", "sheet.png", "--strengths", "0,1"
    assert advised(elastica(*sheet).err, r"alike.*as in (.*)") == flags
    assert "warning" not in elastica(*sheet, *flags).err


def test_the_sigma_suits_a_picture_of_two_counts():
    clean = (CLEAN > 130).astype(np.uint8)
    specked = clean ^ (np.random.default_rng(0).random(clean.shape) < 0.03)
    result, _ = in_python(specked, **keyword(in_python(specked)[1], r"as in (.*)"))
    assert error(result, clean) < error(specked, clean)


def test_a_lazy_array_gets_the_same_sigma():
    lazy = pytest.importorskip("dask.array").from_array(200 * DRAWING, chunks=40)
    assert advised(in_python(lazy)[1], r"as in (.*)") == advised(
        in_python(200 * DRAWING)[1], r"as in (.*)"
    )


def test_one_bit_gets_no_advice_as_nothing_would_change_it():
    save("a.npy", DRAWING > 0)
    said = denoise("a.npy", "-o", "b.npy").err
    assert "no noise was found" in said and "--sigma" not in said


def test_noise_that_is_too_doubtful_to_remove_is_still_reported(monkeypatch):
    monkeypatch.setattr(components, "is_futile", lambda noise, doses: noise.no_noise_logit > 0)
    measure = components.measure_noise
    monkeypatch.setattr(
        components, "measure_noise", lambda x: replace(measure(x), no_noise_logit=1)
    )
    save("a.png", NOISY)
    said = denoise("a.png", "-o", "b.png").err
    flags = advised(said, r"hard to tell.*pixels are unchanged.*as in (.*)")
    assert np.array_equal(load("b.png"), NOISY)
    sigma = np.std(NOISY * 1.0 - CLEAN)
    assert elastica_cli.estimate_noise(NOISY).sigma == pytest.approx(sigma, rel=0.15)
    [shown] = advised(elastica("inspect", "a.png").out, r"noise +sigma ([\d.]+)")
    assert float(shown) == pytest.approx(sigma, rel=0.15)
    assert "hard to tell" in elastica("compare", "a.png", "-o", "sheet.png").err
    denoise("a.png", "-o", "c.png", *flags)
    assert error(load("c.png")) < 0.8 * error(NOISY)


def test_in_doubt_more_strength_or_a_sigma_removes_more(monkeypatch):
    measure = components.measure_noise

    def too_little(sample):
        noise = measure(sample)
        return replace(noise, spectra=noise.spectra / 36, lowered=True)

    monkeypatch.setattr(components, "measure_noise", too_little)
    save("a.png", NOISY)
    said = denoise("a.png", "-o", "b.png").err
    (more,), (given,) = advised(said, r"stays, raise (\S+)"), advised(said, r"or give (\S+)")
    denoise("a.png", "-o", "c.png", more, 3)
    assert "warning" not in denoise("a.png", "-o", "d.png", given, 12).err
    assert max(error(load("c.png")), error(load("d.png"))) < 0.8 * error(load("b.png"))
    assert "raise strength or give sigma" in in_python(NOISY)[1]


@pytest.mark.parametrize(
    "given",
    [{"max_iterations": 2}, {"max_iterations": 2, "tol": 1e-3}, {"lambda": 12, "tol": 1e-12}],
)
def test_a_run_that_was_cut_short(given):
    save("a.png", NOISY)
    call = "a.png", "-o", "b.png", *(f"--set={key}={value}" for key, value in given.items())
    flags = advised(denoise(*call).err, r"stopped at.* with (--set .*)")
    assert "stopped" not in denoise(*call, *flags).err

    more = keyword(in_python(NOISY, parameters=given)[1], r"with (parameters=.*)")
    assert "stopped" not in in_python(NOISY, parameters=given | more["parameters"])[1]


@pytest.mark.parametrize(
    ("output", "options", "words"),
    [
        ("b.npy", [], "use"),
        ("b.png", [], "write TIFF with"),
        ("b.jpg", ["--quality", 90], "drop --quality and write TIFF with"),
    ],
)
def test_rounded_counts_keep_their_mean_as_floats(output, options, words):
    call = save("a.png", COUNTS), "--sigma", 0.55
    said = denoise(*call, "-o", output, *options).err
    flags = advised(said, rf"for counts this low, {words} (--dtype \S+)")
    output = "b.tif" if "TIFF" in words else output
    assert "rounding" not in denoise(*call, "-o", output, *flags).err
    assert load(output).mean() == pytest.approx(COUNTS.mean(), rel=0.02)


def test_rounded_counts_in_python():
    option = keyword(in_python(COUNTS, sigma=0.55)[1], r"this low, pass (.*)")
    result, said = in_python(COUNTS, sigma=0.55, **option)
    assert not said and result.mean() == pytest.approx(COUNTS.mean(), rel=0.02)


def with_spikes(pixels):
    return np.where(np.random.default_rng(1).random(pixels.shape) < 0.005, 255, pixels)


def with_stripes(pixels):
    return pixels + np.random.default_rng(1).normal(0, 10, (len(pixels), 1))


@pytest.mark.parametrize("spoil", [with_spikes, with_stripes])
def test_a_defect_is_mended_by_its_option(spoil):
    clean = picture((192, 192), 0, dtype="f4")
    spoiled = spoil(picture((192, 192), 3, dtype="f4"))
    flags = advised(denoise(save("a.npy", spoiled), "-o", "b.npy").err, r"seems.*; try (.*)")
    assert flags[0] not in denoise("a.npy", "-o", "c.npy", *flags).err
    assert error(load("c.npy"), clean) < error(load("b.npy"), clean) / 2

    result, said = in_python(spoiled, **keyword(in_python(spoiled)[1], r"seems.*; try (.*)"))
    assert flags[0][2:] not in said and np.array_equal(result, load("c.npy"))


def test_a_striped_mosaic_is_developed_first():
    raw = with_stripes(mosaic_of(picture((384, 384), 0, dtype="f4") + 200))
    raw += np.random.default_rng(2).normal(0, 3, raw.shape)
    said = denoise(save("a.npy", raw), "-o", "b.npy", "--destripe").err
    flags = advised(said, r"(\S+) does not work on a mosaic; develop it first")
    save("developed.npy", np.dstack([raw[::2, ::2], raw[::2, 1::2], raw[1::2, 1::2]]))
    assert "1 plane destriped" in denoise("developed.npy", "-o", "b.npy", *flags).err


def test_a_movie_is_advised_only_where_its_frames_can_be_merged():
    frames = np.stack([picture(seed=t) for t in range(5)])
    save("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    flags = advised(denoise("a.tif", "-o", "b.tif").err, r"time series, so (.*) would")
    assert "time series" not in denoise("a.tif", "-o", "c.tif", *flags).err
    assert error(load("c.tif")) < error(load("b.tif"))
    fixed = "--set", "lambda=20", "--set", "tol=1e-2", "--refine"
    assert "time series" not in denoise("a.tif", "-o", "d.tif", *fixed).err


@pytest.mark.parametrize("pixels", [16 * NOISY.astype("u2"), NOISY.astype("f4")])
def test_values_that_do_not_fit_the_data_range(pixels):
    pattern = r"as white; set (\S+, perhaps to \S+)"
    call = save("a.tif", pixels), "-o", "b.tif", "--config", "lena", "--set", "tol=1e-2"
    for command in (["denoise", *call], ["metrics", "a.tif", "b.tif"]):
        flag, *_, value = advised(elastica(*command).err, pattern)
        followed = elastica(*command, flag.rstrip(","), value)
        assert followed.status == 0 and "as white" not in followed.err
    options = {"config": "lena", "parameters": {"tol": 1e-2}}
    name, *_, value = advised(in_python(pixels, **options)[1], pattern)
    assert "as white" not in in_python(pixels, **options, **{name.rstrip(","): float(value)})[1]


@pytest.mark.parametrize(
    "fixed",
    [
        {"--config": "lena"},
        {"--set lambda": "12"},
        {"--config": "lena", "--set lambda": "12"},
        {"--config": "mine.yaml", "--set lambda": "12"},
        {"--config": "lena", "--reference": "a.png"},
    ],
)
def test_a_lambda_for_far_more_noise(fixed):
    def run(options, *more):
        words = " ".join(f"{k}{'=' if ' ' in k else ' '}{v}" for k, v in options.items()).split()
        return denoise("a.png", "-o", "b.png", "--set", "tol=1e-2", *words, *more).err

    save("a.png", picture(noise=2)), Path("mine.yaml").write_text("b: 0.02")
    said = run(fixed)
    dropped = " ".join(advised(said, r"detail is lost;.* drop (.*)")).split(" and ")
    assert "automatic mode" in run({k: v for k, v in fixed.items() if k not in dropped})
    assert ("--add-noise" in said) == ("--reference" not in fixed)
    if "--add-noise" in said:
        assert "detail is lost" not in run(fixed, "--add-noise")


def test_a_lambda_for_far_more_noise_in_python():
    faint = picture(noise=2)
    smoothed, said = in_python(faint, config="lena", parameters={"lambda": 12, "tol": 1e-2})
    assert "drop config and lambda" in said
    assert error(in_python(faint)[0]) < error(smoothed)


@pytest.mark.parametrize(("output", "then"), [("b.png", "b.png"), ("b.jpg", "b.tif")])
def test_a_fourth_stain(output, then):
    stains = picture((64, 80, 4))
    said = denoise(save("a.png", stains), "-o", output).err
    flag, *more = advised(said, r"like the other channels, add (.*)")
    assert ("TIFF" in more) == (output != then)
    assert "looks like data" not in denoise("a.png", "-o", then, flag.rstrip(",")).err
    assert error(load(then)[..., 3]) < error(stains[..., 3]) / 2


def test_colour_and_a_fourth_stain_in_python():
    stains = picture((24, 32, 4))
    options = keyword(in_python(stains)[1], r"narrow planes; pass (\S+)")
    options |= keyword(in_python(stains, **options)[1], r"other channels, pass (\S+)")
    result, said = in_python(stains, **options)
    clean = picture((24, 32), 0)
    assert "pass" not in said and error(result[..., 3], clean) < 0.7 * error(stains[..., 3], clean)


def test_missing_samples_in_python_need_floats():
    holed = np.where(DRAWING, np.nan, NOISY)
    assert "choose a wider float dtype" in in_python(holed, dtype="u1")[1]
    result, said = in_python(holed, dtype="f4")
    assert "dtype" not in said and np.array_equal(np.isnan(result), DRAWING)


def test_nodata_in_a_lossy_format():
    call = save("a.png", NOISY * DRAWING), "--nodata", 0
    said = denoise(*call, "-o", "b.jpg", "--quality", 80).err
    assert "to be sure of them, drop --quality and write TIFF" in said
    assert "lossy" not in denoise(*call, "-o", "b.tif").err
    assert np.array_equal(load("b.tif") == 0, DRAWING == 0)


@pytest.mark.parametrize("output", ["b.jpg", "b.gif"])
def test_a_format_that_loses_samples(output):
    colour = picture((64, 80, 3))
    call = save("a.png", colour), "--strength", 0
    (title,) = advised(denoise(*call, "-o", output).err, r"; write (\w+)")
    assert "warning" not in denoise(*call, "-o", f"b.{title.lower()}").err
    assert np.array_equal(np.asarray(PIL.Image.open(f"b.{title.lower()}")), colour)


def test_further_pictures_go_into_a_tiff(shared_data):
    pytest.importorskip("pi_heif")
    source = shared_data / "more-formats/HEIC/zPug_3.heic"
    assert "the others too, write TIFF" in denoise(source, "-o", "b.png").err
    assert "the others" not in denoise(source, "-o", "b.tif").err
    with tifffile.TiffFile("b.tif") as file:
        assert len(file.pages) == 3
    said = elastica("compare", source, "-o", "sheet.png", "--strengths", 1).err
    assert "the first of 3" in said and "TIFF" not in said


@pytest.mark.parametrize("axes", ["CYX", "CYXS"])
def test_channel_names_go_into_an_ome_store_if_one_can_hold_the_image(axes):
    pytest.importorskip("zarr")
    pixels = np.stack([picture((16, 24, 3)[: len(axes) - 1])] * 2)
    save("a.ome.tif", pixels, metadata={"axes": axes, "Channel": {"Name": ["DAPI", "GFP"]}})
    said = denoise("a.ome.tif", "-o", "b.zarr", "--strength", 0).err
    followed = denoise("a.ome.tif", "-o", "b.ome.zarr", "--strength", 0).err
    assert "channel names" in said
    assert ("name the output .ome.zarr" in said) == ("channel names" not in followed)


def test_an_output_that_was_meant_as_a_folder():
    said = denoise(save("a.png"), "-o", "out").err
    flags = advised(said, r"for a folder, remove that file and write (.*)")
    Path("out").unlink()
    assert "warning" not in denoise("a.png", *flags).err and Path("out/a.png").exists()
    assert "remove" not in denoise("a.png", "-o", "other", "--dry-run").err


def test_what_a_folder_run_left_out_can_be_named():
    save_folder("in", 1), save("in/slide.tif").rename("in/slide.svs")
    denoise("in", "-o", "in/done")
    said = denoise("in", "-o", "out", "-r").err
    for number, pattern in enumerate([r"\((\S+)\); rename to .tif, or name", r"\((\S+)\); name"]):
        denoise(*advised(said, pattern), "-o", f"again{number}/")
        assert any(Path(f"again{number}").glob("[0s]*"))


@pytest.mark.parametrize("own_file", [False, True])
def test_a_preset_of_another_method(own_file):
    if own_file:
        Path("lena.yaml").write_text("method: lalm\nlambda: 12")
    call = save("a.png"), "-o", "b.png", "--method", "ralm", "--dry-run"
    said = denoise(*call, "--config", "lena.yaml" if own_file else "lena-lalm").err
    assert "warning" not in denoise(*call, *advised(said, r"for ralm, use (.*)")).err
