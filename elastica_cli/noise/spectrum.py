"""The noise's power by scale and direction, once its unevenness is divided out.

Coarse noise and texture both have more power at low frequencies. What tells them apart is how the
flattest blocks compare with the rest, at several sizes, and that takes a prior.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.noise import colours
from elastica_cli.noise.blocks import (
    BAND_SIZES,
    BANDS,
    PAIRS,
    QUIETEST,
    RINGS,
    SIDE,
    TINY,
    averaging,
    ballot,
    flattest,
    shares_of,
)
from elastica_cli.noise.model import LEVELS
from elastica_cli.noise.survey import MEASURED_LEVELS, Survey

_HALVES = np.arange(SIDE) // 2
CELLS = averaging(np.add.outer(4 * _HALVES, _HALVES))
"""The prior answers for 4 × 4 cells of 2 × 2 coefficients."""
OUTPUTS = {"log_powers": LEVELS * 16, "log_error": 1, "no_noise_logit": 1}
"""For each channel: the log power in every level's cells over the reference, the log of the likely
error of that, and the log odds that there is no noise."""
SHARES = (0.05, 0.2, 0.5, 1.0)
# A picture lies mostly in the four low bands. Weight each by √size: larger bands are steadier.
_BALLOT = ballot(np.sqrt(BAND_SIZES) * [1, 1, 0.3, 1, 1, 0.3, 0.3, 0.3, 0.3])
_WIDEST = 10.0  # In log variance. Features are cut off there, as the fit has seen no more.
# From the cells' centres to the coefficients, linearly, and so beyond the outer centres too.
_SPREAD = np.array(
    [
        np.interp(
            np.arange(SIDE), [-1.5, 0.5, 2.5, 4.5, 6.5, 8.5], [2 * e[0] - e[1], *e, 2 * e[3] - e[2]]
        )
        for e in np.eye(4)
    ]
)


class Powers(NamedTuple):
    """The power of a survey's blocks by band, at each measured level."""

    blocks: Field
    """With the axes (channel, band, block), one level after another."""
    counts: NDArray[np.intp]
    """Of the blocks at each level. A small image has fewer levels."""

    @classmethod
    def of(cls, survey: Survey) -> Self:
        """Describe a survey."""
        return cls(*survey.powers_by_level())

    def means(self, values: Field) -> Field:
        """Average values for each block into the axes (channel, level, row)."""
        sums = np.add.reduceat(values, np.cumsum(self.counts) - self.counts, axis=2)
        return (sums / self.counts.astype(np.float32)).swapaxes(1, 2)

    def filled(self, values: Field) -> Field:
        """Return values by level, with the last standing in for any that are missing."""
        return values.take(np.arange(MEASURED_LEVELS), axis=1, mode="clip")


class Evidence(NamedTuple):
    """What the flattest blocks say of the noise."""

    flat: Field
    """The power in `SHARES` of the blocks, with the axes (channel, level, band, share)."""
    reference: Field
    """For each channel, the power to which features and answers are relative."""
    moments: Field
    """The skewness and the kurtosis over 3 of the finest detail in the luminance."""
    features: prior.Features


SpectrumEstimator = Callable[[Survey, Evidence], Mapping[str, Field]]
"""Returns the `OUTPUTS`."""


def predict_spectrum(survey: Survey, evidence: Evidence) -> Mapping[str, Field]:
    """Ask the prior."""
    return prior.network("spectrum")(len(evidence.reference), evidence.features)


