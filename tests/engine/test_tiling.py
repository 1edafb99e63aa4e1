"""Tiles give what the whole image gives, within the memory that they are allowed."""

import math
import re
import tracemalloc
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

from elastica_cli import ImageError, native, solve
from elastica_cli.arrays.layout import Layout
from elastica_cli.arrays.regions import Computed, shape_of
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.plan import make_plan, widest_margins
from elastica_cli.engine.run import execute
from elastica_cli.engine.tiling import tiled
from elastica_cli.presets import load_preset
from elastica_cli.settings import Settings
from elastica_cli.system.budget import Budget
from elastica_cli.system.resources import parse_size

native = pytest.mark.skipif(not native.instruction_set(), reason=native.MISSING)
ASTRONAUT = np.pad(data.astronaut(), ((0, 0), (0, 120), (0, 0)), "symmetric") / 255
LENA = load_preset("lena").values
FEW = {"max_iterations": 3}
MIB = 2**20


def scene(
    shape=(150, 170),
    colour=False,
    photons=False,
    masked=False,
    grain=0,
    uneven=False,
    mosaic=False,
    spikes=False,
    stripes=False,
    scratched=False,
    stack="volume",
    **options,
):
    """Return a clean plane or volume, a noisy one, and the plan for it."""
    rng, volume = np.random.default_rng(0), len(shape) == 3
    picture = ASTRONAUT[:, 60:] if colour else ASTRONAUT[:, 60:, 1]
    if photons:
        # Flat parts at every brightness show how the noise grows.
        picture = (0.1 * picture.T + np.arange(512) / shape[-2]).T
    planes = [picture[z // 4 :][: shape[-2], : shape[-1]] for z in range(shape[0] if volume else 1)]
    clean = np.stack(planes) if volume else planes[0]
    noisy = rng.poisson(40 * clean + 1) / 40 if photons else rng.normal(clean, 0.1)
    if grain:
        noisy = clean + 3 * grain * ndimage.gaussian_filter(noisy - clean, grain, axes=(0, 1))
    if uneven:
        noisy = clean + np.geomspace(0.3, 2, shape[-1]) * (noisy - clean)
    if mosaic:
        noisy[::2, ::2] *= 2
    if spikes:
        noisy[rng.random(noisy.shape) < 0.005] = 3
    if stripes:
        noisy += rng.normal(0, 0.1, (shape[-2], 1))
    marks = Marks.of([np.indices(shape[-2:]).sum(axis=0) % 70 < 5]) if scratched else None
    noisy = noisy.astype(np.float32)
    if masked:
        noisy[15:70, 25:65] = noisy[rng.random(shape) < 0.001] = np.nan
    layout = Layout("Z" * volume + "YX" + "S" * colour, rgb=colour, spacing=(1.5, 1, 1))
    plan = make_plan(noisy, layout, Settings(stack=stack, **options), marks=marks)
    assert not photons or any(part.noise.growth for part, _ in plan.work)
    assert not grain or all(len(part.doses[0].lambdas) > 1 for part, _ in plan.work)
    assert not uneven or all(part.noise.by_position is not None for part, _ in plan.work)
    assert len(plan.work) == (4 if mosaic else 1)
    return clean, noisy, plan


def restored(noisy, plan, workers=1):
    result = np.full_like(noisy, -1)
    execute(
        plan if plan.tile else cut(plan, *plan.planes.spatial_shape), noisy, result, Budget(workers)
    )
    return result


def cut(plan, *lengths):
    return replace(plan, tile=plan.planes.extent(lengths), section=plan.planes.extent(lengths))


def plan_for(shape, axes="YX", **options):
    """Return the plan for a 16-bit image too large to make, with ten iterations."""
    parameters = {"lambda": 12, "tol": 0, "max_iterations": 10} | options.pop("parameters", {})
    samples = np.broadcast_to(np.uint16(0), shape)
    return make_plan(samples, Layout(axes), Settings(parameters=parameters, **options))


def peak_of(*arguments, **options):
    tracemalloc.start()
    try:
        execute(*arguments, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"colour": True},
        {"masked": True},
        {"shape": (170, 400), "photons": True},
        {"effort": "good"},
        {"strength": 4},
        {"method": "rof"},
        {"backend": "numpy", "masked": True},
        {"shape": (150, 560), "colour": True, "masked": True, "photons": True, "effort": "good"},
        {"shape": (290, 310), "grain": 1.5, "colour": True},
        {"shape": (470, 510), "grain": 2, "effort": "good", "masked": True},
        {"shape": (301, 311), "uneven": True, "effort": "good"},
        {"shape": (333, 351), "mosaic": True, "photons": True},
        {"spikes": True, "despike": True, "shape": (200, 220), "masked": True},
        {"stripes": True, "destripe": True},
        {"shape": (60, 84, 90)},
        {"shape": (40, 150, 160), "masked": True, "effort": "good"},
    ],
    ids=str,
)
def test_automatic_tiles_change_no_bit(options):
    _, noisy, plan = scene(**options)
    whole, shape = restored(noisy, plan), plan.planes.spatial_shape
    assert np.nanstd(whole - noisy) > 0.03
    for pieces in (2, 3) if len(shape) == 2 else (2,):
        lengths = [length // pieces + 1 for length in shape]
        assert lengths[-1] + plan.margins[len(shape) - 1] < shape[-1]
        assert_array_equal(restored(noisy, cut(plan, *lengths)), whole)
    assert np.less_equal(plan.margins, widest_margins(plan.planes, plan.settings)).all()


@native
@pytest.mark.parametrize(
    ("lengths", "error", "options"),
    [
        ((100, 140), 1e-7, {"scratched": True, "shape": (300, 420), "masked": True}),
        ((200, 171), 1e-6, {"shape": (200, 512), "effort": "best", "masked": True}),
        ((5, 40, 90), 0, {"shape": (34, 40, 90), "stack": "time", "photons": True}),
        ((8, 40, 170), 1e-3, {"shape": (8, 40, 512), "stack": "time"}),
        ((30, 24, 24), 1e-6, {"shape": (90, 24, 24), "effort": "best"}),
        ((20, 24, 24), 1e-6, {"shape": (60, 24, 24), "stack": "time", "effort": "best"}),
        ((50, 110), 1e-6, {"shape": (8, 50, 330), "stack": "bands", "masked": True}),
        ((50, 110), 1e-6, {"shape": (8, 50, 330), "stack": "bands", "photons": True}),
    ],
    ids=str,
)
def test_the_widest_stages_leave_no_seam(lengths, error, options):
    """Some sums are added in another order, and a flow may round to the next eighth of a pixel."""
    _, noisy, plan = scene(**options)
    assert (np.add(plan.planes.extent(lengths), plan.margins) < noisy.shape).any()
    assert np.nanstd(restored(noisy, cut(plan, *lengths)) - restored(noisy, plan)) <= error
    assert np.less_equal(plan.margins, widest_margins(plan.planes, plan.settings)).all()


@pytest.mark.parametrize("effort", ["fast", "best"])
@pytest.mark.parametrize(
    ("stack", "count"),
    [("volume", (3000,)), ("time", (3000,)), ("bands", (200,)), ("bands", (60, 90))],
)
def test_a_stack_of_any_size_fits_a_gigabyte(stack, count, effort):
    def read(region):
        *_, y, x = np.ogrid[region]
        return np.random.default_rng(0).normal(np.sin(y / 5 + x / 8), 0.1, shape_of(region))

    samples = Computed((*count, 4000, 4000), np.dtype("f8"), read)
    layout = Layout("TZYX"[-len(samples.shape) :])
    plan = make_plan(samples, layout, Settings(stack=stack, effort=effort))
    assert bool(plan.runs) == (stack == "bands")
    assert tiled(plan, 750 * MIB, [1] * len(samples.shape), 4).worker_bytes <= 750 * MIB


@native
@pytest.mark.parametrize("stack", ["volume", "time", "bands"])
def test_a_halo_that_was_cut_down_leaves_no_seam_to_see(stack):
    clean, noisy, plan = scene((6, 40, 200), stack=stack, effort="best")
    short = replace(plan, widest_halo=16)
    result = restored(noisy, cut(short, *plan.planes.spatial_shape[:-1], 50))
    seams = np.s_[..., [49, 50, 99, 100, 149, 150]]
    exact = restored(noisy, plan)
    assert (result != exact).any()
    assert np.std((result - clean)[seams]) < 1.05 * np.std((exact - clean)[seams])


def test_a_longer_series_takes_no_more_memory():
    _, noisy, _ = scene((8, 64, 64))
    plans = (
        make_plan(np.broadcast_to(noisy[0], (n, 64, 64)), Layout("TYX"), Settings(stack="time"))
        for n in (320, 32000)
    )
    short, long = (tiled(plan, chunks=(1, 64, 64)) for plan in plans)
    assert short.worker_bytes == long.worker_bytes < 320 * noisy[0].nbytes * 4


def test_without_the_halo_there_would_be_seams():
    _, noisy, plan = scene()
    [(component, stages)] = plan.work
    stages = tuple(replace(stage, reach=2) if stage.reach else stage for stage in stages)
    plan = replace(plan, work=((component, stages),))
    assert np.abs(restored(noisy, cut(plan, 64, 64)) - restored(noisy, plan)).max() > 1e-3


@pytest.mark.parametrize(
    "options",
    [
        {"parameters": {**LENA, "tol": 0, "max_iterations": 600}},
        {"parameters": {**LENA, "tol": 0, "max_iterations": 300}, "strength": 4},
        {"parameters": {**LENA, "tol": 0, "max_iterations": 300, "b": 0.1}},
        {"parameters": {"max_iterations": 300}, "strength": 4},
    ],
    ids=["lena", "strong", "curved", "automatic"],
)
def test_long_runs_have_no_seams(options):
    clean, noisy, plan = scene((64, 512), **options)
    assert 200 + max(plan.margins) < noisy.shape[1]
    images = restored(noisy, plan), restored(noisy, cut(plan, 64, 100))
    psnrs = [peak_signal_noise_ratio(clean, u.astype(float), data_range=1) for u in images]
    assert psnrs[1] == pytest.approx(psnrs[0], abs=0.01)
    seams = np.array([100, 200, 300])
    errors = [np.std((u - clean)[:, [seams - 1, seams]]) for u in images]
    jumps = [np.std(u[:, seams] - u[:, seams - 1]) for u in images]
    assert (errors[1], jumps[1]) == pytest.approx((errors[0], jumps[0]), rel=0.01)


@pytest.mark.parametrize("parameters", [{}, {**LENA, "tol": 0, "max_iterations": 70}])
def test_the_number_of_workers_changes_no_bit(parameters):
    _, noisy, plan = scene((60, 300), parameters=parameters)
    alone, together = (restored(noisy, cut(plan, 60, 50), n) for n in (1, 5))
    assert_array_equal(alone, together)


def test_sections_of_several_tiles_and_planes_change_no_bit():
    _, noisy, _ = scene((5, 90, 100))
    plan = make_plan(noisy, Layout("TYX"), Settings())
    tiling = replace(plan, tile=(1, 25, 31), section=(2, 64, 50))
    assert_array_equal(restored(noisy, tiling, 2), restored(noisy, cut(plan, 90, 100)))


def test_a_stop_on_tol_keeps_its_meaning_on_a_plane_wider_than_any_tile():
    noisy = np.random.default_rng(0).normal(np.linspace(0, 1, 1500), 0.1, (6, 1500))
    plan = make_plan(noisy, Layout("YX"), Settings(parameters=LENA))
    result = restored(noisy, tiled(plan, chunks=(2, 16)), 4)
    assert_array_equal(result, solve(noisy, parameters=LENA).u)


@pytest.mark.parametrize(
    ("options", "memory", "message"),
    [
        ({"parameters": {"tol": 1e-4}}, 512 * MIB, "stop on tol .* --set tol=0"),
        ({"method": "thc"}, 512 * MIB, "thc needs each plane or volume whole"),
        ({"method": "dwh", "parameters": {"tol": 1e-4}}, 512 * MIB, "dwh .* --method ralm"),
        ({}, 1000, "even the smallest tile"),
    ],
)
def test_a_refusal_says_how_much_more_would_do(options, memory, message):
    plan = plan_for((5000, 5000), **options)
    with pytest.raises(ImageError, match=message) as error:
        tiled(plan, memory)
    more = parse_size(re.search(r"--max-memory by (\w+)", str(error.value))[1])
    assert tiled(plan, memory + more).worker_bytes <= memory + more
    with pytest.raises(ImageError):
        tiled(plan, memory + more - MIB)


@pytest.mark.parametrize("seed", range(20))
def test_any_tiling_fits_its_budget_and_chunks(seed):
    rng = np.random.default_rng(seed)
    shape = (3, *rng.integers(1, 3000, 3).tolist(), 2)
    chunks = (2, *rng.integers(1, 70, 3).tolist(), 1)
    plan = plan_for(shape, "TZYXS", stack=["planes", "volume"][seed % 2])
    memory = 2 ** rng.uniform(26, 32)
    tiling = tiled(plan, memory, chunks)
    held = plan.tile_bytes(tiling.tile) + 4 * math.prod(tiling.section)
    for cores in (1, 2, 64):
        workers = Budget(cores, memory).workers(tiling.worker_bytes)
        assert 1 <= workers <= cores
        assert held <= tiling.worker_bytes <= memory / workers
    assert (tiling.tile[0], tiling.tile[-1]) == (1, 2)
    for side, chunk, length in zip(tiling.section, chunks, shape, strict=True):
        assert side == length or side % chunk == 0


@pytest.mark.parametrize(("shape", "axes"), [((20000, 20000), "YX"), ((2000, 2000, 2000), "ZYX")])
def test_a_modest_budget_still_keeps_two_cores_busy(shape, axes):
    plan = plan_for(shape, axes, stack="volume")
    tiling = tiled(plan, 400 * MIB)
    assert Budget(2, 400 * MIB).workers(tiling.worker_bytes) == 2
    assert min(tiling.tile) >= 6 * max(plan.margins)


def test_a_wider_target_counts_against_the_budget():
    plan, strips = plan_for((20000, 20000)), (16, 20000)
    narrow, wide = (tiled(plan, 400 * MIB, strips, target_itemsize=n) for n in (2, 8))
    assert wide.section[0] < narrow.section[0]


PLANE, VOLUME = (300, 320), (30, 72, 80)
EVERYTHING = {"colour": True, "photons": True, "effort": "good"}


@pytest.mark.parametrize(
    ("shape", "trace", "options"),
    [
        pytest.param(PLANE, False, {}, marks=native),
        pytest.param(VOLUME, False, {}, marks=native),
        (PLANE, False, {"colour": True}),
        (PLANE, False, {"photons": True, "effort": "good"}),
        (PLANE, False, EVERYTHING),
        pytest.param(PLANE, False, {"effort": "best"}, marks=native),
        pytest.param(PLANE, False, {"effort": "best", "colour": True}, marks=native),
        pytest.param(VOLUME, False, {"effort": "best", "stack": "time"}, marks=native),
        pytest.param(VOLUME, False, {"stack": "time", "colour": True}, marks=native),
        pytest.param(VOLUME, False, {"effort": "best"}, marks=native),
        pytest.param((24, 150, 160), False, {"stack": "bands"}, marks=native),
        pytest.param((8, 150, 160), False, {"stack": "bands", "effort": "best"}, marks=native),
        ((512, 512), False, {"spikes": True, "despike": True}),
        (PLANE, False, {"scratched": True, "stripes": True, "destripe": True}),
        pytest.param(PLANE, False, {"parameters": {"max_iterations": 130}}, marks=native),
        (PLANE, False, {"parameters": {"tol": 1e-9, **FEW}}),
        (VOLUME, False, {"parameters": {"tol": 1e-9, **FEW}, "colour": True}),
        (PLANE, True, {"parameters": FEW, **EVERYTHING}),
        (VOLUME, True, {"parameters": FEW, "colour": True}),
        (PLANE, False, {"parameters": FEW, "backend": "numpy", "effort": "good"}),
        *((PLANE, False, {"parameters": FEW, "method": m}) for m in ("lalmn", "dwh", "thc")),
        (VOLUME, False, {"parameters": FEW, "method": "thc"}),
    ],
    ids=str,
)
def test_the_estimate_is_above_the_measured_peak_but_not_far(shape, trace, options):
    clean, noisy, plan = scene(shape, masked=True, **options)
    import_module(f"elastica_cli.solvers.{plan.settings.method}")
    plan = cut(replace(plan, wanted="trace" if trace else "energy"), *plan.planes.spatial_shape)
    peak = peak_of(plan, noisy, np.empty_like(noisy), Budget(), clean=clean)
    assert peak <= plan.tile_bytes(plan.tile) <= 2.2 * peak + MIB


def test_a_run_stays_inside_a_budget_that_the_whole_would_break():
    _, noisy, plan = scene((500, 450), colour=True)
    budget, result = 8 * MIB, np.empty_like(noisy)
    plan = replace(plan, wanted="energy")
    within, whole = (peak_of(plan, noisy, result, Budget(2, most)) for most in (budget, math.inf))
    assert within < budget < whole
