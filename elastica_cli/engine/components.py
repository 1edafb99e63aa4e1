"""Dividing an image into components, measuring each, and deciding how it is treated.

This is the one place where the pixel work asks whether λ is chosen or given. Stages get values.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.values import saturation
from elastica_cli.defects.marks import Marks
from elastica_cli.dosing.dose import Dose, belief, choose_doses, is_futile, with_groups
from elastica_cli.dosing.solvers import Depth, dosed_solvers, preset_solvers
from elastica_cli.errors import ImageError
from elastica_cli.noise.measure import carried_over, given_noise, has_empty_colour, measure_noise
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.mosaic import is_mosaic
from elastica_cli.noise.sample import Sample
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Units

if TYPE_CHECKING:
    from elastica_cli.engine.comparing import Comparison

Scanned = Mapping[tuple[str, int, int], Any]
"""The results of the scans, by their keys."""
_MOSAIC_LEVELS = 3  # A mosaic's halo is doubled, so one level less keeps it within bounds.


def components(
    sample: Sample | None,
    planes: Planes,
    channel: int,
    settings: Settings,
    marks: Marks | None,
    scanned: Scanned,
    comparison: "Comparison | None",
) -> Iterator[tuple[Component, Sample | None]]:
    """Yield each grey channel, colour triple or site of a mosaic at one index along C.

    Each comes with its own sample, after that was mended.
    """
    parts = [slice(i, i + 1) for i in planes.colours]
    if sample is None:
        for part in parts:
            yield treated(Component(planes, channel, part), settings), None
        return
    if marks:
        sample = replace(
            sample, shown=sample.shown & ~np.array([marks.at(*at) for at in sample.areas()])
        )
    if settings.noise_profile:
        from elastica_cli.noise.stored import parse_profile

        known = parse_profile(settings.noise_profile).parts
        found = [(each.samples, each.site, each.noise) for each in known if each.channel == channel]
    else:
        found = [(part, site, None) for part, site in _divided(sample, planes, parts, settings)]
    for part, site, noise in found:
        own = sample.colours(part)
        least, top = _least(own), saturation(own.patches)
        component = Component(planes, channel, part, site, noise, least=least, saturation=top)
        own = own.site(*site) if site else own
        if settings.mends:
            from elastica_cli.engine.mending import mended

            defects, own = mended(component, own, settings, scanned)
            component = replace(component, defects=replace(defects, marks=marks))
        yield _measured(component, own, settings, comparison), own


def _divided(
    sample: Sample, planes: Planes, parts: list[slice], settings: Settings
) -> Iterator[tuple[slice, Any]]:
    """Yield the samples and the site of each component, from a part for each colour."""
    as_colour = planes.layout.rgb and settings.automatic and not settings.separate_channels
    if as_colour and planes.band_axis is None and not has_empty_colour(sample.colours(slice(0, 3))):
        parts = [slice(0, 3), *parts[3:]]
    for part in parts:
        could_be = len(planes.colours) == 1 and settings.automatic
        mosaic = could_be and (planes.layout.mosaic or is_mosaic(sample.colours(part)))
        for site in itertools.product((0, 1), (0, 1)) if mosaic else [None]:
            yield part, site


def most_levels(mosaic: bool) -> int:
    """Return at how many sizes a component may be denoised."""
    return _MOSAIC_LEVELS if mosaic else LEVELS


def doses_for(component: Component, noise: NoiseModel, settings: Settings) -> tuple[Dose, ...]:
    """Return how strongly to filter each channel of some noise in a component."""
    # Planes that share their noise help as little as planes that are further apart.
    size, spacing = component.size, component.spacing / (1.001 - component.correlations[0])
    doses = choose_doses(noise, size, most_levels(bool(component.site)), spacing)
    return with_groups(doses, noise, size) if settings.effort == "best" else doses


def treated(component: Component, settings: Settings, doses: tuple[Dose, ...] = ()) -> Component:
    """Return a measured component with its units, the noise to remove, and its solvers."""
    planes, noise, double = component.planes, component.noise, settings.stops_on_tol
    if settings.denoises and not settings.automatic:
        units = Units(0.0, settings.data_range or 1.0, double)
        removed = noise.evened(units.origin, units.unit) if noise else None
        solvers = preset_solvers(settings, planes)
    elif noise and doses:
        units, strength = Units(noise.origin, noise.unit, double), settings.strength * belief(noise)
        removed = noise.times(strength)
        depth = Depth(component.spacing, component.correlations[0])
        solvers = dosed_solvers(doses, noise, strength, settings, planes, depth)
    else:
        # What is not mended must come back exactly.
        typical, contrast = component.defects.span
        unit = 2.0 ** round(math.log2(max(contrast, abs(typical))))
        return replace(component, units=Units(0.0, unit, True))
    bounded = settings.automatic
    return replace(
        component, units=units, removed=removed, doses=doses, solvers=solvers, bounded=bounded
    )


def _least(sample: Sample) -> float:
    seen = sample.patches if sample.shown.all() else sample.patches[sample.shown]
    return float(seen.min()) if seen.size else -math.inf


def _measured(
    component: Component, sample: Sample, settings: Settings, comparison: "Comparison | None"
) -> Component:
    noise = _noise(component, sample, settings, comparison)
    neighbours = comparison.neighbours(component, noise) if comparison and noise else None
    component = replace(component, noise=noise, neighbours=neighbours)
    doses = doses_for(component, noise, settings) if noise and settings.denoises else ()
    if noise and doses and is_futile(noise, doses):
        component, doses = replace(component, neighbours=None), ()
    return treated(component, settings, doses)


def _noise(
    component: Component, sample: Sample, settings: Settings, comparison: "Comparison | None"
) -> NoiseModel | None:
    if settings.noise_profile:
        return component.noise and carried_over(component.noise, sample)
    if settings.sigma is None:
        return comparison.noise(component, sample) if comparison else measure_noise(sample)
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