def gather_evidence(survey: Survey, powers: Powers) -> Evidence:
    """Rank the blocks of each channel and level by their texture."""
    (blocks, counts), channels, census = powers, len(survey.channels), survey.census
    logs = np.log(blocks + (1e-4 * blocks[:, 1:2] + TINY))
    typical = powers.means(logs)
    logs -= typical.swapaxes(1, 2).repeat(counts, axis=2)
    texture = _BALLOT @ np.exp(logs)
    # Noise alone gives this a known value. A pattern that fills only some blocks raises it, even
    # if it lies in one band, where the other bands cannot rank it.
    scatter = powers.filled(powers.means(np.square(np.minimum(logs, 0, out=logs), out=logs)))
    texture[1:] += texture[0]  # A picture's colours change where its luminance does.
    labels, taken = np.arange(len(counts)).repeat(counts), shares_of(counts, SHARES)
    flat = np.array([flattest(*each, labels, taken) for each in zip(blocks, texture, strict=True)])
    flat, first = powers.filled(flat), slice(counts[0])
    traits = survey.blocks[:, QUIETEST.start :].copy()
    traits[:, :3] /= survey.factors
    traits = np.array(
        [
            flattest(own, by[-1:, first], labels[first], taken[:1])[0]
            for own, by in zip(traits, texture, strict=True)
        ]
    )
    flatter = np.log((flat[:, 0, :, 1] + flat[:, 0, :, 2]) / 2 + TINY)
    reference = np.exp(flatter @ BAND_SIZES / (SIDE**2 - 1))
    reference = np.maximum(reference, 1e-5 * flat[:, 0, 0, 2].max() + TINY)

    def relative(power: Field) -> Field:
        ratios = power.reshape(channels, -1) / reference[:, np.newaxis]
        return np.minimum(np.log(ratios + math.exp(-_WIDEST)), _WIDEST)

    growth, sizes = survey.growth, np.zeros(MEASURED_LEVELS)
    sizes[: len(counts)] = np.minimum(counts, 4096 >> 2 * np.arange(len(counts)))
    shared = np.eye(3) if survey.covariance is None else colours.correlations(survey.covariance)
    features = {
        "flattest_powers": relative(flat),
        "typical_powers": relative(powers.filled(np.exp(typical))),
        "scatter_below": np.log(scatter + 0.02).reshape(channels, -1),
        "quietest_parts": relative(traits[:, :3]),
        "moments": traits[:, 3:5].reshape(channels, -1),
        "ties": np.sqrt(traits[:, 5:, 1::2] / PAIRS).reshape(channels, -1),
        "contrast": relative(np.full(channels, survey.brightness.var() / 16))[:, 0],
        "against_luminance": np.log(reference / reference[0]).clip(-_WIDEST, _WIDEST),
        "shared_with_others": np.abs(shared[:channels]).sum(axis=1) - 1,
        "chroma": np.arange(channels) > 0,
        "colour": channels > 1,
        "blocks": np.log(sizes + 0.4)[np.newaxis],
        "constant": census.constant,
        "spoiled": census.spoiled,
        "sparse": census.speckled[0],
        "rounding": survey.rounding(reference[0]),
        "stabilised": growth is not None,
        "speckle": min(growth.speckle * math.sqrt(reference[0]), 1) if growth else 0,
        "unevenness": np.log(survey.factors).std(),
    }
    return Evidence(flat, reference, traits[0, 3:5, -1], features)


def spread_over_coefficients(cells: Field) -> Field:
    """Spread log powers of 4 × 4 cells smoothly over the 8 × 8 coefficients, as powers."""
    smooth = np.exp(_SPREAD.T @ cells @ _SPREAD)
    means = (smooth.reshape(*cells.shape[:-2], -1) @ CELLS).reshape(cells.shape)
    return smooth * (np.exp(cells) / means).repeat(2, axis=-1).repeat(2, axis=-2)


def detail(powers: Powers, spectra: Field) -> dict[str, Field]:
    """Describe how far the picture stands above the noise, in a row for each channel.

    For each size and ring of frequencies, it holds the mean and the deviation of log(power / noise)
    over the blocks, and the log of its mean. Edges between flat areas give a large deviation.
    Blocks that have less than the noise tell that it may have been overrated.
    """
    channels, counts = len(spectra), powers.counts
    noise = spectra.reshape(channels, LEVELS, -1)[:, : len(counts)] @ BANDS @ RINGS + TINY
    rows = np.empty((channels, 4, 4, counts.sum()), np.float32)
    logs, squares, above, below = rows.swapaxes(0, 1)
    ratios = RINGS.T @ powers.blocks / noise.astype("f4").swapaxes(1, 2).repeat(counts, axis=2)
    np.log(np.maximum(ratios, 1, out=above), out=logs)
    np.square(logs, out=squares)
    np.square(np.maximum(1 - ratios, 0), out=below)
    means = powers.filled(powers.means(rows.reshape(channels, 16, -1))).reshape(channels, -1, 4, 4)
    means[:, :, 1] = np.sqrt(np.maximum(means[:, :, 1] - means[:, :, 0] ** 2, 0))
    means[:, :, 2] = np.log(means[:, :, 2])
    found = np.log(means + 0.05).transpose(2, 0, 1, 3).reshape(4, channels, -1)
    return dict(zip(("height", "height_spread", "mean_height", "shortfall"), found, strict=True))
