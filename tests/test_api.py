"""What `denoise` promises for any array."""

import doctest
import inspect
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageDraw
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

from benchmarks import scenes, sensors
from elastica_cli import Parameters, Result, denoise, solve
from elastica_cli.arrays.layout import Layout
from elastica_cli.engine.plan import make_plan
from elastica_cli.engine.run import execute
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.presets import load_preset
from elastica_cli.settings import Settings
from elastica_cli.system.budget import Budget

GREY = data.camera()[60:252, 150:342] / 255
COLOUR = data.astronaut()[20:212, 130:322] / 255
SPECIMEN = scenes.specimen((192, 192), np.random.default_rng(0)).astype(float)
both_passes = pytest.mark.parametrize("refine", [False, True])


def white(clean, sigma=0.08, seed=0):
    return clean + sigma * np.random.default_rng(seed).standard_normal(clean.shape)


def counts(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(float)


def psnr(clean, test):
    return peak_signal_noise_ratio(clean, test.astype(float), data_range=1)


def automatic(image, **options):
    return denoise(image, channel_axis=-1 if image.ndim == 3 else None, **options)


def run(image, layout, wanted="result", progress=lambda _: None, clean=None, **settings):
    plan, result = make_plan(image, layout, Settings(**settings), wanted), np.empty_like(image)
    statistics = execute(plan, image, result, Budget(), progress, clean=clean)
    return result, statistics


NOISY = {
    "grey": white(GREY),
    "colour": white(COLOUR),
    "photons": counts(50 * SPECIMEN) / 50,
    "camera": sensors.camera(COLOUR, np.random.default_rng(1))[1].astype(float),
}
each_noise = pytest.mark.parametrize("noisy", NOISY.values(), ids=NOISY)


@each_noise
@both_passes
@pytest.mark.parametrize(("factor", "offset"), [(1e-4, 0), (1e4, 0), (3, 1e4), (1e-4, -7)])
def test_units_do_not_matter(noisy, refine, factor, offset):
    moved = automatic(factor * noisy + offset, refine=refine)
    assert_allclose((moved - offset) / factor, automatic(noisy, refine=refine), atol=1e-3)


@pytest.mark.parametrize("factor", [1e-30, 1e-12, 1e12, 1e30])
@each_noise
def test_extreme_single_precision_values(noisy, factor):
    moved = automatic((factor * noisy).astype(np.float32))
    assert moved.dtype == np.float32
    assert_allclose(moved / factor, automatic(noisy), atol=1e-3)


@each_noise
@both_passes
def test_each_channels_mean_is_kept(noisy, refine):
    result = automatic(noisy, refine=refine)
    assert_allclose(result.mean(axis=(0, 1)), noisy.mean(axis=(0, 1)), rtol=1e-3)


@both_passes
@pytest.mark.parametrize("dim", [0.2, 1, 5, 20])
def test_a_dim_region_keeps_its_photon_count(dim, refine):
    light = np.full((256, 512), dim, float)
    light[:, 256:] += 100 * scenes.specimen((256, 256), np.random.default_rng(0))
    noisy = counts(light).astype(np.uint16)
    result = denoise(noisy, refine=refine, dtype=np.float32)
    assert result[:, :240].mean() == pytest.approx(noisy[:, :240].mean(), rel=0.005)
    assert result[:, :240].std() < noisy[:, :240].std() / 2


def test_twelve_bits_over_an_offset():
    samples = np.rint(2000 + 1500 * white(GREY)).astype(np.uint16)
    result = denoise(samples)
    assert result.dtype == np.uint16
    assert psnr(GREY, (result - 2000.0) / 1500) == pytest.approx(
        psnr(GREY, denoise(white(GREY))), abs=0.02
    )


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", ">u2", "i2", "u4", "i4", "u8", "i8"])
@both_passes
def test_integers_saturate_and_never_wrap(dtype, refine):
    least, most = float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)
    unit = white(1.5 * GREY - 0.15).clip(0, 1 - 1e-12)
    result = denoise((least + unit * (most - least)).astype(dtype), refine=refine)
    assert result.dtype == dtype
    error = (result - least) / (most - least) - (1.5 * GREY - 0.15).clip(0, 1)
    assert np.abs(error).max() < 0.4
    assert error.std() < 0.9 * np.std(unit - (1.5 * GREY - 0.15).clip(0, 1))


