"""Finding hot and dead pixels, salt and pepper, cosmic-ray tracks and fireflies.

A quick test picks the pixels that stand out of the noise as a ridge at most two pixels wide. A
small network then judges each from its 7 × 7 neighbourhood, the noise, and how sharp the image's
own detail is. `make fit` trains it on simulated scenes, among them stars two pixels wide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli import prior
from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.defects import candidates
from elastica_cli.defects.candidates import AT_ONCE, Candidates, Deviation, Levels, Places, Search
from elastica_cli.defects.ridges import SHORTEST_SIDE

GROWTHS = 2
"""How often the pixels beside new spikes, and their other colours, are judged too. A track has
faint flanks, and a firefly can be faint in one colour."""
REACH = 2 * (candidates.REACH + GROWTHS)  # There can be a second search.
_CAUTION = 1.5  # In log odds. Removing real detail does more harm than leaving a spike.
_LOOKED_AT = 512  # The ridges that tell how sharp an image is.
# The neighbours that face each other across a pixel: along Y, along X, and on the diagonals.
_ONE_SIDE, _OTHER_SIDE = [0, 1, 4, 5], [3, 2, 7, 6]


@dataclass(frozen=True)
class SpikeFinder:
    """What is known of one colour of an image. Planes are the last two axes of its arrays."""

    levels: Levels | None = None
    """None for an image that is flat, in which nothing is found."""
    sharpness: tuple[float, ...] = ()
    """The log shares of pixels that are on ridges: as sharp as a spike, nearly, and not."""

    @classmethod
    def of(cls, patches: Field, visible: Mask | None) -> Self:
        """Learn about an image from patches of it."""
        if min(patches.shape[-2:]) < SHORTEST_SIDE or not (levels := Levels.of(patches, visible)):
            return cls()
        search = Search([levels], patches[np.newaxis], visible)
        places = search.ridges().places
        some = places[:: len(places) // _LOOKED_AT + 1]
        second = np.sort(search.neighbourhoods(some).shares[:, :8])[:, -2]
        counts = np.bincount(np.searchsorted([0.25, 0.6], second), minlength=3)
        seen = patches.size if visible is None else np.count_nonzero(visible)
        shares = counts * len(places) / max(1, len(some)) / seen
        return cls(levels, tuple(np.log(shares + 1e-5).tolist()))

    def scaled(self, origin: float, unit: float) -> Self:
        """Return the finder for the values (x − origin) / unit."""
        return replace(self, levels=self.levels.scaled(origin, unit)) if self.levels else self


class SpikeClassifier:
    """Judges the samples of an array with the axes (colour, …, Y, X). No colour may be flat."""

    def __init__(
        self,
        finders: Sequence[SpikeFinder],
        x: Field,
        visible: Mask | None,
        corner: tuple[int, int] = (0, 0),
        deviation: Deviation | None = None,
    ) -> None:
        levels = [finder.levels for finder in finders if finder.levels]
        self.search = Search(levels, x, visible, corner, deviation)
        self._impulses = np.log([each.impulses + 1e-4 for each in levels])
        self._sharpness = np.array([finder.sharpness for finder in finders])

    def mark(self, found: Candidates, spikes: Mask) -> None:
        """Add the candidates that are spikes to a mask, and then their flanks and other colours."""
        new = self.spikes_among(found)
        spikes.put(new, True)
        for _ in range(GROWTHS):
            if len(new):
                new = self.spikes_among(self.search.following(new, spikes))
                spikes.put(new, True)

    def spikes_among(self, found: Candidates) -> Places:
        """Return the candidates that are spikes."""
        batches = (found.some(np.s_[i : i + AT_ONCE]) for i in range(0, len(found.places), AT_ONCE))
        spikes = (each.places[self.log_odds(each) > _CAUTION] for each in batches)
        return np.concatenate([found.places[:0], *spikes])

    def log_odds(self, found: Candidates) -> Field:
        """Return how likely each candidate is a spike."""
        return prior.network("spikes")(len(found.places), self.features(found))["logit"]

    def features(self, found: Candidates) -> dict[str, NDArray[Any]]:
        """Return what the network is told of each candidate: a value, or a row of them, by name."""
        shares, excess, prominence = self.search.neighbourhoods(found.places)
        inner, colours = np.sort(shares[:, :8]), self.search.colours(found.places)
        largest = np.abs(inner[:, -1]).clip(max=1e3)
        shares, inner = shares.clip(-2, 3, out=shares), inner.clip(-2, 3, out=inner)
        one, other = shares[:, _ONE_SIDE], shares[:, _OTHER_SIDE]
        # For a Gaussian spot of width w, neighbours that face each other at a distance d have the
        # geometric mean exp(−d² / 2w²), wherever its centre lies between the pixels.
        facing = np.sqrt(one.clip(0) * other.clip(0))
        return {
            "neighbours": shares[:, :24],
            "first_ring_ranked": inner,
            "second_ring_quantiles": np.sort(shares[:, 8:24])[:, [0, 4, 11, 14, 15]],
            "third_ring_quantiles": np.sort(shares[:, 24:])[:, [0, 18, 21, 23]],
            "facing_geometric_means": _ranked_pairs(facing),
            "facing_maxima": _ranked_pairs(np.maximum(one, other)),
            "log_spread_quantiles": np.log(np.sort(np.abs(shares))[:, [12, 24, 36, 44]] + 0.003),
            "log_largest_neighbour": np.log1p(largest),
            "equal_neighbours": np.sqrt(np.count_nonzero(np.abs(shares - 1) < 1e-4, axis=1) / 48),
            "log_excess": np.log(np.abs(excess) + 0.3).clip(max=6),
            "log_prominence": np.log(prominence + 0.01).clip(max=4),
            "sign": np.sign(excess),
            "is_extreme": self.search.is_extreme(found.places),
            "beside_spike": found.beside_spike,
            "spike_in_other_colour": found.spike_in_other_colour,
            "log_impulse_share": self._impulses[colours],
            "log_ridge_shares": self._sharpness[colours],
        }


def find_spikes(
    finders: Sequence[SpikeFinder],
    colours: Field,
    visible: Mask | None,
    corner: tuple[int, int] = (0, 0),
    deviation: Deviation | None = None,
) -> Mask:
    """Return which samples are spikes. The first pixel of their planes is at `corner`."""
    spikes = np.zeros(colours.shape, bool)
    varied = [i for i, finder in enumerate(finders) if finder.levels]
    if not varied or min(colours.shape[-2:]) < SHORTEST_SIDE:
        return spikes
    if len(varied) < len(finders):
        own = [finders[i] for i in varied]
        spikes[varied] = find_spikes(own, colours[varied], visible, corner, deviation)
        return spikes
    classifier = SpikeClassifier(finders, colours, visible, corner, deviation)
    classifier.mark(classifier.search.ridges(), spikes)
    if len(towering := classifier.search.towering(np.flatnonzero(spikes))):
        # These hide lesser spikes near them, so their cells are searched again without them.
        del classifier
        shown = np.ones(colours.shape[1:], bool) if visible is None else visible.copy()
        shown.put(towering % shown.size, False)
        classifier = SpikeClassifier(finders, colours, shown, corner, deviation)
        found = classifier.search.ridges_near(towering)
        classifier.mark(found.some(np.flatnonzero(~spikes.take(found.places))), spikes)
    return spikes


def _ranked_pairs(values: Field) -> Field:
    """Order the first two columns and the last two, so that turning the image changes nothing."""
    first, second = values[:, ::2], values[:, 1::2]
    return np.hstack([np.minimum(first, second), np.maximum(first, second)])
