"""`estimate_noise`, and the noise as a value."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from elastica_cli.api.arrays import as_array, is_lazy, layout_of, warn
from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import Computed, copy
from elastica_cli.engine.noise_maps import cropped, measure_profile, noise_map, sigmas
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files import atomic
from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.stored import Kind, NoiseProfile, read_profile
from elastica_cli.settings import Settings

_WHITE_UP_TO = 0.1  # The correlation of neighbours.


class Noise:
    """The noise of an image, from `estimate_noise` or `Noise.load`. `denoise` takes it as `noise`.

    It holds the noise's strength, its grain, and how it varies with brightness, position and plane.
    """

    def __init__(self, profile: NoiseProfile, layout: Layout | None = None) -> None:
        self._profile, self._layout = profile, layout

    @property
    def sigma(self) -> float | tuple[float, ...]:
        """The standard deviation in the image's units: one, or one for each channel but alpha."""
        found = sigmas(self._profile)
        return found[0] if len(found) == 1 else tuple(found)

    def map(
        self,
        image: ArrayLike,
        channel_axis: int | None = None,
        *,
        axes: str | None = None,
        nodata: float | None = None,
    ) -> NDArray[np.float32]:
        """Return the standard deviation at each sample of an image, and NaN where it has no data.

        The arguments are those of `denoise`. By default they are those that the noise was
        estimated with.
        """
        array, mask = as_array(image)
        layout = self._layout_of(array, channel_axis, axes, nodata)
        samples, found = _readable(array, mask), np.empty(array.shape, np.float32)
        copy(noise_map(_of_type(self._profile, samples.dtype), samples, layout), found)
        return found

    def crop(
        self,
        image: ArrayLike,
        region: Sequence[slice],
        channel_axis: int | None = None,
        *,
        axes: str | None = None,
    ) -> Noise:
        """Return the noise of `image[region]`, to denoise that part without measuring it.

        `region` has a slice for each of the first axes. It keeps all channels and colours.
        """
        array, _ = as_array(image)
        planes = Planes(array.shape, layout := self._layout_of(array, channel_axis, axes, None))
        if len(region) > array.ndim or not all(isinstance(part, slice) for part in region):
            raise SettingsError(f"region must be slices, for up to {array.ndim} axes")
        parts = (*region, *planes.whole[len(region) :])
        spans = [range(length)[part] for length, part in zip(array.shape, parts, strict=True)]
        for span, length, letter in zip(spans, array.shape, layout.axes, strict=True):
            if span.step != 1 or len(span) < (length if letter in "CS" else 1):
                raise SettingsError("region must keep all channels, and have no step or empty axis")
        inner = tuple(slice(span.start, span.stop) for span in spans)
        return Noise(cropped(self._profile, planes, inner), layout)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON, which `elastica denoise --noise` also takes."""
        atomic.write_bytes(Path(path), f"{self._profile.text()}\n".encode())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Noise:
        """Read what `save` or `elastica inspect --save-noise` wrote."""
        return cls(read_profile(Path(path)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and self._profile.text() == other._profile.text()

    def __hash__(self) -> int:
        return hash(self._profile.text())

    def __repr__(self) -> str:
        shown = [f"{sigma:.3g}" for sigma in sigmas(self._profile)]
        models = [part.noise for part in self._profile.parts if part.noise]
        traits = dict.fromkeys(trait for model in models for trait in _traits(model))
        sigma = shown[0] if len(shown) == 1 else f"({', '.join(shown)})"
        return f"<Noise sigma={sigma}: {', '.join(traits) or 'none found'}>"

    def _layout_of(
        self, array: Any, channel_axis: int | None, axes: str | None, nodata: float | None
    ) -> Layout:
        layout = self._layout
        described = not (channel_axis is None and axes is None and nodata is None)
        if described or layout is None or len(layout.axes) != array.ndim:
            # Four colours that all have noise were stains, and none of them opacity.
            separate = len(self._profile.kind.colours) == 4
            layout = layout_of(array, channel_axis, axes, separate_channels=separate, nodata=nodata)
        self._profile.check(Planes(array.shape, layout), array.dtype)
        return layout

    def _for_floats(self, image: NDArray[Any], layout: Layout) -> str:
        """Return the profile for a masked image, which is denoised as floats with NaN."""
        self._profile.check(Planes(image.shape, layout), image.dtype)
        return _of_type(self._profile, np.dtype(float)).text()


def estimate_noise(
    image: ArrayLike,
    channel_axis: int | None = None,
    *,
    axes: str | None = None,
    stack: str = "planes",
    spacing: Sequence[float] | None = None,
    separate_channels: bool = False,
    despike: bool = False,
    destripe: bool = False,
    nodata: float | None = None,
) -> Noise:
    """Return the noise that `denoise` would measure in an image.

    Parameters
    ----------
    image, channel_axis, axes, stack, spacing, separate_channels, nodata
        As in `denoise`. Of a Dask array, only the patches that are measured are computed.
    despike, destripe
        Take those defects out before measuring.

    Returns
    -------
    Noise
        `denoise(image, noise=...)` gives exactly the blind result with it. Give it to other images
        from the same instrument to treat them alike.

    Examples
    --------
    >>> flat = np.random.default_rng(0).normal(100, 10, (128, 128))
    >>> noise = estimate_noise(flat)
    >>> round(noise.sigma), noise.map(flat).shape
    (10, (128, 128))
    """
    settings = Settings(
        stack=stack, separate_channels=separate_channels, despike=despike, destripe=destripe
    )
    array, mask = as_array(image)
    if 0 in array.shape:
        raise ImageError(f"an image of the shape {array.shape} has no noise to measure")
    layout = layout_of(
        array,
        channel_axis,
        axes,
        stack=stack,
        spacing=spacing,
        separate_channels=separate_channels,
        nodata=nodata,
    )
    if is_lazy(array):
        from elastica_cli.engine.lazy import measured_parts

        samples = measured_parts(array, layout, settings)
    else:
        samples = _readable(array, mask)
    profile = _of_type(measure_profile(samples, layout, settings), array.dtype)
    if not any(part.noise for part in profile.parts):
        warn("no noise was found; if you see some, measure a frame with flat areas")
    return Noise(profile, layout)


def _readable(array: Any, mask: Any) -> Samples:
    if is_lazy(array):
        return Computed(array.shape, array.dtype, lambda region: np.asarray(array[region]))
    return array if mask is None else np.where(mask, np.nan, array)


def _of_type(profile: NoiseProfile, dtype: np.dtype[Any]) -> NoiseProfile:
    return profile._replace(kind=profile.kind._replace(dtype=Kind.units_of(dtype)))


def _traits(noise: NoiseModel) -> list[str]:
    traits = {
        "white": (white := abs(noise.correlations[0]).max() < _WHITE_UP_TO),
        "correlated between pixels": not white,
        "correlated between colours": noise.shear is not None,
        "growing with the signal": noise.growth,
        "varying with brightness": noise.by_brightness and not noise.growth,
        "varying across the frame": noise.by_position is not None,
        "varying between planes": noise.by_plane,
    }
    return [name for name, holds in traits.items() if holds]
