"""The statistics that headers state, which must be renewed when the samples change."""

import math
from typing import NamedTuple

import numpy as np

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
    count, least, greatest, mean, squares = 0, math.inf, -math.inf, 0.0, 0.0
    for region in runs(samples.shape):
        values = samples[region]
        present = np.isfinite(values)
        if layout.nodata is not None:
            present &= ~layout.is_nodata(values)
        if size := (values := values[present].astype(np.float64)).size:
            least, greatest = min(least, float(values.min())), max(greatest, float(values.max()))
            # Chan's rule for joining the means and the sums of squares of two parts.
            step, count = float(values.mean()) - mean, count + size
            squares += size * (float(values.var()) + step * step * (count - size) / count)
            mean += step * size / count
    return Statistics(least, greatest, mean, math.sqrt(squares / count)) if count else None
