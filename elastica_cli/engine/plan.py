"""All that is decided once for a whole image, so that every tile is treated alike."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.values import data_range, saturation
from elastica_cli.errors import ImageError
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.measure import given_noise, has_empty_colour, measure_noise
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.mosaic import is_mosaic
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages import strength
from elastica_cli.stages.colour import Colour
from elastica_cli.stages.contract import Component, Stage, Wanted
from elastica_cli.stages.dose import LAMBDAS, Dose, choose_doses, with_groups
from elastica_cli.stages.normalise import Normalise
from elastica_cli.stages.refine import Refine
from elastica_cli.stages.solve import Solve
from elastica_cli.stages.stabilise import Stabilise
from elastica_cli.stages.uneven import Uneven
from elastica_cli.system.allocator import encourage_reuse

STAGES: tuple[type[Stage], ...] = (Normalise, Stabilise, Uneven, Colour, Solve, Refine)
"""In the order in which they run."""
_PATCHES_FOR_NOISE, _PATCHES_FOR_DETAIL = 64, 16
# Fewer levels keep the halo within bounds: a volume's holds many planes, and a mosaic's is doubled.
_VOLUME_LEVELS, _MOSAIC_LEVELS = 2, 3
_SMALL_BUFFERS = 2**20  # In bytes.


@dataclass(frozen=True)
class Plan:
    """The stages of each component of an image, and the tiles that they run on."""

    planes: Planes
    dtype: np.dtype[Any]
    settings: Settings
    work: tuple[tuple[Component, tuple[Stage, ...]], ...]
    """The components to denoise, each with its stages. The others are copied."""
    wanted: Wanted = "result"
    tile: tuple[int, ...] = ()
    """The shape that is solved at a time. `tiling.tiled` sets this and the next two."""
    section: tuple[int, ...] = ()
    """The shape, of one or more tiles, that is read and written at a time."""
    worker_bytes: int = 0
    """The most memory that the work on one section takes."""

    @cached_property
    def margins(self) -> tuple[int, ...]:
        """The halo that a tile needs along each axis."""
        halos = [_halo(component, stages) for component, stages in self.work] or [(0, 0)]
        return self.planes.margins(*map(max, zip(*halos, strict=True)))

    @property
    def local(self) -> bool:
        """Whether tiles can be solved apart."""
        return self.settings.local or not self.work

    @property
    def parameters(self) -> list[Parameters]:
        """Those of every solve."""
        solves = (stage for _, stages in self.work for stage in stages if isinstance(stage, Solve))
        return [k for solve in solves for k in solve.parameters]

    def tile_bytes(self, tile: Sequence[int]) -> int:
        """Return the most memory that a tile of this shape takes, its halo included."""
        planes, most = self.planes, 0.0

        def shape(margins: Sequence[int]) -> list[int]:
            return [min(planes.shape[i], tile[i] + 2 * margins[i]) for i in planes.spatial]

        for _, stages in self.work:
            held = 0.0
            for stage, ahead in zip(stages, margins_ahead(stages), strict=False):
                own = shape(planes.margins(*ahead))
                kept, freed = (n * math.prod(own) for n in stage.memory(own, self.wanted))
                most, held = max(most, held + kept + freed), held + kept
        most += planes.sample_count / 2 * math.prod(shape(self.margins))  # What is visible.
        itemsize = 8 if self.settings.stops_on_tol else 4
        return math.ceil(most * itemsize) + _SMALL_BUFFERS


def make_plan(
    samples: Samples, layout: Layout, settings: Settings, wanted: Wanted = "result"
) -> Plan:
    """Measure an image and decide what to do with it. This reads only `regions_to_measure`."""
    encourage_reuse()
    settings = replace(settings, data_range=data_range(samples.dtype, layout, settings.data_range))
    planes = Planes(samples.shape, layout, settings.stack == "volume")
    idle = samples.dtype.kind == "b" or settings.strength == 0 or settings.without_noise
    work = tuple(
        (component, _stages(component, settings))
        for channel, regions in enumerate([] if idle else regions_to_measure(planes, settings))
        for component in _components(
            Sample.of(planes, regions, [samples[r] for r in regions]) if regions else None,
            planes,
            channel,
            settings,
        )
        if component.noise or not settings.automatic
    )
    return Plan(planes, samples.dtype, settings, work, wanted)


def regions_to_measure(planes: Planes, settings: Settings) -> list[list[Region]]:
    """Return, for each index along C, the regions from which the noise is measured."""
    needed = settings.strength and (settings.automatic or settings.refine)
    count = _PATCHES_FOR_NOISE if settings.sigma is None else _PATCHES_FOR_DETAIL
    return [sample_regions(planes, c, count) if needed else [] for c in range(planes.channel_count)]


def margins_ahead(stages: Sequence[Stage]) -> list[tuple[int, int]]:
    """Return the reach and the depth that a tile needs before each stage, and after the last."""
    found = [(sum(stage.reach_back for stage in stages), 0)]
    for stage in reversed(stages):
        found.append((found[-1][0] + stage.reach, found[-1][1] + stage.depth))
    return found[::-1]


def widest_margins(planes: Planes, settings: Settings) -> tuple[int, ...]:
    """Return the most that `Plan.margins` can be, whatever the image holds."""
    one, halos = np.ones(1), []
    noise = NoiseModel(0, 1, np.ones((1, LEVELS, 8, 8)), one, one, Growth(1), (one, one))
    for site in (None, (0, 0)):
        component = Component(planes, 0, slice(0, 1), site, noise)
        dose = Dose(
            (LAMBDAS[0],) * LEVELS, (1,) * LEVELS, 0, (1, 1) * (settings.effort == "best")
        ).at_most(_most_levels(component))
        stages = _stages(
            replace(component, doses=(dose,)), replace(settings, strength=settings.strength or 1)
        )
        halos.append(_halo(component, stages))
    return planes.margins(*map(max, zip(*halos, strict=True)))


def check_settings(settings: Settings) -> None:
    """Raise any `SettingsError` that does not depend on the image."""
    choose_backend(settings.backend, settings.method)
    if settings.automatic:
        strength.automatic_parameters(settings, LAMBDAS[1], dimensions=2)
    else:
        strength.preset_parameters(settings, dimensions=2)


def _stages(component: Component, settings: Settings) -> tuple[Stage, ...]:
    return tuple(filter(None, (stage.plan(component, settings) for stage in STAGES)))


def _halo(component: Component, stages: Sequence[Stage]) -> tuple[int, int]:
    reach, depth = margins_ahead(stages)[0]
    return reach * (2 if component.site else 1), depth


def _most_levels(component: Component) -> int:
    if len(component.planes.spatial) == 3:
        return _VOLUME_LEVELS
    return _MOSAIC_LEVELS if component.site else LEVELS


def _components(
    sample: Sample | None, planes: Planes, channel: int, settings: Settings
) -> Iterator[Component]:
    """Yield each grey channel, colour triple or site of a mosaic at one index along C."""
    parts = [slice(i, i + 1) for i in planes.colours]
    if sample is None:
        yield from (Component(planes, channel, part) for part in parts)
        return
    as_colour = planes.layout.rgb and settings.automatic and not settings.separate_channels
    if as_colour and not has_empty_colour(sample.colours(slice(0, 3))):
        parts[:3] = [slice(0, 3)]
    for part in parts:
        whole = sample.colours(part)
        mosaic = (
            len(planes.colours) == 1
            and settings.automatic
            and (planes.layout.mosaic or is_mosaic(whole))
        )
        for site in itertools.product((0, 1), (0, 1)) if mosaic else [None]:
            own = whole.site(*site) if site else whole
            component = Component(planes, channel, part, site, ceiling=saturation(own.patches))
            sigmas = _given_sigmas(component, settings)
            noise = (
                measure_noise(own)
                if sigmas is None
                else given_noise(own, sigmas)
                if any(sigmas)
                else None
            )
            doses = choose_doses(noise, own.size, _most_levels(component)) if noise else ()
            if noise and settings.effort == "best":
                doses = with_groups(doses, noise, own.size)
            yield replace(component, noise=noise, doses=doses)


def _given_sigmas(component: Component, settings: Settings) -> Sequence[float] | None:
    """Return the deviation that the user gave for each colour of a component."""
    sigma, planes = settings.sigma, component.planes
    if not isinstance(sigma, tuple):
        return None if sigma is None else [sigma] * component.colours
    if len(sigma) != (count := planes.channel_count * len(planes.colours)):
        channels = f"{count} channel{'s' * (count > 1)}"
        raise ImageError(f"sigma has {len(sigma)} values for {channels}; give one, or one for each")
    first = component.channel * len(planes.colours) + planes.colours.index(component.samples.start)
    return sigma[first : first + component.colours]
