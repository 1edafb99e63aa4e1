"""`solve`: what it takes, when it stops, and what it reports."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from elastica_cli import ImageError, Parameters, SettingsError, native, solve
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.operators import Grid

NOISY = np.tri(21, 26) / 2 + 0.4 * np.random.default_rng(0).random((21, 26))


@pytest.fixture(params=["numpy", "native"])
def backend(request):
    if request.param == "native" and not native.instruction_set():
        pytest.skip(native.MISSING)
    return request.param


def energy(u, f, k):
    dy, dx = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    m = np.sqrt(dx**2 + dy**2 + k.epsilon)
    curvature = np.diff(dy / m, axis=0, prepend=0) + np.diff(dx / m, axis=1, prepend=0)
    return np.sum((k.a + k.b * curvature**2) * np.hypot(dx, dy) + k.lambda_ / 2 * (u - f) ** 2)


def test_the_callback_sees_every_iteration(backend):
    k, images, numbers, seconds = Parameters(b=0.05, tol=0, max_iterations=9), [NOISY], [], []

    def callback(step):
        residual = np.linalg.norm(step.u - images[-1]) / np.linalg.norm(images[-1])
        assert step.residual == pytest.approx(residual)
        assert step.energy == pytest.approx(energy(step.u, NOISY, k))
        assert step.normal_norm == pytest.approx(np.hypot(*step.n).mean())
        images.append(step.u.copy())
        numbers.append(step.number)
        seconds.append(step.seconds)

    result = solve(NOISY, parameters=k, callback=callback, backend=backend)
    assert numbers == list(range(1, 10))
    assert seconds == sorted(seconds)
    assert_array_equal(result.u, images[-1])
    assert (result.iterations, result.converged, result.backend) == (9, False, backend)
    assert result.energy == pytest.approx(energy(result.u, NOISY, k))
    assert result.energy < energy(NOISY, NOISY, k) / 2


@pytest.mark.parametrize("tol", [3e-2, 1e-2, 5e-3, 2e-3, 1e-3, 1e-4])
def test_it_stops_at_the_first_residual_below_tol(backend, tol):
    residuals = []
    watched = solve(
        NOISY, "ralm", {"tol": tol}, lambda step: residuals.append(step.residual), backend=backend
    )
    assert residuals[-1] < tol <= min(residuals[1:-1], default=tol)
    result = solve(NOISY, "ralm", {"tol": tol}, backend=backend)
    assert (result.converged, result.iterations) == (True, len(residuals))
    assert result.residual == residuals[-1]
    assert_array_equal(result.u, watched.u)


@pytest.mark.parametrize("count", [1, 3, 4, 5, 9])
def test_max_iterations_cuts_a_run_with_tol_short(backend, count):
    cut = solve(NOISY, parameters={"tol": 1e-9, "max_iterations": count}, backend=backend)
    fixed = solve(NOISY, parameters={"tol": 0, "max_iterations": count}, backend=backend)
    assert (cut.converged, cut.iterations) == (False, count)
    assert_array_equal(cut.u, fixed.u)


@pytest.mark.parametrize("level", [0, 0.3])
def test_a_flat_image_stops_at_once_unchanged(backend, level):
    result = solve(np.full((5, 6), level, float), backend=backend)
    assert (result.converged, result.iterations) == (True, 2)
    assert_allclose(result.u, level)


@pytest.mark.parametrize(
    ("given", "computed"), [("f2", "f4"), ("f4", "f4"), (">f4", "f4"), ("f8", "f8"), ("g", "f8")]
)
def test_any_float_array_is_taken_and_left_alone(backend, given, computed):
    f = NOISY.astype(given).T[::-1, ::2]
    before = f.copy()
    f.flags.writeable = False
    result = solve(f, "RALM", {"max_iterations": 5}, backend=backend)
    expected = solve(before.astype(computed), "ralm", {"max_iterations": 5}, backend=backend)
    assert result.u.dtype == computed
    assert_array_equal(result.u, expected.u)
    assert_array_equal(f, before)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (np.zeros((4, 4), np.uint8), "not uint8"),
        (np.zeros((4, 4), complex), "not complex"),
        (np.zeros(4), "shape"),
        (np.zeros((0, 4)), "shape"),
        (np.zeros((2, 2, 2, 2)), "shape"),
        ([[0.5, np.nan]], "NaN"),
        ([[0.5, np.inf]], "infinity"),
    ],
)
def test_other_arrays_are_refused(f, message):
    with pytest.raises(ImageError, match=message):
        solve(f)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        ({"method": "ralmm"}, "did you mean 'ralm'"),
        ({"backend": "nativ"}, "did you mean 'native'"),
        ({"method": "lalm", "backend": "native"}, "lalm has no compiled kernel"),
    ],
)
def test_wrong_calls_are_refused(call, message):
    with pytest.raises(SettingsError, match=message):
        solve(NOISY, **call)


@pytest.mark.filterwarnings("error")
def test_an_overflow_is_one_error(backend):
    f = (NOISY * 1e30).astype(np.float32)
    with pytest.raises(ImageError, match="ralm diverged at iteration"):
        solve(f, parameters={"lambda": 10, "tol": 0, "max_iterations": 20}, backend=backend)


def test_an_error_in_the_callback_ends_the_solve(backend):
    with pytest.raises(ZeroDivisionError):
        solve(NOISY, callback=lambda step: 1 / (3 - step.number), backend=backend)


def test_rof_has_no_normal_field():
    norms = []
    solve(NOISY, "rof", {"max_iterations": 2}, lambda step: norms.append(step.normal_norm))
    assert norms == [None, None]


def test_a_mask_is_a_border_like_any_other(backend):
    k, part = Parameters(tol=0, max_iterations=30), np.s_[3:15, 5:22]
    visible = np.zeros(NOISY.shape, bool)
    visible[part] = True
    *_, masked = iterate(NOISY, "ralm", k, Grid(NOISY.shape, None, visible), backend, each=False)
    assert_allclose(masked.u[part], solve(NOISY[part], parameters=k).u, atol=1e-10)


def test_a_volume_of_equal_planes_gives_each_the_planar_result(backend):
    k = Parameters(tol=0, max_iterations=30)
    planar = solve(NOISY, parameters=k, backend="numpy").u
    for axis in range(3):
        result = solve(np.stack([NOISY] * 3, axis), parameters=k, backend=backend)
        assert_allclose(result.u, np.stack([planar] * 3, axis), atol=1e-10)
