"""The statistics that headers state, which must be renewed when the samples change."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.files.image import UNSCALED, Scaling

GDAL_PREFIX = "STATISTICS_"


class Statistics(NamedTuple):
    """Of the samples that hold data."""

    least: float
    greatest: float
    mean: float
    deviation: float

    def scaled(self, scaling: Scaling | None) -> "Statistics":
        """Return those of the physical values."""
        slope, intercept = scaling or UNSCALED
        least, greatest = sorted(end * slope + intercept for end in (self.least, self.greatest))
        mean, deviation = self.mean * slope + intercept, self.deviation * abs(slope)
        return Statistics(least, greatest, mean, deviation)

    def as_in_gdal(self) -> dict[str, float]:
        """Return them under GDAL's names, which it also gives to attributes in other formats."""
        names = ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")
        return {GDAL_PREFIX + name: value for name, value in zip(names, self, strict=True)}


def measure(samples: Samples, layout: Layout) -> Statistics | None:
    """Read the samples once, in bounded memory. There are none if all are missing."""
    tally = _Tally(layout)
    for region in runs(samples.shape):
        tally.add(samples[region])
    return tally.result()


def measure_each(samples: Samples, layout: Layout, axis: int) -> list[Statistics | None]:
    """As `measure`, for each index along an axis."""
    tallies = [_Tally(layout) for _ in range(samples.shape[axis])]
    for region in runs(samples.shape):
        parts = np.moveaxis(samples[region], axis, 0)
        for tally, values in zip(tallies[region[axis]], parts, strict=True):
            tally.add(values)
    return [tally.result() for tally in tallies]


class _Tally:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._count = layout, 0
        self._least, self._greatest, self._mean, self._squares = math.inf, -math.inf, 0.0, 0.0

    def add(self, values: NDArray[Any]) -> None:
        present = np.isfinite(values)
        if self._layout.nodata is not None:
            present &= ~self._layout.is_nodata(values)
        if size := (values := values[present].astype(np.float64)).size:
            self._least = min(self._least, float(values.min()))
            self._greatest = max(self._greatest, float(values.max()))
            # Chan's rule for joining the means and the sums of squares of two parts.
            step, share = float(values.mean()) - self._mean, size / (self._count + size)
            self._squares += size * (float(values.var()) + step * step * (1 - share))
            self._mean += step * share
            self._count += size

    def result(self) -> Statistics | None:
        if not self._count:
            return None
        deviation = math.sqrt(self._squares / self._count)
        return Statistics(self._least, self._greatest, self._mean, deviation)
