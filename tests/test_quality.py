"""Mean PSNR on the public sets, blind. `docs/quality.md` has the measured figures."""

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.quality import DENOISERS, elastica, scores, shortfall

pytestmark = pytest.mark.usefixtures("shared_data")


@pytest.mark.parametrize(
    ("name", "default", "refined"),
    [("Set12", 28.14, 29.3), ("CBSD12", 29.09, 29.79), ("CC15", 36.5, 36.7), ("FMD", 33.19, 33.42)],
)
def test_one_rule_serves_every_set(name, default, refined):
    pairs = datasets.load(name)
    before, first, second = (
        np.array(scores(DENOISERS[each], pairs))
        for each in ("input", "elastica", "elastica-refine")
    )
    assert first.mean() >= default - 0.05
    assert second.mean() >= max(refined - 0.05, first.mean())
    assert (np.minimum(first, second) > before).all()


@pytest.mark.parametrize(("sigma", "grainy"), [(5, {"02", "10"}), (15, set()), (50, set())])
def test_lambda_is_near_the_best(sigma, grainy):
    # Two originals have grain of their own. It is measured as noise, but scored as picture.
    for pair in datasets.load("Set12", sigma):
        assert shortfall(pair) < (0.5 if pair.name in grainy else 0.2), pair.name


@pytest.mark.parametrize("name", datasets.SYNTHETIC_NOISE)
def test_clean_photographs_are_nearly_unchanged(name):
    assert np.mean(scores(elastica, datasets.load(name, sigma=0))) > 40
