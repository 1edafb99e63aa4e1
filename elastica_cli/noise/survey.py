"""The blocks of a sample that hold its noise, and what is known of each."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.noise import colours
from elastica_cli.noise.blocks import (
    MEAN,
    MOMENTS,
    PAIRS,
    POWERS,
    QUIETEST,
    RINGS,
    SIDE,
    TIED,
    TIES,
    TINY,
    ballot,
    cut_blocks,
    describe_blocks,
    extremes_in_blocks,
)
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.opponent import to_opponent
from elastica_cli.noise.sample import Sample
from elastica_cli.noise.units import normalised, without_outliers

FEWEST_BLOCKS = 6
MEASURED_LEVELS = 3
_GREY = 1e-6  # Colour with this little of the luminance's power is only rounding.
_ROWS_FOR_UNITS, _BLOCKS_FOR_COVARIANCE = 64, 192
_FINEST_ROUNDING = 1 / 20  # Of the noise's deviation. Finer steps are as good as none.
_MOST_SPECKS = SIDE  # In a block that still counts as an extreme value with specks on it.
_BALLOT = ballot([1.7, 3.5, 2, 1.5])  # Of the rings.
FEW = 0.1
"""A share of the blocks that is too small to speak for the image."""


class Census(NamedTuple):
    """What became of the blocks without a missing pixel."""

    constant: float
    """The share that have one value."""
    spoiled: float
    """The share of the others that are partly flat, or clipped."""
    lit: bool
    """Whether any block has one value, other than the least."""
    speckled: tuple[bool, bool]
    """Whether areas of the least and of the greatest value have specks of noise on them, as the
    zeros of sparse counts do."""


class Traits(NamedTuple):
    """What tells noise from texture in each usable block, with its factor divided out."""

    rows: Field
    """The power in 4 rings; the log power in 9 bands, in 2 rings of the colours and in the quietest
    quarter; 2 moments; the share of ties; the squared deviation of the middle band's log power; and
    the brightness."""
    texture: Field
    """By which to rank the blocks for each ring, and for the rest."""
    middle: float
    """The mean log power in the middle band."""


class Values(NamedTuple):
    """The patches as x = (sample − origin) / unit, which is 0 where it is missing."""

    origin: float
    unit: float
    x: Field
    visible: Mask | None
    least_step: float
    """Of x, between neighbours that differ. It tells how coarsely the samples were rounded."""

    @classmethod
    def of(cls, sample: Sample, unit: float | None) -> Self:
        """Take the median as the origin, and unless it is given the median step as the unit."""
        patches, visible = sample.patches, None if sample.shown.all() else sample.visible
        lines = patches.reshape(len(patches), -1, patches.shape[-1])
        share = 1 if visible is None else np.count_nonzero(visible) / visible.size
        some = np.s_[:: int(lines.shape[1] * share / _ROWS_FOR_UNITS) | 1]
        rows = lines[:, some].astype(np.float64)
        if visible is not None:
            rows[:, ~visible.reshape(lines.shape[1:])[some]] = np.nan
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.abs(rows[..., 1:] - rows[..., :-1])
        steps = np.sort(steps[steps > 0]) if (steps > 0).any() else np.ones(1)
        seen = rows[~np.isnan(rows)]
        origin, unit = median(seen) if seen.size else 0.0, unit or float(steps[len(steps) // 2])
        x = normalised(patches, origin, unit)
        if np.result_type(patches.dtype, np.int16).itemsize > 4 or patches.dtype.kind == "f":
            visible = without_outliers(x, visible)
        if visible is not None:
            x[:, ~visible] = 0
        return cls(origin, unit, x, visible, float(steps[0]) / unit)


@dataclass(frozen=True)
class Survey:
    """The usable blocks, after the transforms that even out and decorrelate their noise."""

    sample: Sample
    values: Values
    census: Census
    whole: Mask
    """Which blocks have no missing pixel, with the axes (patch, row, column)."""
    usable: Mask
    """Which of those hold their full noise."""
    channels: Field
    """The patches of the grey channel, or of the opponent ones that hold anything."""
    blocks: Field
    """What `describe_blocks` finds in the usable ones."""
    brightness: Field
    """The mean of each one's colours."""
    factors: Field
    """Each one's noise variance, relative to the typical one."""
    growth: Growth | None = None
    covariance: Field | None = None

    @classmethod
    def of(cls, sample: Sample, unit: float | None = None) -> Self | None:
        """Return the survey of a sample, unless too few of its blocks are whole."""
        count, height, width = sample.patches.shape[1:]
        grid = count, height // SIDE, width // SIDE
        if count * grid[1] * grid[2] < FEWEST_BLOCKS:
            return None
        values = Values.of(sample, unit)
        whole = np.ones(grid, bool)
        if values.visible is not None:
            whole = np.asarray(cut_blocks(values.visible).all(axis=(-2, -1)))
            if np.count_nonzero(whole) < FEWEST_BLOCKS:
                return None
        channels = to_opponent(values.x) if len(values.x) == 3 else values.x
        blocks = describe_blocks(channels)
        if len(blocks) == 3 and blocks[1:, POWERS].sum() <= _GREY * blocks[0, POWERS].sum():
            channels, blocks = channels[:1], blocks[:1]
        census, usable = _take_census(values.x, blocks, whole.ravel())
        blocks = blocks if usable.all() else blocks.compress(usable, axis=2)
        brightness, even = blocks[0, MEAN] / len(values.x) ** 0.5, np.ones_like(blocks[0, MEAN])
        return cls(
            sample, values, census, whole, usable.reshape(grid), channels, blocks, brightness, even
        )

    @cached_property
    def traits(self) -> Traits:
        """Those of the blocks, which all profiles share as long as none is found."""
        blocks, rows = self.blocks, np.empty((21, len(self.factors)), np.float32)
        rings, logs, others = rows[:4], rows[4:16], rows[16:]
        bands, colour = logs[:9], blocks[min(1, len(blocks) - 1) :, POWERS].sum(axis=0)
        blocks[:, POWERS].sum(axis=0, out=bands)
        logs[9:11], logs[11] = RINGS.T[1::2] @ colour, blocks[0, QUIETEST][0]
        logs /= self.factors
        np.matmul(RINGS.T, bands, out=rings)
        logs += 1e-4 * rings[1] + TINY
        np.log(logs, out=logs)
        others[:2], others[2] = blocks[0, MOMENTS], blocks[0, TIES].sum(axis=0) / (2 * PAIRS)
        means = bands.sum(axis=1) / len(self.factors)
        np.square(logs[4] - means[4], out=others[3])
        others[4] = self.brightness
        return Traits(rows, (_BALLOT * np.exp(-RINGS.T @ means)) @ rings, float(means[4]))

    def darkest(self) -> float:
        """Return the least mean of a block in any colour."""
        if self.census.speckled[0]:
            return float(self.values.x.min())
        means = self.brightness[np.newaxis]
        if len(self.blocks) == 3:
            means = to_opponent(np.eye(3)).T @ self.blocks[:, MEAN]
        return float(means.min())

    def rounding(self, variance: float) -> float:
        """Return the log of the least step between samples, over the deviation of some noise."""
        step = self.values.least_step / math.sqrt(variance)
        return math.log(min(max(step, _FINEST_ROUNDING), 1 / _FINEST_ROUNDING))

    def rebased(self, origin: float, growth: Growth | None) -> Self:
        """Return the survey with another origin, and any noise that grows above that evened out."""
        if (origin, growth) == (self.values.origin, self.growth):
            return self
        x = normalised(self.sample.patches, origin, self.values.unit)
        if self.values.visible is not None:
            x[:, ~self.values.visible] = x[0].flat[self.values.visible.argmax()]
        values = self.values._replace(origin=origin, x=x)
        survey = replace(self, values=values, growth=growth)._described()
        return replace(survey, brightness=survey.blocks[0, MEAN] / len(x) ** 0.5)

    def decorrelated(self, covariance: Field) -> Self:
        """Return the survey in the channels that suit a covariance of the opponent ones."""
        survey = replace(self, covariance=covariance)
        return survey if colours.shear_for(covariance) is None else survey._described()

    def transformed(self, x: Field) -> Field:
        """Return the channels of patches like the sample's."""
        x = self.growth.forward(x) if self.growth else x
        x = to_opponent(x) if len(x) == 3 else x
        if (shear := colours.shear_for(self.covariance)) is not None:
            colours.apply_shear(x, shear)
        return x[: len(self.channels)]

    def flatter_blocks(self) -> Field:
        """Return the pixels of some blocks from the flatter half, the flattest first."""
        texture = self.blocks[:, POWERS][:, colours.LOW_BANDS].sum(axis=(0, 1)) / self.factors
        flatter = np.argsort(texture)[: len(texture) // 2]
        chosen = np.flatnonzero(self.usable)[flatter[:: -(-len(flatter) // _BLOCKS_FOR_COVARIANCE)]]
        patch, row, column = np.unravel_index(chosen, self.usable.shape)
        return cut_blocks(self.channels)[:, patch, row, column]

    def coarser(self, count: int) -> list[tuple[Mask, Field]]:
        """Return the usable blocks and their factors at up to so many levels, from the first."""
        found, whole, usable = [(self.usable.ravel(), self.factors)], self.whole, self.usable
        factors = np.zeros(usable.shape, np.float32)
        factors[usable] = self.factors
        for _ in range(count - 1):
            whole, members = _in_fours(whole.view(np.uint8)) == 4, _in_fours(usable.view(np.uint8))
            usable = whole & (members >= 3)
            if not usable.any():
                break
            factors = _in_fours(factors) / np.maximum(members, 1) * usable
            found.append((usable.ravel(), factors[usable]))
        return found

    def powers_by_level(self) -> tuple[Field, NDArray[np.intp]]:
        """Return powers over their factors, as (channel, band, block), and each level's count.

        Halving averages 2 × 2 pixels. The powers make up for that, so white noise keeps its own.
        """
        found = [self.blocks[:, POWERS] / self.factors]
        for level, (usable, factors) in enumerate(self.coarser(MEASURED_LEVELS)[1:], 1):
            powers = describe_blocks(self.channels, level)[:, POWERS].compress(usable, axis=2)
            found.append(powers * (4**level / factors))
        return np.concatenate(found, axis=2), np.array([each.shape[2] for each in found])

    def _described(self) -> Self:
        channels = self.transformed(self.values.x)
        blocks = describe_blocks(channels).compress(self.usable.ravel(), axis=2)
        return replace(self, channels=channels, blocks=blocks)


def _take_census(x: Field, blocks: Field, whole: Mask) -> tuple[Census, Mask]:
    """Return the census, and the usable blocks: not constant, and if enough remain not spoiled."""
    ties = blocks[:, TIES].sum(axis=1).min(axis=0)
    constant = whole & (ties == 2 * PAIRS)
    varied = whole & ~constant
    extremes = extremes_in_blocks(x, x.min(), x.max())
    # A speck differs from all four of its neighbours, and a pixel of an outline from about one.
    others = SIDE**2 - extremes
    specks = varied & (others > 0) & (others <= _MOST_SPECKS) & (2 * PAIRS - ties > 3 * others)
    low, high = (
        bool(_count(some) > FEW * _count(constant & (other == 0)) + 1)
        for some, other in zip(specks, others, strict=True)
    )
    unclipped = varied & (extremes[1] <= 2)
    sound = unclipped & (blocks[:, QUIETEST][:, 1:].max(axis=0).min(axis=0) > TIED)
    total = _count(varied)
    lit = bool((constant & (others[0] > 0)).any())
    census = Census(1 - total / _count(whole), 1 - _count(sound) / max(1, total), lit, (low, high))
    # Flat rows are the nature of sparse counts, and leaving them out would leave out the shadows.
    choices = (unclipped,) if low else (sound, unclipped)
    enough = max(FEW * total, FEWEST_BLOCKS)
    return census, next((each for each in choices if _count(each) >= enough), varied)


def _count(blocks: Mask) -> int:
    return int(np.count_nonzero(blocks))


def _in_fours(grid: NDArray[Any]) -> NDArray[Any]:
    """Sum each whole 2 × 2 square of blocks."""
    rows, columns = (length // 2 * 2 for length in grid.shape[1:])
    pairs = grid[:, 0:rows:2] + grid[:, 1:rows:2]
    return pairs[..., 0:columns:2] + pairs[..., 1:columns:2]


def median(values: NDArray[Any]) -> float:
    """Return the middle value. NumPy's own imports numpy.ma, which slows the start."""
    return float(np.sort(values, axis=None)[values.size // 2])
