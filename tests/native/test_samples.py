"""The compiled conversions give the bits that NumPy does, however the samples lie in memory."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from elastica_cli import native
from elastica_cli.native import _native, samples
from elastica_cli.noise.opponent import plus_opponent, to_opponent
from elastica_cli.noise.units import normalised, restored

pytestmark = [
    pytest.mark.skipif(not native.instruction_sets(), reason=native.MISSING),
    pytest.mark.usefixtures("each_instruction_set"),
]
LAYOUTS = {
    "whole": lambda x: x,
    "cropped": lambda x: x[:, 1:, 2:5, 3:-1],
    "one column": lambda x: x[..., :1],
    "backwards": lambda x: x[::-1, :, ::-1, ::-1],
    "a mosaic's site": lambda x: x[..., 1::2, ::2],
    "interleaved": lambda x: np.moveaxis(np.moveaxis(x, 0, -1).copy(), -1, 0),
}


def drawn(dtype, seed=0):
    rng, shape = np.random.default_rng(seed), (3, 2, 7, 531)
    if np.dtype(dtype).kind == "f":
        return (1000 * rng.standard_normal(shape)).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype, endpoint=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", samples.INTEGERS + samples.FLOATS)
def test_there_and_back(dtype, layout):
    given, wide = LAYOUTS[layout](drawn(dtype)), np.result_type(dtype, np.float32)
    assert samples.takes(given, dtype)
    x = normalised(given, 12.3, 4.56)
    assert_array_equal(x, ((given.astype(wide) - 12.3) / 4.56).astype(np.float32), strict=True)
    expected = x[..., ::2, :].astype(wide) * 4.56 + 12.3
    assert_array_equal(restored(x[..., ::2, :], 12.3, 4.56, given.dtype), expected, strict=True)


def test_extreme_and_foreign_samples():
    tiny = np.float32([[1e-42, 3e-42, np.nan, -np.inf]])
    assert_array_equal(normalised(tiny, 0, 1e-42), tiny / np.float32(1e-42))
    assert_array_equal(normalised(np.array([[1e300, 1e-300]]), 0, 1e-300), [[np.inf, 1]])
    given = drawn("H")
    shifted = np.frombuffer(b"\0" + given.tobytes(), "H", offset=1).reshape(given.shape)
    for other in given.astype(">u2"), given.astype("<u2"), shifted:
        assert_array_equal(normalised(other, 7, 3), normalised(given, 7, 3))
    assert normalised(given[:0], 7, 3).shape == given[:0].shape


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", samples.INTEGERS)
def test_rounding_is_to_even_and_touches_nothing_else(dtype, layout):
    whole, limits = drawn(dtype), (np.iinfo(dtype).min, np.iinfo(dtype).max - 9)
    expected, out = whole.copy(), LAYOUTS[layout](whole)
    values = np.ascontiguousarray(LAYOUTS[layout](drawn(dtype, 1)) * np.float32(1.25) - 20)
    values.flat[:2] = np.inf, -1e30
    samples.round_into(out, values, *limits)
    (wanted := LAYOUTS[layout](expected))[...] = np.rint(values.clip(*limits))
    assert_array_equal(out, wanted)
    assert_array_equal(whole, expected)


@pytest.mark.parametrize("layout", ["whole", "cropped", "one column"])
def test_colours(layout, choose):
    rgb, added = (LAYOUTS[layout](drawn("f", seed)) for seed in (0, 1))
    compiled = samples.mixed(rgb), samples.mixed(rgb, *added), samples.mixed(rgb[:, 0])
    choose("none")
    twins = to_opponent(rgb), plus_opponent(rgb, added), to_opponent(rgb[:, 0])
    for ours, twin in zip(compiled, twins, strict=True):
        assert_array_equal(ours, twin, strict=True)


def test_arrays_that_do_not_fit_are_refused():
    rgb, frozen = drawn("f"), np.broadcast_to(np.uint8(0), (3, 2, 7, 531))
    for call in (
        lambda: samples.round_into(drawn("B")[1:], rgb, 0, 255),
        lambda: samples.round_into(frozen, rgb, 0, 255),
        lambda: samples.round_into(drawn("i"), rgb, 0, 255),
        lambda: samples.restore(rgb[..., ::2], 0, 1, rgb[..., ::2]),
        lambda: samples.mixed(rgb[:2]),
        lambda: samples.mixed(rgb, *rgb[:2]),
        lambda: samples.mixed(rgb, *rgb[..., 1:]),
        lambda: _native.normalise(native.instruction_set(), None, None, 0, 1),
    ):
        with pytest.raises(ValueError, match="do not fit"):
            call()
