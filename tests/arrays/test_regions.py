"""Regions, checked by painting them on arrays."""

import math

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.ndimage import maximum_filter

from elastica_cli.arrays.regions import (
    RUN_BYTES,
    Excerpts,
    evened,
    runs,
    shape_of,
    size_of,
    split,
    whole,
    widened,
    within,
)


@pytest.fixture(params=range(12))
def rng(request):
    return np.random.default_rng(request.param)


@pytest.fixture
def numbered(rng):
    shape = rng.integers(1, 14, rng.integers(1, 5))
    return np.arange(shape.prod()).reshape(shape)


def some_region(rng, shape):
    return tuple(slice(*np.sort(rng.choice(length + 1, 2, replace=False))) for length in shape)


def test_pieces_cover_a_region_once(rng, numbered):
    region, extent = some_region(rng, numbered.shape), rng.integers(1, 6, numbered.ndim)
    pieces = list(split(region, extent))
    for piece in pieces:
        assert (shape_of(piece), size_of(piece)) == (numbered[piece].shape, numbered[piece].size)
        assert (shape_of(piece) <= extent).all()
    assert len(pieces) == np.ceil(numbered[region].shape / extent).prod()
    covered = np.concatenate([numbered[piece].ravel() for piece in pieces])
    assert_array_equal(np.sort(covered), numbered[region].ravel())


def test_growing_is_dilation(rng, numbered):
    region, margins = some_region(rng, numbered.shape), rng.integers(0, 4, numbered.ndim)
    outer = widened(region, margins, whole(numbered.shape))
    inner = within(region, outer)
    painted = np.zeros(numbered.shape, bool)
    painted[region] = True
    assert_array_equal(numbered[outer].ravel(), numbered[maximum_filter(painted, 2 * margins + 1)])
    assert shape_of(outer) == numbered[outer].shape
    assert_array_equal(numbered[outer][inner], numbered[region])


def test_runs_follow_one_another(rng, numbered):
    most = rng.integers(1, 200)
    pieces = [numbered[region].ravel() for region in runs(numbered.shape, RUN_BYTES // most)]
    assert max(map(len, pieces)) <= most
    assert_array_equal(np.concatenate(pieces), numbered.ravel())
    assert list(runs(numbered.shape)) == [whole(numbered.shape)]


def test_evened_is_the_least_side_that_needs_no_more_pieces():
    for length in range(1, 40):
        for most in range(1, 45):
            count = math.ceil(length / most)
            least = next(side for side in range(1, 45) if side * count >= length)
            assert evened([most], [length]) == (least,)


def test_excerpts_give_what_they_hold_and_nothing_else(rng, numbered):
    region = some_region(rng, numbered.shape)
    outer = widened(region, [1] * numbered.ndim, whole(numbered.shape))
    excerpts = Excerpts(numbered.shape, numbered.dtype, [(outer, numbered[outer])])
    for held in (region, outer):
        assert_array_equal(excerpts[held], numbered[held])
    with pytest.raises(IndexError):
        excerpts[tuple(slice(part.start, part.stop + 1) for part in outer)]
