"""The compiled RALM against its NumPy twin, on every instruction set that this processor has."""

import ctypes
import os
import platform
import subprocess
import sys
import threading
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from elastica_cli import Parameters, SettingsError, native, solve
from elastica_cli.presets import load_preset
from elastica_cli.solvers.backends import native_state
from elastica_cli.solvers.energy import energy_density
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.methods import METHODS
from elastica_cli.solvers.operators import Grid

pytestmark = pytest.mark.skipif(not native.instruction_sets(), reason=native.MISSING)

CLEAN = data.camera()[100:196, 200:301] / 255
NOISY = np.clip(CLEAN + 0.1 * np.random.default_rng(0).standard_normal(CLEAN.shape), 0, 1)
PLANES = [(1, 1), (1, 37), (37, 1), (2, 2), (3, 15), (5, 16), (7, 17), (41, 33), (9, 131)]
VOLUMES = [(1, 1, 1), (1, 5, 17), (5, 1, 16), (6, 5, 1), (23, 6, 19)]
TOLERANCES = {"float32": 1e-4, "float64": 1e-10}


def random_problem(shape, dtype, shrinkage, masked, iterations=12):
    rng = np.random.default_rng([*shape, masked])
    f = (0.5 * (np.indices(shape).sum(axis=0) % 11 > 4) + 0.4 * rng.random(shape)).astype(dtype)
    scales = rng.uniform(0.2, 1, 3).tolist() if len(shape) == 3 else None
    fidelity = rng.uniform(0.3, 3, shape).astype(dtype) if masked else None
    grid = Grid(shape, scales, rng.random(shape) > 0.2 if masked else None, fidelity)
    ranges = {
        "a": (0.5, 2),
        "b": (0.005, 0.1),
        "lambda": (5, 30),
        "r1": (10, 100),
        "r2": (3, 12),
        "r3": (1, 10),
        "gamma": (0, 1),
        "epsilon": (1e-4, 1e-3),
    }
    values = {key: rng.uniform(*ends) for key, ends in ranges.items()}
    values |= {"tol": 0, "max_iterations": iterations, "shrinkage": shrinkage}
    return f, METHODS["ralm"].parameters(values, grid.dimensions), grid


def finish(f, k, grid, backend, each=False):
    *_, last = iterate(f, "ralm", k, grid, backend, each=each)
    return last


@pytest.mark.parametrize("masked", [False, True], ids=["plain", "masked"])
@pytest.mark.parametrize("shrinkage", ["isotropic", "componentwise"])
@pytest.mark.parametrize("dtype", TOLERANCES)
def test_short_runs_agree_at_every_step(each_instruction_set, dtype, shrinkage, masked):
    tolerance = TOLERANCES[dtype]
    for shape in PLANES + VOLUMES:
        f, k, grid = random_problem(shape, dtype, shrinkage, masked)
        runs = [iterate(f, "ralm", k, grid, backend, each=True) for backend in ("native", "numpy")]
        for ours, twin in zip(*runs, strict=True):
            assert (ours.number, ours.u.dtype) == (twin.number, dtype)
            assert_allclose(ours.u, twin.u, rtol=0, atol=tolerance, err_msg=str(shape))
            assert_allclose(ours.n, twin.n, rtol=0, atol=10 * tolerance, err_msg=str(shape))
            assert ours.size == pytest.approx(twin.size, rel=tolerance)
            assert ours.residual == pytest.approx(twin.residual, abs=tolerance / 100)
        assert ours.number == k.max_iterations


@pytest.mark.parametrize("iterations", [1, 2, 7, 40, 150])
@pytest.mark.parametrize("dtype", TOLERANCES)
def test_deep_sweeps_and_the_ring_change_no_bit(each_instruction_set, dtype, iterations):
    """One iteration a sweep keeps the whole state. A single deep sweep keeps only a ring of it."""
    for shape, masked in [((1, 9), False), ((10, 5), True), ((90, 21), True), ((50, 3, 18), False)]:
        problem = random_problem(shape, dtype, "isotropic", masked, iterations)
        deep, stepwise = finish(*problem, "native"), finish(*problem, "native", each=True)
        assert_array_equal(deep.u, stepwise.u)
        assert (deep.number, deep.residual) == (iterations, stepwise.residual)


@pytest.mark.parametrize("masked", [False, True], ids=["plain", "masked"])
@pytest.mark.parametrize("iterations", [1, 2, 7, 40])
def test_a_shallow_volume_is_swept_sideways_for_the_same_bits(
    each_instruction_set, iterations, masked
):
    problem = random_problem((6, 50, 18), "float32", "isotropic", masked, iterations)
    deep, stepwise = finish(*problem, "native"), finish(*problem, "native", each=True)
    assert_array_equal(deep.u, stepwise.u)
    assert deep.residual == pytest.approx(stepwise.residual, rel=1e-12)


@pytest.mark.parametrize("masked", [False, True], ids=["plain", "masked"])
@pytest.mark.parametrize("iterations", [1, 2, 9, 150])
def test_the_kernels_energy_is_the_functional(each_instruction_set, iterations, masked):
    for shape in PLANES + VOLUMES:
        f, k, grid = random_problem(shape, "float64", "isotropic", masked, iterations)
        last = finish(f, k, grid, "native")
        assert_allclose(last.energy_density, energy_density(last.u, f, k, grid), atol=1e-10)


@cache
def twin_result(preset):
    return solve(NOISY, parameters=load_preset(preset).values, backend="numpy")


