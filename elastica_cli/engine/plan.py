"""All that is decided once for a whole image, so that every tile is treated alike."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.values import data_range
from elastica_cli.defects.hints import defects_in
from elastica_cli.defects.marks import Marks
from elastica_cli.dosing import constant
from elastica_cli.dosing.dose import LAMBDAS
from elastica_cli.engine.components import Scanned, components, most_levels
from elastica_cli.errors import SettingsError
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages.contract import Component, Reach, Stage, Wanted
from elastica_cli.stages.solve import Solve
from elastica_cli.system.allocator import encourage_reuse

STAGES: dict[str, Callable[[Settings], bool] | None] = {
    "Normalise": None,
    "Plateaus": None,
    "Despike": lambda settings: settings.despike,
    "Destripe": lambda settings: settings.destripe,
    "Repair": lambda settings: settings.repair,
    "Bound": None,
    "Stabilise": None,
    "Uneven": None,
    "Colour": None,
    "Merge": lambda settings: settings.stack == "time",
    "Solve": None,
    "Refine": lambda settings: settings.refine,
    "Relight": lambda settings: settings.effort == "best",
}
"""In the order in which they run, each with any option that switches it on. A stage's module has
its name, and is imported only then, to keep the start quick."""
_PATCHES_FOR_NOISE, _PATCHES_FOR_DETAIL = 64, 16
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
    seen: frozenset[str] = frozenset()
    """The defects that the image seems to have, and that no stage mends."""
    tile: tuple[int, ...] = ()
    """The shape that is solved at a time. `tiling.tiled` sets this and the next two."""
    section: tuple[int, ...] = ()
    """The shape, of one or more tiles, that is read and written at a time."""
    worker_bytes: int = 0
    """The most memory that the work on one section takes."""

    @cached_property
    def margins(self) -> tuple[int, ...]:
        """The halo that a tile needs along each axis."""
        halos = [_halo(bool(component.site), stages) for component, stages in self.work] or [(0, 0)]
        return self.planes.margins(*map(max, zip(*halos, strict=True)))

    @property
    def local(self) -> bool:
        """Whether tiles can be solved apart."""
        return self.settings.local or not self.parameters

    @property
    def parameters(self) -> list[Parameters]:
        """Those of every solve."""
        solves = (stage for _, stages in self.work for stage in stages if isinstance(stage, Solve))
        return [k for solve in solves for k in solve.parameters]

    def tile_bytes(self, tile: Sequence[int]) -> int:
        """Return the most memory that a tile of this shape takes, its halo included."""
        planes, most = self.planes, 0.0
        sides = [(planes.shape[axis], tile[axis]) for axis in planes.spatial]

        def shape(margins: Sequence[int]) -> list[int]:
            return [min(n, side + 2 * m) for (n, side), m in zip(sides, margins, strict=True)]

        for component, stages in self.work:
            held = 0.0
            for stage, (reach, depth) in zip(stages, margins_ahead(stages), strict=False):
                own = shape((depth, reach, reach)[-len(sides) :])
                size = math.prod(part := own[stage.by_frame :])
                kept, freed = stage.memory(part, self.wanted)
                kept, freed = kept * size, freed * size
                if stage.by_frame:
                    kept, freed = component.colours * math.prod(own), kept + freed
                most, held = max(most, held + kept + freed), held + kept
        widest = shape([self.margins[axis] for axis in planes.spatial])
        most += planes.sample_count / 2 * math.prod(widest)  # What is visible.
        itemsize = 8 if any(component.units.double for component, _ in self.work) else 4
        return math.ceil(most * itemsize) + _SMALL_BUFFERS


def make_plan(
    samples: Samples,
    layout: Layout,
    settings: Settings,
    wanted: Wanted = "result",
    marks: Marks | None = None,
    scanned: Scanned | None = None,
) -> Plan:
    """Measure an image and decide what to do with it. `marks` are the pixels to repair.

    This reads only the `regions_to_measure`, and the planes of the `scans` unless they were run.
    """
    encourage_reuse()
    span = data_range(samples.dtype, layout, settings.data_range)
    settings = replace(settings, data_range=span, repair=marks is not None)
    planes = Planes(samples.shape, layout, settings.stack)
    check_fits(planes, samples.dtype, settings, marks)
    if samples.dtype.kind == "b" or not (settings.denoises or settings.mends):
        return Plan(planes, samples.dtype, settings, (), wanted)
    work, seen = [], set[str]()
    for component, sample in measured(samples, planes, settings, marks, scanned):
        if component.defects or component.solvers:
            work.append((component, _stages(component, settings)))
        if sample and settings.sigma is None:
            seen.update(defects_in(sample))
    seen -= {
        name
        for name, mended in (("spikes", settings.despike), ("stripes", settings.destripe))
        if mended
    }
    return Plan(planes, samples.dtype, settings, tuple(work), wanted, frozenset(seen))


def measured(
    samples: Samples,
    planes: Planes,
    settings: Settings,
    marks: Marks | None = None,
    scanned: Scanned | None = None,
) -> Iterator[tuple[Component, Sample | None]]:
    """Yield every component of an image, each with its sample if it needs one."""
    if settings.mends and not scanned:
        from elastica_cli.engine.scans import scans

        scanned = {scan.key: scan.run(samples) for scan in scans(planes, settings)}
    for channel, regions in enumerate(regions_to_measure(planes, settings)):
        sample = Sample.of(planes, regions, [samples[r] for r in regions]) if regions else None
        yield from components(sample, planes, channel, settings, marks, scanned or {})


def check_fits(
    planes: Planes, dtype: np.dtype[Any], settings: Settings, marks: Marks | None
) -> None:
    """Refuse a mask or a noise profile that does not fit an image."""
    if marks:
        check_marks(marks, planes)
    if settings.noise_profile:
        from elastica_cli.noise.stored import parse_profile

        parse_profile(settings.noise_profile).check(planes, dtype)


def check_marks(marks: Marks, planes: Planes) -> None:
    """Refuse a mask that is not of the planes' size."""
    if marks.shape != planes.spatial_shape[-2:]:
        mask, plane = (
            "{1} × {0}".format(*size[-2:]) for size in (marks.shape, planes.spatial_shape)
        )
        raise SettingsError(f"the mask has {mask} pixels, but the image has {plane}")


