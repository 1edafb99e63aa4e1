"""The arithmetic of the benchmarks' tables, and their child processes. Nothing here is timed."""

import subprocess
import sys

import numpy as np
import pytest

from benchmarks import quality, trees
from benchmarks.datasets import Pair
from benchmarks.timing import Ratio, Target
from elastica_cli import denoise
from tests.commands import picture

# Each is 20 dB from its clean picture.
PAIRS = [Pair(name, np.zeros((4, 4)), np.full((4, 4), 0.1)) for name in "abcd"]


def test_the_busiest_part_is_the_one_without_a_flat_area():
    rng, picture = np.random.default_rng(0), np.zeros((320, 320))
    picture[:96, :96] = 9 * rng.random((96, 96))
    picture[128:256, 192:] = texture = rng.random((128, 128))
    assert (quality.busiest_part(picture) == texture).all()


def test_the_spread_counts_losses_over_a_tenth_of_a_decibel():
    gains = iter([4, -0.05, -2, -0.15])
    found = quality.spread(lambda noisy: noisy * 10 ** (-next(gains) / 20), PAIRS)
    assert found == ("+0.45", "2 of 4 (50%)", "-2.00 (c)")


def test_the_loss_at_a_higher_effort_may_skip_one():
    scores = {"best": [33, 29.5, 31, 31], "fast": [30, 30, 30, 30], "good": [33.4, 29.8, 31, 31]}
    by_effort = {f"elastica-{effort}": each for effort, each in scores.items()}
    assert quality.loss_at_higher_effort(by_effort, PAIRS) == "-0.50 (b, fast to best)"


def test_a_target_is_met_on_its_own_side_and_at_its_psnr():
    assert [Ratio("", value, target=Target(0.5)).is_met for value in (0.4, 0.6)] == [True, False]
    faster = Target(8, at_least=True, least_gain=0)
    met = [Ratio("", *case).is_met for case in ((9, "", faster, 0.1), (9, "", faster, -0.1))]
    assert met == [True, False] and not Ratio("", 7, "", faster, 0.1).is_met


def test_a_child_denoises_with_the_tree_that_it_is_given():
    with trees.denoising(trees.CHECKOUT, [picture()], strength=2) as child:
        child()
    assert np.array_equal(child.results[0], denoise(picture(), 2))


def test_a_commit_that_is_not_at_hand_says_so(tmp_path):
    with pytest.raises(trees.Unavailable, match="git"):
        trees.built("no-such-commit", tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="needs the module resource")
def test_peak_memory_adds_up_a_command_and_its_children():
    hold = "import subprocess, sys, time; held = b'x' * 2**26; "
    both = f"{hold}subprocess.run([sys.executable, '-c', {hold + 'time.sleep(0.5)'!r}])"
    watcher = trees.CHECKOUT / "benchmarks/peak_memory.py"
    peak = subprocess.check_output([sys.executable, "-P", watcher, sys.executable, "-c", both])
    assert 128 < float(peak) < 192
