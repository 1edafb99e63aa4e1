"""Denoising a Dask array into a lazy one."""

from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from numpy.typing import NDArray

from elastica_cli.pipeline.layout import Layout, Region
from elastica_cli.pipeline.plan import Plan, plan_from_patches, regions_to_measure, widest_halo
from elastica_cli.pipeline.planes import Planes
from elastica_cli.pipeline.run import restore_region
from elastica_cli.pipeline.settings import Settings
from elastica_cli.pipeline.tiling import choose_tiling


def denoise_lazily(image: Any, layout: Layout, settings: Settings, dtype: np.dtype[Any]) -> Any:
    """Return the graph that measures the noise once, and then denoises each chunk with its halo."""
    planes = Planes(image.shape, layout, settings.stack == "volume")
    patches = [[image[r] for r in regions] for regions in regions_to_measure(planes, settings)]
    plan = dask.delayed(plan_from_patches)(planes, image.dtype, settings, patches)
    halo = widest_halo(settings, planes)
    margins = planes.margins(halo or 0)
    chunks = []
    for axis, (lengths, margin) in enumerate(zip(image.chunks, margins, strict=True)):
        together = axis == planes.sample_axis or (halo is None and axis in planes.spatial)
        if together or sum(lengths) <= margin:
            chunks.append((sum(lengths),))
        else:
            chunks.append(ensure_minimum_chunksize(margin, lengths))
    depth = {axis: margin * (len(chunks[axis]) > 1) for axis, margin in enumerate(margins)}
    padded = overlap(image.rechunk(tuple(chunks)), depth, "none")
    meta = np.empty((0,) * image.ndim, dtype)
    return da.map_blocks(_restore_chunk, padded, plan, depth, chunks=tuple(chunks), meta=meta)


def _restore_chunk(
    samples: NDArray[Any], plan: Plan, depth: dict[int, int], block_info: Any = None
) -> NDArray[Any]:
    info = block_info[None]
    block: Region = tuple(slice(*ends) for ends in info["array-location"])
    outer = tuple(
        slice(max(0, part.start - depth[axis]), part.stop + depth[axis])
        for axis, part in enumerate(block)
    )
    out = np.empty(info["chunk-shape"], info["dtype"])
    restore_region(samples, outer, out, block, plan, choose_tiling(plan).tile)
    return out
