"""Dividing an image into components, and measuring each one's noise and defects."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.values import saturation
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.mending import Scanned, mended
from elastica_cli.errors import ImageError
from elastica_cli.noise.measure import given_noise, has_empty_colour, measure_noise
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.mosaic import is_mosaic
from elastica_cli.noise.sample import Sample
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component
from elastica_cli.stages.dose import choose_doses, with_groups

# Fewer levels keep the halo within bounds: a volume's holds many planes, and a mosaic's is doubled.
_VOLUME_LEVELS, _MOSAIC_LEVELS = 2, 3


def components(
    sample: Sample | None,
    planes: Planes,
    channel: int,
    settings: Settings,
    marks: Marks | None,
    scanned: Scanned,
) -> Iterator[tuple[Component, Sample | None]]:
    """Yield each grey channel, colour triple or site of a mosaic at one index along C.

    Each comes with its own sample, after that was mended.
    """
    parts = [slice(i, i + 1) for i in planes.colours]
    if sample is None:
        yield from ((Component(planes, channel, part), None) for part in parts)
        return
    if marks:
        sample = replace(
            sample, shown=sample.shown & ~np.array([marks.at(*at) for at in sample.areas()])
        )
    as_colour = planes.layout.rgb and settings.automatic and not settings.separate_channels
    if as_colour and not has_empty_colour(sample.colours(slice(0, 3))):
        parts[:3] = [slice(0, 3)]
    for part in parts:
        own = sample.colours(part)
        could_be = len(planes.colours) == 1 and settings.automatic
        mosaic = could_be and (planes.layout.mosaic or is_mosaic(own))
        for site in itertools.product((0, 1), (0, 1)) if mosaic else [None]:
            component = Component(planes, channel, part, site, ceiling=saturation(own.patches))
            yield _measured(component, own.site(*site) if site else own, settings, marks, scanned)


def most_levels(component: Component) -> int:
    """Return at how many sizes a component may be denoised."""
    if component.planes.is_volume:
        return _VOLUME_LEVELS
    return _MOSAIC_LEVELS if component.site else LEVELS


def _measured(
    component: Component, sample: Sample, settings: Settings, marks: Marks | None, scanned: Scanned
) -> tuple[Component, Sample]:
    if settings.mends:
        defects, sample = mended(component, sample, settings, scanned)
        component = replace(component, defects=replace(defects, marks=marks))
    noise = _noise(component, sample, settings)
    if not (noise and settings.denoises):
        return replace(component, noise=noise), sample
    doses = choose_doses(noise, sample.size, most_levels(component))
    if settings.effort == "best":
        doses = with_groups(doses, noise, sample.size)
    return replace(component, noise=noise, doses=doses), sample


def _noise(component: Component, sample: Sample, settings: Settings) -> NoiseModel | None:
    if settings.sigma is None:
        return measure_noise(sample)
    sigmas = _given_sigmas(component, settings.sigma)
    return given_noise(sample, sigmas) if any(sigmas) else None


def _given_sigmas(component: Component, sigma: float | tuple[float, ...]) -> Sequence[float]:
    """Return the deviation that the user gave for each colour of a component."""
    planes = component.planes
    if not isinstance(sigma, tuple):
        return [sigma] * component.colours
    if len(sigma) != (count := planes.channel_count * len(planes.colours)):
        channels = f"{count} channel{'s' * (count > 1)}"
        raise ImageError(f"sigma has {len(sigma)} values for {channels}; give one, or one for each")
    first = component.channel * len(planes.colours) + planes.colours.index(component.samples.start)
    return sigma[first : first + component.colours]
