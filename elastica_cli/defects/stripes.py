"""Banding: an offset in each row and each column, and waves of pick-up at any angle."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.defects.waves import Reader, Wave, find_waves

_ALONG_A_LINE, _STRIPS = 512, 8
_SHORTEST = 32  # Lines, and pixels along them.
_MAD = 1.4826  # From the median absolute value of a Gaussian to its deviation.


@dataclass(frozen=True)
class Stripes:
    """What was added to one colour of one plane."""

    waves: Sequence[Wave] = ()
    rows: Field | None = None
    columns: Field | None = None

    def __bool__(self) -> bool:
        return bool(self.waves) or self.rows is not None or self.columns is not None

    def terms(self, y: NDArray[np.intp], x: NDArray[np.intp]) -> Iterator[Field]:
        """Yield arrays that broadcast to some rows and columns, and add up to the stripes there."""
        yield from (wave.at(y, x) for wave in self.waves)
        if self.rows is not None:
            yield self.rows[y, np.newaxis]
        if self.columns is not None:
            yield self.columns[x]


def measure_stripes(read: Reader, size: tuple[int, int]) -> list[Stripes]:
    """Return the stripes of each colour of a plane, which is read a band at a time."""
    y, x = (np.arange(length) for length in size)
    down, across = (math.ceil(length / _ALONG_A_LINE) for length in size)
    rows = read(slice(0, size[0]), slice(0, size[1], across))
    columns = read(slice(0, size[0], down), slice(0, size[1]))
    found = []
    for waves, own_rows, own_columns in zip(find_waves(read, size), rows, columns, strict=True):
        for wave in waves:
            own_rows -= wave.at(y, x[::across])
            own_columns -= wave.at(y[::down], x)
        found.append(Stripes(waves, line_offsets(own_rows), line_offsets(own_columns.T)))
    return found


def line_offsets(lines: Field) -> Field | None:
    """Return the offset of each row of an array, or None unless there is banding all along them.

    An offset shows as one step from a row to the next in every strip across the image, and such
    steps are about Gaussian. A horizon or a fence makes a few large steps, or only in some strips.
    """
    width = lines.shape[1] // _STRIPS
    if min(lines.shape) < _SHORTEST:
        return None
    steps = np.diff(lines[:, : width * _STRIPS], axis=0).reshape(-1, _STRIPS, width)
    middle, spread = _middle_half(steps)
    weights = np.nan_to_num(1 / (spread**2 + _median(spread) ** 2 / 4 + 1e-30))
    middle = np.nan_to_num(middle)

    def mean(strips: slice = slice(None)) -> Field:
        return (middle * weights)[:, strips].sum(axis=1) / (weights[:, strips].sum(axis=1) + 1e-30)

    common = mean()
    left, right = (np.cumsum(mean(half)) for half in np.s_[: _STRIPS // 2, _STRIPS // 2 :])
    if not (variance := _shared_variance(left, right)):
        return None
    # SciPy takes longer to import than a small plane takes to measure, so only banding pays for it.
    from elastica_cli.defects.offsets import likeliest_offsets

    # The picture's own steps show in how the strips disagree, and how the halves do.
    total = weights.sum(axis=1)
    disagreement = (np.square(middle - common[:, np.newaxis]) * weights).sum(axis=1)
    own = np.divide(disagreement, total * _STRIPS, np.full_like(total, np.inf), where=total > 0)
    own += _deviation(np.diff(left - right)) ** 2 / 4 + variance / 400
    offsets = likeliest_offsets(common, variance, own)
    # Taking a true offset away makes the picture smoother in every strip, not only on average.
    # Bends tell that, since a slope would swamp the steps.
    before, after = (
        _median(np.abs(np.diff(x, axis=0)).swapaxes(0, 1).reshape(_STRIPS, -1), 1)
        for x in (steps, steps - np.diff(offsets).reshape(-1, 1, 1))
    )
    return (
        offsets.astype(lines.dtype)
        if (after > before).sum() <= 1 and (after < before).any()
        else None
    )


def _shared_variance(left: Field, right: Field) -> float:
    """Return the variance of the banding in the profiles of two halves, or 0 if they share none."""
    variance = 0.0
    for lag in (1, 2, 4):
        # Third differences leave out a profile's slope and curvature. Where offsets this far apart
        # are unrelated, they have 1 + 9 + 9 + 1 times their variance, and a sum of halves 4 times.
        thirds = (
            x[3 * lag :] - 3 * x[2 * lag : -lag] + 3 * x[lag : -2 * lag] - x[: -3 * lag]
            for x in (left + right, left - right)
        )
        shared, apart = (_deviation(each) ** 2 for each in thirds)
        if shared > apart * max(1 + lag, math.exp(12 * math.sqrt(lag / len(left)))):
            variance = max(variance, (shared - apart) / 80)
    return variance


def _middle_half(values: Field) -> tuple[Field, Field]:
    """Return the mean and the range of the middle half along the last axis, without NaN."""
    ranked, counts = np.sort(values), np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    first, end = counts // 4, counts - counts // 4
    inside = (first <= np.arange(values.shape[-1])) & (np.arange(values.shape[-1]) < end)
    low, high = (
        np.take_along_axis(ranked, at, axis=-1)[..., 0] for at in (first, np.maximum(end - 1, 0))
    )
    mean = ranked.sum(axis=-1, where=inside, dtype=np.float64) / np.maximum(end - first, 1)[..., 0]
    return mean, np.where(counts[..., 0] > 2, high - low, np.nan).astype(np.float64)


def _median(values: Field, axis: int | None = None) -> Field:
    """Return the median without NaN, or NaN. NumPy's own is slow, and warns."""
    ranked = np.sort(values, axis=axis)
    middle = np.count_nonzero(~np.isnan(ranked), axis=-1, keepdims=True) // 2
    return np.take_along_axis(ranked, middle, axis=-1)[..., 0]


def _deviation(values: Field) -> float:
    return _MAD * float(_median(np.abs(values - _median(values))))
