"""Checking an image's values against what the options assume, and against its result."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.regions import runs
from elastica_cli.arrays.values import convert, data_range, limits
from elastica_cli.engine.advice import ARGUMENTS, Wording, noisy_alpha
from elastica_cli.engine.describe import describe_noise, overall_sigma
from elastica_cli.engine.opacity import looks_like_data
from elastica_cli.engine.plan import make_plan
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.settings import Settings

_NOISE_TIMES_LAMBDA = 0.1 * 12.5  # The paper's deviation, and its lambda for that.
_FAR_LESS = 1 / 4


class Extremes(NamedTuple):
    """Of the samples that hold data, without opacity. Both are NaN if there are none."""

    least: float
    greatest: float
    missing: int
    """Samples that are nodata, NaN or infinite."""
    finite: bool
    marks: tuple[float, ...] = ()
    """The least and the greatest of the samples that are nodata."""


def extremes(samples: Samples, layout: Layout) -> Extremes:
    """Read the samples once, in bounded memory."""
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


def is_unchanged(before: Samples, after: Samples) -> bool:
    """Tell whether a result is only its input, in its own type. The first difference ends it."""
    with np.errstate(invalid="ignore"):
        return all(
            np.array_equal(convert(before[at], after.dtype), after[at], after.dtype.kind == "f")
            for at in runs(after.shape, unit=getattr(after, "chunks", None))
        )


class Remedies(NamedTuple):
    """How a caller's user would follow the advice of `input_warnings`."""

    option: Wording
    for_alpha: str
    fixed: str
    """What set λ."""
    to_choose: str
    """How to have λ chosen instead."""


REMEDIES = Remedies(
    ARGUMENTS,
    f"pass {ARGUMENTS('separate_channels', True)}",
    "this lambda",
    "drop config and lambda to have it chosen",
)
"""Those of Python."""


def input_warnings(
    samples: Samples, layout: Layout, settings: Settings, dtype: np.dtype[Any], words: Remedies
) -> Iterator[str]:
    """Warn of values that do not suit an alpha channel, the result's type, range or preset."""
    if looks_like_data(samples, layout):
        yield noisy_alpha(words.for_alpha)
    yield from conversion_warnings(samples, layout, dtype, words.option)
    if not settings.automatic:
        # A wrong range explains a misfit of the noise too.
        yield from range_warnings(samples, layout, settings.data_range, words.option) or (
            _misfit_warnings(samples, layout, settings, words.fixed, words.to_choose)
        )


def range_warnings(
    samples: Samples, layout: Layout, given: float | None, option: Wording
) -> list[str]:
    """Warn if the data plainly does not fit the value that presets, noise and scores take as 1."""
    dtype, found = samples.dtype, extremes(samples, layout)
    full, peak = data_range(dtype, layout, given), max(found.greatest, -found.least)
    # Warn of a low peak only in deep files: a dark 8-bit picture is ordinary.
    unused = 1 / 16 if dtype.kind == "f" else 1 / 4 if full > 255 else 0
    if not (peak > 2 * full or (given is None and 0 < peak <= unused * full)):
        return []
    likely = f"{peak:.4g}" if dtype.kind == "f" else 2 ** int(peak).bit_length() - 1
    return [
        f"the values run from {found.least:.6g} to {found.greatest:.6g}, but presets, added noise "
        f"and scores take {full:.6g} as white; set {option('data_range')}, perhaps to {likely}"
    ]


def conversion_warnings(
    samples: Samples, layout: Layout, dtype: np.dtype[Any], option: Wording
) -> list[str]:
    """Warn if another sample type clips the values, and refuse one that would lose the mask."""
    if np.can_cast(samples.dtype, dtype):
        return []
    found, (lowest, highest) = extremes(samples, layout), limits(dtype)
    is_clipped = not all(lowest <= mark <= highest for mark in found.marks)
    is_rounded = not (found.finite and all(mark.is_integer() for mark in found.marks))
    if is_clipped or (is_rounded and dtype.kind != "f"):
        raise ImageError(
            f"{dtype} cannot mark its missing samples; choose a wider float {option('dtype')}"
        )
    span = f"the values run from {found.least:.6g} to {found.greatest:.6g}"
    if found.least < lowest - 0.5 or found.greatest > highest + 0.5:
        return [f"{span} and were clipped to {dtype}, as {option('dtype')} keeps the units"]
    if dtype.kind != "f" and samples.dtype.kind == "f" and found.greatest - found.least < 4:
        return [f"{span} and were rounded to whole numbers, as {option('dtype')} keeps the units"]
    return []


def check_holds_nodata(nodata: float, dtype: np.dtype[Any], option: Wording) -> None:
    """Refuse a sample type in which missing samples would pass for data, without reading any."""
    if dtype.kind == "f":
        holds = abs(nodata) <= float(np.finfo(dtype).max)
    else:
        ends = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        holds = nodata == int(nodata) and ends[0] <= nodata <= ends[1]
    if not holds:
        raise SettingsError(
            f"{dtype} cannot hold the nodata value {nodata}; choose another {option('dtype')}"
        )


def _misfit_warnings(
    samples: Samples, layout: Layout, settings: Settings, fixed: str, remedy: str
) -> list[str]:
    """Warn if a lambda that was `fixed` is meant for far more noise than the samples have."""
    if samples.dtype.kind == "b":
        return []
    span = data_range(samples.dtype, layout, settings.data_range)
    suited = span * settings.strength * _NOISE_TIMES_LAMBDA / settings.parameters["lambda"]
    found = overall_sigma([*describe_noise(make_plan(samples, layout, Settings()))]) or 0
    if found >= _FAR_LESS * suited:
        return []
    return [
        f"its noise is about {found:.2g}, but {fixed} suits about {suited:.3g}, "
        f"so detail is lost; {remedy}"
    ]
