"""Telling noise from picture in a sample of blocks.

The DCT coefficients of Gaussian noise are nearly independent. So blocks can be picked as flat by
some bands and measured, without bias, by the others. Blocks compete only with those of like
brightness, or the darkest would always win.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.noise.blocks import BAND_SIZES

_MOST_LEVELS, _BLOCKS_A_LEVEL = 12, 96
_FLATTEST, _FLATTER, _FEWEST_FLAT = 0.2, 0.6, 8
# Texture only ever adds to a level's power, so the estimate lies a little below their median.
_LEVEL_QUANTILE = 0.4
# The picture lies in the four coarsest bands. Weight each by √size: larger bands are steadier.
_VOTES = np.sqrt(BAND_SIZES) * np.array([1, 1, 1, 1, 0, 0], np.float32)
# How far the noise of a camera rises to each coarse band from the next finer one.
_STEEPEST_RISE = (1.4, 1.6, 2.4, 4.0)
_GREY = 0.01  # A picture with less colour than this, against its luminance, has none.
_LEAST_GROWTH = 1.6  # Between the darkest and the brightest level.
_OUTLIER = 0.5  # As a difference of log variances.
_TINY = 1e-20


class Detail(NamedTuple):
    """How a picture stands above its noise, from log(power / noise power) in each block."""

    level: float
    """The mean in the coarse bands: 0 if the picture is flat, about 1 for a busy one."""
    patchiness: float
    """The deviation there. It is large for edges between flat areas, and small for texture."""
    fineness: float
    """The deviation in a fine band, which only sharp edges and fine texture raise."""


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


def noise_spectra(powers: Field) -> list[Field]:
    """Return the noise's power in each band, for one grey channel or three opponent ones.

    The axes are (channel, level, block, band).
    """
    flattest, flatter = _flat_powers(powers[0], _FLATTEST, _FLATTER)
    spectrum = _across_levels(flattest, _LEVEL_QUANTILE)
    chroma = [_across_levels(_flat_powers(c, _FLATTEST)[0], _LEVEL_QUANTILE) for c in powers[1:]]
    trust = _trust(spectrum, _across_levels(flatter, 0.5), chroma)
    white, steepness = min(spectrum[4:].mean(), 1.1 * spectrum[5]), correlation(spectrum)
    for band, rise in reversed(list(enumerate(_STEEPEST_RISE))):
        spectrum[band] = min(spectrum[band], spectrum[band + 1] * rise**steepness)
    luminance = spectrum**trust * white ** (1 - trust)
    # Colour noise is often coarse over a white floor, just like texture. But it is never far above
    # the luminance's.
    most = luminance * 2 ** correlation(luminance)
    return [luminance, *(np.minimum(c, np.maximum(c[4:].mean(), most)) for c in chroma)]


def _trust(flattest: Field, flatter: Field, chroma: list[Field]) -> float:
    """Return how sure it is, from 0 to 1, that the coarse power of flat blocks is noise.

    Texture and correlated noise both have more power in the coarse bands. Noise has these signs:

    - Its fine bands fall away, as after demosaicing, and never over a floor of white noise.
    - It levels off in the coarse bands, where a picture's power keeps rising.
    - It is the same in most blocks.
    - From a sensor, it is mottled with colour, while a picture's detail is nearly all luminance.

    Some pictures have one of them, so it takes two. A grey image has no colour to go by, and there
    it is enough that the fine bands are the same in most blocks.
    """
    fall = flattest[3] / flattest[5]
    rise = max(flattest[1] / flattest[2], 1.05)
    level = _ramp(math.log(fall) / math.log(rise), 2, 4)
    spread = np.log(flatter / flattest)
    even = _ramp(math.exp(spread[1:4].mean()), 1.4, 1.15)
    finely_even = _ramp(math.exp(spread[3:5].mean()), 1.3, 1.12)
    colour = math.sqrt(sum(c[1] for c in chroma) / 2 / flattest[1])
    witness = finely_even if colour < _GREY else _ramp(colour, 0.1, 0.25)
    return max(
        level * even,
        _ramp(fall, 4, 7) * max(level, witness),
        _ramp(fall, 2.5, 4.5) * _ramp(colour, 0.25, 0.4),
    )


def _ramp(value: float, zero: float, one: float) -> float:
    """Return a soft threshold, so that like images are never treated very differently."""
    return min(1.0, max(0.0, (value - zero) / (one - zero)))


def correlation(spectrum: Field) -> float:
    """Return 0 for white noise, rising to 1 where the finest band has a tenth of the middle's."""
    return _ramp(math.log10(spectrum[2] / spectrum[5]), 0, 1)


def detail(powers: Field, spectrum: Field) -> Detail:
    """Describe the picture in powers with the axes (block, band), given its noise."""
    coarse = powers[:, :4] @ BAND_SIZES[:4] / float(spectrum[:4] @ BAND_SIZES[:4])
    coarse, fine = (np.log(np.maximum(x, 1)) for x in (coarse, powers[:, 4] / float(spectrum[4])))
    return Detail(float(coarse.mean()), float(coarse.std()), float(fine.std()))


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
