"""How the noise's strength varies: with brightness, across the frame, and from plane to plane.

Blocks are grouped, and the flattest of each group give a direct estimate. Texture raises that too,
so the prior says how much of it to believe.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import prior
from elastica_cli.noise.blocks import RINGS, TINY, flattest, texture_of
from elastica_cli.noise.survey import Survey

_MOST_BINS, _MOST_CELLS, _BLOCKS_A_GROUP = 12, 8, 16
_SHARES = (0.15, 0.5, 1.0)
_VOTES = np.array([1.7, 3.5, 2, 1.5], np.float32)
_WIDEST = 9.0  # In log variance. Features are cut off there, as the fit has seen no more.
# Log variances that deviate by less than this change λ by a tenth, which costs about 0.03 dB.
_NEGLIGIBLE = 0.2


@dataclass(frozen=True)
class Groups:
    """The usable blocks of a survey in groups, and what the prior is told of each."""

    network: str
    labels: NDArray[np.intp]
    """The group of each usable block."""
    features: Field
    """A row for each group. The first column is the direct estimate of its log variance."""


Judge = Callable[[Survey, Groups], Field]
"""Returns the log of each group's noise variance, up to a constant."""


def believed(survey: Survey, groups: Groups) -> Field:
    """The prior's `Judge`: a share of the direct estimate, and a correction."""
    gate, correction = prior.evaluate(prior.weights(groups.network), groups.features).T
    return (1 + np.tanh(gate)) / 2 * groups.features[:, 0] + correction


