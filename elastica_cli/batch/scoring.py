"""What scoring needs: the image with added noise, and a result that is rounded only afterwards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.batch.request import AddedNoise
from elastica_cli.errors import ImageError
from elastica_cli.files import Image, Series
from elastica_cli.pipeline.layout import Region, Samples, WritableSamples
from elastica_cli.pipeline.synthetic import add_noise
from elastica_cli.pipeline.tiles import runs
from elastica_cli.pipeline.values import convert, limits


def fill_with_noisy(clean: Series, noise: AddedNoise, span: float, out: WritableSamples) -> None:
    """Add the noise in the file's units, where `span` counts as 1. Opacity and nodata stay."""
    layout, generator = clean.layout, np.random.default_rng(noise.seed)
    for region in runs(out.shape):
        samples = clean.samples[region]
        values = samples.astype(np.float64)
        noisy = span * add_noise(values / span, noise.variance, generator, noise.clip)
        kept = ~np.isfinite(values)
        if layout.nodata is not None:
            kept |= layout.is_nodata(samples)
        if layout.alpha is not None:
            axis = layout.axes.index("S")
            indices = np.arange(region[axis].start, region[axis].stop)
            np.moveaxis(kept, axis, 0)[indices == layout.alpha] = True
        out[region] = np.where(kept, values, noisy)


class Clipped:
    """Floats held to the range of an integer type, as its file will hold them, but not rounded."""

    def __init__(self, floats: Samples, dtype: np.dtype[Any], maximum: int | None) -> None:
        self._floats, self.shape, self.dtype = floats, floats.shape, floats.dtype
        self._limits = (-np.inf, np.inf) if dtype.kind == "f" else limits(dtype, maximum)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        return self._floats[region].clip(*self._limits)


class Rounded:
    """Floats as samples of a file's type, just as if they had been computed into it."""

    def __init__(self, floats: Samples, original: Series, dtype: np.dtype[Any]) -> None:
        self._floats, self._original = floats, original
        self.shape, self.dtype = floats.shape, dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        values, before = self._floats[region], self._original.samples[region]
        layout = self._original.layout
        rounded = convert(
            values, self.dtype, layout.maximum if before.dtype == self.dtype else None
        )
        # What did not change stays exact, and a result must not come to mean that there is none.
        kept = values == before
        if layout.nodata is not None:
            kept |= layout.is_nodata(rounded)
        return np.where(kept, convert(before, self.dtype), rounded)


def check_comparable(clean: Image, test: Image, name: str) -> list[str]:
    """Refuse two images of different shapes, and warn if their units may differ."""
    shapes = [
        " and ".join(" × ".join(map(str, series.samples.shape)) for series in image.pictures)
        for image in (test, clean)
    ]
    if shapes[0] != shapes[1]:
        raise ImageError(
            f"its shape is {shapes[0]}, but that of {name} is {shapes[1]}; check the pairing"
        )
    first, second = (image.pictures[0].samples.dtype for image in (test, clean))
    if first != second and "f" not in (first.kind, second.kind):
        return [f"it holds {first} and {name} holds {second}; their values are compared unscaled"]
    return []
