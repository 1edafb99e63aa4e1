"""Checking an image's values and shape against what the options assume."""

from collections.abc import Iterator

import numpy as np

from elastica_cli.batch.describe import FLAGS, in_general_format
from elastica_cli.batch.request import Request
from elastica_cli.engine.advice import noisy_alpha
from elastica_cli.engine.ranges import conversion_warnings, misfit_warnings, range_warnings
from elastica_cli.errors import ImageError
from elastica_cli.files import alpha
from elastica_cli.files.image import Image
from elastica_cli.files.registry import Format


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


def input_warnings(
    image: Image, clean: Image | None, request: Request, format: Format
) -> Iterator[str]:
    """Warn of values that do not suit --dtype, the data range, a preset or an alpha channel."""
    for series in image.primary:
        if alpha.looks_like_data(series):
            has_room = format.alpha or format.arrays
            yield noisy_alpha(
                "add --no-alpha" + f", and {in_general_format(request)}" * (not has_room)
            )
        dtype = np.dtype(request.dtype or series.samples.dtype)
        yield from conversion_warnings(series.samples, series.layout, dtype, FLAGS)
    # Scores take their range from the clean image, and presets from the input.
    presets = () if request.settings.automatic or clean is image else image.primary
    ranged = (*(clean.primary if clean else ()), *presets)
    warnings = [
        each
        for s in ranged
        for each in range_warnings(s.samples, s.layout, request.settings.data_range, FLAGS)
    ]
    # A wrong range explains a misfit of the noise too.
    if presets and not warnings:
        is_set = "lambda" in request.set_keys
        fixed = "this lambda" if is_set else "the preset"
        flags = ["--config"] * bool(request.preset) + ["--set lambda"] * is_set
        remedy = f"drop {' and '.join(flags)}"
        if not request.reference:  # Added noise is scored against the input instead.
            remedy = f"for the paper's experiment add --add-noise, or else {remedy}"
        warnings = misfit_warnings(
            presets[0].samples, presets[0].layout, request.settings, fixed, remedy
        )
    yield from warnings
