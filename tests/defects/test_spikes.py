"""Spikes are found in any light and at any scale, and stars are not taken for them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

from elastica_cli import denoise
from elastica_cli.defects.spikes import REACH, SpikeClassifier, SpikeFinder, find_spikes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
PICTURE = data.astronaut()[:192, 120:312] / 255
GREY = PICTURE.mean(axis=-1)
CHOSEN = np.random.default_rng(0).random(GREY.shape) < 0.004


def spikes_in(colours, visible=None):
    return find_spikes([SpikeFinder.of(each, visible) for each in colours], colours, visible)


@pytest.mark.parametrize("count", [20, 800], ids=["sparse", "crowded"])
@pytest.mark.parametrize(
    ("height", "full"), [(30, np.inf), (1e3, np.inf), (5e4, np.inf), (1e3, 0.4), (5e4, 0.02)]
)
def test_bright_stars_keep_their_light_while_hot_pixels_go(count, height, full):
    rng, sky, width = np.random.default_rng(count), 100, 2.1 / 2.355
    y, x = np.exp(-(((np.arange(192) - rng.uniform(0, 192, (2, count, 1))) / width) ** 2) / 2)
    light = (height * sky**0.5 * y).T @ x
    stars = np.minimum(rng.poisson(sky + light), full * height * sky**0.5 + sky).astype("f4")
    hot = CHOSEN & (ndimage.maximum_filter(light, 7) < sky)
    mended = denoise(np.where(hot, stars.max(), stars), 0, despike=True)
    before, after = ((((y > 0.02) @ (each - sky)) * (x > 0.02)).sum(1) for each in (stars, mended))
    assert (after / before).min() > 0.97
    assert (mended[hot] < 2 * sky).mean() > 0.9


@pytest.mark.parametrize("size", [(1, 2), (2, 1), (2, 2)], ids=str)
def test_clusters_of_hot_pixels_go(size):
    noisy, hot = np.random.default_rng(8).normal(100 * GREY, 4), np.zeros(GREY.shape, bool)
    hot[8::24, 8::24] = True
    hot = ndimage.maximum_filter(hot, size)
    assert (denoise(np.where(hot, 400, noisy), 0, despike=True)[hot] < 150).mean() > 0.9


def test_spikes_are_found_in_every_decade_of_light():
    rng = np.random.default_rng(1)
    sound = (GREY + 0.1) * np.logspace(-4, 2, 192) * rng.gamma(50, 1 / 50, GREY.shape)
    spiked = np.float32(sound * (1 + 30 * CHOSEN))
    changed = denoise(spiked, 0, despike=True) != spiked
    for decade in np.split(np.arange(192), 6):
        assert changed[:, decade][CHOSEN[:, decade]].mean() > 0.85
    assert (changed & ~CHOSEN).sum() <= 3


def test_fireflies_are_filled_as_if_they_had_never_been():
    rng, light = np.random.default_rng(2), PICTURE**2.2 + 0.01
    sound = light * rng.gamma(20, 1 / 20, (*GREY.shape, 1))
    flies = CHOSEN[..., np.newaxis] * np.exp(rng.uniform(1, 7, (*GREY.shape, 1))) * [1, 0.7, 0.4]
    mended = denoise(np.float32(sound + flies), 0, despike=True, channel_axis=-1)
    assert np.square(mended - light).mean() < 1.05 * np.square(sound - light).mean()


@pytest.mark.parametrize("height", [1e4, 1e7])
@pytest.mark.parametrize("offset", [(0, 2), (2, 2), (3, -3)], ids=str)
def test_a_huge_spike_does_not_hide_a_small_one(height, offset):
    x, huge = np.random.default_rng(9).normal(100 * GREY, 2), np.zeros(GREY.shape, bool)
    huge[12::24, 12::24] = True
    small = np.roll(huge, offset, (0, 1))
    alone, both = (spikes_in(np.array([x + 60 * small + each])) for each in (0, height * huge))
    assert both[0][huge].all()
    assert both[0][small].mean() > alone[0][small].mean() - 0.1 > 0.7


def test_a_spike_that_is_faint_in_one_colour_is_found_by_the_others():
    colours = np.random.default_rng(3).normal(100, 5, (3, *GREY.shape))
    colours += np.multiply.outer([300, 300, 25], CHOSEN)
    together, alone = spikes_in(colours)[2], spikes_in(colours[2:])[0]
    assert together[CHOSEN].mean() > alone[CHOSEN].mean() + 0.2
    assert (together & ~CHOSEN).sum() <= 3


def test_a_spike_in_one_colour_leaves_the_others_alone():
    colours = np.random.default_rng(4).normal(100, 5, (3, *GREY.shape))
    colours[1] += 300 * CHOSEN
    colours[2] = 7
    found = spikes_in(colours)
    assert_array_equal(found[1] & CHOSEN, CHOSEN)
    assert found[0].sum() <= 3
    assert not found[2].any()


@pytest.mark.parametrize(("origin", "unit"), [(0, 1e-200), (0, 1e200), (1e12, 1), (-1e3, 1 / 64)])
def test_the_units_do_not_matter(origin, unit):
    x = np.rint(np.random.default_rng(5).normal(200 * GREY, 5)) + 400 * CHOSEN
    expected = spikes_in(x[np.newaxis])
    assert expected[0][CHOSEN].mean() > 0.95
    assert_array_equal(spikes_in(origin + unit * x[np.newaxis]), expected)


@pytest.mark.parametrize("height", [0, 1e5])
def test_a_part_has_the_spikes_of_the_whole_beyond_the_reach(height):
    rng = np.random.default_rng(6)
    x = np.float32(rng.normal(200 * GREY, 5) + rng.uniform(0, 90, GREY.shape) * CHOSEN)
    x += height * np.roll(CHOSEN, (1, 2), (0, 1))
    visible = rng.random(x.shape) < 0.98
    finders, x = [SpikeFinder.of(x, visible)], x[np.newaxis]
    whole = find_spikes(finders, x, visible)[:, 13:150, 27:171]
    part = find_spikes(finders, x[:, 13:150, 27:171], visible[13:150, 27:171], (13, 27))
    inner = np.s_[:, REACH:-REACH, REACH:-REACH]
    assert whole[inner].any()
    assert_array_equal(part[inner], whole[inner])


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (50, 3), (4, 4), (5, 40)], ids=str)
def test_a_tiny_image_comes_through(shape):
    x = np.random.default_rng(7).normal(100, 5, shape)
    assert_array_equal(denoise(x, 0, despike=True), x)


def test_each_feature_has_a_finite_row_for_each_candidate():
    x = np.float32(GREY + 1e12 * CHOSEN)
    classifier = SpikeClassifier([SpikeFinder.of(x, None)], x[np.newaxis], None)
    found = classifier.search.ridges()
    assert len(found.places) >= CHOSEN.sum() / 2
    for name, values in classifier.features(found).items():
        assert (len(values), values.ndim <= 2) == (len(found.places), True), name
        assert np.isfinite(values).all(), name
