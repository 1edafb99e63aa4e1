"""Telling noise from picture in a sample of blocks.

The DCT coefficients of Gaussian noise are nearly independent. So blocks can be picked as flat by
some bands and measured, without bias, by the others. Blocks compete only with those of like
brightness, or the darkest would always win.
"""

import math

import numpy as np
from numpy.typing import NDArray

from elastica_cli.pipeline.blocks import BAND_SIZES
from elastica_cli.solvers.operators import Field, Mask

_MOST_LEVELS, _BLOCKS_A_LEVEL = 12, 96
_FLATTEST, _FLATTER, _FEWEST_FLAT = 0.2, 0.6, 8
# Texture only ever adds to a level's power, so the estimate lies a little below their median.
_LEVEL_QUANTILE = 0.4
# The picture lies in the four coarsest bands. A band of many coefficients is the steadier witness.
_VOTES = np.sqrt(BAND_SIZES) * np.float32([1, 1, 1, 1, 0, 0])
# How far the noise of a camera rises to each coarse band from the next finer one.
_STEEPEST_RISE = (1.6, 1.8, 3.0)
_LEAST_GROWTH = 1.6  # Between the darkest and the brightest level.
_OUTLIER = 0.5  # As a difference of log variances.
_TINY = 1e-20


def brightness_levels(brightness: Field, usable: Mask) -> NDArray[np.intp]:
    """Return the indices of the usable blocks, in rows of like brightness from dark to bright."""
    order = np.flatnonzero(usable)[np.argsort(brightness[usable], kind="stable")]
    count = min(_MOST_LEVELS, max(1, len(order) // _BLOCKS_A_LEVEL))
    return order[: len(order) // count * count].reshape(count, -1)


def fit_variance(brightness: Field, powers: Field) -> tuple[float, float] | None:
    """Return α and β in variance = α · brightness + β, or None if a constant fits about as well.

    The axes are (level, block) and (level, block, band).
    """
    x = brightness.mean(axis=1, dtype=np.float64)
    variance = _flat_powers(powers, _FLATTEST)[0, :, -2:].mean(axis=1, dtype=np.float64)
    if len(x) < 3 or variance.min() <= _TINY:
        return None

    def misfit(lines: Field) -> Field:
        return np.abs(np.log(np.maximum(lines, _TINY) / variance)).clip(max=_OUTLIER).sum(axis=-1)

    # Of the lines through two levels, take the one that suits the most others.
    i, j = np.triu_indices(len(x), 1)
    slopes = (variance[j] - variance[i]) / np.maximum(x[j] - x[i], _TINY)
    lines = variance[i, None] + slopes[:, None] * (x - x[i, None])
    best = misfit(lines).argmin()
    slope, line = slopes[best], lines[best]
    constant = np.sort(variance)[len(x) // 2]
    if line[-1] < _LEAST_GROWTH * line[0] or 2 * misfit(line) > misfit(constant):
        return None
    return float(slope), float(line[0] - slope * x[0])


def noise_spectrum(powers: Field) -> Field:
    """Return the noise's power in each band, from powers with the axes (level, block, band).

    Texture and correlated noise both have more power in the coarse bands. It is taken for noise if
    the fine bands fall away too, as they do after demosaicing and never over a floor of white
    noise; or if most blocks have the same power, as they do not in a picture.
    """
    flattest, flatter = _flat_powers(powers, _FLATTEST, _FLATTER)
    spectrum = _across_levels(flattest, _LEVEL_QUANTILE)
    spread = np.exp(np.log(_across_levels(flatter, 0.5) / spectrum)[1:4].mean())
    trust = max(
        np.interp(spectrum[3] / spectrum[5], (4.5, 8), (0, 1)),
        np.interp(spread, (1.15, 1.4), (1, 0)),
    )
    white, steepness = min(spectrum[4:].mean(), 1.1 * spectrum[5]), correlation(spectrum)
    for band in (2, 1, 0):
        spectrum[band] = min(spectrum[band], spectrum[band + 1] * _STEEPEST_RISE[band] ** steepness)
    return spectrum**trust * white ** (1 - trust)


def chroma_spectrum(powers: Field, luminance: Field) -> Field:
    """Return the same for a colour difference, given the spectrum of the luminance.

    Colour noise is often coarse over a white floor, just like texture. But it is never far above
    the luminance's.
    """
    spectrum = _across_levels(_flat_powers(powers, _FLATTEST)[0], _LEVEL_QUANTILE)
    most = luminance * 2 ** correlation(luminance)
    return np.minimum(spectrum, np.maximum(spectrum[4:].mean(), most))


def correlation(spectrum: Field) -> float:
    """Return 0 for white noise, rising to 1 where the finest band has a tenth of the middle's."""
    return min(1.0, max(0.0, math.log10(spectrum[2] / spectrum[5])))


def detail(powers: Field, spectrum: Field) -> float:
    """Return how far the picture stands above the noise: 0 if flat, about 1 for a busy one.

    It is the mean over the blocks of log(power / noise power), in the four coarsest bands.
    """
    ratio = (powers[:, :4] * BAND_SIZES[:4]).sum(axis=1) / (spectrum[:4] @ BAND_SIZES[:4])
    return float(np.log(np.maximum(ratio, 1)).mean())


def _flat_powers(powers: Field, *shares: float) -> Field:
    """Return the mean power of the flattest blocks, with the axes (share, level, band)."""
    by_band = np.ascontiguousarray(powers.swapaxes(1, 2))
    blocks = by_band.shape[-1]
    typical = np.sort(by_band)[..., blocks // 2, None] + _TINY
    votes = by_band * (_VOTES[:, None] / typical)
    texture = votes.sum(axis=1, keepdims=True) - votes
    counts = [min(blocks, max(_FEWEST_FLAT, int(share * blocks))) for share in shares]
    ranked = np.sort(texture)
    chosen = [texture <= ranked[..., count - 1, None] for count in counts]
    return np.array([(by_band * flat).sum(axis=-1) / flat.sum(axis=-1) for flat in chosen])


def _across_levels(powers: Field, quantile: float) -> Field:
    # np.quantile imports numpy.ma, which takes longer than measuring a small image.
    ranked, rank = np.sort(powers, axis=0).astype(np.float64), quantile * (len(powers) - 1)
    below, above = ranked[math.floor(rank)], ranked[math.ceil(rank)]
    return np.maximum(below + rank % 1 * (above - below), _TINY)
