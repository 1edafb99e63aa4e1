"""RALM on a schedule: its twin, the constant run that it generalises, and its bounds."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from skimage.restoration import denoise_tv_chambolle

from elastica_cli import Parameters, denoise, native, solve
from elastica_cli.dosing.constant import nominal_parameters
from elastica_cli.dosing.scheduled import Task, schedule_for
from elastica_cli.solvers.energy import energy_density
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.schedule import COLUMNS
from tests import commands

BACKENDS = ["numpy", *["native"] * bool(native.instruction_sets())]
each_backend = pytest.mark.parametrize("backend", BACKENDS)
each_shape = pytest.mark.parametrize("shape", [(1, 30), (37, 41), (9, 11, 19)], ids=str)


def problem(shape, seed, height=1.0):
    """Return edges under noise, on a grid with a mask and a deviation that varies tenfold."""
    rng = np.random.default_rng([*shape, seed])
    f = height * (np.indices(shape).sum(axis=0) % 11 > 4) + rng.normal(0, 0.1, shape)
    scales = (rng.uniform(0.2, 1), 1, 1)[-len(shape) :] if len(shape) == 3 else None
    uneven = (rng.random(shape) > 0.1, None, 10 ** rng.uniform(-0.5, 0.5, shape)) * (seed % 2)
    grid = Grid(shape, scales, *uneven)
    task = Task(np.exp(rng.uniform(1, 5)), rng.random(), grid.dimensions, octave=seed % 4 > 1)
    return f, grid, schedule_for(task)


def finish(f, grid, schedule, backend, each=False):
    k = nominal_parameters(16, len(schedule))
    *_, last = iterate(f, "ralm", k, grid, backend, each=each, schedule=schedule)
    return last


@each_backend
def test_equal_rows_give_the_constant_run(backend):
    f, grid, _ = problem((30, 40), 0)
    k = Parameters(b=0.1, tol=0, max_iterations=12)
    schedule = np.array([[getattr(k, name) for name in COLUMNS]] * 12)
    assert_allclose(finish(f, grid, schedule, backend).u, solve(f, parameters=k).u, atol=1e-12)


@each_shape
@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_agrees_with_its_twin(each_instruction_set, shape, seed):
    f, grid, schedule = problem(shape, seed)
    ours, twin = (finish(f, grid, schedule, backend) for backend in ("native", "numpy"))
    assert_allclose(ours.u, twin.u, atol=1e-9)
    assert_allclose(
        ours.energy_density, energy_density(ours.u, f, ours.parameters, grid), atol=1e-9
    )
    single = finish(f.astype("f4"), grid, schedule, "native").u
    assert_allclose(single, twin.u, atol=1e-3)
    assert_array_equal(finish(f.astype("f4"), grid, schedule, "native", each=True).u, single)


@pytest.mark.skipif(not native.instruction_set(), reason=native.MISSING)
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(7, 150, 270), (70, 75, 270), (75, 70, 270)], ids=str)
def test_a_wide_volume_is_solved_in_columns_without_a_seam(shape, seed):
    f, grid, schedule = problem(shape, seed)
    pieces, one = (finish(f.astype("f4"), grid, schedule, "native", each) for each in (False, True))
    assert_array_equal(pieces.u, one.u)
    assert pieces.residual == pytest.approx(one.residual, rel=0.05)
    assert pieces.energy == pytest.approx(one.energy, rel=1e-3)


@each_backend
@each_shape
def test_a_deviation_is_a_change_of_units(backend, shape):
    f, grid, schedule = problem(shape, 0)
    scaled = Grid(shape, grid.scales, deviation=np.full(shape, 7.0))
    expected = 7 * finish(f, grid, schedule, backend).u
    assert_allclose(finish(7 * f, scaled, schedule, backend).u, expected, atol=1e-8)


@each_shape
@pytest.mark.parametrize("seed", range(10))
def test_nothing_grows_with_the_height_of_the_edges(shape, seed):
    """Single steps are far past the stability bound, which would show as a share of an edge."""
    moved = []
    for height in (1e4, 1e6):
        f, grid, schedule = problem(shape, seed, height)
        u = finish(f, grid, schedule, BACKENDS[-1]).u
        moved.append(abs(u - f).max() / np.max(grid.unit))
        assert u.sum() == pytest.approx(f.sum(), rel=1e-9)
    assert moved[1] < 1.05 * moved[0] < 1.5


def test_it_beats_total_variation_and_has_no_terraces():
    clean = data.astronaut()[40:200, 150:310].mean(axis=2) / 255
    noisy = np.random.default_rng(0).normal(clean, 0.08)
    peers = (denoise_tv_chambolle(noisy, weight, eps=1e-5) for weight in (0.05, 0.06, 0.07, 0.08))
    ours, peer = denoise(noisy), min(peers, key=lambda u: np.var(u - clean))
    assert 10 * np.log10(np.var(peer - clean) / np.var(ours - clean)) > 0.4

    def terraced(u):
        """The share of the slopes of the truth that have become level."""
        slopes, own = (np.hypot(*np.gradient(x)) for x in (clean, u))
        return np.mean(own[slopes > 0.005] < 0.001)

    assert terraced(ours) < terraced(peer) / 3


@pytest.mark.usefixtures("in_empty_folder")
@pytest.mark.parametrize(
    ("options", "scheduled"),
    [
        ("", True),
        ("--strength 2 --sigma 9", True),
        ("--set b=0.1", False),
        ("--config lena", False),
    ],
)
def test_the_log_says_which_ran(options, scheduled):
    commands.save("a.png")
    commands.denoise("a.png", "-o", "b.png", "--log", "log.csv", *options.split())
    assert json.loads(commands.rows("log.csv")[0]["settings"])["scheduled"] is scheduled
