"""How the noise's strength varies: with brightness, across the frame, and from plane to plane.

Blocks are grouped, and the flattest of each group give a direct estimate. Texture raises that too,
so the prior says how much of it to believe.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import TINY, Labels, flattest, shares_of
from elastica_cli.noise.guard import highest_profile
from elastica_cli.noise.survey import Survey

_MOST_BINS, _MOST_CELLS, _BLOCKS_A_GROUP = 12, 8, 16
_SHARES = (0.15, 0.5, 1.0)
_DIRECT = np.array([0.03, 0.17, 0.3, 0.5], np.float32)  # Of the rings. Pictures have least fine.
_WIDEST = 9.0  # In log variance. Features are cut off there, as the fit has seen no more.
# Log variances that deviate by less than this change λ by a tenth, which costs about 0.03 dB.
NEGLIGIBLE = 0.15
OUTPUTS = {"uneven_logit": 1, "gate": 1, "correction": 1}
"""The log odds that the noise differs between the groups at all. If it does: how much of the direct
estimate to believe, and what to add."""
BELIEVED = 0.7, 0.95
"""As the chance of uneven noise rises between these, the profile comes in. Starting at a half
would gain 0.01 dB on simulated noise, but takes more texture for noise, which does harm."""


class Groups(NamedTuple):
    """The usable blocks of a survey in groups, and what the prior is told of each."""

    network: str
    labels: Labels
    direct: Field
    """The log variance of each, if it had no texture, less the mean of all."""
    highest: Field
    """The most that the guard allows it above the `quiet` ones."""
    quiet: Field
    """Weights on the groups, which favour those whose direct estimate is least."""
    features: prior.Features


ProfileEstimator = Callable[[Survey, Groups], Field]
"""Returns the log of each group's noise variance, up to a constant."""


def predict_log_variance(survey: Survey, groups: Groups) -> Field:
    """Ask the prior."""
    said = prior.network(groups.network)(len(groups.direct), groups.features)
    chance = (1 + math.tanh(said["uneven_logit"].mean() / 2)) / 2
    share = min(max((chance - BELIEVED[0]) / (BELIEVED[1] - BELIEVED[0]), 0), 1)
    return share * ((1 + np.tanh(said["gate"])) / 2 * groups.direct + said["correction"])


