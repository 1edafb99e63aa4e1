"""Telling the offsets of lines from the picture's own profile across those lines.

The profile is a local linear trend, as in structural time series. The step from line i to the next
is o[i + 1] − o[i] + slope[i] + jump[i], and the slope changes by bend[i]. Offsets, jumps and bends
are independent, each with a variance of its own. So the changes of the steps,

    e = Δ²o + Δjump + bend,  have the banded covariance  C = Δ² O Δ²ᵀ + Δ J Δᵀ + B,

and with z = C⁻¹e the expected offsets, jumps and bends are O Δ²ᵀz, J Δᵀz and B z. The usual sizes
of jumps and bends are the likeliest ones. A few rounds of reweighting allow for the rare large
ones: a horizon is one jump, the rim of a disc one bend, and a faulty line one offset.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded

from elastica_cli.arrays.layout import Field

_ROUNDS = 3
# The variances that are tried: of jumps over the least that is known, and of bends over offsets.
_JUMPS, _BENDS = (1, 4, 16, 64), (1e-6, 1e-4, 1e-3, 1e-2, 1e-1)
_SLOPE_LINES = 17
# In standard deviations of the offsets. A larger offset or jump is given a variance of its own.
_USUAL_OFFSET, _USUAL_JUMP = 2, 3
_WIDEST = 1e10  # Beyond this ratio of variances, rounding could make C indefinite.


class _Fit(NamedTuple):
    misfit: float
    """−2 log likelihood, but for a constant."""
    offsets: Field
    jumps: Field
    bends: Field


def likeliest_offsets(steps: Field, variance: float, jump_variances: Field) -> Field:
    """Return the offsets of lines from the steps between them.

    `variance` is that of the offsets. The picture's own jumps have at least `jump_variances`.
    """
    steps, least = steps / variance**0.5, jump_variances / variance
    # At the start, a line that stands out alone has an offset, and anything wider is the picture.
    profile = np.append(0, np.cumsum(steps - _running_median(steps, _SLOPE_LINES)))
    picture = _running_median(profile, 3)
    jumps = np.sqrt(np.maximum(np.diff(picture) ** 2 - _USUAL_JUMP**2, 0))
    fit, changes = _Fit(0, profile - picture, jumps, np.zeros(len(steps) - 1)), np.diff(steps)
    for _ in range(_ROUNDS):
        offsets = np.maximum(1, np.square(fit.offsets / _USUAL_OFFSET))
        fits = [
            _fitted(changes, offsets, jump * least + fit.jumps**2, bend + fit.bends**2)
            for jump, bend in itertools.product(_JUMPS, _BENDS)
        ]
        fit = min(fits, key=lambda each: each.misfit)
    return fit.offsets * variance**0.5


def _fitted(changes: Field, offsets: Field, jumps: Field, bends: Field) -> _Fit:
    """Return what is expected of each part of the changes, given the variances of the parts."""
    offsets, jumps = np.minimum(offsets, _WIDEST), np.minimum(jumps, _WIDEST)
    bands = np.zeros((3, len(changes)))
    bands[0] = offsets[:-2] + 4 * offsets[1:-1] + offsets[2:] + jumps[:-1] + jumps[1:] + bends
    bands[1, :-1] = -2 * (offsets[1:-2] + offsets[2:-1]) - jumps[1:-1]
    bands[2, :-2] = offsets[2:-2]
    factor = cholesky_banded(bands, lower=True, check_finite=False)
    z = cho_solve_banded((factor, True), changes, check_finite=False)
    first = np.convolve(z, [-1, 1])  # Δᵀz.
    misfit = float(2 * np.log(factor[0]).sum() + changes @ z)
    return _Fit(misfit, offsets * np.convolve(first, [-1, 1]), jumps * first, bends * z)


def _running_median(values: Field, count: int) -> Field:
    windows = sliding_window_view(np.pad(values, count // 2, "reflect"), count)
    return np.sort(windows)[:, count // 2]
