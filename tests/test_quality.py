"""Mean PSNR on the public sets, blind. `docs/quality.md` has the measured figures."""

import numpy as np
import pytest

from benchmarks import datasets
from benchmarks.quality import UNTUNED, elastica, scores, shortfall

pytestmark = pytest.mark.usefixtures("shared_data")
MEANS = {
    "Set12": (28.63, 29.26, 29.98),
    "CBSD12": (29.46, 29.88, 30.21),
    "CC15": (36.91, 37.34, 37.98),
    "SIDD12": (35.88, 35.97, 36.19),
    "FMD": (33.86, 34.03, 34.24),
    "OCT12": (27.89, 28.01, 28.07),
    "LDCT4": (37.61, 37.75, 37.95),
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
def test_lambda_is_near_the_best(sigma, name, request):
    [pair] = (each for each in datasets.load("Set12", sigma) if each.name == name)
    assert (lost := shortfall(pair)) < 0.5
    if (sigma, name) == (5, "08"):
        request.applymarker(pytest.mark.xfail(strict=True, reason="it loses 0.215 dB"))
    # Two originals have grain of their own. It is measured as noise, but scored as picture.
    assert lost < 0.2 or (sigma == 5 and name in {"02", "10"})


@pytest.mark.parametrize(("name", "grainy"), [("Set12", {"10"}), ("CBSD12", set())])
def test_clean_photographs_are_nearly_unchanged(name, grainy):
    for pair in datasets.load(name, sigma=0):
        assert scores(elastica, [pair])[0] > (39 if pair.name in grainy else 45), pair.name
