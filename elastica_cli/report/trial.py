"""Denoising one region of an image as a whole run would, without solving the rest."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.files import Series
from elastica_cli.pipeline.layout import Region
from elastica_cli.pipeline.plan import Plan, plan_from_patches, regions_to_measure
from elastica_cli.pipeline.planes import Planes
from elastica_cli.pipeline.restore import Watch
from elastica_cli.pipeline.run import restore_region
from elastica_cli.pipeline.settings import Settings
from elastica_cli.pipeline.tiles import grow, shape_of, size_of, within
from elastica_cli.pipeline.tiling import choose_tiling

_MOST_SOLVED_WHOLE = 2**20  # Pixels; a few seconds for the slowest method.


class Planner:
    """Makes the plans of one series under many settings, reading each patch only once."""

    def __init__(self, series: Series) -> None:
        self._series = series
        self._patches: dict[tuple[tuple[int, int], ...], NDArray[Any]] = {}

    def plan(self, settings: Settings) -> Plan:
        """Return what `make_plan` would."""
        samples = self._series.samples
        planes = Planes(samples.shape, self._series.layout, settings.stack == "volume")
        patches = (list(map(self._patch, each)) for each in regions_to_measure(planes, settings))
        return plan_from_patches(planes, samples.dtype, settings, patches)

    def _patch(self, region: Region) -> NDArray[Any]:
        key = tuple((part.start, part.stop) for part in region)
        if key not in self._patches:
            self._patches[key] = self._series.samples[region]
        return self._patches[key]


def is_faithful(plan: Plan) -> bool:
    """Tell whether `try_region` gives what a whole run does, and not merely something close."""
    return plan.local or math.prod(plan.planes.spatial_shape) <= _MOST_SOLVED_WHOLE


def try_region(
    series: Series, region: Region, plan: Plan, memory: float, progress: Callable[[float], None]
) -> NDArray[Any]:
    """Return the denoised samples of a region. `progress` gets shares of the work, 1 in all."""
    planes, block = plan.planes, region
    if not plan.local and is_faithful(plan):
        block, _ = grow(region, planes.margins(max(planes.shape)), planes.shape)
    outer, _ = grow(block, planes.margins(plan.halo), planes.shape)
    out = np.empty(shape_of(block), series.samples.dtype)
    extent = choose_tiling(plan, memory=memory).tile if plan.local else out.shape
    watch = Watch(progress=lambda samples: progress(samples / size_of(block)))
    restore_region(series.samples[outer], outer, out, block, plan, extent, watch)
    return out[within(region, block)]