def test_a_packed_files_maximum_holds():
    samples = np.rint(4095 * white(1.5 * GREY).clip(0, 1)).astype(np.uint16)
    assert run(samples, Layout("YX", maximum=4095), effort="good")[0].max() == 4095


def drawing(smooth):
    scale = 4 if smooth else 1
    canvas = Image.new("RGB", (256 * scale, 192 * scale), "white")
    pen = ImageDraw.Draw(canvas)
    pen.ellipse([scale * x for x in (20, 20, 120, 110)], "tomato", "black", scale)
    pen.line([scale * x for x in (0, 190, 250, 7, 200, 180)], "navy", 2 * scale)
    canvas = canvas.reduce(scale)
    for row in range(4):
        ImageDraw.Draw(canvas).text((10, 120 + 14 * row), "Sphinx of black quartz, judge", "black")
    return np.asarray(canvas)


DRAWINGS = {
    "hard": drawing(False),
    "antialiased": drawing(True),
    "phantom": data.shepp_logan_phantom(),
    "chessboard": data.checkerboard(),
    "logo": data.logo(),
    "bilevel": data.horse().astype(np.uint8) * 255,
    "bool": data.horse(),
    "dithered": np.asarray(Image.fromarray(data.camera()).convert("1").convert("L")),
    "ramp": np.tile(np.arange(256, dtype=np.uint8), (64, 1)),
    "diagonal ramp": np.add.outer(np.arange(128), np.arange(128)).astype(np.uint8),
    "constant": np.full((64, 64), 0.3),
    "black": np.zeros((64, 64, 3), np.uint8),
    "one pixel": np.uint8([[7]]),
    "nothing but NaN": np.full((40, 40), np.nan),
    "empty": np.zeros((0, 5)),
}


@both_passes
@pytest.mark.parametrize("image", DRAWINGS.values(), ids=DRAWINGS)
def test_an_image_without_noise_comes_back_exactly(image, refine):
    assert_array_equal(automatic(image, refine=refine), image, strict=True)


@both_passes
@pytest.mark.parametrize("shape", [(1, 500), (500, 1), (2, 90), (7, 33), (9, 9), (30, 30, 3)])
def test_small_and_thin_images_are_smoothed(shape, refine):
    noisy = white(np.full(shape, 0.5))
    result = automatic(noisy, refine=refine)
    assert result.std() < 0.7 * noisy.std()
    assert result.mean() == pytest.approx(noisy.mean(), rel=0.005)


@both_passes
@each_noise
def test_missing_pixels_stay_and_do_not_spread(noisy, refine):
    holed = noisy.copy()
    holed[40:70, 50:90], holed[100, 100], holed[120, 7] = np.nan, np.inf, -np.inf
    present = np.isfinite(holed)
    result, whole = automatic(holed, refine=refine), automatic(noisy, refine=refine)
    assert_array_equal(result[~present], holed[~present])
    assert np.std((result - whole)[present]) < 0.15 * np.std(noisy - whole)


@both_passes
def test_alpha_and_what_it_hides_are_untouched_and_have_no_say(refine):
    alpha = np.where(np.arange(192) < 60, 0, np.linspace(0.1, 1, 192)) * np.ones((192, 1))
    first = np.dstack([white(COLOUR), alpha])
    second = first.copy()
    second[:, :60, :3] = 50
    results = [automatic(image, refine=refine) for image in (first, second)]
    assert_array_equal(results[0][..., 3], alpha)
    assert_array_equal(results[0][:, :60], first[:, :60])
    assert_array_equal(results[0][:, 60:], results[1][:, 60:])
    assert psnr(COLOUR[:, 60:], results[0][:, 60:, :3]) > 29


