"""The slope and the intercept that turn stored values into physical ones."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region
from elastica_cli.arrays.regions import Computed
from elastica_cli.arrays.values import convert
from elastica_cli.files.image import UNSCALED, Image, Scaling, Series


def stated(slope: float, intercept: float) -> Scaling:
    """Understand a header's two numbers. A slope of 0 or NaN means that there is no scaling."""
    if not (slope and math.isfinite(slope)):
        return UNSCALED
    return Scaling(float(slope), float(intercept) if math.isfinite(intercept) else 0.0)


def in_units_of(image: Image, like: Image, *, rounded: bool = False) -> Image:
    """Return an image with its values scaled as those of another are, so that they compare.

    Its gaps hold what the file has there, as the other's layout would not know their mark.
    """
    others = iter(like.primary)
    return replace(
        image,
        series=tuple(
            one if one.auxiliary else _rescaled(one, next(others, one), rounded)
            for one in image.series
        ),
    )


def _rescaled(series: Series, like: Series, rounded: bool) -> Series:
    if series.gaps:
        from elastica_cli.files.missing.gaps import restored

        series = restored(series)
    old, new = series.scaling, like.scaling
    if old is None or new is None or old == new:
        return series
    dtype = like.samples.dtype if rounded else np.dtype(np.float64)
    nodata = like.layout.nodata if dtype.kind != "f" else math.nan

    def read(region: Region) -> NDArray[Any]:
        stored = series.samples[region]
        values = (stored.astype(np.float64) * old.slope + old.intercept - new.intercept) / new.slope
        if series.layout.nodata is not None:
            values[series.layout.is_nodata(stored)] = math.nan
        return convert(np.where(np.isnan(values), nodata or 0, values), dtype)

    samples = Computed(series.samples.shape, dtype, read)
    layout = like.layout if rounded else replace(series.layout, nodata=None, maximum=None)
    return replace(series, samples=samples, layout=layout, scaling=new)
