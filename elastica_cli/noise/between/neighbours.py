"""How alike the neighbouring planes of a stack are: in their picture, and in their noise."""

import math
from typing import NamedTuple, Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.noise.between.columns import Columns
from elastica_cli.noise.blocks import (
    BAND_SIZES,
    BANDS,
    POWERS,
    SIDE,
    TINY,
    cut_blocks,
    describe_blocks,
)
from elastica_cli.noise.colours import LOW_BANDS
from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.survey import FEWEST_BLOCKS, median
from elastica_cli.noise.units import FARTHEST, normalised

LAGS = 3
LASTING = 0.75
"""From this `lasting` on, planes show one scene. The slices of a volume give up to 0.6."""
_DISTANCES = 2, 4, 8, 16  # In pixels.
_PAIRS, _MOST_PLANES, _MOST_COLUMNS = 3, 16, 24
_UNCERTAIN = 0.1  # The noise's level may be off by this much, which looks like a correlation.
_FINE = np.isin(np.arange(len(BAND_SIZES)), LOW_BANDS, invert=True)


class Neighbours(NamedTuple):
    """The defaults are those of cubic voxels with independent noise."""

    spacing: float = 1.0
    """The distance in pixels over which the picture changes as much as from plane to plane."""
    correlations: tuple[float, ...] = (0.0,) * LAGS
    """Of the noise, with that of the next planes. The last holds for all further ones too."""
    lasting: float = 0.0
    """The correlation of the picture's detail between planes that are far apart, without sign."""

    @classmethod
    def measure(cls, columns: Columns, noise: NoiseModel) -> Self:
        """Compare the planes of columns that have some noise, where none is missing."""
        columns = columns.fewer(_MOST_PLANES, _MOST_COLUMNS)
        x = normalised(columns.values, noise.origin, noise.unit)
        with np.errstate(invalid="ignore", over="ignore"):
            x = x.sum(axis=0) / len(x) ** 0.5  # The luminance.
        if min(x.shape[2:]) < SIDE:
            return cls()
        sound = (columns.visible & (abs(x) < FARTHEST)).all(axis=1, keepdims=True)
        sound &= (x[:, 1:] != x[:, :1]).any(axis=1, keepdims=True)
        x = np.where(sound, x, 0) if not sound.all() else x
        # Counts that are sparse leave some pixels the same in every plane, and a mask whole areas.
        blocks = cut_blocks(sound[:, 0]).mean(axis=(-2, -1)) > 3 / 4
        blocks &= cut_blocks(columns.visible).all(axis=(1, 4, 5))
        if blocks.sum() < FEWEST_BLOCKS:
            return cls()
        halved = _halved(x[..., : blocks.shape[1] * SIDE, : blocks.shape[2] * SIDE])
        means = _halved(_halved(halved)) / noise.spectra.shape[0] ** 0.5
        factors = columns.variances(noise, means, SIDE)
        scale = noise.variances[0] / noise.spectra[0, 0].mean()  # Before any shear.
        bands = scale * noise.spectra[0, 0].ravel() @ BANDS
        correlations = noise_correlations(x, factors, blocks, bands)
        variances = factors.swapaxes(0, 1)[:, blocks].mean(axis=1)
        variances *= scale * noise.spectra[0, 1].mean() / 4
        weights = blocks.repeat(SIDE // 2, axis=1).repeat(SIDE // 2, axis=2)[:, np.newaxis]
        weights = weights.astype(np.float32)
        return cls(
            _spacing(halved, weights, float(variances.mean()), correlations[0]),
            correlations,
            _lasting(halved, weights, variances),
        )

    def correlation_matrix(self, planes: int) -> Field:
        """Return that of the noise in so many planes."""
        lags = abs(np.subtract.outer(np.arange(planes), np.arange(planes)))
        return np.array((1, *self.correlations))[np.minimum(lags, LAGS).astype(np.intp)]


def _halved(x: Field) -> Field:
    rows = x[..., ::2, :] + x[..., 1::2, :]
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def noise_correlations(x: Field, factors: Field, usable: Mask, bands: Field) -> tuple[float, ...]:
    """Return `Neighbours.correlations` for values with the axes (column, plane, Y, X).

    The noise has some power in the `BANDS`, times a factor in each block.
    """
    lags = range(1, min(LAGS + 1, x.shape[1]))
    found = [_correlation(x, factors, usable, bands, lag) for lag in lags]
    return tuple(np.minimum.accumulate(np.take(found, range(LAGS), mode="clip")).tolist())


def _correlation(x: Field, factors: Field, usable: Mask, bands: Field, lag: int) -> float:
    """Return the share of the noise that is missing from the calmer differences at a lag."""
    first = np.arange(count := min(_PAIRS, x.shape[1] - lag)) * (x.shape[1] - lag) // count
    steps = np.ascontiguousarray(x[:, first] - x[:, first + lag]).reshape(1, -1, *x.shape[2:])
    expected = (factors[:, first] + factors[:, first + lag]).ravel() * bands[:, np.newaxis]
    ratios = describe_blocks(steps)[0, POWERS] / (expected + TINY)
    ratios = ratios[:, usable.repeat(count, axis=0).ravel()]
    calm = np.argsort(ratios[~_FINE].sum(axis=0))[: ratios.shape[1] // 2]
    # Where the noise has no fine grain, its level there says little.
    shares = (BAND_SIZES * np.minimum(bands, bands.max() / 10))[_FINE]
    missing = 1 - median(shares @ ratios[_FINE][:, calm] / shares.sum())
    return min(max(min(missing, 2 * (missing - _UNCERTAIN)), 0.0), 1.0)


def _spacing(x: Field, weights: Field, variance: float, correlation: float) -> float:
    """Compare mean squared differences of the picture, at half the size, less the noise's."""

    def power(axis: int, lag: int) -> float:
        a, b = (np.s_[(slice(None),) * axis + (part,)] for part in np.s_[lag:, :-lag])
        both = weights if axis == 1 else weights[a] * weights[b]
        squares = np.square(x[a] - x[b]).mean(axis=1, keepdims=True)
        return float((squares * both).sum() / (both.sum() + TINY))

    distances = [each for each in _DISTANCES if each < 2 * min(x.shape[2:])]
    # Up to a hundredth of the noise is too little picture to tell.
    least = variance / 100 + TINY
    powers = [(power(2, each // 2) + power(3, each // 2)) / 2 - 2 * variance for each in distances]
    within = np.maximum.accumulate(np.maximum(powers, least * np.array(distances)))
    across = max(power(1, 1) - 2 * variance * (1 - correlation), least)
    if across < within[0]:
        return distances[0] * math.sqrt(across / within[0])
    return float(np.interp(across, within, distances, right=math.inf))


def _lasting(x: Field, weights: Field, variances: Field) -> float:
    """Correlate the planes of the first half with those of the second, less each patch's mean."""
    counts = weights.sum(axis=(2, 3), keepdims=True)
    x = (x - (x * weights).sum(axis=(2, 3), keepdims=True) / counts.clip(1)) * weights
    half, noise = x.shape[1] // 2, variances * counts.sum()
    # Without any picture the ratio would be one of two errors, so a tenth of the noise stays.
    powers = np.maximum(np.square(x).sum(axis=(0, 2, 3)) - noise, noise / 10) + TINY
    shared = abs((x[:, :half] * x[:, -half:]).sum(axis=(0, 2, 3)))
    return min(median(shared / np.sqrt(powers[:half] * powers[-half:])), 1)