def test_nodata_is_neither_lost_nor_made():
    samples = np.rint(20 * white(GREY) + 100).astype(np.int16)
    result, _ = run(samples, Layout("YX", nodata=115))
    assert_array_equal(result == 115, samples == 115)
    assert (result != samples).mean() > 0.3


def test_premultiplied_colour_stays_below_its_alpha():
    alpha = np.random.default_rng(0).choice([0.3, 1], (192, 192, 1))
    image = np.dstack([white(COLOUR).clip(0, 1) * alpha, alpha])
    result, _ = run(image, Layout("YXS", rgb=True, alpha=3, premultiplied=True))
    assert (result[..., :3] <= alpha).all()


def test_an_undeclared_nodata_value_is_left_alone():
    image = white(GREY).astype(np.float32)
    image[:30, :50] = np.finfo(np.float32).min
    result = denoise(image)
    assert_array_equal(result[:30, :50], image[:30, :50])
    assert psnr(GREY[30:], result[30:]) > psnr(GREY[30:], image[30:]) + 6


def test_strength_orders_the_smoothing():
    noisy = white(GREY)
    removed = [np.std(denoise(noisy, strength) - noisy) for strength in (0, 0.25, 1, 4)]
    assert removed[0] == 0
    assert (np.diff(removed) > 0.005).all()


def test_the_callers_array_and_its_memory_order_do_not_matter():
    noisy = white(COLOUR).astype(np.float32)
    noisy.flags.writeable = False
    planar = denoise(np.asfortranarray(np.moveaxis(noisy, -1, 0)), channel_axis=0)
    assert_array_equal(np.moveaxis(planar, 0, -1), automatic(noisy))


@each_noise
@both_passes
def test_the_backends_agree(noisy, refine):
    plain = automatic(noisy, refine=refine, backend="numpy")
    assert_allclose(automatic(noisy, refine=refine), plain, atol=2e-3)


@pytest.mark.parametrize("method", ["rof", "lalm", "lalmn", "dwh", "thc"])
def test_every_method_works_without_tuning(method):
    clean = GREY[:96, :96]
    noisy = white(clean)
    weights = np.std(noisy - clean) * np.linspace(0.6, 1.2, 7)
    tuned = max(psnr(clean, denoise_tv_chambolle(noisy, each, eps=1e-6)) for each in weights)
    score = psnr(clean, denoise(noisy, method=method))
    assert score == pytest.approx(tuned, abs=0.3)
    assert score == pytest.approx(psnr(clean, denoise(noisy)), abs=0.7)


def test_a_preset_is_the_solver_on_each_channel_over_the_data_range():
    samples = np.rint(4095 * white(COLOUR[:64, :64]).clip(0, 1)).astype(np.uint16)
    result = automatic(samples, config="lena", data_range=4095, dtype=float)
    for i in range(3):
        expected = solve(samples[..., i] / 4095, parameters=load_preset("lena").values).u
        assert_allclose(result[..., i] / 4095, expected, atol=1e-5)


def test_strength_divides_a_given_lambda():
    noisy = white(GREY[:64, :64])
    halved = denoise(noisy, parameters={"lambda": 6})
    assert_array_equal(denoise(noisy, 2, parameters={"lambda": 12}), halved)