@pytest.mark.parametrize("preset", ["lena", "cameraman", "peppers"])
def test_table_i_agrees_and_stops_at_the_same_iteration(each_instruction_set, preset):
    twin = twin_result(preset)
    ours = solve(NOISY, parameters=twin.parameters, backend="native")
    assert (ours.converged, ours.iterations) == (True, twin.iterations)
    assert_allclose(ours.u, twin.u, rtol=0, atol=1e-4)
    assert ours.energy == pytest.approx(twin.energy, rel=1e-6)


@cache
def long_run(dtype, backend, instruction_set=None):
    k = Parameters(b=0.1, tol=0, max_iterations=300)
    u = solve(NOISY.astype(dtype), parameters=k, backend=backend).u
    return peak_signal_noise_ratio(CLEAN, u.astype(float), data_range=1)


@pytest.mark.parametrize("dtype", TOLERANCES)
def test_long_runs_agree_in_psnr(each_instruction_set, dtype):
    """With this b the iteration amplifies rounding, so single pixels cannot be compared."""
    ours = long_run(dtype, "native", native.instruction_set())
    assert ours == pytest.approx(long_run(dtype, "numpy"), abs=0.01)


def test_hidden_pixels_have_no_influence(each_instruction_set):
    f, k, grid = random_problem((20, 35), "float32", "isotropic", masked=True)
    other = np.where(grid.visible, f, np.float32(1000))
    first, second = (finish(image, k, grid, "native").u for image in (f, other))
    assert_array_equal(first[grid.visible], second[grid.visible])


def test_the_state_needs_no_clearing(each_instruction_set, monkeypatch):
    def dirty(shape, dtype=float):
        return np.full(shape, np.nan, dtype)

    problems = [random_problem(s, "float32", "componentwise", True) for s in (PLANES + VOLUMES)]
    expected = [finish(*problem, "native").u for problem in problems]
    monkeypatch.setattr(np, "empty", dirty)
    for problem, u in zip(problems, expected, strict=True):
        assert_array_equal(finish(*problem, "native").u, u)


def test_subnormal_numbers_still_work_afterwards(each_instruction_set):
    solve(NOISY, parameters={"max_iterations": 3}, backend="native")
    # Compared as integers, since a float comparison would itself take a subnormal for zero.
    assert (np.array([3], np.int64).view(float) * 2).view(np.int64) == 6


@pytest.mark.skipif(
    (platform.machine(), platform.libc_ver()[0]) != ("x86_64", "glibc"),
    reason="needs the layout of glibc's fenv_t on x86-64",
)
@pytest.mark.parametrize("mode", [0x1F80, 0x9FC0, 0x5F80], ids=["default", "flush", "round up"])
def test_the_callers_floating_point_mode_is_kept(each_instruction_set, mode):
    libm, Environment = ctypes.CDLL("libm.so.6"), ctypes.c_uint32 * 8
    original, after = Environment(), Environment()
    libm.fegetenv(original)
    libm.fesetenv(Environment(*original[:7], mode))
    try:
        solve(NOISY, parameters={"max_iterations": 3}, backend="native")
        libm.fegetenv(after)
    finally:
        libm.fesetenv(original)
    exception_flags = 0x3F
    assert after[7] & ~exception_flags == mode


def test_other_threads_run_during_a_sweep(choose):
    choose("")
    sweeps, images = native_state(NOISY, Parameters(), Grid(NOISY.shape)), np.array([NOISY])
    go, ran = threading.Event(), []
    other = threading.Thread(target=lambda: ran.append(go.wait()))
    interval = sys.getswitchinterval()
    # The interpreter now never takes the GIL from this thread, so only the kernel can give it up.
    sys.setswitchinterval(1000)
    try:
        other.start()
        go.set()
        ran_meanwhile = any(sweeps.run(50, images) and ran for _ in range(1000))
    finally:
        sys.setswitchinterval(interval)
        other.join()
    assert ran_meanwhile


def test_an_endless_solve_can_be_interrupted():
    script = """
import _thread, signal, threading, numpy
from elastica_cli import solve
f = numpy.random.default_rng(0).random((256, 256))
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts without it.
threading.Timer(0.1, _thread.interrupt_main).start()
try:
    solve(f, parameters={"tol": 0, "max_iterations": 10**9}, backend="native")
except KeyboardInterrupt:
    print("interrupted")
"""
    environment = os.environ | {"ELASTICA_KERNEL": ""}
    command = [sys.executable, "-c", script]
    assert "interrupted" in subprocess.check_output(command, env=environment, text=True, timeout=60)


def test_the_best_instruction_set_is_the_default(choose):
    choose("")
    ranked = [name for name in ("avx512", "avx2", "baseline") if name in native.instruction_sets()]
    assert (native.instruction_set(), ranked[-1]) == (ranked[0], "baseline")
    assert solve(NOISY, parameters={"max_iterations": 1}).backend == "native"


def test_without_the_kernel_numpy_runs_and_native_is_refused(choose):
    choose("none")
    assert solve(NOISY, parameters={"max_iterations": 1}).backend == "numpy"
    with pytest.raises(SettingsError, match="C compiler"):
        solve(NOISY, backend="native")


def test_an_unknown_instruction_set_is_refused(choose):
    choose("baselin")
    with pytest.raises(SettingsError, match="did you mean 'baseline'"):
        solve(NOISY)


def test_buffers_that_do_not_fit_are_refused(choose):
    choose("")
    grid = Grid(NOISY.shape)
    with pytest.raises(ValueError, match="do not fit"):
        native_state(NOISY, Parameters(), grid).run(1, np.array([NOISY[1:]]))
    with pytest.raises(ValueError, match="do not fit"):
        native_state(NOISY, Parameters(), grid, only=2).run(30, np.array([NOISY]))
