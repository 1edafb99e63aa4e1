"""Spikes, stripes and scratches: mended where they are, and left alone where they are not."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle, inpaint_biharmonic

from benchmarks.measurements import measure_spots, sky
from elastica_cli import SettingsError, denoise
from tests import commands
from tests.commands import elastica, load, picture, refused, rows, save

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
in_a_folder = pytest.mark.usefixtures("in_empty_folder")
TRUTH = data.astronaut()[:256, 100:356].mean(axis=-1) * 0.7 + 30
Y, X = np.indices(TRUTH.shape)
RNG = np.random.default_rng(0)
NOISY, DRAW = RNG.normal(TRUTH, 6), RNG.random(TRUTH.shape)
SPIKED = {
    "hot": np.where(DRAW < 0.003, 255, NOISY),
    "dead": np.where(DRAW < 0.003, 0, NOISY),
    "fireflies": NOISY + (DRAW < 0.01) * RNG.uniform(500, 5000, TRUTH.shape),
    "tracks": NOISY + 300 * (Y % 64 == X // 2) * (X > 90) * (X < 110),
}
STRIPED = {
    "rows": NOISY + RNG.normal(0, 6, (256, 1)),
    "columns": NOISY + RNG.normal(0, 6, 256),
    "wave": NOISY + 8 * np.sin(0.71 * X + 0.43 * Y),
}


def error(result, truth=TRUTH):
    return 10 * np.log10(np.nanmean((truth - result) ** 2))


PLAIN = error(denoise(NOISY))


@pytest.mark.parametrize("kind", SPIKED)
def test_spikes_are_seen_and_leave_no_trace(kind):
    with pytest.warns(UserWarning, match="despike=True"):
        denoise(SPIKED[kind])
    assert error(denoise(SPIKED[kind], despike=True)) < PLAIN + 0.4


@pytest.mark.parametrize("share", [0.02, 0.25])
def test_salt_and_pepper_against_a_median(share):
    spoiled = np.where(share > DRAW, 255 * (share / 2 > DRAW), TRUTH).astype(np.uint8)
    peer = min(error(ndimage.median_filter(spoiled, size)) for size in (3, 5))
    assert error(denoise(spoiled, despike=True)) < peer - 3


def test_hot_pixels_among_a_few_photons():
    light = TRUTH / TRUTH.mean() * 0.5
    counts = np.random.default_rng(1).poisson(light).astype("f4")
    mended = denoise(counts + 60 * (DRAW < 0.003), despike=True)
    assert error(mended, light) < error(denoise(counts), light) + 0.5


@pytest.mark.parametrize("height", [30, 300])
def test_stars_two_pixels_wide_stay(height):
    truth, noisy, centres = sky(height, 0.85, seed=0)
    flux, peak, _ = measure_spots(truth, denoise(noisy, 0, despike=True), centres, 0.85)
    assert (flux, peak) == pytest.approx((1, 1), abs=0.02)


def test_a_faint_pixel_that_is_stuck_in_every_plane_is_found():
    stack = np.random.default_rng(1).normal(100, 6, (12, 64, 64))
    stack[:, 20, 30] += 20
    assert denoise(stack, 0, despike=True)[:, 20, 30].mean() == pytest.approx(100, abs=4)


@pytest.mark.parametrize("kind", STRIPED)
def test_stripes_are_seen_and_removed(kind):
    with pytest.warns(UserWarning, match="destripe=True"):
        kept = error(denoise(STRIPED[kind]))
    assert error(denoise(STRIPED[kind], destripe=True)) < min(kept - 1, PLAIN + 1.2)


@pytest.mark.parametrize("option", ["despike", "destripe"])
@pytest.mark.parametrize(
    "truth",
    [TRUTH, TRUTH / 2 + 80 * (Y > 140), TRUTH / 2 + 80 * (X % 23 < 4) * (Y > 90)],
    ids=["portrait", "horizon", "fence"],
)
def test_without_the_defect_an_option_costs_next_to_nothing(option, truth):
    noisy = truth + NOISY - TRUTH
    assert error(denoise(noisy, **{option: True}), truth) < error(denoise(noisy), truth) + 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["camera", "brick", "coins", "text", "moon"])
def test_a_sound_picture_gets_no_hint(name):
    clean = getattr(data, name)()
    assert error(denoise(np.random.default_rng(0).normal(clean, 15)), clean) < 23


@pytest.mark.parametrize("backend", ["auto", "numpy"])
def test_a_bar_goes_on_across_a_scratch_that_is_wider_than_it(backend):
    y, x = np.indices((64, 64))
    truth, scratch = 50 + 150.0 * (abs(y - 32) <= 2), abs(x - 31.5) < 3
    spoiled = np.where(scratch, 255, np.random.default_rng(0).normal(truth, 5))
    by_tv = np.where(scratch, 125, spoiled)
    for _ in range(300):
        by_tv = np.where(scratch, denoise_tv_chambolle(by_tv, 20), spoiled)
    result = denoise(spoiled, repair=scratch, backend=backend)
    assert by_tv[32, 31] < 125 < 160 < result[30:35, 29:35].min()
    assert result[scratch & (truth == 50)].max() < 80


def test_a_repair_beats_a_biharmonic_one_and_touches_nothing_else():
    marks = (X + 2 * Y) % 61 < 7
    result = denoise(np.where(marks, 0, TRUTH), 0, repair=marks)
    assert_array_equal(result[~marks], TRUTH[~marks])
    assert error(result) < error(inpaint_biharmonic(TRUTH, marks))


def test_nan_stays_unless_it_is_marked():
    holed, marks = np.where((X % 50 < 3), np.nan, NOISY), X < 100
    result = denoise(holed, repair=marks & np.isnan(holed))
    assert_array_equal(np.isnan(result), np.isnan(holed) & ~marks)
    assert error(result) < PLAIN + 3


@in_a_folder
def test_a_mask_of_the_wrong_size_is_refused_before_any_work():
    save("in/a.png"), save("in/b.png", picture((30, 40))), save("mask.png", picture() * 0)
    assert "b.png" in refused("denoise", "in", "-o", "out", "--repair", "mask.png")
    with pytest.raises(SettingsError, match="the mask has 4 × 3 pixels"):
        denoise(NOISY, repair=np.ones((3, 4)))


@in_a_folder
def test_the_log_counts_the_pixels_and_resume_knows_the_mask():
    pixels, mask = picture(noise=4), np.zeros((64, 80), np.uint8)
    pixels[5::20, 5::20], mask[30, :7] = 255, 1
    save("in/a.png", pixels), save("masks/a.png", mask)
    call = "in", "-o", "out", "--despike", "--repair", "masks", "--resume"
    commands.denoise(*call), commands.denoise(*call)
    save("masks/a.png", mask[::-1].copy())
    commands.denoise(*call)
    log = rows("out/metrics.csv")
    assert [row["status"] for row in log] == ["ok", "skipped", "ok"]
    assert json.loads(log[0]["settings"]).items() >= {"despiked": 12, "repaired": 7}.items()
    assert load("out/a.png").max() < 220


@in_a_folder
def test_inspect_names_the_options():
    save("a.npy", SPIKED["hot"]), save("b.npy", STRIPED["rows"])
    assert "--despike" in elastica("inspect", "a.npy").out
    assert "--destripe" in elastica("inspect", "b.npy").out


@in_a_folder
def test_a_streamed_image_is_destriped_like_one_in_memory():
    rng = np.random.default_rng(0)
    striped = np.float32(rng.normal(100, 6, (1500, 1600)) + rng.normal(0, 6, 1600))
    save("a.npy", striped)
    commands.denoise("a.npy", "-o", "b.npy", "--destripe", "--strength", 0, "--max-memory", "128M")
    assert_array_equal(load("b.npy"), denoise(striped, 0, destripe=True))
    assert load("b.npy").mean(axis=0).std() < 2.5
