"""Finding hot and dead pixels, salt and pepper, cosmic-ray tracks and fireflies.

A quick test picks the pixels that stand out of the noise as a ridge at most two pixels wide. A
small network then judges each from its 7 × 7 neighbourhood, the noise, and how sharp the image's
own detail is. `make fit` trains it on simulated scenes, among them stars two pixels wide.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import whole
from elastica_cli.filters.bridging import Bridge
from elastica_cli.filters.pyramid import Pyramid, total_reach
from elastica_cli.noise import prior

BRIDGE = Bridge(radius=2, steps=range(1, 6), directions=4)
_RADIUS, _LEVEL = 3, 3
GROWTHS = 2
"""How often the pixels beside a spike are judged too, since a track has faint flanks."""
REACH = total_reach([0] * (_LEVEL + 1)) + _RADIUS + GROWTHS
# A ridge is a candidate above so many deviations of the noise, plus so many of the steps nearby.
_DEVIATIONS, _STEPS = 2.0, 2.4
_WORTH_JUDGING = 3.0  # Lower ridges only tell how sharp the image is. Most of them are noise.
_MANY_IMPULSES = 0.002
_CAUTION = 1.5  # In log odds. Removing real detail does more harm than leaving a spike.
_AT_ONCE, _LOOKED_AT = 8192, 512
_OFFSETS = np.argwhere(np.ones((2 * _RADIUS + 1,) * 2)) - _RADIUS
_OFFSETS = _OFFSETS[np.argsort(np.square(_OFFSETS).sum(axis=1), kind="stable")][1:]

Deviation = Callable[[Field], Field]
"""From a local mean to the noise's deviation there."""


class Candidates(NamedTuple):
    """Pixels that may be spikes, with the noise's deviation and the mean around each."""

    places: NDArray[np.intp]
    deviations: Field
    means: Field
    flanks: bool = False
    """Whether they were chosen for lying beside a spike."""

    def some(self, index: slice | NDArray[np.intp]) -> "Candidates":
        """Return those at an index."""
        return Candidates(
            self.places[index], self.deviations[index], self.means[index], self.flanks
        )