def regions_to_measure(planes: Planes, settings: Settings) -> list[list[Region]]:
    """Return, for each index along C, the regions from which the noise is measured."""
    needed = settings.mends or (settings.denoises and (settings.automatic or settings.refine))
    count = _PATCHES_FOR_NOISE if settings.sigma is None or settings.mends else _PATCHES_FOR_DETAIL
    return [sample_regions(planes, c, count) if needed else [] for c in range(planes.channel_count)]


def margins_ahead(stages: Sequence[Stage | Reach]) -> list[tuple[int, int]]:
    """Return the reach and the depth that a tile needs before each stage, and after the last."""
    found = [(sum(stage.reach_back for stage in stages), 0)]
    for stage in reversed(stages):
        found.append((found[-1][0] + stage.reach, found[-1][1] + stage.depth))
    return found[::-1]


def widest_margins(planes: Planes, settings: Settings) -> tuple[int, ...]:
    """Return the most that `Plan.margins` can be, whatever the image holds."""
    kinds = _kinds(settings)
    halos = [
        _halo(
            mosaic, [kind.widest(planes, most_levels(planes, mosaic), settings) for kind in kinds]
        )
        for mosaic in (False, True)
    ]
    return planes.margins(*map(max, zip(*halos, strict=True)))


def check_settings(settings: Settings) -> None:
    """Raise any `SettingsError` that does not depend on the image."""
    choose_backend(settings.backend, settings.method)
    if not settings.parameters:
        return
    if settings.automatic:
        constant.automatic_parameters(settings, LAMBDAS[1], dimensions=2)
    else:
        constant.preset_parameters(settings, dimensions=2)


def _kinds(settings: Settings) -> list[type[Stage]]:
    return [_kind(name) for name, asked in STAGES.items() if not asked or asked(settings)]


@cache
def _kind(name: str) -> type[Stage]:
    return getattr(import_module(f"elastica_cli.stages.{name.lower()}"), name)


def _stages(component: Component, settings: Settings) -> tuple[Stage, ...]:
    return tuple(filter(None, (kind.plan(component, settings) for kind in _kinds(settings))))


def _halo(mosaic: bool, stages: Sequence[Stage | Reach]) -> tuple[int, int]:
    reach, depth = margins_ahead(stages)[0]
    return reach * (2 if mosaic else 1), depth
