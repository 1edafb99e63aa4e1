from dataclasses import replace

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.metrics import peak_signal_noise_ratio

from elastica_cli.errors import ImageError
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.runs import Run, execute, execute_all, preset
from elastica_cli.presets import bundled_presets
from elastica_cli.solvers.loop import solve

RINGS = Gallery(size=32).rings()


@pytest.mark.parametrize("horizon", [20, 400])
def test_one_run_gives_both_the_stop_and_the_horizon(horizon):
    method, k = preset("lena")
    outcome = execute(Run(RINGS, method, k, horizon, ("energy",)))
    stopped = solve(RINGS.noisy, method, k, backend="numpy")
    onward = solve(RINGS.noisy, method, replace(k, tol=0, max_iterations=horizon), backend="numpy")
    assert 20 < stopped.iterations < 400
    assert (outcome.stop.iterations, outcome.stop.converged) == (stopped.iterations, True)
    assert_array_equal(outcome.stop.u, stopped.u)
    assert_array_equal(outcome.at_horizon, onward.u)
    assert len(outcome.trace["psnr"]) == max(horizon, stopped.iterations)
    assert outcome.trace["energy"][horizon - 1] == onward.energy
    expected = peak_signal_noise_ratio(RINGS.clean, onward.u.astype(float), data_range=1)
    assert_allclose(outcome.trace["psnr"][horizon - 1], expected)


def test_a_run_that_is_cut_off_has_not_converged():
    outcome = execute(Run(RINGS, *preset("lena-lalm", max_iterations=7)))
    assert (outcome.stop.iterations, outcome.stop.converged) == (7, False)


def test_progress_adds_up_whether_runs_end_early_or_late():
    runs = {(name, ""): Run(RINGS, *preset(name)) for name in ("lena-thc", "lena-lalm")}
    amounts = []
    early, late = execute_all(runs, 2, amounts.append).values()
    assert early.stop.iterations < early.run.expected
    assert late.stop.iterations > late.run.expected
    assert sum(amounts) == early.run.expected + late.run.expected


def test_a_failed_run_ends_the_others():
    endless = Run(RINGS, *preset("lena", tol=0, max_iterations=10**9))
    diverging = Run(RINGS, *preset("lena-lalm", delta1=1e6, r2=1e6))
    with pytest.raises(ImageError, match="diverged"):
        execute_all({("a", ""): endless, ("b", ""): diverging}, 2, lambda amount: None)


def test_a_file_in_the_current_folder_does_not_replace_a_preset(tmp_path, monkeypatch):
    (tmp_path / "lena").write_text("lambda: 99")
    monkeypatch.chdir(tmp_path)
    assert preset("lena")[1].lambda_ == 12.5


@pytest.mark.parametrize("name", bundled_presets())
def test_every_preset_is_named_for_its_method_and_denoises(name):
    method, k = preset(name)
    assert method == (name.partition("-")[2] or "ralm")
    shapes = Gallery(size=48).shapes()
    outcome = execute(Run(shapes, method, replace(k, max_iterations=200)))
    assert outcome.scores.psnr > 21  # The noise leaves 20 dB.