@dataclass(frozen=True)
class SpikeFinder:
    """What is known of one colour of an image. Planes are the last two axes of its arrays."""

    low: float
    high: float
    rough_sigma: float
    """The noise's deviation as if it were white and even, which spikes hardly sway."""
    impulses: float
    """The share of the pixels that are `low` or `high`, and far from their neighbours."""
    sharpness: tuple[float, ...] = ()
    """The log shares of pixels that are candidates: as sharp as a spike, nearly, and not."""

    @classmethod
    def of(cls, patches: Field, visible: Mask | None) -> Self:
        """Learn about an image from patches of it."""
        finder = cls.rough(patches, visible)
        found = Search(finder, patches, whole(patches.shape), visible).ridges()
        return finder.with_sharpness(patches, visible, found)

    @classmethod
    def rough(cls, patches: Field, visible: Mask | None) -> Self:
        """Return a finder that lacks only its `sharpness`, which is enough for a `Search`."""
        rows = patches if visible is None else np.where(visible, patches, np.nan)
        rows = rows[..., :: max(1, rows.size >> 14), :]
        left, right = rows[..., 1:-1] - rows[..., :-2], rows[..., 1:-1] - rows[..., 2:]
        bends, steps = (np.sort(x[x >= 0]) for x in (np.abs(left + right), np.abs(left)))
        steps = steps[steps > 0]
        if not len(bends) or not len(steps):
            return cls(0, 0, math.inf, 0)
        # A quarter of |N(0, 1)| lies below 0.319, and a bend has six times the variance. In sparse
        # counts most bends are 0, and the least steps are one photon.
        sigma = max(bends[len(bends) // 4] / (0.319 * math.sqrt(6)), steps[len(steps) // 20] / 2)
        seen = patches if visible is None else patches[visible]
        finder = cls(float(seen.min()), float(seen.max()), float(sigma), 0)
        lone = np.minimum(np.abs(left), np.abs(right)) > (finder.high - finder.low) / 4
        return replace(finder, impulses=float((finder.is_extreme(rows[..., 1:-1]) & lone).mean()))

    def with_sharpness(self, patches: Field, visible: Mask | None, found: Candidates) -> Self:
        """Return the finder with what the ridges of those patches tell."""
        seen = patches.size if visible is None else int(visible.sum()) or 1
        some = found.some(np.s_[:: len(found.places) // _LOOKED_AT + 1])
        second = np.sort(_neighbourhoods(patches, visible, some)[0][:, :8])[:, -2]
        counts = np.bincount(np.searchsorted([0.25, 0.6], second), minlength=3)
        shares = counts * len(found.places) / max(1, len(second)) / seen
        return replace(self, sharpness=tuple(np.log(shares + 1e-5).tolist()))

    def scaled(self, origin: float, unit: float) -> Self:
        """Return the finder for the values (x − origin) / unit."""
        low, high = ((end - origin) / unit for end in (self.low, self.high))
        return replace(self, low=low, high=high, rough_sigma=self.rough_sigma / unit)

    def is_extreme(self, x: Field) -> Mask:
        """Return which values are the least or the greatest in the sample."""
        return np.abs(2 * x - self.low - self.high) >= (1 - 1e-5) * (self.high - self.low)

    def find(
        self, x: Field, region: Region, visible: Mask | None, deviation: Deviation | None = None
    ) -> Mask:
        """Return which pixels of a region are spikes."""
        spikes, search = np.zeros(x.shape, bool), Search(self, x, region, visible, deviation)
        found = search.ridges(_WORTH_JUDGING)
        for growth in range(GROWTHS + 1):
            starts = range(0, len(found.places), _AT_ONCE)
            odds = [self.log_odds(x, visible, found.some(np.s_[i : i + _AT_ONCE])) for i in starts]
            new = found.places[np.concatenate([np.empty(0), *odds]) > _CAUTION]
            spikes.put(new, True)
            if growth < GROWTHS:
                found = search.beside(new, spikes)
        return spikes

    def log_odds(self, x: Field, visible: Mask | None, found: Candidates) -> Field:
        """Return how likely each candidate is a spike."""
        return prior.evaluate(
            prior.weights("spikes"), self.features(x, visible, found), together=False
        )[:, 0]

    def features(self, x: Field, visible: Mask | None, found: Candidates) -> Field:
        """Return what the network is told of each candidate."""
        around, excess = _neighbourhoods(x, visible, found)
        largest, around = around[:, :8].max(axis=1).clip(max=1e3), around.clip(-2, 3)
        inner, sizes = np.sort(around[:, :8]), np.sort(np.abs(around))
        context = [math.log(self.impulses + 1e-4), *self.sharpness, found.flanks]
        columns = [
            around[:, :24],
            inner,
            np.sort(around[:, 8:24])[:, [0, 4, 11, 14, 15]],
            np.sort(around[:, 24:])[:, [0, 18, 21, 23]],
            np.log(sizes[:, [12, 24, 36, 44]] + 0.003),
            np.log(np.abs(excess) / found.deviations + 0.3).clip(max=6),
            np.sign(excess),
            np.log1p(np.abs(largest)),
            self.is_extreme(x.take(found.places)),
            np.sqrt((np.abs(around - 1) < 1e-4).mean(axis=1)),
            np.broadcast_to(np.array(context, np.float32), (len(around), len(context))),
        ]
        return np.column_stack(columns).astype(np.float32)


class Search:
    """Picks the pixels of a region that are worth judging."""

    def __init__(
        self,
        finder: SpikeFinder,
        x: Field,
        region: Region,
        visible: Mask | None,
        deviation: Deviation | None = None,
    ) -> None:
        self._finder, self._x, self._region, self._visible = finder, x, region, visible
        self._pyramid = Pyramid(x, region, visible)
        self._areas = self._pyramid.areas(region, [0] * (_LEVEL + 1))
        self._means = self._pyramid.at(_LEVEL, self._areas[-1].inner)
        rough = np.full_like(self._means, finder.rough_sigma)
        self._sigmas = deviation(self._means) if deviation else rough

    def ridges(self, deviations: float = _DEVIATIONS) -> Candidates:
        """Return the pixels that stand above or below both sides, along Y or along X."""
        x, finder = self._x, self._finder
        if min(x.shape[-2:]) <= _RADIUS or finder.rough_sigma == math.inf:
            return self._at(np.empty(0, np.intp))
        padded = np.pad(x, [(0, 0)] * (x.ndim - 2) + [(2, 2)] * 2, "reflect")
        rows, columns = padded[..., 2:-2, :], padded[..., 2:-2]
        # The mean of the steps' roots is hardly raised by a spike among them.
        roots = Pyramid(np.sqrt(np.abs(rows[..., 3:-1] - x)), self._region, self._visible)
        least = deviations * self._sigmas + _STEPS * roots.at(_LEVEL, self._areas[-1].inner) ** 2
        floors = []
        for lower, higher in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
            across = lower(rows[..., :-1], rows[..., 1:])
            down = lower(columns[..., :-1, :], columns[..., 1:, :])
            sides = higher(across[..., :-3], across[..., 3:])
            floors.append(lower(sides, higher(down[..., :-3, :], down[..., 3:, :]), out=sides))
        height = np.maximum(x - floors[0], floors[1] - x)
        chosen = height > self._pyramid.enlarged(least.astype(x.dtype), self._areas)
        if finder.impulses > _MANY_IMPULSES:
            chosen |= finder.is_extreme(x)
        return self._at(np.flatnonzero(chosen))

    def beside(self, places: NDArray[np.intp], spikes: Mask) -> Candidates:
        """Return the neighbours of some places that are not `spikes` yet."""
        near = np.sort(_around(places, spikes.shape, _OFFSETS[:8]), axis=None)
        near = near[(np.diff(near, prepend=-1) > 0) & ~spikes.take(near)]
        return self._at(near)._replace(flanks=True)

    def _at(self, places: NDArray[np.intp]) -> Candidates:
        places = places if self._visible is None else places[self._visible.take(places)]
        index: Any = list(np.unravel_index(places, self._x.shape))
        for axis in (-2, -1):
            index[axis] += self._region[axis].start
            index[axis] = (index[axis] >> _LEVEL) - self._areas[-1].inner[axis].start
        return Candidates(places, self._sigmas[*index], self._means[*index])


def _around(
    places: NDArray[np.intp], shape: tuple[int, ...], offsets: NDArray[np.intp]
) -> NDArray[np.intp]:
    """Return the flat indices at some offsets from each place. Edges are mirrored."""
    height, width = shape[-2:]
    plane, rest = np.divmod(places[:, np.newaxis], height * width)
    rows, columns = (
        length - 1 - np.abs(length - 1 - np.abs(at + steps))
        for at, steps, length in zip(
            np.divmod(rest, width), offsets.T, (height, width), strict=True
        )
    )
    return (plane * height + rows) * width + columns


def _neighbourhoods(x: Field, visible: Mask | None, found: Candidates) -> tuple[Field, Field]:
    """Return each pixel's neighbours as shares of its excess over their median, and that excess.

    The neighbours come from near to far.
    """
    places = _around(found.places, x.shape, _OFFSETS)
    around = x.take(places)
    if visible is not None:
        around = np.where(visible.take(places), around, found.means[:, np.newaxis])
    middle = np.sort(around)[:, len(_OFFSETS) // 2]
    excess = x.take(found.places) - middle
    scale = np.copysign(np.maximum(np.abs(excess), found.deviations / 2), excess)
    return (around - middle[:, np.newaxis]) / scale[:, np.newaxis], excess
