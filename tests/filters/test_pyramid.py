"""Halving, doubling, and joining the sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.transform import downscale_local_mean, rescale

from elastica_cli import native
from elastica_cli.arrays.regions import whole, widened
from elastica_cli.filters.pyramid import (
    Pyramid,
    doubled,
    halved,
    halved_region,
    total_reach,
)

IMAGE = np.random.default_rng(0).standard_normal((2, 96, 120), np.float32)
WHOLE = whole(IMAGE.shape[1:])


def some_region(rng):
    return tuple(slice(*np.sort(rng.choice(n + 1, 2, replace=False)).tolist()) for n in (96, 120))


def test_they_are_scikit_images_means_and_interpolation():
    assert_allclose(halved(IMAGE, WHOLE), downscale_local_mean(IMAGE, (1, 2, 2)), atol=1e-6)
    expected = rescale(IMAGE, 2, order=1, mode="edge", channel_axis=0)
    assert_allclose(doubled(IMAGE, WHOLE, whole((192, 240))), expected, atol=1e-6)


@pytest.mark.parametrize("instructions", native.instruction_sets())
def test_the_kernel_gives_its_twins_bits(monkeypatch, instructions):
    for region in map(some_region, map(np.random.default_rng, range(40))):
        results = []
        for name in (instructions, None):
            monkeypatch.setattr(native, "instruction_set", lambda name=name: name)
            small = halved(IMAGE[:, *region], region)
            results.append((small, doubled(small, halved_region(region), region)))
        for pair in zip(*results, strict=True):
            assert_array_equal(*pair, strict=True)


def filtered(region, needed, reaches, visible=None):
    pyramid = Pyramid(IMAGE[0][region], region, None if visible is None else visible[region])
    areas = pyramid.areas(needed, reaches)
    results = [
        ndimage.maximum_filter(pyramid.at(level, outer), 2 * reach + 1)
        for level, ((_, outer), reach) in enumerate(zip(areas, reaches, strict=True))
    ]
    return pyramid.joined(areas, results)


@pytest.mark.parametrize("visible", [None, IMAGE[1] > -1], ids=["whole", "masked"])
def test_unfiltered_sizes_join_to_the_image(visible):
    assert_allclose(filtered(WHOLE, WHOLE, [0] * 4, visible), IMAGE[0], atol=1e-6)


@pytest.mark.parametrize("seed", range(30))
def test_a_tile_with_the_total_reach_as_its_halo_changes_no_bit(seed):
    rng = np.random.default_rng(seed)
    reaches, core = rng.integers(0, 4, rng.integers(1, 4)).tolist(), some_region(rng)
    tile = widened(core, [total_reach(reaches)] * 2, WHOLE)
    assert_array_equal(filtered(tile, core, reaches), filtered(WHOLE, WHOLE, reaches)[core])
