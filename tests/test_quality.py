"""Mean PSNR on the public sets, blind. `docs/quality.md` has the measured figures."""

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.quality import UNTUNED, elastica, scores, shortfall

pytestmark = pytest.mark.usefixtures("shared_data")
MEANS = {
    "Set12": (28.67, 29.31, 30.00),
    "CBSD12": (29.49, 29.92, 30.25),
    "CC15": (36.89, 37.40, 37.89),
    "SIDD12": (35.90, 35.98, 36.26),
    "FMD": (33.88, 34.03, 34.24),
    "OCT12": (27.86, 28.07, 28.14),
    "LDCT4": (37.53, 37.66, 37.92),
}


@pytest.mark.parametrize("name", MEANS)
def test_one_rule_serves_every_set(name):
    pairs = datasets.load(name)
    names = "input", "elastica-fast", "elastica-good", "elastica-best"
    before, *after = (np.array(scores(UNTUNED[each], pairs)) for each in names)
    assert (np.mean(after, axis=1) >= np.subtract(MEANS[name], 0.05)).all()
    assert (np.min(after, axis=0) > before).all()
    assert after[1].mean() >= after[0].mean()
    assert (np.diff(after, axis=0) > -0.3).all()


@pytest.mark.parametrize("name", [f"{i:02}" for i in range(1, 13)])
@pytest.mark.parametrize("sigma", [5, 15, 50])
def test_lambda_is_near_the_best(sigma, name):
    [pair] = (each for each in datasets.load("Set12", sigma) if each.name == name)
    # Two originals have grain of their own. It is measured as noise, but scored as picture.
    assert shortfall(pair) < (0.5 if sigma == 5 and name in {"02", "10"} else 0.2)


@pytest.mark.parametrize(("name", "grainy"), [("Set12", {"10"}), ("CBSD12", set())])
def test_clean_photographs_are_nearly_unchanged(name, grainy):
    for pair in datasets.load(name, sigma=0):
        assert scores(elastica, [pair])[0] > (39 if pair.name in grainy else 45), pair.name
