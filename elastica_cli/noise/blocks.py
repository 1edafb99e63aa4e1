"""Small square blocks from all over an image, and their energy by spatial frequency."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.planes import Planes

SIDE = 8
_PATCH = 32
_BATCH = 64
_GOLDEN = (math.sqrt(5) - 1) / 2

_INDEX = np.arange(SIDE)
DCT = np.cos(np.pi * np.outer(_INDEX, _INDEX + 0.5) / SIDE) * np.sqrt(2 / SIDE)
"""The orthonormal DCT-II, as a matrix."""
DCT[0] /= np.sqrt(2)

BAND = np.digitize(np.add.outer(_INDEX, _INDEX), (2, 3, 5, 7, 10))
"""Each DCT coefficient's band of frequencies, from 0 (coarse) to 5 (fine)."""
_MEMBERS = (BAND.reshape(-1, 1) == np.arange(6)).astype(np.float32)
_MEMBERS[0] = 0  # The block's mean is in no band.
BAND_SIZES = _MEMBERS.sum(axis=0)
_BAND_MEANS = _MEMBERS / BAND_SIZES
_TRANSFORM = np.kron(DCT, DCT).T.astype(np.float32)


def sample_regions(planes: Planes, channel: int, blocks: int) -> list[Region]:
    """Return tiles, spread evenly over a channel's planes, that hold about so many blocks."""
    y, x = planes.spatial[-2:]
    # JPEG empties the flat blocks of its own grid, so ours lies halfway between.
    top, left = (SIDE // 2 * (planes.shape[axis] >= 2 * _PATCH) for axis in (y, x))
    height, width = rows, columns = planes.shape[y] - top, planes.shape[x] - left
    others = [
        axis
        for axis in range(len(planes.shape))
        if axis not in (y, x, planes.sample_axis, planes.channel_axis)
    ]
    counts = [planes.shape[axis] for axis in others]
    if math.prod(counts) * height * width > blocks * SIDE**2:
        tall = min(height, max(_PATCH, _PATCH**2 // width))
        height, width = tall, min(width, _PATCH**2 // min(tall, _PATCH))
    counts += [rows // height, columns // width]
    total = math.prod(counts)
    wanted = min(total, math.ceil(blocks * SIDE**2 / (height * width)))
    # One patch from each stretch of the image, at a place within it that never falls into step
    # with the rows or the planes.
    edges = np.arange(wanted + 1) * total // wanted
    chosen = edges[:-1] + (np.arange(wanted) * _GOLDEN % 1 * np.diff(edges)).astype(int)
    slices = [[part] * wanted for part in planes.whole]
    if planes.channel_axis is not None:
        slices[planes.channel_axis] = [slice(channel, channel + 1)] * wanted
    steps = [*((axis, 0, 1) for axis in others), (y, top, height), (x, left, width)]
    for indices, (axis, first, length) in zip(np.unravel_index(chosen, counts), steps, strict=True):
        slices[axis] = [slice(at, at + length) for at in (first + indices * length).tolist()]
    return list(zip(*slices, strict=True))


def cut_blocks(patches: NDArray[Any]) -> NDArray[Any]:
    """Cut patches with the axes (S, patch, Y, X) into blocks with the axes (S, block, Y, X)."""
    count, patch_count, height, width = patches.shape
    rows, columns = height // SIDE, width // SIDE
    grid = patches[..., : rows * SIDE, : columns * SIDE]
    grid = grid.reshape(count, patch_count * rows, SIDE, columns, SIDE)
    return grid.swapaxes(2, 3).reshape(count, patch_count * rows * columns, SIDE, SIDE)


def band_powers(blocks: Field) -> Field:
    """Return the mean squared DCT coefficient in each band, for each block."""
    rows = blocks.reshape(-1, SIDE**2)
    powers = np.empty((len(rows), len(BAND_SIZES)), np.float32)
    # Products this small stay on one thread in BLAS, whose pool would compete with ours.
    for start in range(0, len(rows), _BATCH):
        batch = slice(start, start + _BATCH)
        np.matmul(np.square(rows[batch] @ _TRANSFORM), _BAND_MEANS, out=powers[batch])
    return powers.reshape(*blocks.shape[:-2], len(BAND_SIZES))
