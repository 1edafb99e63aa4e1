"""Arrays that mark missing samples in more than one way."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Mask, Region
from elastica_cli.arrays.regions import Computed
from elastica_cli.files.image import Series


@dataclass(frozen=True)
class SeveralMarks(Layout):
    """A layout in which more values than `nodata` mean that a sample is missing."""

    others: tuple[float, ...] = ()
    valid: tuple[float, float] = (-math.inf, math.inf)
    """Whatever lies outside this range is missing too."""

    def is_nodata(self, samples: NDArray[Any]) -> Mask:
        with np.errstate(over="ignore"):
            missing = super().is_nodata(samples)
            missing |= (samples < self.valid[0]) | (samples > self.valid[1])
            for mark in self.others:
                missing |= samples == mark
        return missing


def with_one_mark(series: Series) -> Series:
    """Return the series with `nodata` in every missing sample."""
    layout, samples = series.layout, series.samples

    def read(region: Region) -> NDArray[Any]:
        values = samples[region].copy()
        if (missing := layout.is_nodata(values)).any():
            values[missing] = layout.nodata
        return values

    plain = Layout(**{field.name: getattr(layout, field.name) for field in fields(Layout)})
    return replace(series, samples=Computed(samples.shape, samples.dtype, read), layout=plain)
