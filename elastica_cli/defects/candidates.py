"""Choosing the pixels that may be spikes, and gathering their neighbourhoods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.defects.ridges import CELL, Cells

RADIUS = 3
REACH = max(RADIUS, CELL)
"""How far away a pixel can change another's candidacy or neighbourhood."""
AT_ONCE = 1024
"""The candidates in a batch, whose features then stay in the cache."""
# A ridge is a candidate above so many standard deviations of the noise, plus so many usual steps.
_DEVIATIONS, _STEPS = 2.5, 2.0
_MANY_IMPULSES = 0.002
# A spike of height h adds 2 √h / CELL² to the root of its cell's usual step. From so many of those
# steps on, it has raised them by half.
_TOWERING = ((1 - 1.5**-0.5) * CELL**2 / 2) ** 2
_LARGEST = 1e15  # Products of two values must fit in single precision.
# From near to far. Among those at one distance, the first is opposite the last.
_OFFSETS = np.argwhere(np.ones((2 * RADIUS + 1,) * 2)) - RADIUS
_OFFSETS = _OFFSETS[np.argsort(np.square(_OFFSETS).sum(axis=1), kind="stable")][1:]

Places = NDArray[np.intp]
"""Flat indices of pixels."""
Deviation = Callable[[Field], Field]
"""From a local mean to the noise's standard deviation there."""


