"""Fit an image to a format: convert what can be converted, refuse the rest, and say which."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from elastica_cli.arrays import values
from elastica_cli.errors import ImageError
from elastica_cli.files.alpha import as_stored
from elastica_cli.files.axes import colour_name
from elastica_cli.files.image import Image, Metadata, Series, raster
from elastica_cli.files.missing import SeveralMarks, with_one_mark
from elastica_cli.files.registry import FOR_COLOUR, FORMATS, GENERAL, Format

INSTEAD = f"write {GENERAL.title} instead"


def check(image: Image, format: Format, dtype: DTypeLike | None = None) -> None:
    """Refuse an image whose samples the format cannot hold, even converted."""
    pictures = _with_alpha_back(image, format).primary
    if len(pictures) > 1 and not (format.several or _is_own(image, format)):
        raise ImageError(f"{format.title} cannot hold {len(pictures)} separate images; {INSTEAD}")
    for series in pictures:
        name = np.dtype(series.samples.dtype if dtype is None else dtype).name
        scalable = name in ("bool", "uint16") and "uint8" in format.dtypes
        if name not in format.dtypes and not scalable:
            raise ImageError(f"{format.title} cannot hold {name} samples; {INSTEAD}")
        if not format.arrays:
            _check_picture(series, format, image.metadata)


def fit(image: Image, format: Format) -> tuple[Image, list[str]]:
    """Return the image as the format can hold it, and a warning for each change.

    Formats for pictures get arrays in memory, with the axes (T)YX(S) and alpha last.
    """
    check(image, format)
    image = _with_alpha_back(image, format)
    own = _is_own(image, format)
    warnings: list[str] = []
    lost: list[str] = []
    series, metadata = image.series, image.metadata
    if not own:
        lost += metadata.others
        if not format.several and len(series) > len(image.primary):
            series = image.primary
            lost.append("masks and previews")
    if (
        "nodata" not in format.keeps
        and not own
        and any(s.layout.nodata is not None for s in series)
    ):
        lost.append("nodata value")
    elif not own and any(isinstance(s.layout, SeveralMarks) for s in series):
        series = tuple(
            with_one_mark(s) if isinstance(s.layout, SeveralMarks) else s for s in series
        )
        warnings.append(f"{format.title} has one nodata value, which all missing samples now have")
    if "levels" not in format.keeps and any(s.levels for s in series):
        lost.append("pyramid levels")

    if not format.arrays:
        turn = 1
        if metadata.exif and "exif" not in format.keeps:
            from elastica_cli.files.metadata.exif import orientation

            turn = orientation(image)
        series = tuple(
            s if s.auxiliary else _fit_picture(s, format, metadata, turn, warnings) for s in series
        )
        if turn > 4 and metadata.dpi:
            metadata = replace(metadata, dpi=metadata.dpi[::-1])
        if metadata.icc and _model(series[0]) != _model(image.primary[0]):
            # A profile describes one colour model, and is wrong for any other.
            metadata = replace(metadata, icc=None)
            warnings.append("the ICC profile was left out, as the colour model changed")
    elif not own:
        warnings += [
            unscaled(s) for s in series if s.layout.maximum and "maximum" not in format.keeps
        ]

    unheld = {key: name for key, name in metadata.portable().items() if key not in format.keeps}
    cleared: dict[str, Any] = dict.fromkeys(unheld)
    metadata = replace(metadata, **cleared)
    if lost := [*unheld.values(), *lost]:
        warnings.append(f"not kept in {format.title}: {', '.join(lost)}")
    warnings += [
        f"left out, as it would not match the new pixels: {name}" for name in metadata.stale
    ]
    fitted = replace(image, series=series, metadata=metadata, native=image.native if own else None)
    return fitted, list(dict.fromkeys(warnings))


def _with_alpha_back(image: Image, format: Format) -> Image:
    """Put a band that was read as alpha in that place again, unless the format has a better one."""
    has_bands = format.arrays and (format.name != image.format or "levels" in format.keeps)
    if has_bands or not (format.alpha or format.arrays):
        return image
    return replace(image, series=tuple(map(as_stored, image.series)))


def _is_own(image: Image, format: Format) -> bool:
    return image.native is not None and FORMATS[image.format].module == format.module


def _model(series: Series) -> str:
    return series.model or ("RGB" if series.layout.rgb else "grey")


def unscaled(series: Series) -> str:
    """Warn that the output does not record the largest value of a series."""
    return (
        f"the values keep their range of 0 to {series.layout.maximum}, which the output does not "
        "record, so viewers will show it darker"
    )


def _check_picture(series: Series, format: Format, metadata: Metadata) -> None:
    title, model = format.title, _model(series)
    if series.planes > 1 and not (metadata.animation and "animation" in format.keeps):
        raise ImageError(f"{title} cannot hold a stack of {series.planes} planes; {INSTEAD}")
    if series.colours != {"grey": 1, "CMYK": 4}.get(model, 3):
        raise ImageError(f"{title} cannot hold {series.colours} bands; {INSTEAD}")
    if model != "grey" and "RGB" not in format.models:
        raise ImageError(f"{title} cannot hold {colour_name(series)}; write {FOR_COLOUR} instead")
    if max(series.length("Y"), series.length("X")) > format.longest_side:
        raise ImageError(f"{title} holds at most {format.longest_side:,} pixels a side; {INSTEAD}")


def _fit_picture(
    series: Series, format: Format, metadata: Metadata, turn: int, warnings: list[str]
) -> Series:
    layout, model = series.layout, _model(series)
    pixels = _as_frames(series)
    has_alpha = layout.alpha is not None
    white = int(values.data_range(pixels.dtype, layout))

    dtype = pixels.dtype
    convert_colour = series.model is not None and model not in format.models
    plain_grey = pixels.shape[-1] == 1
    if dtype.name not in format.dtypes or convert_colour or (dtype.kind == "b" and not plain_grey):
        dtype = np.dtype(np.uint8)
    maximum = layout.maximum if dtype == pixels.dtype else None
    packs = maximum in format.packed and plain_grey and dtype == np.uint8
    if maximum and not (packs or "maximum" in format.keeps):
        warnings += [unscaled(series)] * (dtype == np.uint16)
        maximum = None
    if dtype == np.uint8 and maximum is None and white != 255:
        pixels = values.convert(pixels * np.float32(255 / white), dtype)
        warnings.append(f"samples from 0 to {white} were scaled to 8 bits for {format.title}")
        white = 255

    if has_alpha and layout.premultiplied:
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
    if model == "CMYK":
        return replace(fitted, layout=replace(fitted.layout, rgb=False, alpha=None), model="CMYK")
    return fitted


def _as_frames(series: Series) -> NDArray[Any]:
    """Return the samples with the axes TYXS, and alpha last."""
    axes, alpha = series.layout.axes, series.layout.alpha
    inner = [axes.index(letter) for letter in "YXS" if letter in axes]
    outer = [axis for axis in range(len(axes)) if axis not in inner]
    frames = series.load().transpose(outer + inner).reshape(-1, *map(series.length, "YXS"))
    if alpha is not None and alpha != series.colours:
        frames = frames[..., [*(s for s in range(series.length("S")) if s != alpha), alpha]]
    return frames
