"""The noise's covariance between colours, and channels in which it is nearly independent.

They start from the opponent channels, which come in order of how much detail a picture has in them.
From each is subtracted its noise's regression on the later ones, as in a Cholesky factorisation.
Unlike a rotation, that moves none of the luminance's detail into the colour.
"""

import math

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BANDS, TINY, coefficients

RIDGE = 0.1
"""As a share of a channel's variance. It keeps a coefficient below 1 / (2 √RIDGE), or 1.6, so that
an error in the colour cannot grow much on its way back into the luminance."""
LOW_BANDS = [0, 1, 3]
"""Those by which blocks are ranked. The covariance is measured in the others."""
_LOW = BANDS[:, LOW_BANDS].sum(axis=1) > 0
_FINE = (BANDS.sum(axis=1) > 0) & ~_LOW
_INDEPENDENT_A_BLOCK = 9  # Coefficients that count where the noise is coarse: one band's.
_CLEAR_GAIN = 0.2  # Of the variance: about a decibel.


def covariance_in(blocks: Field) -> Field:
    """Return the covariance of the noise in blocks, up to a factor.

    They have the axes (channel, block, 8, 8), and come from flat to busy. Texture is correlated
    too, and noise differently in each colour and at each size. So correlations count only
    as far as using them lowers the variance in every part of the evidence.
    """
    x = coefficients(blocks).astype(np.float64).swapaxes(0, 1)
    fine, low = (each @ each.swapaxes(1, 2) for each in (x[..., _FINE], x[..., _LOW]))
    for each in (fine, low):
        each /= np.trace(each, axis1=1, axis2=2).reshape(-1, 1, 1) + TINY
    covariance = fine.mean(axis=0) + TINY * np.eye(3)
    if (shear := shear_for(covariance)) is None:
        return covariance
    # The lowest and the highest third by texture, and by the mean of each channel.
    third, orders = len(x) // 3 or 1, [np.arange(len(x)), *x[:, :, 0].T.argsort()]
    chosen = np.array([order[end] for order in orders for end in np.s_[:third, -third:]])
    parts = np.concatenate([fine[chosen].sum(axis=1), low[np.newaxis, :third].sum(axis=1)])
    before, after = (each.diagonal(0, 1, 2) + TINY for each in (parts, shear @ parts @ shear.T))
    # Chance alone lets two regressors explain about 2 / n, and three times that is discounted.
    gains = 1 - (after / before).max(axis=0) - 6 / (_INDEPENDENT_A_BLOCK * third)
    first, second, _ = (gains / _CLEAR_GAIN).clip(0, 1).tolist()
    second = max(first, second)  # Else the matrix might not be a covariance.
    return covariance * [[1, first, first], [first, 1, second], [first, second, 1]]


def correlations(covariance: Field) -> Field:
    """Return the matrix of correlation coefficients."""
    deviations = np.sqrt(covariance.diagonal() + TINY)
    return covariance / np.outer(deviations, deviations)


def shear_for(covariance: Field | None) -> Field | None:
    """Return the unit triangular matrix that decorrelates the channels, or None if they are."""
    if covariance is None or _strongest(covariance) < 1e-6:
        return None
    shear = np.eye(3)
    for i in (0, 1):
        later = covariance[i + 1 :, i + 1 :] + RIDGE * covariance[i, i] * np.eye(2 - i)
        shear[i, i + 1 :] = -np.linalg.solve(later, covariance[i, i + 1 :])
    return shear


def _strongest(covariance: Field) -> float:
    """Return the largest correlation between two channels, without its sign."""
    (a, ab, ac), (_, b, bc), (_, _, c) = covariance.tolist()
    return max(
        abs(xy) / math.sqrt(x * y + TINY**2) for xy, x, y in ((ab, a, b), (ac, a, c), (bc, b, c))
    )


def apply_shear(channels: "Field | list[Field]", shear: Field) -> None:
    """Multiply three channels by such a matrix, or by its inverse, in place."""
    for i, j in ((0, 1), (0, 2), (1, 2)):
        if weight := float(shear[i, j]):
            channels[i] += weight * channels[j]
