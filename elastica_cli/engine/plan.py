"""All that is decided once for a whole image, so that every tile is treated alike."""

import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.values import data_range
from elastica_cli.defects.hints import defects_in
from elastica_cli.defects.marks import Marks
from elastica_cli.dosing import constant
from elastica_cli.engine.chain import FOR_A_BAND, floats_needed, kinds, margins_ahead, stages_for
from elastica_cli.engine.components import Scanned, components, most_levels
from elastica_cli.errors import SettingsError
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.stages.contract import Component, Reach, Stage, Wanted
from elastica_cli.stages.solve import Solve
from elastica_cli.system.allocator import encourage_reuse

if TYPE_CHECKING:
    from elastica_cli.engine.bands.run import Run
    from elastica_cli.engine.comparing import Comparison

_PATCHES_FOR_NOISE, _PATCHES_FOR_DETAIL = 64, 16
_PATCHES_OF_ALL_SAMPLES = 4096  # A pixel with very many gets fewer patches.
_SMALL_BUFFERS = 2**20  # In bytes.
_FAINT_LAMBDA = 300.0  # Steps that are unstable even for so faint a dose are refused at once.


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
    gains: frozenset[str] = frozenset()
    """The stack modes that would clearly remove more noise, if planes are treated apart."""
    runs: tuple["Run", ...] = ()
    """The bands that are denoised together. Their stages in `work` only prepare them."""
    spared: tuple[Component, ...] = ()
    """The components that are copied since their noise is too doubtful to remove."""
    tile: tuple[int, ...] = ()
    """The shape that is solved at a time. `tiling.tiled` sets this and the next three."""
    section: tuple[int, ...] = ()
    """The shape, of one or more tiles, that is read and written at a time."""
    worker_bytes: int = 0
    """The most memory that the work on one section takes."""
    widest_halo: int = sys.maxsize
    """Twice that in depth. It is set only if exact tiles of a stack would not fit the memory."""

    @property
    def components(self) -> list[Component]:
        """Those that are treated or spared, in the order of their channels."""
        found = (*(component for component, _ in self.work), *self.spared)
        return sorted(found, key=lambda each: (each.channel, each.samples.start))

    @cached_property
    def margins(self) -> tuple[int, ...]:
        """The halo that a tile needs along each axis."""
        halos = [_halo(bool(component.site), stages) for component, stages in self.work]
        for run in self.runs:
            bands, joint = [self.work[n] for n in {n for n, _ in run.keys}], run.halo
            halos += [_halo(bool(band.site), (*stages, joint)) for band, stages in bands]
        return self.planes.margins(*self._cut(*map(max, zip(*halos or [(0, 0)], strict=True))))

    def _cut(self, reach: int, depth: int) -> tuple[int, int]:
        return min(reach, self.widest_halo), min(depth, self.widest_halo // 2)

    @cached_property
    def by_channel(self) -> dict[int, list[int]]:
        """The indices in `work`, for each index along C."""
        found: dict[int, list[int]] = {}
        for number, (component, _) in enumerate(self.work):
            found.setdefault(component.channel, []).append(number)
        return found

    @property
    def local(self) -> bool:
        """Whether tiles can be solved apart."""
        return self.settings.local or not self.parameters

    @property
    def parameters(self) -> list[Parameters]:
        """Those of every solve."""
        chains = (*self.work, *(bundle for run in self.runs for bundle in run.bundles))
        solves = (stage for _, stages in chains for stage in stages if isinstance(stage, Solve))
        return [k for solve in solves for k in solve.parameters]

    def tile_bytes(self, tile: Sequence[int]) -> int:
        """Return the most memory that a tile of this shape takes, its halo included."""
        planes = self.planes
        sides = [(planes.shape[axis], tile[axis]) for axis in planes.spatial]

        def shape(reach: int, depth: int) -> list[int]:
            reach, depth = self._cut(reach, depth)
            margins = (depth, reach, reach)[-len(sides) :]
            return [min(n, side + 2 * m) for (n, side), m in zip(sides, margins, strict=True)]

        needs = [floats_needed(stages, c.colours, shape, self.wanted)[1] for c, stages in self.work]
        for run in self.runs:
            chains = [self.work[number][1] for number, _ in run.keys]
            needs.append(run.floats_needed(chains, shape, self.wanted))
        widest = math.prod(shape(self.margins[planes.spatial[-1]], self.margins[planes.spatial[0]]))
        most = max(needs, default=0) + planes.sample_count / 2 * widest  # With what is visible.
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
    work, spared, seen = [], [], set[str]()
    scanned = scanned or _scanned(samples, planes, settings)
    comparison = _comparison(samples, planes, settings, marks, scanned)
    for component, sample in _measured(samples, planes, settings, marks, scanned, comparison):
        if component.defects or component.solvers:
            work.append((component, stages_for(component, settings)))
        elif component.noise and settings.denoises:
            spared.append(component)
        if sample and settings.sigma is None:
            seen.update(defects_in(sample))
    seen -= {
        name
        for name, mended in (("spikes", settings.despike), ("stripes", settings.destripe))
        if mended
    }
    runs: list[Run] = []
    if comparison and planes.band_axis is not None:
        from elastica_cli.engine.bands.planning import plan_runs

        runs = plan_runs([component for component, _ in work], comparison, settings)
        for number in {number for run in runs for number, _ in run.keys}:
            work[number] = (
                (component := work[number][0]),
                stages_for(component, settings, FOR_A_BAND),
            )
    gains = frozenset(comparison.gains if comparison else ())
    findings = frozenset(seen), gains, tuple(runs), tuple(spared)
    return Plan(planes, samples.dtype, settings, tuple(work), wanted, *findings)


def measured(
    samples: Samples, planes: Planes, settings: Settings, marks: Marks | None = None
) -> Iterator[Component]:
    """Yield every component of an image."""
    scanned = _scanned(samples, planes, settings)
    comparison = _comparison(samples, planes, settings, marks, scanned)
    return (each for each, _ in _measured(samples, planes, settings, marks, scanned, comparison))


def _measured(
    samples: Samples,
    planes: Planes,
    settings: Settings,
    marks: Marks | None,
    scanned: Scanned,
    comparison: "Comparison | None",
) -> Iterator[tuple[Component, Sample | None]]:
    """Yield every component, each with its sample if it needs one."""
    for channel, regions in enumerate(patches_to_measure(planes, settings)):
        sample = Sample.of(planes, regions, [samples[r] for r in regions]) if regions else None
        yield from components(sample, planes, channel, settings, marks, scanned, comparison)


def _scanned(samples: Samples, planes: Planes, settings: Settings) -> Scanned:
    if not settings.mends:
        return {}
    from elastica_cli.engine.scans import scans

    return {scan.key: scan.run(samples) for scan in scans(planes, settings)}


def _compares(planes: Planes, settings: Settings) -> bool:
    return planes.repeat_axis is not None and settings.automatic and settings.denoises


def _comparison(
    samples: Samples, planes: Planes, settings: Settings, marks: Marks | None, scanned: Scanned
) -> "Comparison | None":
    if not _compares(planes, settings):
        return None
    from elastica_cli.engine.comparing import Comparison

    return Comparison(samples, planes, settings, partial(_mended, settings, marks, scanned))


def _mended(
    settings: Settings, marks: Marks | None, scanned: Scanned, component: Component, sample: Sample
) -> Sample:
    if marks:
        areas = map(component.in_image, sample.areas())
        sample = replace(sample, shown=sample.shown & ~np.array([marks.at(*at) for at in areas]))
    if not (settings.despike or settings.destripe):
        return sample
    from elastica_cli.engine.mending import mended

    return mended(component, sample, settings, scanned)[1]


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
    """Return all regions that are measured, in lists of one shape: the patches, and any columns."""
    patches = patches_to_measure(planes, settings)
    if not _compares(planes, settings):
        return patches
    from elastica_cli.engine.comparing import regions_to_compare

    return [*patches, *regions_to_compare(planes)]


def patches_to_measure(planes: Planes, settings: Settings) -> list[list[Region]]:
    """Return, for each index along C, the regions of single planes in which noise is measured."""
    needed = settings.mends or (settings.denoises and (settings.automatic or settings.refine))
    count = _PATCHES_FOR_NOISE if settings.sigma is None or settings.mends else _PATCHES_FOR_DETAIL
    count = min(count, max(_PATCHES_FOR_DETAIL, _PATCHES_OF_ALL_SAMPLES // planes.sample_count))
    return [sample_regions(planes, c, count) if needed else [] for c in range(planes.channel_count)]


def widest_margins(planes: Planes, settings: Settings) -> tuple[int, ...]:
    """Return the most that `Plan.margins` can be, whatever the image holds."""
    more = []
    if planes.band_axis is not None:
        from elastica_cli.filters.bands import REACH

        more = [Reach(REACH)]
    halos = []
    for mosaic in (False, True):
        reaches = [kind.widest(planes, most_levels(mosaic), settings) for kind in kinds(settings)]
        halos.append(_halo(mosaic, reaches + more))
    return planes.margins(*map(max, zip(*halos, strict=True)))


def check_settings(settings: Settings) -> None:
    """Raise any `SettingsError` that does not depend on the image."""
    choose_backend(settings.backend, settings.method)
    if not settings.parameters:
        return
    if settings.automatic:
        constant.automatic_parameters(settings, _FAINT_LAMBDA, dimensions=2)
    else:
        constant.preset_parameters(settings, dimensions=2)


def _halo(mosaic: bool, stages: Sequence[Stage | Reach]) -> tuple[int, int]:
    reach, depth = margins_ahead(stages)[0]
    return reach * (2 if mosaic else 1), depth
