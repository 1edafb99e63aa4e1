"""Checking an image's values and shape against what the options assume."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from elastica_cli.batch.describe import FLAGS, in_general_format
from elastica_cli.batch.request import Request
from elastica_cli.engine.ranges import Remedies, input_warnings, range_warnings
from elastica_cli.errors import ImageError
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


def image_warnings(
    image: Image, clean: Image | None, request: Request, format: Format
) -> Iterator[str]:
    """Warn of values that do not suit --dtype, the data range, a preset or an alpha channel."""
    is_set, has_room = "lambda" in request.set_keys, format.alpha or format.arrays
    flags = ["--config"] * bool(request.preset) + ["--set lambda"] * is_set
    # With a reference, added noise would be scored against the input instead.
    experiment = "for the paper's experiment add --add-noise, or else " * (not request.reference)
    words = Remedies(
        FLAGS,
        "add --no-alpha" + f", and {in_general_format(request)}" * (not has_room),
        "this lambda" if is_set else "the preset",
        f"{experiment}drop {' and '.join(flags)}",
    )
    # An input that gets noise added is not what λ is meant for.
    settings = replace(request.settings, parameters={}) if clean is image else request.settings
    for series in image.primary:
        dtype = np.dtype(request.dtype or series.samples.dtype)
        yield from input_warnings(series.samples, series.layout, settings, dtype, words)
    for series in clean.primary if clean else ():
        yield from range_warnings(series.samples, series.layout, settings.data_range, FLAGS)
