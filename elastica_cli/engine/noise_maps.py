"""The noise of a whole image as a value: its profile, and its deviation at each pixel."""

import math
from dataclasses import replace

import numpy as np

from elastica_cli.arrays.layout import Field, Layout, Region, Samples
from elastica_cli.arrays.planes import Planes, in_all_samples
from elastica_cli.arrays.regions import Computed, shape_of, split, widened, within
from elastica_cli.arrays.windows import centred_means
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.plan import check_fits, measured
from elastica_cli.errors import ImageError
from elastica_cli.noise.model import NoiseModel, on_grid
from elastica_cli.noise.stored import Kind, NoiseProfile, Part
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component

_RADIUS = 2  # Of the mean that stands for a pixel's brightness.
_CELLS = 64  # A side of the grid on which a crop has the noise's variation across the frame.


def measure_profile(
    samples: Samples, layout: Layout, settings: Settings, marks: Marks | None = None
) -> NoiseProfile:
    """Return the noise that a run with these settings would measure, whatever its strength."""
    if samples.dtype.kind == "b":
        raise ImageError("its samples are only on or off, so it has no noise to measure")
    settings = replace(settings, parameters={}, strength=1, effort="fast", repair=marks is not None)
    planes = Planes(samples.shape, layout, settings.stack)
    check_fits(planes, samples.dtype, settings, marks)
    components = measured(samples, planes, settings, marks)
    parts = tuple(Part(c.channel, c.samples, c.site, c.noise) for c in components)
    return NoiseProfile(Kind.of(planes, samples.dtype), parts)


def sigmas(profile: NoiseProfile) -> list[float]:
    """Return the standard deviation over each channel and colour, in the image's units."""
    kind = profile.kind
    variances = np.zeros((kind.channels, max(kind.colours) + 1))
    for channel, samples, site, noise in profile.parts:
        if noise:
            share = noise.unit * math.sqrt(noise.mean_factor / (4 if site else 1))
            variances[channel, samples] += (share * np.sqrt(noise.colour_variances)) ** 2
    return np.sqrt(variances[:, kind.colours]).ravel().tolist()


def cropped(profile: NoiseProfile, planes: Planes, region: Region) -> NoiseProfile:
    """Return the profile of a region, which has all the channels and colours."""
    crop, area = Planes(shape_of(region), planes.layout), planes.spatial_part(region)
    numbers = [
        planes.number_of(tuple(map(_moved, crop.region_of(number, 0), region)))
        for number in range(crop.count)
    ]
    parts = []
    for part in profile.parts:
        if (noise := part.noise) and noise.by_position is not None:
            places = (np.arange(_CELLS) + 0.5) / _CELLS
            y, x = (
                (side.start + places * (side.stop - side.start)) / length
                for side, length in zip(area, planes.spatial_shape, strict=True)
            )
            noise = replace(noise, by_position=on_grid(noise.by_position, y[:, np.newaxis], x))
        if noise and noise.by_plane:
            levels = np.interp(numbers, *noise.by_plane)
            noise = replace(noise, by_plane=(np.arange(crop.count), levels))
        site = part.site and (
            (part.site[0] - area[0].start) % 2,
            (part.site[1] - area[1].start) % 2,
        )
        parts.append(part._replace(site=site, noise=noise))
    kind = profile.kind._replace(size=crop.spatial_shape, planes=crop.count)
    return NoiseProfile(kind, tuple(parts))


def _moved(part: slice, outer: slice) -> slice:
    return slice(part.start + outer.start, part.stop + outer.start)


def noise_map(profile: NoiseProfile, samples: Samples, layout: Layout) -> Samples:
    """Return the standard deviation of each sample, worked out when it is read.

    It is 0 where there is no noise, and NaN where there is no data. Opacity is copied.
    """
    planes = Planes(samples.shape, layout)
    profile.check(planes, samples.dtype)
    # Twice the radius, since a mosaic's sites have every other pixel.
    margins, plane = planes.margins(2 * _RADIUS), planes.extent(planes.spatial_shape)

    def read(region: Region) -> Field:
        found = np.empty(shape_of(region), np.float32)
        for piece in split(region, plane):
            # A pixel's other colours decide whether it is missing, and how bright it is.
            whole = [*margins]
            if planes.sample_axis is not None:
                whole[planes.sample_axis] = planes.sample_count
            outer = widened(piece, whole, planes.whole)
            found[within(piece, region)] = _mapped(profile, planes, samples, outer)[
                within(piece, outer)
            ]
        return found

    return Computed(samples.shape, np.dtype(np.float32), read)


def _mapped(profile: NoiseProfile, planes: Planes, samples: Samples, region: Region) -> Field:
    """Return the map of a region of one plane, which is wrong within the margins."""
    found, area = np.zeros(shape_of(region), np.float32), planes.spatial_part(region)
    values, out = planes.unpack(samples[region]), planes.unpack(found)
    visible = planes.visible(values)
    for part in profile.parts:
        if part.channel == planes.channel_of(region):
            component = Component(planes, *part)
            at = part.samples, *component.pixels(area)
            if part.noise and values[at].size:
                seen = in_all_samples(visible[at])
                x = (
                    np.where(seen, values[at], 0) - np.float64(part.noise.origin)
                ) / part.noise.unit
                weights = np.maximum(centred_means(seen * 1.0, _RADIUS), 1e-9)
                means = np.array([centred_means(each * seen, _RADIUS) for each in x]) / weights
                out[at] = _deviations(part.noise, means, component.own(area), component.size)
                out[at] *= part.noise.plane_deviations(planes.number_of(region))
    out[~visible] = np.nan
    if (alpha := planes.layout.alpha) is not None:
        out[alpha] = values[alpha]
    return found


def _deviations(noise: NoiseModel, means: Field, area: Region, size: tuple[int, ...]) -> Field:
    variances = noise.colour_variances.reshape(-1, 1, 1) * noise.by_light(means, colour_axis=0)
    if noise.by_position is not None:
        y, x = ((np.arange(p.start, p.stop) + 0.5) / n for p, n in zip(area, size, strict=True))
        variances *= np.exp(on_grid(noise.by_position, y[:, np.newaxis], x))
    return noise.unit * np.sqrt(variances)
