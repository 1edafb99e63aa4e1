"""The prior's file, and a toy-sized run of the fit that writes it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage import data

from elastica_cli import ElasticaError, prior
from elastica_cli.noise.sample import Sample
from elastica_cli.noise.spectrum import Powers, gather_evidence
from elastica_cli.noise.survey import Survey

# Groups start first, so the long toy fit does not run alone at the end.
pytestmark = pytest.mark.xdist_group("fit")
ROOT = Path(__file__).parents[1]
NETWORKS = ["brightness", "place", "spectrum", "doses", "groups", "spikes"]


def run(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(
        command, cwd=ROOT, env=os.environ | environment, capture_output=True, text=True
    )


def test_the_prior_is_a_small_file_of_numbers_from_a_whole_run():
    assert prior.FILE.stat().st_size < 500_000
    assert np.load(prior.FILE, allow_pickle=False).shape == ()
    about = prior.about()
    assert {*about["fits"]} == {*about["provenance"]["steps"]} == {*NETWORKS, "schedule"}
    assert about["provenance"]["share"] == 1
    assert "CC BY-SA" in about["provenance"]["pictures"]["credit"]
    assert all(np.isfinite(x).all() for name in about["fits"] for x in prior.arrays(name).values())


def features_for(columns, count, seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.normal(size=(count, width)) for name, width in columns.items()}


def test_features_count_by_their_names():
    network = prior.network("doses")
    features = features_for(network.features, 3)
    said, again = network(3, features), network(3, dict(reversed(features.items())))
    assert_allclose(said["lambdas"], again["lambdas"], rtol=0)
    with pytest.raises(ElasticaError, match=r"other features \(novelty\)"):
        network(3, features | {"novelty": 1})
    with pytest.raises(ElasticaError, match=r"other features \(spectrum\)"):
        network(3, features | {"spectrum": features["spectrum"][:, 1:]})


@pytest.mark.parametrize("together", [False, True])
@pytest.mark.parametrize("count", [1, 5, 400])
def test_numpy_evaluates_a_network_as_pytorch_does(together, count):
    torch = pytest.importorskip("torch")
    from fitting.networks import Network

    columns, outputs = {"one": 1, "many": 6}, {"first": 3, "second": 1}
    features = features_for(columns, count)
    # The batch has padding, which must not count.
    batch = torch.tensor(np.pad(prior.joined(count, features, columns), [(0, 2), (0, 0)]))[None]
    torch.manual_seed(0)
    theirs = Network(torch.randn(50, 7), 24, outputs, together).half().float()
    weights = {name: x.astype(np.float32) for name, x in theirs.arrays().items()}
    expected = theirs(batch, (torch.arange(count + 2) < count).float()[None])
    for name, said in prior.Network(columns, outputs, together, weights)(count, features).items():
        assert_allclose(said, expected[name][0, :count].detach(), atol=1e-6)


@pytest.mark.parametrize("colours", [1, 3])
def test_transposed_features_are_those_of_the_transposed_picture(colours):
    pytest.importorskip("torch")
    from fitting.measuring import transposed

    def features(patches):
        corners = np.zeros((1, 2), np.intp)
        shown = np.ones(patches.shape, bool)
        survey = Survey.of(Sample(patches, shown, corners, corners[:, 0], patches.shape[2:]), 1)
        return gather_evidence(survey, Powers.of(survey)).features

    streaks = ndimage.gaussian_filter1d(np.random.default_rng(0).normal(0, 9, (3, 256, 256)), 1)
    picture = np.rint(np.moveaxis(data.astronaut()[:256, :256], 2, 0) + streaks)[:colours, None]
    own, theirs = features(picture), features(picture.swapaxes(2, 3))
    assert abs(own["flattest_powers"] - theirs["flattest_powers"]).max() > 1
    # Blocks of one rank are taken in their order, which moves the flattest few a little.
    for name, value in transposed(own).items():
        assert np.mean(abs(np.float32(value) - theirs[name])) < 0.01, name


def test_without_its_pictures_the_fit_says_where_they_are(tmp_path):
    done = run("-m", "fitting", "--folder", tmp_path / "fit", ELASTICA_TEST_DATA=str(tmp_path))
    assert done.returncode == 1
    assert "CID22" in done.stderr and "https://" in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "fit").exists()


@pytest.mark.usefixtures("shared_data")
def test_a_toy_fit_resumes_and_writes_a_prior_that_works(tmp_path):
    pytest.importorskip("torch")
    fit = "-m", "fitting", "--folder", tmp_path, "-o", tmp_path / "new.npy", "--share", 0.0005
    first = run(*fit, "--only", "brightness")
    assert "brightness: loss" in first.stdout, first.stderr
    assert not (tmp_path / "new.npy").exists()
    rest = run(*fit)
    assert rest.returncode == 0, rest.stderr
    assert "brightness" not in rest.stdout and "groups: loss" in rest.stdout
    script = f"""
import numpy, pathlib
from elastica_cli import denoise, prior
shipped = prior.about()["fits"]
from fitting.storing import use
use(pathlib.Path({str(tmp_path / "new.npy")!r}))
assert prior.about()["provenance"]["share"] < 1 and prior.about()["fits"] == shipped
noisy = numpy.random.default_rng(0).normal(size=(96, 96))
assert denoise(noisy, sigma=1, effort="best", despike=True).std() < 0.7
"""
    done = run("-c", script)
    assert done.returncode == 0, done.stderr