@pytest.mark.parametrize("noise", ["grey", "colour", "photons"])
def test_the_trace_ends_at_the_result(noise):
    noisy, clean = NOISY[noise], {"grey": GREY, "colour": COLOUR, "photons": SPECIMEN}[noise]
    layout = Layout("YXS", rgb=True) if noisy.ndim == 3 else Layout("YX")
    progress = []
    result, statistics = run(noisy, layout, "trace", progress.append, clean)
    assert_array_equal(result, automatic(noisy))
    assert len(statistics.trace) == statistics.iterations
    assert statistics.trace[-1].squared_error == pytest.approx(np.sum((result - clean) ** 2), 1e-4)
    assert statistics.trace[-1].energy == pytest.approx(
        run(noisy, layout, "energy")[1].energy, 1e-4
    )
    assert sum(progress) == pytest.approx(noisy.size)


@pytest.mark.parametrize(
    ("image", "options", "error", "words"),
    [
        (np.zeros(9), {}, ImageError, "two axes"),
        (np.zeros((9, 9), complex), {}, ImageError, "integers or floats"),
        (np.zeros((9, 9, 3)), {"channel_axis": 3}, SettingsError, "outside the shape"),
        (np.zeros((9, 9, 9)), {"spacing": (1, 0, 1)}, SettingsError, "three positive"),
        (np.zeros((9, 9)), {"strength": -1}, SettingsError, "from 0 up"),
        (np.zeros((9, 9)), {"stack": "volum"}, SettingsError, "volume"),
        (np.zeros((9, 9)), {"sigma": 1, "config": "lena"}, SettingsError, "no effect"),
    ],
)
def test_a_wrong_call_says_why(image, options, error, words):
    with pytest.raises(error, match=words):
        denoise(image, **options)


def test_colour_without_its_axis_warns():
    with pytest.warns(UserWarning, match="channel_axis=-1"):
        denoise(COLOUR[:16, :16])


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_masked_array_keeps_its_mask_and_what_it_hides(dtype):
    samples = np.rint(100 * white(GREY)).astype(dtype)
    samples[40:70, 50:90] = -9999
    masked = np.ma.masked_equal(samples, -9999)
    result = denoise(masked)
    expected = denoise(masked.astype(float).filled(np.nan))
    assert result.dtype == dtype
    assert_array_equal(result.mask, masked.mask)
    assert_allclose(result.data, np.nan_to_num(expected, nan=-9999), atol=0.501)


@both_passes
@pytest.mark.parametrize("top", [1023, 4095, 16383])
def test_a_saturated_sensors_range_holds_in_a_wider_type(top, refine):
    samples = np.rint(top * white(1.5 * GREY - 0.15, 0.03).clip(0, 1)).astype(np.uint16)
    result = denoise(samples, refine=refine)
    assert result.max() <= top and (result != samples).mean() > 0.3


def test_rounding_that_moves_the_mean_warns():
    dim = counts(SPECIMEN).astype(np.uint16)
    with pytest.warns(UserWarning, match="dtype=np.float32"):
        assert denoise(dim).mean() < 0.9 * dim.mean()


def test_automatic_mode_meets_an_ordinary_tol():
    _, statistics = run(white(GREY), Layout("YX"), parameters={"tol": 1e-4})
    assert statistics.converged and statistics.iterations < 200


def test_the_likely_slips_in_python_are_named():
    with pytest.raises(ImageError, match="takes an array"):
        denoise("photo.png")
    with pytest.raises(SettingsError, match="mapping"):
        solve(GREY, "ralm", "lena")
    with pytest.warns(UserWarning, match=r"suit \[0, 1\]"):
        solve(255 * GREY, parameters={"max_iterations": 1})


@pytest.mark.parametrize("function", [denoise, solve])
def test_the_example_in_the_help_runs(function):
    [example] = doctest.DocTestFinder().find(function)
    assert doctest.DocTestRunner().run(example) == (0, 3)


@pytest.mark.parametrize("public", [denoise, solve, Parameters, Result])
def test_the_help_describes_every_parameter(public):
    described = re.findall(r"`(\w+)`|^(\w[\w, ]*)$", inspect.getdoc(public), re.MULTILINE)
    assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", str(described)))
