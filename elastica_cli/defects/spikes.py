"""Finding hot and dead pixels, salt and pepper, cosmic-ray tracks and fireflies.

A quick test picks the pixels that stand out of the noise as a ridge at most two pixels wide. A small
network then judges each from its 7 × 7 neighbourhood, the noise, and how sharp the image's own
detail is. `make fit` trains it on simulated scenes, among them stars two pixels wide.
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
REACH = total_reach([0] * (_LEVEL + 1)) + _RADIUS
# A ridge is a candidate above so many deviations of the noise, plus so many of the usual steps around.
_DEVIATIONS, _STEPS = 2.0, 2.0
_MANY_IMPULSES = 0.002
_CAUTION = 1.0  # In log odds. Removing real detail does more harm than leaving a spike.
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

    def some(self, index: slice | NDArray[np.intp]) -> "Candidates":
        """Return those at an index."""
        return Candidates(self.places[index], self.deviations[index], self.means[index])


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
    """The logs of the shares of pixels that are candidates: as sharp as a spike, nearly, and not."""

    @classmethod
    def of(cls, patches: Field, visible: Mask | None) -> Self:
        """Learn about an image from patches of it."""
        rows = patches if visible is None else np.where(visible, patches, np.nan)
        rows = rows[..., :: max(1, rows.size >> 14), :]
        left, right = rows[..., 1:-1] - rows[..., :-2], rows[..., 1:-1] - rows[..., 2:]
        bends, steps = (np.sort(x[x >= 0]) for x in (np.abs(left + right), np.abs(left)))
        steps = steps[steps > 0]
        if not len(bends) or not len(steps):
            return cls(0, 0, math.inf, 0, (0, 0, 0))
        # A quarter of |N(0, 1)| lies below 0.319, and a bend has six times the variance. In sparse
        # counts most bends are 0, and the least steps are one photon.
        sigma = max(bends[len(bends) // 4] / (0.319 * math.sqrt(6)), steps[len(steps) // 20] / 2)
        seen = patches if visible is None else patches[visible]
        finder = cls(float(seen.min()), float(seen.max()), float(sigma), 0)
        lone = np.minimum(np.abs(left), np.abs(right)) > (finder.high - finder.low) / 4
        finder = replace(finder, impulses=float((finder.is_extreme(rows[..., 1:-1]) & lone).mean()))
        found = finder.candidates(patches, whole(patches.shape), visible)
        some = found.some(np.s_[:: len(found.places) // _LOOKED_AT + 1])
        second = np.sort(_neighbourhoods(patches, visible, some)[0][:, :8])[:, -2]
        counts = np.bincount(np.searchsorted([0.25, 0.6], second), minlength=3)
        shares = counts * len(found.places) / max(1, len(second)) / seen.size
        return replace(finder, sharpness=tuple(np.log(shares + 1e-5).tolist()))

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
        spikes = np.zeros(x.shape, bool)
        found = self.candidates(x, region, visible, deviation)
        for start in range(0, len(found.places), _AT_ONCE):
            some = found.some(slice(start, start + _AT_ONCE))
            spikes.put(some.places[self.log_odds(x, visible, some) > _CAUTION], True)
        return spikes

    def log_odds(self, x: Field, visible: Mask | None, found: Candidates) -> Field:
        """Return how likely each candidate is a spike."""
        return prior.evaluate(
            prior.weights("spikes"), self.features(x, visible, found), together=False
        )[:, 0]

    def candidates(
        self, x: Field, region: Region, visible: Mask | None, deviation: Deviation | None = None
    ) -> Candidates:
        """Return the pixels that stand above or below both sides, along Y or along X."""
        if min(x.shape[-2:]) <= _RADIUS or self.rough_sigma == math.inf:
            return Candidates(np.empty(0, np.intp), np.empty(0), np.empty(0))
        padded = np.pad(x, [(0, 0)] * (x.ndim - 2) + [(2, 2)] * 2, "reflect")
        rows, columns = padded[..., 2:-2, :], padded[..., 2:-2]
        pyramid = Pyramid(x, region, visible)
        areas = pyramid.areas(region, [0] * (_LEVEL + 1))
        small = areas[-1].inner
        means = pyramid.at(_LEVEL, small)
        steps = Pyramid(np.abs(rows[..., 3:-1] - x), region, visible).at(_LEVEL, small)
        sigmas = deviation(means) if deviation else np.full_like(means, self.rough_sigma)
        ridges = []
        for lower, higher in ((np.minimum, np.maximum), (np.maximum, np.minimum)):
            across, down = (
                lower(rows[..., :-1], rows[..., 1:]),
                lower(columns[..., :-1, :], columns[..., 1:, :]),
            )
            sides = higher(across[..., :-3], across[..., 3:])
            ridges.append(lower(sides, higher(down[..., :-3, :], down[..., 3:, :]), out=sides))
        height = np.maximum(x - ridges[0], ridges[1] - x)
        chosen = height > pyramid.enlarged(
            (_DEVIATIONS * sigmas + _STEPS * steps).astype(x.dtype), areas
        )
        if self.impulses > _MANY_IMPULSES:
            chosen |= self.is_extreme(x)
        places = np.flatnonzero(chosen if visible is None else chosen & visible)
        *outer, y, x_ = np.unravel_index(places, x.shape)
        cells = (
            ((at + part.start) >> _LEVEL) - cell.start
            for at, part, cell in zip((y, x_), region[-2:], small[-2:], strict=True)
        )
        at: Any = (*outer, *cells)
        return Candidates(places, sigmas[at], means[at])

    def features(self, x: Field, visible: Mask | None, found: Candidates) -> Field:
        """Return what the network is told of each candidate."""
        around, excess = _neighbourhoods(x, visible, found)
        inner, sizes = np.sort(around[:, :8]), np.sort(np.abs(around))
        context = [math.log(self.impulses + 1e-4), *self.sharpness]
        columns = [
            around[:, :24],
            inner,
            np.sort(around[:, 8:24])[:, [0, 4, 11, 14, 15]],
            np.sort(around[:, 24:])[:, [0, 18, 21, 23]],
            np.log(sizes[:, [12, 24, 36, 44]] + 0.003),
            np.log(np.abs(excess) / found.deviations + 0.3).clip(max=6),
            np.sign(excess),
            self.is_extreme(x.take(found.places)),
            np.sqrt((np.abs(around - 1) < 1e-4).mean(axis=1)),
            np.broadcast_to(np.array(context, np.float32), (len(around), len(context))),
        ]
        return np.column_stack(columns).astype(np.float32)


def _neighbourhoods(x: Field, visible: Mask | None, found: Candidates) -> tuple[Field, Field]:
    """Return each pixel's excess over the median around it, after its neighbours' as shares of that.

    The neighbours come from near to far. The image is mirrored at its edges.
    """
    height, width = x.shape[-2:]
    plane, rest = np.divmod(found.places[:, np.newaxis], height * width)
    rows, columns = (
        length - 1 - np.abs(length - 1 - np.abs(at + offsets))
        for at, offsets, length in zip(
            np.divmod(rest, width), _OFFSETS.T, (height, width), strict=True
        )
    )
    places = (plane * height + rows) * width + columns
    around = x.take(places)
    if visible is not None:
        around = np.where(visible.take(places), around, found.means[:, np.newaxis])
    middle = np.sort(around)[:, len(_OFFSETS) // 2]
    excess = x.take(found.places) - middle
    scale = np.copysign(np.maximum(np.abs(excess), found.deviations / 2), excess)
    return ((around - middle[:, np.newaxis]) / scale[:, np.newaxis]).clip(-2, 3), excess
