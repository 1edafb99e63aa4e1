"""Denoising a Dask array into a lazy one."""

import math
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.delayed import delayed
from dask.graph_manipulation import bind
from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.pipeline.allocator import enforce_reuse
from elastica_cli.pipeline.halo import widest_halo
from elastica_cli.pipeline.layout import Layout, Region
from elastica_cli.pipeline.plan import Plan, plan_from_patches, regions_to_measure
from elastica_cli.pipeline.planes import Planes
from elastica_cli.pipeline.run import restore_region
from elastica_cli.pipeline.settings import Settings
from elastica_cli.pipeline.tiles import grow
from elastica_cli.pipeline.tiling import choose_tiling


def denoise_lazily(image: Any, layout: Layout, settings: Settings, dtype: np.dtype[Any]) -> Any:
    """Return the graph that measures the noise once, and then denoises each chunk with its halo."""
    if math.isnan(image.size):
        raise ImageError("the array's chunk sizes are unknown; call compute_chunk_sizes() first")
    planes = Planes(image.shape, layout, settings.stack == "volume")
    channels = regions_to_measure(planes, settings)
    patches = [da.stack([image[r] for r in regions]) if regions else () for regions in channels]
    plan = delayed(partial(_plan, planes, image.dtype, settings))(patches)
    if any(channels):
        # Chunks are read again once the plan is made. Otherwise all would wait for it in memory.
        image = bind(image, plan)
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
    return da.map_blocks(
        _restore_chunk, padded, plan, depth, chunks=tuple(chunks), dtype=dtype, meta=meta
    )


def _plan(planes: Planes, dtype: np.dtype[Any], settings: Settings, patches: list[Any]) -> Plan:
    return plan_from_patches(planes, dtype, settings, map(list, patches))


def _restore_chunk(
    samples: NDArray[Any], plan: Plan, depth: dict[int, int], block_info: Any = None
) -> NDArray[Any]:
    enforce_reuse()
    info = block_info[None]
    block: Region = tuple(slice(*ends) for ends in info["array-location"])
    outer, _ = grow(block, list(depth.values()), plan.planes.shape)
    out = np.empty(info["chunk-shape"], info["dtype"])
    restore_region(samples, outer, out, block, plan, choose_tiling(plan).tile)
    return out
