"""The hints' own transform, and what a sound picture must not pay for."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage import data

from elastica_cli import prior
from elastica_cli.arrays.layout import Layout
from elastica_cli.arrays.planes import Planes
from elastica_cli.defects import hints
from elastica_cli.noise.sample import PATCH, Sample, sample_regions

PICTURE = data.camera() * 0.7 + 30
RNG = np.random.default_rng(0)
NOISY, DRAW = RNG.normal(PICTURE, 6), RNG.random(PICTURE.shape)


def seen_in(image):
    planes = Planes(image.shape, Layout("YX"))
    regions = sample_regions(planes, 0, 64)
    return set(hints.defects_in(Sample.of(planes, regions, [image[each] for each in regions])))


def test_the_spectra_are_those_of_the_fft():
    x, window = np.float32(RNG.normal(50, 9, (3, PATCH, PATCH))), np.hanning(PATCH)
    expected = np.fft.rfft2((x - x.mean(axis=(1, 2), keepdims=True)) * np.outer(window, window))
    assert_allclose(hints._amplitudes(x), np.abs(expected), atol=0.01)


@pytest.mark.parametrize(
    "image", [NOISY, NOISY[:64, :64], RNG.poisson(PICTURE / 500)], ids=["large", "small", "counts"]
)
def test_a_sound_picture_needs_no_network(image, monkeypatch):
    monkeypatch.delattr(prior, "network")
    assert not seen_in(image)


def test_the_hints_import_nothing_heavy():
    code = "import sys, elastica_cli.defects.hints; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "elastica_cli.defects.ridges" in modules
    assert not {"numpy.fft", "scipy", "elastica_cli.defects.spikes"} & set(modules)


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: x.astype("u2"),
        lambda x: x.astype("i8") + 2**40,
        lambda x: (x * 1e35).astype("f4"),
        lambda x: x * 1e-200,
        lambda x: np.where(np.arange(512) < 40, np.nan, x),
    ],
    ids=["short", "offset", "huge", "tiny", "masked"],
)
def test_defects_are_seen_in_any_units(stored):
    assert seen_in(stored(NOISY)) == set()
    assert seen_in(stored(np.where(DRAW < 0.002, 400, NOISY))) == {"spikes"}
    assert seen_in(stored(NOISY + 9 * np.sin(np.arange(512) * 0.9))) == {"stripes"}


def test_hot_pixels_are_seen_among_a_few_photons():
    counts = np.random.default_rng(1).poisson(PICTURE / 300)
    assert seen_in(counts + 60 * (DRAW < 0.001)) == {"spikes"}