def by_brightness(survey: Survey, judge: Judge) -> tuple[Field, Field] | None:
    """Return rising brightnesses and the log variance at each; None if it hardly varies."""
    brightness = survey.brightness[survey.usable]
    count, ranked = min(_MOST_BINS, len(brightness) // _BLOCKS_A_GROUP), np.sort(brightness)
    low, span = ranked[0], ranked[-3] - ranked[0]
    if count < 3 or span <= 0:
        return None
    # Bins halfway between equal counts and equal widths also resolve a few bright objects.
    place = np.searchsorted(ranked, brightness) / len(ranked) + ((brightness - low) / span).clip(
        0, 1
    )
    _, labels = _occupied((place * (count / 2 - 1e-3)).astype(np.intp))
    counts = np.bincount(labels)
    centres = np.bincount(labels, brightness) / counts
    own = _summary(survey, labels)
    relative = (centres - low) / span
    contrast = math.log(span**2 / float(survey.powers[0, survey.usable, 4].mean() + TINY)) / 4
    where = [relative, np.log(relative + 0.02), np.full(len(counts), min(contrast, 4))]
    features = _with_context(survey, own, _beside(own[:, np.newaxis])[:, 0], counts, where)
    levels = _unless_even(judge(survey, Groups("brightness", labels, features)), counts)
    return None if levels is None else (centres, levels)


def by_position(survey: Survey, judge: Judge) -> Field | None:
    """Return the log variance in each cell of a grid over the frame; None if it hardly varies."""
    y, x = (each[survey.usable] for each in survey.sample.places(*survey.usable.shape[1:]))
    height, width = survey.sample.size
    side = math.sqrt(height * width / min(_MOST_CELLS**2, len(y) / _BLOCKS_A_GROUP))
    rows, columns = (
        max(1, min(2 * _MOST_CELLS, round(length / side))) for length in (height, width)
    )
    if rows * columns < 9:
        return None
    cells, labels = _occupied((y * rows).astype(np.intp) * columns + (x * columns).astype(np.intp))
    own, counts = _summary(survey, labels), np.bincount(labels)

    def around(values: Field) -> Field:
        grid = np.zeros((rows * columns, values.shape[1] + 1), np.float32)
        grid[cells, :-1], grid[cells, -1] = values, 1
        sums = _beside(grid.reshape(rows, columns, -1)).reshape(len(grid), -1)
        return sums[:, :-1] / np.maximum(sums[:, -1:], 1e-3)

    features = _with_context(survey, own, around(own)[cells], counts, [np.zeros(len(cells))])
    levels = _unless_even(judge(survey, Groups("place", labels, features)), counts)
    if levels is None:
        return None
    grid = around(levels[:, np.newaxis])[:, 0]
    grid[cells] = levels
    return grid.reshape(rows, columns)


def by_plane(survey: Survey, judge: Judge) -> tuple[NDArray[np.intp], Field] | None:
    """Return the numbers of the sampled planes and their log variances; None if they are alike."""
    planes = survey.sample.planes[survey.usable.nonzero()[0]]
    if planes[0] == planes[-1]:
        return None
    first = np.diff(planes, prepend=-1) != 0
    labels = np.cumsum(first) - 1
    own, counts = _summary(survey, labels), np.bincount(labels)
    features = _with_context(
        survey, own, _beside(own[:, np.newaxis])[:, 0], counts, [np.ones(len(own))]
    )
    levels = judge(survey, Groups("place", labels, features))
    levels = levels - levels.mean()
    # A few odd planes in a long stack hardly move its spread, but need their own strength.
    odd = levels.std() > _NEGLIGIBLE or np.abs(levels).max() > 4 * _NEGLIGIBLE
    return (planes[first], levels) if odd else None


def on_grid(grid: Field, y: Field, x: Field) -> Field:
    """Interpolate a grid's cells at places that are given as shares of the frame's sides."""
    (top, bottom, down), (left, right, across) = map(_neighbours, grid.shape, (y, x))
    upper, lower = (
        grid[row, left] + across * (grid[row, right] - grid[row, left]) for row in (top, bottom)
    )
    return upper + down * (lower - upper)


def _neighbours(count: int, places: Field) -> tuple[NDArray[np.intp], NDArray[np.intp], Field]:
    """Return the cells whose centres lie before and after each place, and the latter's weight."""
    at = (places * count - 0.5).clip(0, count - 1)
    before = at.astype(np.intp)
    return before, np.minimum(before + 1, count - 1), at - before


def _occupied(numbers: NDArray[np.intp]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return the numbers that occur, and each one's index among those."""
    occurs = np.bincount(numbers) > 0
    return np.flatnonzero(occurs), (np.cumsum(occurs) - 1)[numbers]


def _summary(survey: Survey, labels: NDArray[np.intp]) -> Field:
    """Return a row of log powers for each group. The first is the noise, if it has no texture."""
    bands = survey.even_powers()
    rings = (bands @ RINGS).swapaxes(1, 2)
    powers = rings.sum(axis=0)
    flat = flattest(powers, texture_of(powers, _VOTES), _SHARES, labels)
    direct = np.array([0.03, 0.17, 0.3, 0.5], np.float32) @ flat[..., :2].mean(axis=-1)
    colour = rings[min(1, len(rings) - 1) :].sum(axis=0)[:2]
    typical = [
        np.bincount(labels, np.log(each + TINY)) / np.bincount(labels)
        for each in (*powers, *colour)
    ]
    logs = np.log(np.column_stack([direct, *flat.swapaxes(1, 2).reshape(-1, len(direct))]) + TINY)
    return np.column_stack([logs, *typical, *_least_excess(bands, labels)]).astype(np.float32)


def _least_excess(bands: Field, labels: NDArray[np.intp]) -> Field:
    """Return how far each group exceeds the typical one, in the three bands where that is least.

    More noise raises every band. A pattern, such as striped cloth, raises only a few.
    """
    logs = np.log(bands.sum(axis=0).T[1:] + np.float32(TINY), dtype=np.float32)
    means = np.array([np.bincount(labels, each) for each in logs]) / np.bincount(labels)
    return np.sort(means - np.sort(means)[:, means.shape[1] // 2, np.newaxis], axis=0)[:3]


def _beside(grid: Field) -> Field:
    """Smooth the first two axes over neighbours."""
    for _ in range(2):
        padded = np.concatenate([grid[:1], grid, grid[-1:]])
        grid = ((padded[:-2] + grid + padded[2:]) / 3).swapaxes(0, 1)
    return grid


def _with_context(
    survey: Survey, own: Field, near: Field, counts: NDArray[np.intp], more: list[Field]
) -> Field:
    """Return the features: each group against all, its neighbours too, and the image's spectrum."""
    mean = counts @ own / counts.sum()
    whole = [
        *(mean[1:-3] - mean[0]),
        *mean[-3:],
        survey.constant,
        survey.spoiled,
        len(survey.channels) / 3,
    ]
    whole += [math.log(min(len(counts), _MOST_CELLS**2)), survey.growth is not None]
    everywhere = np.broadcast_to(np.array(whole), (len(own), len(whole)))
    columns = [own - mean, near - mean, everywhere, np.log(counts), *more]
    return np.column_stack(columns).clip(-_WIDEST, _WIDEST).astype(np.float32)


def _unless_even(levels: Field, counts: NDArray[np.intp]) -> Field | None:
    weights = np.sqrt(counts) / np.sqrt(counts).sum()
    spread = math.sqrt(weights @ (levels - weights @ levels) ** 2)
    return levels - counts @ levels / counts.sum() if spread > _NEGLIGIBLE else None
