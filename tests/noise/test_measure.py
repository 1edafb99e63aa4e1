"""The blind noise model, against noise whose law is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data

from benchmarks import scenes, sensors
from elastica_cli import ImageError
from elastica_cli.arrays.layout import Layout
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import bounded, size_of
from elastica_cli.engine.plan import make_plan
from elastica_cli.noise.measure import measure_noise
from elastica_cli.noise.opponent import to_opponent
from elastica_cli.noise.profiles import predict_log_variance
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.noise.spectrum import predict_spectrum
from elastica_cli.settings import Settings

CAMERA, ASTRONAUT = data.camera().astype(np.float32), data.astronaut().mean(axis=2, dtype="f4")
_GRASS = pytest.mark.xfail(strict=True, reason="its grass passes for more noise, by 20%")
GREY, RGB = Layout("YX"), Layout("YXS", rgb=True)


def measure(image, layout=GREY, **settings):
    return [part.noise for part, _ in make_plan(image, layout, Settings(**settings)).work]


def gaussian(shape, sigma, seed=0):
    return sigma * np.random.default_rng(seed).standard_normal(shape, np.float32)


@pytest.mark.parametrize("sigma", [5, 10, 15, 25, 50])
def test_white_noise_on_a_photograph(sigma):
    [noise] = measure(CAMERA + gaussian(CAMERA.shape, sigma))
    assert noise.sigmas[0] == pytest.approx(sigma, rel=0.1)
    assert noise.gain == 0
    assert abs(noise.correlations).max() < 0.05


@pytest.mark.parametrize("texture", ["brick", "grass", "gravel"])
def test_texture_all_over_is_not_taken_for_noise(texture):
    clean = getattr(data, texture)()
    [noise] = measure(clean + gaussian(clean.shape, 25))
    assert noise.sigmas[0] == pytest.approx(25, rel=0.15)


@pytest.mark.parametrize("name", ["chelsea", "gravel", "immunohistochemistry", "text"])
def test_a_soft_grey_texture_is_not_taken_for_correlated_noise(name):
    clean = np.atleast_3d(getattr(data, name)()).mean(axis=2)
    [noise] = measure(clean + gaussian(clean.shape, 3))
    assert noise.sigmas[0] < 5.5
    assert noise.correlations.max() < 0.1


@pytest.mark.parametrize(
    "clean", [ASTRONAUT, pytest.param(CAMERA, marks=_GRASS)], ids=["astronaut", "camera"]
)
def test_correlated_noise(clean):
    added = ndimage.gaussian_filter(gaussian(clean.shape, 30), 0.7)
    [noise] = measure(clean + added)
    correlation = np.corrcoef(added[:, 1:].ravel(), added[:, :-1].ravel())[0, 1]
    assert noise.sigmas[0] == pytest.approx(added.std(), rel=0.15)
    assert noise.correlations[0] == pytest.approx(correlation, abs=0.08)


@pytest.mark.parametrize(("gain", "offset", "read"), [(1, 0, 0), (4, 100, 3), (0.5, 2000, 2)])
def test_photon_noise_gives_the_detectors_gain(gain, offset, read):
    rng = np.random.default_rng(0)
    light = 200 * scenes.specimen((384, 384), rng)
    image = gain * rng.poisson(light) + offset + rng.normal(0, read, light.shape)
    [noise] = measure(image)
    assert noise.gain == pytest.approx(gain, rel=0.15)
    assert noise.sigmas[0] == pytest.approx(np.std(image - gain * light), rel=0.1)


def test_a_cameras_noise_is_coarse_in_colour():
    scene = scenes.enlarge(data.astronaut()[:192, 128:320] / 255, 2)
    clean, noisy = sensors.camera(scene, np.random.default_rng(1))
    [noise] = measure(noisy, RGB)
    assert np.linalg.norm(noise.sigmas) == pytest.approx(3**0.5 * np.std(noisy - clean), rel=0.3)
    luminance, *chroma = noise.correlations.mean(axis=1)
    assert 0.3 < luminance < min(chroma)


@pytest.mark.parametrize("level", [0, 128, 255])
def test_a_flat_border_is_ignored(level):
    noisy = CAMERA[:256, :256] + gaussian((256, 256), 10)
    [noise] = measure(np.pad(noisy, 131, constant_values=level))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.1)
    assert noise.gain == 0


@pytest.mark.parametrize(("low", "high"), [(-np.inf, 170), (60, np.inf), (30, 200)])
def test_clipped_areas_are_ignored(low, high):
    [noise] = measure((CAMERA + gaussian(CAMERA.shape, 10)).clip(low, high))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.12)
    assert noise.gain == 0


@pytest.mark.parametrize("share", [0.002, 0.05, 0.3])
@pytest.mark.parametrize("marker", [np.nan, np.inf, -9999])
def test_scattered_missing_pixels_are_ignored(marker, share):
    noisy = CAMERA + gaussian(CAMERA.shape, 15)
    noisy[np.random.default_rng(1).random(noisy.shape) < share] = marker
    [noise] = measure(noisy, Layout("YX", nodata=-9999))
    assert noise.sigmas[0] == pytest.approx(15, rel=0.15)


def test_what_lies_under_transparency_is_ignored():
    noisy = CAMERA + gaussian(CAMERA.shape, 10)
    alpha = np.zeros_like(noisy)
    alpha[:, :150] = 255
    noisy[:, 150:] = gaussian((512, 362), 80)
    [noise] = measure(np.dstack([noisy, alpha]), Layout("YXS", alpha=1))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.1)


def test_hot_pixels_are_ignored():
    noisy = CAMERA + gaussian(CAMERA.shape, 10)
    noisy[np.random.default_rng(1).random(noisy.shape) < 0.001] = 60000
    assert measure(noisy)[0].sigmas[0] == pytest.approx(10, rel=0.1)


def test_a_stack_has_one_model_for_each_channel():
    sigmas = np.float32([5, 20, 40])
    stack = CAMERA[:128, :128] + sigmas[:, None, None, None] * gaussian((6, 3, 4, 128, 128), 1)
    found = [noise.sigmas[0] for noise in measure(stack, Layout("TCZYX"))]
    assert_allclose(found, sigmas, rtol=0.05)


@pytest.mark.parametrize("sigma", [5, 10])
def test_a_two_stain_composite_is_not_a_colour_picture(sigma):
    noisy = CAMERA[..., None] + gaussian((512, 512, 3), 1) * [sigma, 20, 0]
    noisy[..., 2] = 0
    red, green = measure(noisy, RGB)
    assert_allclose([*red.sigmas, *green.sigmas], [sigma, 20], rtol=0.1)


def test_a_given_sigma_replaces_the_measurement():
    [noise] = measure(CAMERA[..., None] + gaussian((512, 512, 3), 10), RGB, sigma=33)
    assert noise.sigmas == pytest.approx((33, 33, 33))


@pytest.mark.parametrize("shape", [(1, 2000), (2000, 1), (5, 400), (20, 20), (40, 40)])
def test_small_and_thin_images(shape):
    [noise] = measure(100 + gaussian(shape, 10))
    assert noise.sigmas[0] == pytest.approx(10, rel=0.2)


@pytest.mark.parametrize(
    ("clean", "axis"),
    [(ASTRONAUT, 0), (ASTRONAUT, 1), (CAMERA, 0), (CAMERA, 1)],
)
def test_streaks_have_a_direction(clean, axis):
    added = ndimage.gaussian_filter1d(gaussian(clean.shape, 30), 1.5, axis)
    [noise] = measure(clean + added)
    assert noise.sigmas[0] == pytest.approx(added.std(), rel=0.15)
    expected = np.roll([np.exp(-1 / (4 * 1.5**2)), 0], axis)
    assert_allclose(noise.correlations[0], expected, atol=0.12)


def test_speckle_is_a_share_of_the_signal():
    light = 10 ** (CAMERA / 128)
    [noise] = measure(light * np.random.default_rng(0).gamma(9, 1 / 9, light.shape))
    levels = np.array([2.0, 10, 50])
    deviations = noise.unit * noise.deviation((levels - noise.origin) / noise.unit)
    assert noise.speckle == pytest.approx(1 / 3, rel=0.2)
    assert_allclose(deviations, levels / 3, rtol=0.15)


def test_noise_that_varies_across_the_frame():
    sigma = np.geomspace(5, 30, 512, dtype=np.float32)
    [noise] = measure(CAMERA + sigma * gaussian(CAMERA.shape, 1))
    columns = np.exp(noise.by_position.mean(axis=0) / 2)
    expected = np.exp(np.log(sigma).reshape(len(columns), -1).mean(axis=1))
    assert_allclose(columns * noise.unit * noise.variances**0.5, expected, rtol=0.2)


@pytest.mark.parametrize("axes", ["TYX", "YXZ", "TZYX"])
def test_noise_that_differs_between_planes(axes):
    sigmas = np.float32([5, 40, 10, 10, 20, 7])
    stack = CAMERA[:192, 150:342] + sigmas[:, None, None] * gaussian((6, 192, 192), 1)
    stack = {"TYX": stack, "YXZ": stack.transpose(1, 2, 0), "TZYX": stack.reshape(2, 3, 192, 192)}
    [noise] = measure(stack[axes], Layout(axes))
    found = noise.plane_deviations(np.arange(6)) * noise.unit * noise.variances**0.5
    assert_allclose(found, sigmas, rtol=0.15)


def test_even_noise_has_no_profile():
    [noise] = measure(CAMERA[:256, :256] + gaussian((8, 256, 256), 15), Layout("TYX"))
    assert (noise.growth, noise.by_brightness, noise.by_position, noise.by_plane) == (None,) * 4


@pytest.mark.parametrize("seed", range(20))
def test_the_sample_is_bounded_and_reaches_every_plane_of_a_short_stack(seed):
    shape = tuple(np.exp(np.random.default_rng(seed).uniform(0, [7, 10, 10])).astype(int).tolist())
    regions = sample_regions(Planes(shape, Layout("ZYX")), 0, 64)
    assert sum(map(size_of, regions)) <= 256 * 64**2
    assert len({region[0].start for region in regions}) == min(shape[0], 256)
    for region in regions:
        assert bounded(region, shape) == region
        assert region[1].start % 2 == region[2].start % 2 == 0


def test_a_sigma_for_each_channel():
    stack = CAMERA[:64, :64] + gaussian((2, 64, 64), 10)
    assert [each.sigmas for each in measure(stack, Layout("CYX"), sigma=(3, 7))] == [[3], [7]]
    [noise] = measure(CAMERA[..., None] + gaussian((512, 512, 3), 10), RGB, sigma=(3, 4, 12))
    assert np.linalg.norm(noise.sigmas) == pytest.approx(13)
    with pytest.raises(ImageError, match="3 values for 2 channels"):
        measure(stack, Layout("CYX"), sigma=(1, 2, 3))


def sample_of(image):
    planes = Planes(image.shape, GREY)
    regions = sample_regions(planes, 0, 64)
    return Sample.of(planes, regions, [image[region] for region in regions])


@pytest.mark.parametrize("excess", [np.full(64, 6), np.linspace(7, 5, 64)], ids=["white", "coarse"])
def test_the_guard_cuts_down_what_the_quietest_areas_cannot_hold(excess):
    """Whatever the prior says: this one claims twenty times the deviation."""

    def overrated(survey, evidence):
        said = predict_spectrum(survey, evidence)
        return said | {"log_powers": said["log_powers"] + excess}

    sample = sample_of(CAMERA + gaussian(CAMERA.shape, 3))
    noise = measure_noise(sample, estimate_spectrum=overrated)
    assert noise.lowered and noise.sigmas[0] < 2.5 * 3
    assert not measure_noise(sample).lowered


def test_the_guard_cuts_down_a_profile_that_takes_a_pattern_for_noise():
    """Stripes raise few frequencies, and noise would raise all."""

    def credulous(survey, groups):
        return groups.direct if groups.network == "place" else predict_log_variance(survey, groups)

    y, x = np.indices((256, 256))
    cloth = 40 * np.sin(1.2 * x + 0.2 * y) * (x > 128)
    noise = measure_noise(sample_of(cloth + gaussian(cloth.shape, 3)), credulous)
    direct = np.log(1 + cloth[:, 128:].var() / 9)
    assert noise.by_position is None or np.ptp(noise.by_position) < direct / 2


@pytest.mark.parametrize("seed", range(9))
def test_the_covariance_between_colours(seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(3) + rng.uniform(-0.6, 0.6, (3, 3))
    added = gaussian((300, 451, 3), 12, seed) @ mixing
    [noise] = measure(data.chelsea() + added, RGB)
    channels = to_opponent(added.reshape(-1, 3).T)
    assert_allclose(noise.sigmas, channels.std(axis=1), rtol=0.15)
    shear = np.eye(3) if noise.shear is None else noise.shear
    # The sum of the log variances is least, and the log determinant, for independent channels.
    before, after = (np.log(x.var(axis=1)).sum() for x in (channels, shear @ channels))
    least = np.linalg.slogdet(np.cov(channels))[1]
    assert after <= before and 10 * np.log10(np.exp(after - least)) < 1.2


def test_independent_colours_keep_the_opponent_channels():
    [noise] = measure(data.chelsea() + gaussian((300, 451, 3), 12), RGB)
    assert noise.shear is None


def test_light_over_five_decades():
    light = 10 ** (CAMERA / 100 + np.linspace(0, 2.5, 512))
    [noise] = measure(light * np.random.default_rng(0).gamma(25, 1 / 25, light.shape))
    levels = np.quantile(light, [0.05, 0.3, 0.7, 0.99])
    deviations = noise.unit * noise.deviation((levels - noise.origin) / noise.unit)
    assert_allclose(deviations, levels / 5, rtol=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_noise_that_follows_the_signal_is_not_put_down_to_place(seed):
    """A floor recedes to a wall, with nearer things before it. Its noise grows as distance²."""
    rng, y = np.random.default_rng(seed), np.linspace(1, 0, 256)[:, np.newaxis]
    near = ndimage.gaussian_filter(rng.normal(size=(256, 256)), 14)
    distance = np.where(near > 1.2 * near.std(), 1.0, np.minimum(0.8 * 8**y, 4))
    [noise] = measure(rng.normal(distance, 0.004 * distance**2))
    levels = np.array([1.0, 2, 3.5])
    deviations = noise.unit * noise.deviation((levels - noise.origin) / noise.unit)
    assert_allclose(deviations, 0.004 * levels**2, rtol=0.3)


def test_noise_that_varies_tenfold():
    sigma = np.geomspace(4, 40, 512, dtype=np.float32)[:, None]
    [noise] = measure(CAMERA + sigma * gaussian(CAMERA.shape, 1))
    rows = np.exp(noise.by_position.mean(axis=1) / 2) * noise.unit * noise.variances**0.5
    assert_allclose(rows, np.exp(np.log(sigma).reshape(len(rows), -1).mean(axis=1)), rtol=0.25)


def test_band_limited_noise_under_a_high_contrast():
    inside = np.hypot(*np.meshgrid(*[np.fft.fftfreq(400)] * 2)) < 0.22
    added = np.fft.ifft2(np.fft.fft2(gaussian((400, 400), 10)) * inside).real
    [noise] = measure(ndimage.gaussian_filter(2000 * data.shepp_logan_phantom(), 1.2) + added)
    assert noise.sigmas[0] == pytest.approx(added.std(), rel=0.2)


@pytest.mark.parametrize("outside", [0, np.nan])
def test_a_small_picture_that_is_mostly_masked(outside):
    inside = np.hypot(*np.mgrid[-48:48, -48:48]) < 27
    picture = CAMERA[60:252:2, 150:342:2] + 50 + gaussian(inside.shape, 15)
    [noise] = measure(np.where(inside, picture, outside))
    assert noise.sigmas[0] == pytest.approx(15, rel=0.25)
