"""The image that `--noise-map` writes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from elastica_cli.arrays.layout import Field, Region, Samples
from elastica_cli.arrays.regions import Computed
from elastica_cli.batch.denoising import marks_of
from elastica_cli.batch.job import Job
from elastica_cli.engine.noise_maps import measure_profile, noise_map
from elastica_cli.files.image import Image, Scaling, Series


def noise_maps(
    job: Job, stored: Image, image: Image, noisy: Sequence[Samples], in_own_format: bool
) -> Image:
    """Return the `stored` image with the deviation of its `noisy` samples in their place.

    A deviation has no intercept. A file's own format copies that from the input, so there the
    stored values make up for it.
    """
    maps, marks = [], marks_of(job)
    for own, series, samples in zip(stored.primary, image.primary, noisy, strict=True):
        profile = measure_profile(samples, series.layout, job.request.settings, marks)
        scaling = own.scaling if in_own_format else None
        maps.append(_stored(noise_map(profile, samples, series.layout), scaling, own.layout.nodata))
    result = stored.holding(maps)
    if in_own_format:
        return result
    return replace(result, series=tuple(map(_without_intercept, result.series)))


def _stored(deviations: Samples, scaling: Scaling | None, nodata: float | None) -> Samples:
    slope, intercept = map(float, scaling or (1, 0))

    def read(region: Region) -> Field:
        values = deviations[region] * (abs(slope) / slope) - intercept / slope
        return values if nodata is None else np.nan_to_num(values, nan=nodata)

    return Computed(deviations.shape, deviations.dtype, read)


def _without_intercept(series: Series) -> Series:
    if series.auxiliary or not series.scaling:
        return series
    return replace(series, scaling=Scaling(abs(series.scaling.slope), 0.0))
