"""Checking an image's values and shape against what the options assume."""

from collections.abc import Iterator

import numpy as np

from elastica_cli.batch.describe import FLAGS
from elastica_cli.batch.request import Request
from elastica_cli.engine.ranges import conversion_warnings, misfit_warnings, range_warnings
from elastica_cli.errors import ImageError
from elastica_cli.files import alpha
from elastica_cli.files.image import Image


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
        fixed, flag = (
            ("the preset", "--config") if request.preset else ("this lambda", "--set lambda")
        )
        remedy = f"for the paper's experiment add --add-noise, or else drop {flag}"
        warnings = misfit_warnings(
            presets[0].samples, presets[0].layout, request.settings, fixed, remedy
        )
    yield from warnings
