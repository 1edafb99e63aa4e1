"""Checking an image's values and shape against what the options assume."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastica_cli.arrays.regions import runs
from elastica_cli.arrays.values import data_range, limits
from elastica_cli.batch.describe import describe_noise, overall_sigma
from elastica_cli.batch.request import Request
from elastica_cli.engine.plan import make_plan
from elastica_cli.errors import ImageError
from elastica_cli.files import alpha
from elastica_cli.files.image import Image, Series
from elastica_cli.settings import Settings

_NOISE_TIMES_LAMBDA = 0.1 * 12.5  # The paper's deviation, and its lambda for that.
_FAR_LESS = 1 / 4


@dataclass(frozen=True)
class Extremes:
    """Of the samples that hold data, without opacity. Both are NaN if there are none."""

    least: float
    greatest: float
    missing: int
    """Samples that are nodata, NaN or infinite."""
    finite: bool
    marks: tuple[float, ...] = ()
    """The least and the greatest of the samples that are nodata."""


def extremes(series: Series) -> Extremes:
    """Read a series once, in bounded memory."""
    layout, samples = series.layout, series.samples
    least, greatest, missing, finite = math.nan, math.nan, 0, True
    marks: tuple[float, ...] = ()
    for region in runs(samples.shape):
        values = samples[region]
        if layout.alpha is not None:
            axis = layout.axes.index("S")
            colours = np.arange(region[axis].start, region[axis].stop) != layout.alpha
            values = values.compress(colours, axis)
        present = np.isfinite(values)
        finite &= bool(present.all())
        if layout.nodata is not None and (marked := present & layout.is_nodata(values)).any():
            present &= ~marked
            ends = (*marks, float(values[marked].min()), float(values[marked].max()))
            marks = min(ends), max(ends)
        missing += int(present.size - np.count_nonzero(present))
        if (values := values if present.all() else values[present]).size:
            least = float(np.fmin(least, float(values.min())))
            greatest = float(np.fmax(greatest, float(values.max())))
    return Extremes(least, greatest, missing, finite, marks)


def range_warnings(series: Series, given: float | None) -> list[str]:
    """Warn if the data plainly does not fit the value that presets, noise and scores take as 1."""
    dtype, found = series.samples.dtype, extremes(series)
    full, peak = data_range(dtype, series.layout, given), max(found.greatest, -found.least)
    # Warn of a low peak only in deep files: a dark 8-bit picture is ordinary.
    unused = 1 / 16 if dtype.kind == "f" else 1 / 4 if full > 255 else 0
    if not (peak > 2 * full or (given is None and 0 < peak <= unused * full)):
        return []
    likely = f"{peak:.4g}" if dtype.kind == "f" else 2 ** int(peak).bit_length() - 1
    return [
        f"the values run from {found.least:.6g} to {found.greatest:.6g}, but presets, added noise "
        f"and scores take {full:.6g} as white; set --data-range, perhaps to {likely}"
    ]


def conversion_warnings(series: Series, dtype: np.dtype[Any]) -> list[str]:
    """Warn if another sample type clips the values, and refuse one that would lose the mask."""
    if np.can_cast(series.samples.dtype, dtype):
        return []
    found, (lowest, highest) = extremes(series), limits(dtype)
    is_clipped = not all(lowest <= mark <= highest for mark in found.marks)
    is_rounded = not (found.finite and all(mark.is_integer() for mark in found.marks))
    if is_clipped or (is_rounded and dtype.kind != "f"):
        raise ImageError(f"{dtype} cannot mark its missing samples; choose a wider float --dtype")
    span = f"the values run from {found.least:.6g} to {found.greatest:.6g}"
    if found.least < lowest - 0.5 or found.greatest > highest + 0.5:
        return [f"{span} and were clipped to {dtype}, as --dtype keeps the units"]
    if dtype.kind != "f" and series.samples.dtype.kind == "f" and found.greatest - found.least < 4:
        return [f"{span} and were rounded to whole numbers, as --dtype keeps the units"]
    return []


def check_comparable(clean: Image, test: Image, name: str) -> list[str]:
    """Refuse two images of different shapes, and warn if their units may differ."""
    shapes = [
        " and ".join(" × ".join(map(str, series.samples.shape)) for series in image.primary)
        for image in (test, clean)
    ]
    if shapes[0] != shapes[1]:
        raise ImageError(
            f"its shape is {shapes[0]}, but that of {name} is {shapes[1]}; check the pairing"
        )
    first, second = (image.primary[0].samples.dtype for image in (test, clean))
    if first != second and "f" not in (first.kind, second.kind):
        return [f"it holds {first} and {name} holds {second}; their values are compared unscaled"]
    return []


def input_warnings(image: Image, clean: Image | None, request: Request) -> Iterator[str]:
    """Warn of values that do not suit --dtype, the data range, a preset or an alpha channel."""
    for series in image.primary:
        if alpha.looks_like_data(series):
            yield (
                "its alpha channel looks like data, but is kept as it is and hides the pixels "
                "where it is 0; to denoise it like the other channels, add --no-alpha"
            )
        yield from conversion_warnings(series, np.dtype(request.dtype or series.samples.dtype))
    # Scores take their range from the clean image, and presets from the input.
    presets = () if request.settings.automatic or clean is image else image.primary
    ranged = (*(clean.primary if clean else ()), *presets)
    warnings = [each for s in ranged for each in range_warnings(s, request.settings.data_range)]
    # A wrong range explains a misfit of the noise too.
    yield from warnings or (_noise_warnings(presets[0], request) if presets else ())


def _noise_warnings(series: Series, request: Request) -> Iterator[str]:
    """Warn if a fixed lambda is meant for far more noise than a series has."""
    settings, samples = request.settings, series.samples
    if samples.dtype.kind == "b":
        return
    span = data_range(samples.dtype, series.layout, settings.data_range)
    suited = span * settings.strength * _NOISE_TIMES_LAMBDA / settings.parameters["lambda"]
    found = overall_sigma([*describe_noise(make_plan(samples, series.layout, Settings()))]) or 0
    if found < _FAR_LESS * suited:
        fixed = "the preset" if request.preset else "this lambda"
        yield (
            f"its noise is about {found:.2g}, but {fixed} suits about {suited:.3g}, so detail "
            "is lost; for the paper's experiment add --add-noise, or else drop "
            + ("--config" if request.preset else "--set lambda")
        )
