"""A whole image, block by block."""

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.pipeline.layout import Region, Samples, WritableSamples
from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.restore import Watch, restore_tile
from elastica_cli.pipeline.statistics import Statistics
from elastica_cli.pipeline.threads import map_in_order, stoppable
from elastica_cli.pipeline.tiles import grow, shape_of, split, within
from elastica_cli.pipeline.tiling import Tiling


@dataclass(frozen=True)
class Run:
    """The denoising of `source` into `target`, whose blocks may be done in any order, anywhere."""

    source: Samples
    target: WritableSamples
    plan: Plan
    tiling: Tiling
    watch: Watch = field(default_factory=Watch)
    clean: Samples | None = None
    """For the trace's PSNR."""

    def blocks(self) -> Iterator[Region]:
        """Yield the regions to give to `restore_block`."""
        return split(self.plan.planes.whole, self.tiling.block)

    def on_threads(self) -> Statistics:
        """Do all the blocks in this process."""
        stop = threading.Event()
        progress = stoppable(self.watch.progress, stop)
        run = replace(self, watch=replace(self.watch, progress=progress))
        results = map_in_order(run.restore_block, self.blocks(), self.tiling.workers, stop)
        return sum(results, Statistics())

    def restore_block(self, block: Region) -> Statistics:
        """Read one block with its halo, denoise it, and write it."""
        planes = self.plan.planes
        outer, _ = grow(block, planes.margins(self.plan.halo), planes.shape)
        in_memory = isinstance(self.target, np.ndarray)
        out = self.target[block] if in_memory else np.empty(shape_of(block), self.target.dtype)
        statistics = restore_region(
            self.source[outer],
            outer,
            out,
            block,
            self.plan,
            self.tiling.tile,
            self.watch,
            self.clean,
        )
        if not in_memory:
            self.target[block] = out
        return statistics


def restore_region(
    samples: NDArray[Any],
    outer: Region,
    out: NDArray[Any],
    block: Region,
    plan: Plan,
    extent: Sequence[int],
    watch: Watch | None = None,
    clean: Samples | None = None,
) -> Statistics:
    """Denoise `block` of an image into `out`, tile by tile, from the `samples` of `outer`."""
    planes, total = plan.planes, Statistics()
    for core in split(block, extent):
        tile, inner = grow(core, planes.margins(plan.halo), planes.shape)
        total += restore_tile(
            planes.unpack(samples[within(tile, outer)]),
            planes.spatial_part(inner),
            planes.unpack(out[within(core, block)]),
            plan.recipes[planes.channel_of(core)],
            plan,
            watch or Watch(),
            None if clean is None else planes.unpack(clean[core]),
        )
    return total
