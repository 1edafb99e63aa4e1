"""A result is held to its input: to its plateaus, its sign, and the range around each pixel."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

from elastica_cli import denoise, prior
from elastica_cli.noise.measure import NO_NOISE_LOGITS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
each_effort = pytest.mark.parametrize("effort", ["fast", "good", "best"])
GREY = data.camera()[60:220, 150:310].astype(np.float32)
COLOUR = data.coffee()[60:220, 200:360].astype(np.float32)
Y, X = np.indices(GREY.shape)
AREAS = {
    "background": np.hypot(Y - 80, X - 80) > 70,
    "letterbox": abs(Y - 80) > 60,
    "gaps": (Y % 55 == 50) | (X % 60 > 56),
}


def noisy(clean, sigma, seed=0):
    return np.random.default_rng(seed).normal(clean, sigma).astype(np.float32)


def decibels(errors):
    return 10 * np.log10(np.mean(np.square(errors)))


@each_effort
@pytest.mark.parametrize("value", [0, 120.7])
@pytest.mark.parametrize("area", AREAS.values(), ids=AREAS)
@pytest.mark.parametrize("clean", [GREY, COLOUR], ids=["grey", "colour"])
def test_an_area_of_one_value_stays_and_does_not_leak(clean, area, value, effort):
    image, holed = noisy(clean + 60, 12), noisy(clean + 60, 12)
    image[area], holed[area] = value, np.nan
    options = {"effort": effort, "channel_axis": 2 if clean.ndim == 3 else None}
    result = denoise(image, **options)
    assert_array_equal(result[area], image[area])
    rim = ndimage.binary_dilation(area) & ~area
    ours, masked = ((u - clean - 60)[rim] for u in (result, denoise(holed, **options)))
    assert decibels(ours) < decibels(masked) + 0.3


@pytest.mark.parametrize("options", [{"destripe": True}, {"despike": True}, {"stack": "volume"}])
def test_it_stays_under_the_other_options(options):
    image = noisy(np.array([GREY] * 4), 6) + noisy(np.zeros(160), 6, seed=1)
    image[:, AREAS["letterbox"]] = 16
    assert (denoise(image, **options)[:, AREAS["letterbox"]] == 16).all()


def test_a_marked_area_of_one_value_is_repaired():
    image, marks = noisy(GREY, 6), abs(X - 20) < 2
    image[marks] = 0
    assert abs(denoise(image, repair=marks) - GREY)[marks].mean() < 15


@pytest.mark.parametrize("mean", [0.01, 0.05])
def test_the_zeros_of_sparse_counts_are_data(mean):
    counts = np.random.default_rng(0).poisson(mean, (256, 256)).astype(np.float32)
    result = denoise(counts)
    assert result.std() < counts.std() / 4
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)


@each_effort
@pytest.mark.parametrize("grain", [0, 1.2])
def test_a_lamp_of_a_thousand_deviations_gets_no_ring(effort, grain):
    noise = ndimage.gaussian_filter(noisy(0 * GREY, 1), grain)
    lamps = (np.hypot(Y - 40, X - 50) < 7) | (np.hypot(Y - 110, X - 90) < 1)
    image = GREY + 8000 * lamps + 8 * noise / noise.std()
    result = denoise(image, effort=effort)
    assert (result > ndimage.minimum_filter(image, 3) - 4 * 8).all()
    assert (result < ndimage.maximum_filter(image, 3) + 4 * 8).all()
    around = ndimage.binary_dilation(lamps, iterations=6) & ~lamps
    assert decibels((result - GREY)[around]) < decibels((image - GREY)[around]) + 0.5


@each_effort
@pytest.mark.parametrize("seed", range(3))
def test_data_without_negative_values_gets_none(effort, seed):
    rng = np.random.default_rng(seed)
    light = (GREY / 255) ** 3 * 10 ** rng.uniform(-1, 2) + 3000 * (rng.random(GREY.shape) < 0.002)
    for image in (
        rng.poisson(light),
        light * rng.gamma(4, size=light.shape),
        noisy(GREY, 30).clip(0),
    ):
        assert denoise(image.astype(np.float32), effort=effort).min() >= 0


def test_doubt_lowers_the_strength_without_a_step(monkeypatch):
    image, networks, removed = noisy(GREY, 10), prior.network, []
    for logit in np.linspace(NO_NOISE_LOGITS[0], NO_NOISE_LOGITS[1] + 0.25, 16):

        def network(name, logit=logit):
            said = {"no_noise_logit": np.array([logit])} if name == "spectrum" else {}
            return lambda *given: networks(name)(*given) | said

        monkeypatch.setattr(prior, "network", network)
        removed.append(np.std(denoise(image) - image))
    assert removed[0] > 5 and removed[-1] == 0
    assert np.diff(removed).max() <= 0.05 and np.diff(removed).min() > -removed[0] / 4
