"""The quick test for spikes: its kernel, its twin, and what it means."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from elastica_cli import native
from elastica_cli.defects import ridges
from elastica_cli.defects.ridges import CELL, Cells
from elastica_cli.native import defects as kernel

SHAPES = [(4, 4), (5, 67), (33, 16), (3, 21, 130), (2, 2, 9, 7)]


@pytest.mark.parametrize("variant", native.instruction_sets())
@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("masked", [False, True])
def test_the_kernel_gives_the_bits_of_its_twin(variant, shape, masked, monkeypatch):
    monkeypatch.setattr(kernel, "instruction_set", lambda: variant)
    rng = np.random.default_rng(shape)
    x = np.float32(rng.standard_t(2, shape))
    visible = rng.random(shape) < 0.8 if masked else None
    top, left = rng.integers(CELL, size=2).tolist()
    grid = Cells(x, visible, (top, left)).means.shape
    assert_array_equal(*(m.sum_cells(x, visible, top, left, grid) for m in (kernel, ridges)))
    least = np.float32(rng.uniform(0, 1, grid))
    found, expected = (m.mark_ridges(x, least, top, left) for m in (kernel, ridges))
    assert_array_equal(found, expected)
    assert 0 < expected.mean() < 1


@pytest.mark.skipif(not native.instruction_sets(), reason=native.MISSING)
def test_the_kernel_refuses_arrays_that_do_not_fit(monkeypatch):
    monkeypatch.setattr(kernel, "instruction_set", lambda: "baseline")
    x, least = np.zeros((9, 9), np.float32), np.zeros((2, 2), np.float32)
    for arguments in ((x, least[:1], 0, 0), (x, least, 8, 0), (x[:2], least[:1], 0, 0)):
        with pytest.raises(ValueError, match="do not fit"):
            kernel.mark_ridges(*arguments)


def test_cells_hold_the_means_and_the_noise_of_their_visible_pixels():
    rng = np.random.default_rng(0)
    x, visible = np.float32(rng.normal(50, 3, (160, 240))), np.ones((160, 240), bool)
    visible[:, :4] = False
    cells = Cells(np.where(visible, x, 1e6), visible)
    blocks = np.where(visible, x, np.nan).reshape(20, CELL, 30, CELL)
    assert_allclose(cells.means, np.nanmean(blocks, axis=(1, 3)), rtol=1e-6)
    assert cells.steps.mean() == pytest.approx(3, rel=0.05)


def test_a_part_has_the_cells_of_the_whole():
    x = np.float32(np.random.default_rng(0).normal(size=(50, 60)))
    whole, part = Cells(x, None), Cells(x[11:, 21:], None, (11, 21))
    assert_array_equal(part.steps[1:, 1:], whole.steps[2:, 3:])
    place = np.ravel_multi_index(([20], [30]), (39, 39))
    assert part.means.take(part.holding(place)) == whole.means[31 // CELL, 51 // CELL]


@pytest.mark.parametrize("sign", [1, -1])
def test_dots_and_thin_lines_are_ridges_but_edges_and_corners_are_not(sign):
    x = np.zeros((40, 40), np.float32)
    x[0, 0] = x[5, 5] = x[10:12, 5:7] = x[20, 3:15] = 1
    thin = x > 0
    x[25:35, 20:] = 1
    cells = Cells(sign * x, None)
    assert_array_equal(cells.ridges(np.full_like(cells.means, 0.5)), thin)