@dataclass(frozen=True)
class Levels:
    """The values and the noise in one colour of an image, measured so that spikes hardly count."""

    low: float
    typical: float
    high: float
    contrast: float
    """The range of the middle nine tenths of the values, plus `sigma`."""
    sigma: float
    """The noise's standard deviation as if it were white and even."""
    least_sigma: float
    """The least that it is taken to be anywhere. In sparse counts, that is half a photon."""
    impulses: float
    """The share of the pixels that are `low` or `high`, and far from their neighbours."""

    @classmethod
    def of(cls, patches: Field, visible: Mask | None) -> Self | None:
        """Measure patches of an image. Return None if their rows are flat."""
        every = np.s_[..., :: max(1, patches.size >> 14), :]
        rows = patches[every]
        rows = rows if visible is None else np.where(visible[every], rows, np.nan)
        inner = rows[..., 1:-1]
        left, right = inner - rows[..., :-2], inner - rows[..., 2:]
        bends, steps = np.abs(left + right), np.abs(left)
        bends, steps = np.sort(bends[bends >= 0]), np.sort(steps[steps > 0])
        if not len(bends) or not len(steps):
            return None
        # A quarter of |N(0, 1)| lies below 0.319, and a bend has six times the variance.
        least = float(steps[len(steps) // 20]) / 2
        sigma = max(float(bends[len(bends) // 4]) / (0.319 * 6**0.5), least)
        seen = patches if visible is None else patches[visible]
        ranked = np.sort(inner[~np.isnan(inner)])
        dark, typical, bright = (float(ranked[len(ranked) * i // 20]) for i in (1, 10, 19))
        low, high = float(seen.min()), float(seen.max())
        levels = cls(low, typical, high, bright - dark + sigma, sigma, least, 0)
        lone = np.minimum(np.abs(left), np.abs(right)) > (high - low) / 4
        below, above = levels.extremes
        # Every image has one least and one greatest value, so two do not count.
        count = np.count_nonzero(lone & ((inner <= below) | (inner >= above))) - 2
        return replace(levels, impulses=max(0, int(count)) / lone.size)

    def scaled(self, origin: float, unit: float) -> Self:
        """Return the levels of (x − origin) / unit."""
        low, typical, high = ((x - origin) / unit for x in (self.low, self.typical, self.high))
        sizes = self.contrast / unit, self.sigma / unit, self.least_sigma / unit
        return type(self)(low, typical, high, *sizes, self.impulses)

    @property
    def extremes(self) -> tuple[float, float]:
        """The values up to which a pixel counts as `low`, and from which it counts as `high`."""
        return self.low + self.sigma / 100, self.high - self.sigma / 100


class Candidates(NamedTuple):
    """Pixels that may be spikes, and why."""

    places: Places
    beside_spike: Mask
    spike_in_other_colour: Mask

    def some(self, index: slice | Places) -> "Candidates":
        """Return those at an index."""
        return Candidates(
            self.places[index], self.beside_spike[index], self.spike_in_other_colour[index]
        )


class Neighbourhoods(NamedTuple):
    """What lies around some pixels."""

    shares: Field
    """The 48 neighbours from near to far, less their median, as shares of the pixel's excess."""
    excess: Field
    """The pixel less that median, in standard deviations of the noise."""
    prominence: Field
    """The size of that excess, as a share of the image's contrast."""


class Search:
    """Picks the samples that are worth judging, from an array with the axes (colour, …, Y, X)."""

    def __init__(
        self,
        levels: Sequence[Levels],
        x: Field,
        visible: Mask | None,
        corner: tuple[int, int] = (0, 0),
        deviation: Deviation | None = None,
    ) -> None:
        def by_colour(values: Sequence[float]) -> Field:
            return np.reshape(values, (-1,) + (1,) * (x.ndim - 1))

        origin, unit = 0.0, 1.0
        if x.dtype != np.float32:
            origin, unit = np.float64(levels[0].typical), np.float64(levels[0].sigma)
            with np.errstate(over="ignore"):
                x = np.array([((colour - origin) / unit).astype(np.float32) for colour in x])
            x.clip(-_LARGEST, _LARGEST, out=x)
            levels = [each.scaled(origin, unit) for each in levels]
        self._levels, self._x = levels, np.ascontiguousarray(x)
        ends = np.clip([each.extremes for each in levels], -_LARGEST, _LARGEST)
        self._extremes = ends + np.abs(ends) * (1e-6, -1e-6)  # The values were rounded.
        self._visible = None if visible is None else np.array([visible] * len(x))
        self._cells = cells = Cells(self._x, self._visible, corner)
        if deviation:
            expected = np.array([deviation(each * unit + origin) for each in cells.means]) / unit
        else:
            expected = by_colour([each.sigma for each in levels])
        # Where light spans decades, the darkest parts have far less noise than is expected. White
        # noise makes steps of about its standard deviation, so twice theirs is a safe bound.
        least = by_colour([each.least_sigma for each in levels])
        self._sigmas = np.maximum(np.minimum(expected, 2 * cells.steps), least).astype(np.float32)

    def ridges(self) -> Candidates:
        """Return the samples that stand out, and in salt and pepper all of an extreme value."""
        chosen = self._cells.ridges(_DEVIATIONS * self._sigmas + _STEPS * self._cells.steps)
        for colour, (below, above) in enumerate(self._extremes.tolist()):
            if self._levels[colour].impulses > _MANY_IMPULSES:
                chosen[colour] |= (self._x[colour] <= below) | (self._x[colour] >= above)
        places = np.flatnonzero(chosen)
        places = places if self._visible is None else places[self._visible.take(places)]
        return Candidates(places, *np.zeros((2, len(places)), bool))

    def towering(self, spikes: Places) -> Places:
        """Return the spikes that have raised the height which a ridge in their cell must have."""
        cells = self._cells.holding(spikes)
        heights = np.abs(self._x.take(spikes) - self._cells.means.take(cells))
        return spikes[heights > _TOWERING * self._cells.steps.take(cells)]

    def ridges_near(self, places: Places) -> Candidates:
        """Return the `ridges` that share a cell with one of some samples."""
        found = self.ridges()
        near = np.zeros(self._cells.means.size, bool)
        near[self._cells.holding(places)] = True
        return found.some(np.flatnonzero(near[self._cells.holding(found.places)]))

    def following(self, new: Places, spikes: Mask) -> Candidates:
        """Return the samples beside the new spikes, and their other colours, but no `spikes`."""
        beside, size = np.zeros(spikes.shape, bool), spikes[0].size
        for start in range(0, len(new), AT_ONCE):
            beside.put(_around(new[start : start + AT_ONCE], spikes.shape, _OFFSETS[:8]), True)
        chosen = beside.copy()
        chosen.reshape(-1, size)[:, new % size] = True
        np.greater(chosen, spikes, out=chosen)  # Chosen and not a spike.
        if self._visible is not None:
            chosen &= self._visible
        places = np.flatnonzero(chosen)
        shared = np.logical_or.reduce(spikes).take(places, mode="wrap")
        return Candidates(places, beside.take(places), shared)

    def colours(self, places: Places) -> NDArray[np.intp]:
        """Return the colour of each sample."""
        return places // self._x[0].size

    def is_extreme(self, places: Places) -> Mask:
        """Return which samples have the least or the greatest value of their colour."""
        values, (below, above) = self._x.take(places), self._extremes[self.colours(places)].T
        return (values <= below) | (values >= above)

    def neighbourhoods(self, places: Places) -> Neighbourhoods:
        """Return the neighbourhoods of some samples. A hidden neighbour is given the local mean."""
        near, cells = _around(places, self._x.shape, _OFFSETS), self._cells.holding(places)
        around, sigmas = self._x.take(near), self._sigmas.take(cells)
        if self._visible is not None:
            means = self._cells.means.take(cells)[:, np.newaxis]
            around = np.where(self._visible.take(near), around, means)
        middle = np.sort(around)[:, len(_OFFSETS) // 2]
        excess = self._x.take(places) - middle
        around -= middle[:, np.newaxis]
        around /= np.copysign(np.maximum(np.abs(excess), sigmas / 2), excess)[:, np.newaxis]
        contrasts = np.take([each.contrast for each in self._levels], self.colours(places))
        return Neighbourhoods(around, excess / sigmas, np.abs(excess) / contrasts)


def _around(places: Places, shape: tuple[int, ...], offsets: NDArray[np.intp]) -> Places:
    """Return the flat indices at some offsets from each place. Edges are mirrored."""
    height, width = shape[-2:]
    near = places[:, np.newaxis] + offsets @ (width, 1)
    line, x = np.divmod(places, width)
    y = line % height
    edge = np.flatnonzero(
        (np.minimum(y, x) < RADIUS) | (y + RADIUS >= height) | (x + RADIUS >= width)
    )
    rows, columns = (
        length - 1 - np.abs(length - 1 - np.abs(at[edge, np.newaxis] + steps))
        for at, steps, length in zip((y, x), offsets.T, (height, width), strict=True)
    )
    near[edge] = ((line - y)[edge, np.newaxis] + rows) * width + columns
    return near
