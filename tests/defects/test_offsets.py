"""The offsets of lines, told from profiles that slope, curve and jump."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from elastica_cli.defects.offsets import _fitted
from elastica_cli.defects.stripes import line_offsets

AT = np.linspace(-1, 1, 300)
PROFILES = {
    "ramp": 3000 * AT,
    "vignette": 900 * np.exp(-4 * AT**2),
    "disc": 400 * np.sqrt(np.maximum(0.6 - AT**2, 0)),
    "horizon": 100.0 * (AT > 0.2),
    "bar": 100.0 * (abs(AT) < 0.02),
}


def striped(profile, offsets, rng):
    return np.float32(rng.normal((profile + offsets)[:, np.newaxis], 4, (len(AT), 256)))


def test_the_banded_solution_is_that_of_the_dense_model():
    rng, count = np.random.default_rng(0), 12
    variances = [rng.uniform(0.1, 9, count - order) for order in range(3)]
    operators = [np.diff(np.eye(count - order), 2 - order, axis=0) for order in range(3)]
    covariance = sum(d * v @ d.T for d, v in zip(operators, variances, strict=True))
    changes = rng.normal(size=count - 2)
    misfit, *parts = _fitted(changes, *variances)
    for part, d, v in zip(parts, operators, variances, strict=True):
        assert_allclose(part, v * (d.T @ np.linalg.solve(covariance, changes)))
    likelihood = multivariate_normal(cov=covariance).logpdf(changes)
    assert misfit == pytest.approx(-2 * likelihood - len(changes) * np.log(2 * np.pi))


@pytest.mark.parametrize("name", PROFILES)
def test_offsets_are_found_on_any_profile_and_only_when_there_are_any(name):
    rng = np.random.default_rng(1)
    offsets = rng.normal(0, 4, len(AT))
    assert np.std(line_offsets(striped(PROFILES[name], offsets, rng)) - offsets) < 0.5 * 4
    assert line_offsets(striped(PROFILES[name], 0, rng)) is None


def test_a_faulty_line_among_banding_is_levelled():
    rng = np.random.default_rng(2)
    offsets, faulty = rng.normal(0, 3, len(AT)), [40, 170, 222]
    offsets[faulty] = 60, -200, 5000
    found = line_offsets(striped(PROFILES["vignette"], offsets, rng))
    assert_allclose(found[faulty], offsets[faulty], atol=6)


def test_missing_lines_do_not_spoil_the_others():
    rng = np.random.default_rng(3)
    offsets = rng.normal(0, 4, len(AT))
    lines = striped(PROFILES["ramp"], offsets, rng)
    lines[100:130] = lines[200] = np.nan
    seen = ~np.isnan(lines[:, 0])
    assert np.std((line_offsets(lines) - offsets)[seen]) < 0.5 * 4
