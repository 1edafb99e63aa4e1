"""`denoise`: the command's work on an array."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from elastica_cli.arrays import values
from elastica_cli.arrays.layout import Layout
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.advice import ARGUMENTS, advice, noisy_alpha
from elastica_cli.engine.plan import check_settings, make_plan
from elastica_cli.engine.ranges import (
    check_holds_nodata,
    conversion_warnings,
    is_unchanged,
    misfit_warnings,
    range_warnings,
)
from elastica_cli.engine.run import execute
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.presets import load_preset
from elastica_cli.settings import Settings, as_nodata, as_sigma, choose_effort
from elastica_cli.system.budget import Budget
from elastica_cli.system.resources import usable_cores


def denoise(
    image: Any,
    strength: float = 1.0,
    refine: bool = False,
    channel_axis: int | None = None,
    *,
    effort: str | None = None,
    sigma: float | Sequence[float] | None = None,
    stack: str = "planes",
    spacing: Sequence[float] | None = None,
    separate_channels: bool = False,
    despike: bool = False,
    destripe: bool = False,
    repair: ArrayLike | None = None,
    method: str | None = None,
    config: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
    data_range: float | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    backend: str = "auto",
    jobs: int | None = None,
) -> Any:
    """Return a denoised copy of an image or a stack, in its own shape, type and units.

    Parameters
    ----------
    image
        An array of integers or floats. Apart from `channel_axis`, its last two axes are Y and X,
        and the one before them is depth. NaN, infinity and masked samples stay as they are. A Dask
        array gives a lazy Dask array.
    strength
        More is smoother. 1 is the automatic amount, or the preset's; 0 changes nothing.
    refine
        Another way to say `effort="good"`.
    channel_axis
        The axis of colours. Three are RGB and four are RGBA; any other number are unrelated.
    effort
        `fast`, the default, is the elastica alone. `good` adds a filter that brings back texture,
        and `best` one that also compares patches, in about ten times the time.
    sigma
        The noise's standard deviation in the image's own units, instead of measuring it: one
        value, or one for each channel without alpha.
    stack
        `planes` denoises each plane on its own; `volume` takes depth as a third dimension.
        `time` takes it as the frames of a movie, or the axis before it if there is one, as in
        (T, Z, Y, X), and makes `best` the default effort.
    spacing
        The voxel size along Z, Y and X, for a volume.
    separate_channels
        Treat three or four channels as unrelated too, as in fluorescence.
    despike
        Replace hot and dead pixels, salt and pepper, cosmic-ray tracks and fireflies.
    destripe
        Remove row and column banding, and periodic pick-up.
    repair
        An array of the size of a plane. Where it is not zero, every plane is filled in.
    method
        The solver. Default: the preset's, or `ralm`.
    config
        A preset's file, or the name of a bundled one.
    parameters
        Preset keys, such as `{"b": 0.1}`, which override the preset's. With `lambda` among them,
        the noise is not measured, and the image is divided by `data_range`.
    data_range
        The value that counts as 1. Default: the type's largest for integers, 1 for floats.
    nodata
        The value of missing samples. Like NaN, they stay as they are and do not leak into their
        neighbours. A colour pixel is missing if any of its samples is.
    dtype
        The result's type, if not the image's. The units stay the same.
    backend
        `auto`, `native` or `numpy`.
    jobs
        Cores to use. Default: all that this process may use. The result does not depend on it.

    Returns
    -------
    array
        A new array: masked if `image` is, and lazy for a Dask array.

    Warns
    -----
    UserWarning
        Wherever the command would, as when no noise is found or the measurement is in doubt.

    References
    ----------
    Zhang, Deng, Zhang and Li, "Restricted Linearized Augmented Lagrangian Method for Euler's
    Elastica Model", https://arxiv.org/abs/1908.01429

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64, 3)).astype(np.uint8)
    >>> clean = denoise(noisy, channel_axis=-1)
    >>> clean.dtype.name, bool(clean.std() < 3)
    ('uint8', True)
    """
    preset = load_preset(config) if config else None
    settings = Settings(
        method=method or (preset and preset.method) or "ralm",
        parameters={**(preset.values if preset else {}), **(parameters or {})},
        strength=strength,
        sigma=as_sigma(sigma),
        effort=choose_effort(effort, refine, stack),
        stack=stack,
        separate_channels=separate_channels,
        despike=despike,
        destripe=destripe,
        repair=repair is not None,
        data_range=data_range,
        backend=backend,
    )
    check_settings(settings)
    if jobs is not None and jobs < 1:
        raise SettingsError(f"jobs must be 1 or more, not {jobs}")
    if isinstance(image, str | Path):
        raise ImageError(f"{image}: denoise takes an array; read the file, or use the command")
    mask = image.mask if hasattr(image, "filled") else None
    lazy = hasattr(image, "__dask_graph__") and hasattr(image, "map_overlap")
    if not lazy:
        image = np.asarray(image)
    result_type = np.dtype(image.dtype if dtype is None else dtype)
    for kind in (image.dtype, result_type):
        if kind.kind not in "buif":
            raise ImageError(f"samples must be integers or floats, not {kind}")
    layout = _layout(image.shape, channel_axis, spacing, separate_channels, stack)
    if (nodata := as_nodata(nodata)) is not None:
        from elastica_cli.files.missing.nodata import unheld, with_mark

        layout = with_mark(layout, nodata, image.dtype)
        if layout.nodata is None:
            warnings.warn(unheld(nodata, image.dtype), stacklevel=2)
        else:
            check_holds_nodata(layout.nodata, result_type, ARGUMENTS)
    if repair is not None and (np.ndim(repair) != 2 or np.asarray(repair).dtype.kind not in "buif"):
        raise SettingsError("repair must be an array of numbers with the two axes Y and X")
    marks = None if repair is None else Marks.of([np.asarray(repair) != 0])
    if 0 in image.shape:
        return image.astype(result_type)
    if lazy:
        from elastica_cli.engine.lazy import denoise_lazily

        return denoise_lazily(image, layout, settings, result_type, marks)
    if mask is None:
        return _denoise_array(image, layout, settings, result_type, jobs, marks)
    holed = np.where(mask, np.nan, image)
    settings = replace(settings, data_range=values.data_range(image.dtype, layout, data_range))
    result = _denoise_array(holed, layout, settings, holed.dtype, jobs, marks)
    mask = mask & np.isnan(result) if marks else mask
    samples = values.to_samples(np.where(mask, 0, result), image, result_type, layout, kept=mask)
    if layout.nodata is not None:
        samples = np.where(layout.is_nodata(result), np.array(layout.nodata, result_type), samples)
    return np.ma.array(samples, mask=mask, copy=True)


def _denoise_array(
    image: NDArray[Any],
    layout: Layout,
    settings: Settings,
    dtype: np.dtype[Any],
    jobs: int | None,
    marks: Marks | None,
) -> NDArray[Any]:
    try:
        notes = conversion_warnings(image, layout, dtype, ARGUMENTS)
    except ImageError as error:
        notes = [str(error)]  # The command refuses this, but an array is not lost by trying.
    if layout.alpha is not None:
        from elastica_cli.files.alpha import looks_like_data
        from elastica_cli.files.image import Series

        if looks_like_data(Series(image, layout)):
            notes.append(noisy_alpha(f"pass {ARGUMENTS('separate_channels', True)}"))
    if not settings.automatic:
        notes += range_warnings(image, layout, settings.data_range, ARGUMENTS) or misfit_warnings(
            image, layout, settings, "this lambda", "drop config and lambda to have it chosen"
        )
    plan, result = make_plan(image, layout, settings, marks=marks), np.empty(image.shape, dtype)
    statistics = execute(plan, image, result, Budget(jobs or usable_cores()))
    unchanged = not plan.work or (not statistics.iterations and is_unchanged(image, result))
    for note in (*notes, *advice([plan], [image], statistics, ARGUMENTS, unchanged=unchanged)):
        warnings.warn(note, stacklevel=3)
    return result


def _layout(
    shape: tuple[int, ...],
    channel_axis: int | None,
    spacing: Sequence[float] | None,
    separate: bool,
    stack: str,
) -> Layout:
    count = len(shape) - (channel_axis is not None)
    if count < 2:
        raise ImageError(f"an image needs the two axes Y and X, and the shape is {shape}")
    axes = list((("T" if stack == "time" else "Q") * count + "ZYX")[-count:])
    channels = 1
    if channel_axis is not None:
        if not -len(shape) <= channel_axis < len(shape):
            raise SettingsError(f"channel_axis {channel_axis} is outside the shape {shape}")
        axes.insert(channel_axis % len(shape), "S")
        channels = shape[channel_axis]
    elif count == 3 and shape[-1] in (3, 4) and min(shape[:2]) > 4:
        advice = "taken as a stack of narrow planes; pass channel_axis=-1 for colour"
        warnings.warn(f"the shape {shape} is {advice}", stacklevel=3)
    voxel = None
    if spacing is not None:
        if len(spacing) != 3 or not all(0 < step < np.inf for step in spacing):
            raise SettingsError(f"spacing must be three positive sizes (Z, Y, X), not {spacing}")
        voxel = float(spacing[0]), float(spacing[1]), float(spacing[2])
    rgb = channels in (3, 4) and not separate
    return Layout("".join(axes), rgb, alpha=3 if rgb and channels == 4 else None, spacing=voxel)
