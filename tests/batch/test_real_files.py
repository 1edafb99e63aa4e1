"""What users bring, through the whole command: only the noise changes."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from elastica_cli import denoise as denoise_array
from elastica_cli import files
from tests.commands import denoise, elastica, load, picture, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")
CLEAN, NOISY = picture(noise=0, dtype=float), picture(dtype=float)


def error(image, clean=CLEAN):
    return np.sqrt(np.mean((image - clean) ** 2))


def through(name, pixels, *options, **saving):
    denoise(save(name, pixels, **saving), "-o", f"out/{name}", *options)
    return load(f"out/{name}")


@pytest.mark.parametrize("samples", [2, 3, 4])
def test_sixteen_bit_png_keeps_its_depth_and_alpha(samples):
    pixels = (picture((64, 80, samples), dtype=float) * 250).astype(np.uint16)
    result = through("a.png", pixels)
    assert result.dtype == np.uint16 and len(np.unique(result[..., 0])) > 256
    assert error(result[..., 0] / 250) < 5
    assert np.array_equal(result[..., -1], pixels[..., -1]) == (samples != 3)


@pytest.mark.parametrize(
    ("dtype", "gain", "offset"),
    [("u2", 1, 0), ("u2", 16, 2000), ("i2", 9, -3000), ("f4", 1e-5, 0), ("f8", 1e6, -1e9)],
)
def test_any_units_come_back_as_well_denoised(dtype, gain, offset):
    result = through("a.tif", (NOISY * gain + offset).astype(dtype))
    assert result.dtype == dtype
    assert error((result - float(offset)) / gain) < 1.1 * error(denoise_array(NOISY)) < 5


@pytest.mark.parametrize("mark", [np.nan, np.inf, -9999])
@pytest.mark.parametrize("options", [(), ("--add-noise", "--data-range", 255)])
def test_missing_samples_stay_and_pull_nothing(mark, options):
    pixels = (CLEAN if options else NOISY).astype(np.float32)
    hole = np.zeros(pixels.shape, bool)
    hole[40:50, 50:70] = True
    pixels[hole] = mark
    result = through("a.tif", pixels, *options, extratags=[(42113, "s", 0, "-9999")])
    np.testing.assert_array_equal(result[hole], pixels[hole])
    assert np.abs(result - CLEAN)[38:52, 48:72][~hole[38:52, 48:72]].mean() < 8


@pytest.mark.parametrize(("gain", "black"), [(2.5, 80), (6, 110)])
def test_saturation_never_wraps(gain, black, request):
    pixels = np.clip(gain * (NOISY - black), 0, 255).astype(np.uint8)
    result = through("a.png", pixels, "--refine")
    exact = denoise_array(pixels, refine=True, dtype=np.float32)
    assert np.abs(result - exact.clip(0, 255)).max() <= 0.5
    truth = np.clip(gain * (CLEAN - black), 0, 255)
    before, after = np.abs(pixels - truth), np.abs(result - truth)
    assert after.max() < before.max()
    assert 0 < np.abs(result.astype(int) - pixels).max() < max(128, before.max())
    assert error(result, truth) < error(pixels, truth)
    if gain == 6:
        reason = "with 84% of its pixels clipped, doubt leaves 0.92 of the error"
        request.applymarker(pytest.mark.xfail(strict=True, reason=reason))
    assert error(result, truth) < 0.8 * error(pixels, truth)


def test_hidden_colour_does_not_bleed():
    pixels = np.dstack([picture((64, 80, 3)), np.full((64, 80), 255, np.uint8)])
    results = []
    for hidden in (0, 255):
        pixels[:, 60:] = hidden, 0, hidden, 0
        results.append(through("a.png", pixels))
        assert np.array_equal(results[-1][:, 60:], pixels[:, 60:])
    assert np.array_equal(results[0][:, :60], results[1][:, :60])


@pytest.mark.parametrize("planes", [3, 4])
def test_a_short_grey_stack_is_not_colour(planes):
    stack = np.stack([picture(seed=z) for z in range(planes)])
    result = through("a.tif", stack, photometric="minisblack")
    assert np.array_equal(result, denoise_array(stack))


def test_planar_colour_and_several_series_all_come_out():
    colour, grey = picture((64, 80, 3)), picture((40, 48))
    with tifffile.TiffWriter("a.tif") as file:
        file.write(colour.transpose(2, 0, 1), photometric="rgb", planarconfig="separate")
        file.write(grey)
    denoise("a.tif", "-o", "b.tif")
    first, second = (tifffile.imread("b.tif", series=i) for i in range(2))
    assert np.array_equal(first.transpose(1, 2, 0), denoise_array(colour, channel_axis=-1))
    assert np.array_equal(second, denoise_array(grey))


def test_a_volume_takes_its_spacing_from_the_file():
    stack = np.stack([picture(seed=z) for z in range(8)])
    metadata = {"axes": "ZYX", "spacing": 2.0, "unit": "um"}
    saving = {"imagej": True, "resolution": (1, 1), "metadata": metadata}
    result = through("a.tif", stack, "--stack", "volume", **saving)
    assert np.array_equal(result, denoise_array(stack, stack="volume", spacing=(2, 1, 1)))
    assert not np.array_equal(result, denoise_array(stack, stack="volume"))


@pytest.mark.parametrize("mode", ["RGB", "CMYK"])
def test_a_photograph_keeps_its_colours_and_orientation(mode):
    exif = PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(picture((64, 80, 3))).convert(mode).save("a.jpg", exif=exif, quality=98)
    denoise("a.jpg", "-o", "b.jpg")
    with PIL.Image.open("b.jpg") as result:
        assert (result.mode, result.getexif()[274]) == (mode, 6)
        assert error(np.asarray(result.convert("L"))) < 5


@pytest.mark.parametrize(
    "pixels", [np.uint8([[7]]), np.full((9, 13), 0.25), CLEAN > 100, np.zeros((1, 30), np.int16)]
)
def test_what_has_no_noise_comes_back_as_it_was(pixels):
    assert np.array_equal(through("a.npy", pixels), pixels)


def test_strength_0_keeps_even_a_jpeg():
    denoise(save("a.jpg"), "-o", "b.jpg", "--strength", 0)
    assert Path("b.jpg").read_bytes() == Path("a.jpg").read_bytes()


def test_another_type_keeps_the_units_and_tells_of_loss():
    save("a.tif", (NOISY * 2).astype(np.uint16))
    denoise("a.tif", "-o", "b.tif", "--dtype", "float32")
    assert error(load("b.tif") / 2) < 5
    assert "clipped" in denoise("a.tif", "-o", "c.tif", "--dtype", "uint8").err
    assert "scaled to 8 bits" in denoise("a.tif", "-o", "d.jpg").err
    save("holes.tif", np.where(CLEAN > 100, np.nan, NOISY))
    finished = elastica("denoise", "holes.tif", "-o", "e.tif", "--dtype", "uint8")
    assert finished.status == 1 and "missing samples" in finished.err


def test_a_stack_into_png_is_refused():
    save("a.npy", np.stack([picture()] * 5))
    finished = elastica("denoise", "a.npy", "-o", "b.png")
    assert finished.status == 1 and "stack of 5" in finished.err and not Path("b.png").exists()


@pytest.mark.parametrize("strength", [0, 1])
def test_every_public_sample_goes_through(shared_data, strength):
    denoise(shared_data / "formats", "-r", "-o", "out", "--strength", strength)
    log = rows("out/metrics.csv")
    assert len(log) > 250
    for row in log:
        before, after = (files.read_image(Path(row[key])) for key in ("input", "output"))
        for old, new in zip(before.series, after.series, strict=True):
            assert old.samples.dtype == new.samples.dtype, row["input"]
            assert old.samples.shape == new.samples.shape or before.format == "gif", row["input"]
            if strength == 0:
                np.testing.assert_array_equal(old.samples, new.samples, row["input"])


def test_only_counts_that_rounding_biases_get_a_warning():
    for photons, biased in ((0.3, True), (30, False)):
        save("a.tif", np.random.default_rng(0).poisson(photons, (128, 128)).astype(np.uint16))
        assert ("--dtype float32" in denoise("a.tif", "-o", "b.tif").err) == biased
        assert "warning" not in denoise("a.tif", "-o", "b.tif", "--dtype", "float32").err


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_nodata_value_beyond_the_results_type_is_no_overflow():
    pixels = NOISY.astype(np.float32)
    result = through("a.tif", pixels, "--dtype", "float16", extratags=[(42113, "s", 0, "-1e30")])
    assert np.array_equal(result, denoise_array(pixels, dtype=np.float16))