def by_brightness(survey: Survey, estimator: ProfileEstimator) -> tuple[Field, Field] | None:
    """Return rising brightnesses and the log variance at each; None if it hardly varies."""
    brightness = survey.brightness
    if (count := min(_MOST_BINS, len(brightness) // _BLOCKS_A_GROUP)) < 3:
        return None
    low, span = _span(np.sort(brightness))
    if span <= 0:
        return None
    _, labels, counts = _occupied(brightness_bins(brightness, count))
    centres = np.bincount(labels, brightness) / counts
    if len(counts) < 3:
        return None
    relative = (centres - low) / span
    places = np.log(relative + 0.03)
    where = {"brightness": relative, "log_brightness": np.log(relative + 1e-3)}
    groups = _grouped(
        "brightness", survey, labels, counts, _smoothing(len(counts)), [places], where
    )
    levels = unless_even(_guarded(estimator(survey, groups), groups), counts)
    return None if levels is None else (centres, levels)


def brightness_bins(brightness: Field, count: int) -> Labels:
    """Label brightnesses by one of so many bins, some of which may be empty.

    Bins halfway between equal counts and equal widths also resolve a few bright objects. Above
    the typical brightness the widths grow, as they must where light spans decades.
    """
    low, span = _span(ranked := np.sort(brightness))
    if span <= 0:
        return np.zeros(len(brightness), np.intp)
    knee, steps = float(ranked[len(ranked) // 2] - low) + 1e-4 * span, np.arange(65) / 64
    marks = ranked[(steps * (len(ranked) - 1)).astype(np.intp)]
    ranks = steps + np.minimum(np.log1p((marks - low) / knee) / math.log1p(span / knee), 1)
    edges = np.interp(np.arange(1, count) * (2 / count), ranks, marks).astype(np.float32)
    return edges.searchsorted(brightness, "right")


def _span(ranked: Field) -> tuple[float, float]:
    return float(ranked[0]), float(ranked[-3] - ranked[0])


def by_position(survey: Survey, estimator: ProfileEstimator) -> Field | None:
    """Return the log variance in each cell of a grid over the frame; None if it hardly varies."""
    rows, columns = grid_for(survey.sample.size, len(survey.factors) / _BLOCKS_A_GROUP)
    if rows * columns < 9:
        return None
    y, x = survey.sample.places(*survey.usable.shape[1:])
    numbers = (y * rows).astype(np.intp) * columns + (x * columns).astype(np.intp)
    cells, labels, counts = _occupied(numbers[survey.usable])
    near = _from_neighbours(cells, (rows, columns))
    groups = _grouped(
        "place", survey, labels, counts, near[cells], np.divmod(cells, columns), {"planes": 0}
    )
    levels, weights = np.zeros((2, rows * columns))
    levels[cells], weights[cells] = _guarded(estimator(survey, groups), groups), counts
    return on_cells(levels, weights, (rows, columns))


def by_plane(survey: Survey, estimator: ProfileEstimator) -> tuple[NDArray[np.intp], Field] | None:
    """Return the numbers of the sampled planes and their log variances; None if they are alike."""
    if survey.sample.planes[0] == survey.sample.planes[-1]:
        return None
    planes = survey.sample.planes[survey.usable.nonzero()[0]]
    first = np.diff(planes, prepend=-1) != 0
    _, labels, counts = _occupied(np.cumsum(first) - 1)
    groups = _grouped(
        "place", survey, labels, counts, _smoothing(len(counts)), [planes[first]], {"planes": 1}
    )
    levels = unless_alike(_guarded(estimator(survey, groups), groups))
    return None if levels is None else (planes[first], levels)


def unless_alike(levels: Field) -> Field | None:
    """Return the log variances of planes, less their mean; None if they hardly differ."""
    levels = levels - levels.mean()
    # A few odd planes in a long stack hardly move its spread, but need their own strength.
    share = _worth(max(float(levels.std()), float(np.abs(levels).max()) / 4))
    return share * levels if share else None


def grid_for(size: tuple[int, int], cells: float) -> tuple[int, int]:
    """Return the rows and columns of a grid over a frame that has at most about so many cells."""
    side = math.sqrt(size[0] * size[1] / min(_MOST_CELLS**2, cells))
    rows, columns = (max(1, min(2 * _MOST_CELLS, round(length / side))) for length in size)
    return rows, columns


def on_cells(levels: Field, weights: Field, grid: tuple[int, int]) -> Field | None:
    """Return log variances as a grid, filled in where they have no weight; None if even."""
    cells = weights.nonzero()[0]
    if (own := unless_even(levels[cells], weights[cells])) is None:
        return None
    filled = _from_neighbours(cells, grid) @ own
    filled[cells] = own
    return filled.reshape(grid)


def _from_neighbours(cells: NDArray[np.intp], grid: tuple[int, int]) -> Field:
    """Return the matrix that gives each cell of a grid the mean of the nearby ones among some."""
    near = _smoothing(*grid)[:, cells] + np.float32(1e-6)
    return near / near.sum(axis=1, keepdims=True)


def _occupied(numbers: NDArray[np.intp]) -> tuple[NDArray[np.intp], Labels, NDArray[np.intp]]:
    """Return the numbers that occur, each one's index among those, and how often each occurs."""
    counts = np.bincount(numbers)
    found = counts.nonzero()[0]
    labels = numbers if len(found) == len(counts) else (np.cumsum(counts > 0) - 1)[numbers]
    return found, labels, counts[found]


@cache
def _smoothing(*lengths: int) -> Field:
    """Return the matrix that averages each cell of a line or a grid with its neighbours."""
    matrix = np.ones((1, 1))
    for length in lengths:
        line = sum(np.eye(length, k=k) for k in (-1, 0, 1)) * np.ones(1)
        matrix = np.kron(matrix, line / line.sum(axis=1, keepdims=True))
    return matrix.astype(np.float32)


def _grouped(
    network: str,
    survey: Survey,
    labels: Labels,
    counts: NDArray[np.intp],
    near: Field,
    places: Sequence[NDArray[Any]],
    more: prior.Features,
) -> Groups:
    """Describe each group by its level and by its shape: all else, relative to that level.

    Noise varies smoothly with the groups' `places`, and texture jumps where the brightness does.
    """
    rings, shapes = _summary(survey, labels, counts)
    level = np.log((rings[..., 0] + rings[..., 1]) @ _DIRECT / 2 + TINY)
    rings = np.log(rings + 1e-4 * np.exp(level)[:, np.newaxis, np.newaxis])
    tones = shapes.pop("tones")
    bands = shapes.pop("bands")[:, 1:]
    typical = np.sort(bands, axis=0)[len(bands) // 2]
    powers = np.concatenate([rings.reshape(len(level), -1), bands, shapes.pop("powers")], axis=1)
    shape = np.concatenate([powers - level[:, np.newaxis], *shapes.values()], axis=1)
    shape = np.minimum(np.maximum(shape, -_WIDEST), _WIDEST)
    weights = (counts / len(labels)).astype(np.float32)
    quiet = weights * np.exp(2 * (level.min() - level))
    quiet /= quiet.sum()
    direct, census = level - weights @ level, survey.census
    smooth = _quadratic_fit(direct, places, weights)
    levels = np.array([direct, level - quiet @ level, near @ direct, smooth]).T
    tones -= weights @ tones
    contrast = float(weights @ tones**2) + TINY
    tones /= math.sqrt(contrast)
    spreads = np.sqrt(np.array([direct, direct - smooth, direct - near @ direct]) ** 2 @ weights)
    # More noise raises every band. A pattern, such as striped cloth, raises only a few.
    excess = np.sort(bands - typical, axis=1)[:, :3]
    features = {
        "levels": np.minimum(np.maximum(levels, -_WIDEST), _WIDEST),
        "tones": np.array([tones, tones - quiet @ tones, near @ tones]).T.clip(-4, 4),
        "spreads": np.log(spreads + 0.05)[np.newaxis],
        "level_by_tone": (weights * tones) @ direct / (spreads[0] + 0.05),
        "contrast": min(max(math.log(contrast) - float(quiet @ level), -4), 2 * _WIDEST),
        "rounding": survey.rounding(math.exp(quiet @ level)),
        "least_excess": np.minimum(np.maximum(excess, -_WIDEST), _WIDEST),
        "shape": shape,
        "shape_nearby": near @ shape,
        "shape_of_quiet": (quiet @ shape)[np.newaxis],
        "shape_of_all": (weights @ shape)[np.newaxis],
        "blocks": np.log(counts),
        "groups": math.log(min(len(counts), _MOST_CELLS**2)),
        "constant": census.constant,
        "spoiled": census.spoiled,
        "sparse": census.speckled[0],
        "colour": len(survey.channels) > 1,
        "stabilised": survey.growth is not None,
    }
    highest = highest_profile(bands, quiet, counts)
    return Groups(network, labels, direct, highest, quiet, {**features, **more})


def _summary(
    survey: Survey, labels: Labels, counts: NDArray[np.intp]
) -> tuple[Field, dict[str, Field]]:
    """Return the power in each group's rings and `_SHARES`, and the means of other traits."""
    rows, texture, middle = survey.traits
    means = flattest(rows, texture, labels, shares_of(counts, _SHARES))
    centred = means[:, 8, 2] - middle
    return means[:, :4], {
        "tones": means[:, 20, 2],
        "bands": means[:, 4:13, 1],
        "powers": means[:, 13:16, 1],
        "moments": means[:, 16:18, 1:].reshape(len(counts), -1),
        "ties": np.sqrt(means[:, 18, 1:2]),
        "spread": np.sqrt(np.maximum(means[:, 19, 2] - centred**2, 0))[:, np.newaxis],
    }


def _quadratic_fit(values: Field, places: Sequence[NDArray[Any]], weights: Field) -> Field:
    """Return the weighted least-squares fit to values of a quadratic in one or two coordinates."""
    x = np.array(places, np.float64)
    x -= (x @ weights)[:, np.newaxis]
    x /= np.abs(x).max() + TINY
    terms = np.concatenate([x[:1] * 0 + 1, x, x * x, x[1:] * x[:1]])
    normal = (terms * weights) @ terms.T
    normal.flat[:: len(normal) + 1] += 1e-6
    return np.linalg.solve(normal, terms @ (weights * values)) @ terms


def _guarded(levels: Field, groups: Groups) -> Field:
    return np.minimum(levels - groups.quiet @ levels, groups.highest, dtype=np.float64)


def _worth(spread: float) -> float:
    """Return the share of a profile to use, which rises smoothly from none to all."""
    return min(max(spread / NEGLIGIBLE - 1, 0), 1)


def unless_even(levels: Field, counts: NDArray[Any]) -> Field | None:
    """Return the log variances of groups of blocks, less their mean; None if they hardly differ."""
    weights = np.sqrt(counts)
    weights /= weights.sum()
    share = _worth(math.sqrt(weights @ (levels - weights @ levels) ** 2))
    return share * (levels - counts @ levels / counts.sum()) if share else None
