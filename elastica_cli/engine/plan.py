"""All that is decided once for a whole image, so that every tile is treated alike."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.planes import Planes, in_all_samples
from elastica_cli.arrays.values import data_range, saturation
from elastica_cli.noise.blocks import sample_regions
from elastica_cli.noise.measure import has_empty_colour, measure_noise
from elastica_cli.noise.model import NoiseModel
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages import strength
from elastica_cli.stages.colour import Colour
from elastica_cli.stages.contract import Component, Stage, Wanted
from elastica_cli.stages.dct import Dct
from elastica_cli.stages.normalise import Normalise
from elastica_cli.stages.solve import Solve
from elastica_cli.stages.stabilise import Stabilise
from elastica_cli.system.allocator import encourage_reuse

STAGES: tuple[type[Stage], ...] = (Normalise, Stabilise, Colour, Solve, Dct)
"""In the order in which they run."""
_BLOCKS_FOR_NOISE, _BLOCKS_FOR_DETAIL = 4096, 1024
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

    @property
    def halo(self) -> int:
        """The margin that a tile needs."""
        return max((sum(stage.reach for stage in stages) for _, stages in self.work), default=0)

    @property
    def local(self) -> bool:
        """Whether tiles can be solved apart."""
        return self.settings.local or not self.work

    @property
    def parameters(self) -> list[Parameters]:
        """Those of every solve."""
        solves = (stage for _, stages in self.work for stage in stages if isinstance(stage, Solve))
        return [k for solve in solves for k in solve.parameters if k]

    def tile_bytes(self, tile: Sequence[int]) -> int:
        """Return the most memory that a tile of this shape takes, its halo included."""
        planes, arrays = self.planes, 0.0
        shape = [min(planes.shape[axis], tile[axis] + 2 * self.halo) for axis in planes.spatial]
        for _, stages in self.work:
            held, freed = zip(*(stage.memory(shape, self.wanted) for stage in stages), strict=True)
            arrays = max(arrays, sum(held) + max(freed))
        arrays += planes.sample_count / 2  # The masks of what is visible.
        itemsize = 8 if self.settings.stops_on_tol else 4
        return math.ceil(arrays * math.prod(shape) * itemsize) + _SMALL_BUFFERS


def make_plan(
    samples: Samples, layout: Layout, settings: Settings, wanted: Wanted = "result"
) -> Plan:
    """Measure an image and decide what to do with it. This reads only `regions_to_measure`."""
    encourage_reuse()
    settings = replace(settings, data_range=data_range(samples.dtype, layout, settings.data_range))
    planes = Planes(samples.shape, layout, settings.stack == "volume")
    idle = samples.dtype.kind == "b" or settings.strength == 0 or settings.sigma == 0
    work = tuple(
        (component, _stages(component, settings))
        for channel, regions in enumerate([] if idle else regions_to_measure(planes, settings))
        for component in _components([samples[r] for r in regions], planes, channel, settings)
        if component.noise or not settings.automatic
    )
    return Plan(planes, samples.dtype, settings, work, wanted)


def regions_to_measure(planes: Planes, settings: Settings) -> list[list[Region]]:
    """Return, for each index along C, the regions from which the noise is measured."""
    needed = settings.strength and (settings.automatic or settings.refine)
    blocks = _BLOCKS_FOR_NOISE if settings.sigma is None else _BLOCKS_FOR_DETAIL
    return [
        sample_regions(planes, c, blocks) if needed else [] for c in range(planes.channel_count)
    ]


def widest_halo(planes: Planes, settings: Settings) -> int:
    """Return the most that `Plan.halo` can be, whatever the image holds."""
    component = Component(planes, 0, slice(0, 1), NoiseModel.worst())
    stages = _stages(component, replace(settings, strength=settings.strength or 1))
    return sum(stage.reach for stage in stages)


def check_settings(settings: Settings) -> None:
    """Raise any `SettingsError` that does not depend on the image."""
    choose_backend(settings.backend, settings.method)
    if settings.automatic:
        strength.automatic_parameters(settings, strength.LARGEST_LAMBDA, dimensions=2)
    else:
        strength.preset_parameters(settings, dimensions=2)


def _stages(component: Component, settings: Settings) -> tuple[Stage, ...]:
    return tuple(filter(None, (stage.plan(component, settings) for stage in STAGES)))


def _components(
    sample: Sequence[NDArray[Any]], planes: Planes, channel: int, settings: Settings
) -> Iterator[Component]:
    """Yield each grey channel or colour triple at one index along C, with its noise."""
    parts = [slice(i, i + 1) for i in planes.colours]
    if not sample:
        yield from (Component(planes, channel, part) for part in parts)
        return
    patches = planes.stack_patches(sample)
    visible = planes.visible(patches)
    as_colour = planes.layout.rgb and settings.automatic and not settings.separate_channels
    if as_colour and not has_empty_colour(patches[:3], in_all_samples(visible[:3])):
        parts[:3] = [slice(0, 3)]
    for part in parts:
        noise = measure_noise(patches[part], in_all_samples(visible[part]), settings.sigma)
        yield Component(planes, channel, part, noise, saturation(patches[part]))
