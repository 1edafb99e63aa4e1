"""All that is decided once for a whole image, so that every tile is treated alike."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.pipeline import strength
from elastica_cli.pipeline.allocator import encourage_reuse
from elastica_cli.pipeline.blocks import sample_regions
from elastica_cli.pipeline.halo import is_local, later_reach, solver_reach
from elastica_cli.pipeline.layout import Layout, Region, Samples
from elastica_cli.pipeline.noise import Noise, has_empty_colour, measure_noise
from elastica_cli.pipeline.planes import Planes, in_all_samples
from elastica_cli.pipeline.settings import Settings
from elastica_cli.pipeline.values import data_range, saturation
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.operators import Field
from elastica_cli.solvers.parameters import Parameters

_BLOCKS_FOR_NOISE, _BLOCKS_FOR_DETAIL = 4096, 1024
# A colour difference with this little of the luminance's noise belongs to a grey picture.
_NEGLIGIBLE_VARIANCE = 1e-6


@dataclass(frozen=True)
class Solve:
    """What happens to one channel."""

    scale: float
    """From the recipe's units to the solver's."""
    parameters: Parameters
    spectrum: Field | None = None
    """The noise in the solver's units, if the result is to be refined."""


@dataclass(frozen=True)
class Recipe:
    """What happens to one grey channel or colour triple, as values (sample − origin) / unit."""

    samples: range
    """Its indices along S."""
    noise: Noise | None
    origin: float = 0.0
    unit: float = 1.0
    growth: float = 0.0
    """That of the `Stabiliser`, or 0 for none."""
    solves: tuple[Solve | None, ...] = ()
    """One for a grey channel, three for the opponent space. With none, it is left as it is."""
    ceiling: int | None = None
    """The sample at which the sensor saturates, and which the result must not overshoot."""


@dataclass(frozen=True)
class Plan:
    """An image's geometry, and a list of recipes for each index along C."""

    planes: Planes
    itemsize: int
    settings: Settings
    backend: str
    recipes: tuple[tuple[Recipe, ...], ...]

    def each_recipe(self) -> Iterator[Recipe]:
        """Yield the recipes of all channels."""
        return (recipe for channel in self.recipes for recipe in channel)

    def each_parameters(self) -> Iterator[Parameters]:
        """Yield the parameters of all solves."""
        return (solve.parameters for r in self.each_recipe() for solve in r.solves if solve)

    @property
    def local(self) -> bool:
        """Whether tiles can be solved apart."""
        return all(is_local(k, self.settings) for k in self.each_parameters())

    @cached_property
    def halo(self) -> int:
        """The margin that a tile needs."""
        solver = max((solver_reach(k, self.settings) for k in self.each_parameters()), default=0)
        stabilised = any(recipe.growth for recipe in self.each_recipe())
        return solver and solver + later_reach(self.settings, stabilised)


def check_settings(settings: Settings) -> None:
    """Raise the `SettingsError` that any image would."""
    choose_backend(settings.backend, settings.method)
    if settings.automatic:
        strength.automatic_parameters(settings, strength.LARGEST_LAMBDA, dimensions=2)
    else:
        strength.preset_parameters(settings, dimensions=2)


def make_plan(samples: Samples, layout: Layout, settings: Settings) -> Plan:
    """Measure an image and decide what to do with it."""
    encourage_reuse()
    planes = Planes(samples.shape, layout, settings.stack == "volume")
    channels = regions_to_measure(planes, settings)
    patches = ([samples[region] for region in regions] for regions in channels)
    return plan_from_patches(planes, samples.dtype, settings, patches)


def regions_to_measure(planes: Planes, settings: Settings) -> list[list[Region]]:
    """Return, for each index along C, the tiles that `plan_from_patches` needs."""
    needed = settings.strength and (settings.automatic or settings.refine)
    blocks = _BLOCKS_FOR_NOISE if settings.sigma is None else _BLOCKS_FOR_DETAIL
    return [
        sample_regions(planes, c, blocks) if needed else [] for c in range(planes.channel_count)
    ]


def plan_from_patches(
    planes: Planes,
    dtype: np.dtype[Any],
    settings: Settings,
    patches: Iterable[Sequence[NDArray[Any]]],
) -> Plan:
    """Decide what to do with an image, from samples of it."""
    idle = dtype.kind == "b" or settings.strength == 0 or settings.sigma == 0
    span = data_range(dtype, planes.layout, settings.data_range)
    recipes = tuple(
        () if idle else tuple(_channel_recipes(planes, channel, settings, span))
        for channel in patches
    )
    backend = choose_backend(settings.backend, settings.method)
    return Plan(planes, dtype.itemsize, settings, backend, recipes)


def _channel_recipes(
    planes: Planes, patches: Sequence[NDArray[Any]], settings: Settings, span: float
) -> Iterator[Recipe]:
    """Yield a recipe for each grey channel or colour triple along S."""
    groups = [range(i, i + 1) for i in planes.colours]
    if not patches:
        yield from (_preset_recipe(group, None, planes, settings, span) for group in groups)
        return
    stacked = planes.stack_patches(patches)
    visible = planes.visible(stacked)
    as_colour = planes.layout.rgb and settings.automatic and not settings.separate_channels
    if as_colour and not has_empty_colour(stacked[:3], in_all_samples(visible[:3])):
        groups[:3] = [range(3)]
    for group in groups:
        part = slice(group.start, group.stop)
        noise = measure_noise(stacked[part], in_all_samples(visible[part]), settings.sigma)
        recipe = (
            _automatic_recipe(group, noise, planes, settings)
            if settings.automatic
            else _preset_recipe(group, noise, planes, settings, span)
        )
        yield replace(recipe, ceiling=saturation(stacked[part]))


def _automatic_recipe(
    samples: range, noise: Noise | None, planes: Planes, settings: Settings
) -> Recipe:
    if noise is None:
        return Recipe(samples, None)
    dimensions = planes.dimensions
    solves: list[Solve | None] = []
    for i, channel in enumerate(noise.channels):
        if channel.variance < _NEGLIGIBLE_VARIANCE * noise.channels[0].variance:
            solves.append(None)
            continue
        scale = strength.scale(channel)
        lambda_ = strength.choose_lambda(channel, i > 0, dimensions)
        parameters = strength.automatic_parameters(settings, lambda_, dimensions)
        spectrum = channel.spectrum * scale**2 if settings.refine else None
        solves.append(Solve(scale / settings.strength, parameters, spectrum))
    return Recipe(samples, noise, noise.origin, noise.unit, noise.growth, tuple(solves))


def _preset_recipe(
    samples: range, noise: Noise | None, planes: Planes, settings: Settings, span: float
) -> Recipe:
    parameters = strength.preset_parameters(settings, planes.dimensions)
    spectrum = None
    if noise is not None:
        spectrum = noise.channels[0].spectrum * noise.mean_factor * (noise.unit / span) ** 2
    return Recipe(samples, noise, unit=span, solves=(Solve(1.0, parameters, spectrum),))
