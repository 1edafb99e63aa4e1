"""Plateaus, and the range of the neighbours: against SciPy, compiled and not."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage

from elastica_cli import native
from elastica_cli.filters.ranges import RUN, limit_to_neighbours, plateaus

pytestmark = pytest.mark.parametrize("variant", [*native.instruction_sets(), "none"])


@pytest.mark.parametrize("seed", range(8))
def test_plateaus_are_the_openings_of_each_value(choose, variant, seed):
    choose(variant)
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 5, (2, *rng.integers(1, 130, 2)))
    for _ in range(30):
        y, x, tall, wide = (
            *rng.integers(0, labels.shape[1:]),
            *rng.choice([1, 2, 23, 24, 25, 70], 2),
        )
        labels[rng.integers(2), y : y + tall, x : x + wide] = rng.integers(5)
    expected = np.zeros(labels.shape, bool)
    for value in range(1, 4):
        for line in ((1, RUN, 1), (1, 1, RUN)):
            expected |= ndimage.binary_opening(labels == value, np.ones(line))
    # Values that differ only in the second colour.
    x = np.float32([np.choose(labels, [0, 1, 1, 1, 2]), labels])
    assert_array_equal(plateaus(x, 0, 2), expected)


@pytest.mark.parametrize("even", [True, False])
@pytest.mark.parametrize("part", [np.s_[0:9, 0:37], np.s_[1:8, 3:36], np.s_[8:9, 36:37]])
def test_the_limits_are_the_minimum_and_maximum_filters(choose, variant, part, even):
    choose(variant)
    noisy, result, slacks = np.random.default_rng(0).standard_normal((3, 2, 9, 37), np.float32)
    slack = 0.25 if even else abs(slacks[:, *part])
    low, high = (
        pick(noisy, (1, 3, 3))[:, *part]
        for pick in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    result = (4 * result)[:, *part]
    expected = result.clip(np.maximum(low - slack, np.minimum(low, -1)), high + slack)
    limit_to_neighbours(result, noisy, part, slack, -1)
    assert_array_equal(result, expected)
