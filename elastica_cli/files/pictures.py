"""Fitting a series to a format that holds pictures, and not arrays with any axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays import values
from elastica_cli.errors import ImageError
from elastica_cli.files.axes import colour_name
from elastica_cli.files.image import Metadata, Series, raster
from elastica_cli.files.registry import FOR_COLOUR, GENERAL, Format

INSTEAD = f"write {GENERAL.title} instead"


def check_picture(series: Series, format: Format, metadata: Metadata) -> None:
    """Refuse a stack, bands, colour or a size that the format cannot hold."""
    title, model = format.title, model_of(series)
    if series.planes > 1 and not (metadata.animation and "animation" in format.keeps):
        raise ImageError(f"{title} cannot hold a stack of {series.planes} planes; {INSTEAD}")
    if _has_bands(series) and not format.bands:
        raise ImageError(f"{title} cannot hold {series.colours} bands; {INSTEAD}")
    if model != "grey" and "RGB" not in format.models:
        raise ImageError(f"{title} cannot hold {colour_name(series)}; write {FOR_COLOUR} instead")
    if max(series.length("Y"), series.length("X")) > format.longest_side:
        raise ImageError(f"{title} holds at most {format.longest_side:,} pixels a side; {INSTEAD}")


def fit_picture(
    series: Series, format: Format, metadata: Metadata, turn: int, warnings: list[str]
) -> Series:
    """Convert depth, colour and alpha as needed, and apply the EXIF orientation `turn`."""
    layout, model = series.layout, model_of(series)
    pixels = _as_frames(series)
    has_alpha = layout.alpha is not None
    white = int(values.data_range(pixels.dtype, layout))

    dtype = pixels.dtype
    convert_colour = series.model is not None and model not in format.models
    plain_grey = pixels.shape[-1] == 1
    if dtype.name not in format.dtypes or convert_colour or (dtype.kind == "b" and not plain_grey):
        dtype = np.dtype(np.uint8)
    if "uint8" not in format.dtypes and dtype == np.uint8 and not convert_colour:
        pixels, dtype = pixels / np.float32(white), np.dtype(np.float32)
        warnings.append(f"samples from 0 to {white} were scaled to 0 to 1 for {format.title}")
        layout, white = replace(layout, maximum=None), 1
    maximum = layout.maximum if dtype == pixels.dtype else None
    packs = maximum in format.packed and plain_grey and dtype == np.uint8
    if maximum and not (packs or "maximum" in format.keeps):
        warnings += [unscaled(series)] * (dtype == np.uint16)
        maximum = None
    if dtype == np.uint8 and maximum is None and white != 255:
        pixels = values.convert(pixels * np.float32(255 / white), dtype)
        warnings.append(f"samples from 0 to {white} were scaled to 8 bits for {format.title}")
        white = 255

    premultiplied = layout.premultiplied and "premultiplied" in format.keeps
    if has_alpha and layout.premultiplied and not premultiplied:
        opacity = pixels[..., -1:]
        straight = np.minimum(pixels[..., :-1] * (white / np.maximum(opacity, 1)), white)
        pixels = np.concatenate([values.convert(straight, dtype), opacity], axis=-1)
        warnings.append("premultiplied colour was divided by its alpha")
    if series.model and (convert_colour or has_alpha):
        from elastica_cli.files.colour import to_rgb

        rgb = to_rgb(pixels[..., : series.colours], series.model, metadata.icc)
        pixels = np.concatenate([rgb, pixels[..., series.colours :]], axis=-1)
        warnings.append(f"{model} was converted to RGB")
        model = "RGB"
    if has_alpha and not format.alpha:
        share = pixels[..., -1:] / np.float32(white)
        pixels = values.convert(pixels[..., :-1] * share + white * (1 - share), dtype)
        warnings.append(f"{format.title} has no transparency, so the picture was put on white")
    if model == "grey" and model not in format.models:
        pixels = pixels[..., [0, 0, *range(pixels.shape[-1])]]
        warnings.append(f"grey was stored as RGB, as {format.title} has no grey")
    if turn != 1:
        from elastica_cli.files.metadata.exif import upright

        pixels = upright(pixels, turn)
        warnings.append(f"the pixels were turned upright, as {format.title} has no orientation")

    animated = metadata.animation is not None and "animation" in format.keeps
    pixels = np.ascontiguousarray(pixels if animated else pixels[0])
    fitted = raster(pixels, animated=animated, maximum=maximum)
    new = replace(fitted.layout, premultiplied=premultiplied)
    if model == "CMYK" or (not series.model and _has_bands(series)):
        new = replace(new, rgb=layout.rgb, alpha=pixels.shape[-1] - 1 if has_alpha else None)
    return replace(fitted, layout=new, model="CMYK" if model == "CMYK" else None)


def full_range(series: Series, format: Format, warnings: list[str]) -> Series:
    """Stretch 10 or 12 bits to 16, where the picture would look nearly black otherwise."""
    white, dtype = series.layout.maximum, series.samples.dtype
    if not white or dtype != np.uint16 or "uint16" not in format.dtypes:
        return series
    warnings.append(f"samples from 0 to {white} were scaled to 16 bits for {format.title}")
    pixels = values.convert(series.load() * np.float32(65535 / white), dtype)
    return replace(series, samples=pixels, layout=replace(series.layout, maximum=None))


def model_of(series: Series) -> str:
    """Name a series' colour model, as the registry does."""
    return series.model or ("RGB" if series.layout.rgb else "grey")


def unscaled(series: Series) -> str:
    """Warn that the output does not record the largest value of a series."""
    return (
        f"the values keep their range of 0 to {series.layout.maximum}, which the output does not "
        "record, so viewers will show it darker"
    )


def _has_bands(series: Series) -> bool:
    return series.colours != {"grey": 1, "CMYK": 4}.get(model_of(series), 3)


def _as_frames(series: Series) -> NDArray[Any]:
    """Return the samples with the axes TYXS, and alpha last."""
    axes, alpha = series.layout.axes, series.layout.alpha
    inner = [axes.index(letter) for letter in "YXS" if letter in axes]
    outer = [axis for axis in range(len(axes)) if axis not in inner]
    frames = series.load().transpose(outer + inner).reshape(-1, *map(series.length, "YXS"))
    if alpha is not None and alpha != series.colours:
        frames = frames[..., [*(s for s in range(series.length("S")) if s != alpha), alpha]]
    return frames
