"""Columns cut into windows, and the checks that the planes in those repeat one another."""

import math
from typing import NamedTuple, Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.noise.between.columns import Columns
from elastica_cli.noise.between.unshared import unexplained
from elastica_cli.noise.blocks import TINY, cut_blocks
from elastica_cli.noise.opponent import to_opponent
from elastica_cli.noise.sample import WINDOW
from elastica_cli.noise.survey import median
from elastica_cli.noise.units import FARTHEST, normalised

_FEWEST, _ENOUGH, _MOST_PLANES_IN_ALL = 6, 48, 1536
MOST_UNEXPLAINED, MOST_MOTION = 0.2, 0.1
"""A window's planes repeat if a regression on the others leaves less than the first share of each,
and a shift explains less than the second of what two neighbours differ by."""
_LOUD = 2  # Times the variance that is left in the windows that repeat.
_FEWEST_REPEATING, _MOST_LOUD = 0.15, 0.25  # Shares of the windows.
_PAIRS = 4
_ROUNDING = 1 / 6  # Twice the variance that rounding to whole numbers adds.


class Windows(NamedTuple):
    """Those in which every plane has data, as x = (sample − origin) / unit."""

    x: Field
    """Less each one's mean, with the axes (window, plane, channel, Y, X). Colours are opponent."""
    means: Field
    """With the axes (window, plane, channel)."""
    places: Field
    """The centres, as shares of the frame's height and width."""
    origins: Field
    units: Field
    """For each plane."""
    whole: Field
    left: Field
    """The two results of `unexplained`."""

    @classmethod
    def of(cls, columns: Columns, alike: bool) -> Self | None:
        """Return None if too few hold any noise. Planes that are `alike` share origin and unit."""
        count = columns.values.shape[2]
        column, row, across = np.nonzero(cut_blocks(columns.visible, WINDOW).all(axis=(1, 4, 5)))
        x = np.moveaxis(cut_blocks(columns.values, WINDOW), (0, 2), (4, 3))[column, row, across]
        # A pixel that never changes is masked or clipped.
        changing = (x[:, 1:] != x[:, :1]).any(axis=(1, 2)).mean(axis=(1, 2))
        if len(varied := np.flatnonzero(changing > 3 / 4)) < _FEWEST:
            return None
        most = min(len(varied), max(_ENOUGH, _MOST_PLANES_IN_ALL // count))
        x = x[chosen := varied[np.arange(most) * len(varied) // most]]
        rows = x[..., 0, :].swapaxes(0, 1).reshape(1 if alike else count, -1, WINDOW).astype("f8")
        origins, units = (np.resize([*map(f, rows)], count) for f in (median, _typical_step))
        x = normalised(x, origins.reshape(-1, 1, 1, 1), units.reshape(-1, 1, 1, 1))
        if not (x.min() > -FARTHEST and x.max() < FARTHEST):
            return None
        if x.shape[2] == 3:
            x = np.ascontiguousarray(np.moveaxis(to_opponent(np.moveaxis(x, 2, 0)), 0, 2))
        means = x.mean(axis=(3, 4))
        x -= means[..., np.newaxis, np.newaxis]
        whole, left = unexplained(x.reshape(*x.shape[:2], -1))
        # A plane that is a copy or a mixture of others leaves nothing, whatever its noise.
        if median(left / whole) < 1e-9:
            return None
        if columns.values.dtype.kind != "f" and median(left * units**2) < _ROUNDING:
            return None
        centres = columns.corners[column] + WINDOW * (np.c_[row, across] + 0.5)
        return cls(x, means, centres[chosen] / columns.size, origins, units, whole, left)

    def repeating(self) -> Mask | None:
        """Return the windows that leave only noise, or None unless the planes clearly repeat.

        A flat window has nothing to repeat. It counts unless it leaves much more than the others.
        """
        middle = self.x.shape[1] // 2
        repeats = np.sort(self.left / self.whole)[:, middle] < MOST_UNEXPLAINED
        if repeats.mean() >= _FEWEST_REPEATING:
            repeats[repeats] = _motion(self.x[repeats, :, 0]) < MOST_MOTION
        if repeats.mean() < _FEWEST_REPEATING:
            return None
        levels = np.log(self.left).mean(axis=1)
        typical = np.sort(levels[repeats])[3 * repeats.sum() // 4]
        loud = ~repeats & (levels > typical + math.log(_LOUD))
        return None if loud.mean() > _MOST_LOUD else ~loud

    def only(self, chosen: Mask) -> Self:
        """Return some of the windows."""
        names = "x", "means", "places", "whole", "left"
        return self._replace(**{name: getattr(self, name)[chosen] for name in names})


def _typical_step(rows: Field) -> float:
    steps = abs(np.diff(rows))
    return median(steps[steps > 0]) if steps.any() else 1.0


def _motion(x: Field) -> Field:
    """Return how much of what the next plane leaves unexplained in each window a shift explains.

    The plane is regressed on the next one, and then also on the slopes of their sum. It is the
    median of a few such pairs.
    """
    first = np.arange(count := min(_PAIRS, x.shape[1] - 1)) * (x.shape[1] - 1) // count
    a, b = x[:, first], x[:, first + 1]
    both, inner = a + b, np.s_[..., 1:-1, 1:-1]
    slopes = both[..., 2:, 1:-1] - both[..., :-2, 1:-1], both[..., 1:-1, 2:] - both[..., 1:-1, :-2]
    terms = np.stack([np.ones_like(a[inner]), b[inner], *slopes, a[inner]], axis=2, dtype="f8")
    terms = terms.reshape(*terms.shape[:3], -1)
    products = terms @ terms.mT
    products += np.eye(5) * (1e-9 * products + TINY)
    # The last row of a Cholesky factor has what each term explains after those before it.
    explained = np.square(np.linalg.cholesky(products)[..., -1, 2:])
    return np.sort(1 - explained[..., -1] / explained.sum(axis=-1))[:, count // 2]
