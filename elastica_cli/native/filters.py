"""The compiled filters, each with the arguments of its NumPy twin."""

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.native import LANES, _native, aligned, instruction_set, stride


def shrink_blocks(
    noisy: Field,
    guide: Field | None,
    levels: Field,
    factors: Field | None,
    top: int = 0,
    step: int = 1,
) -> Field:
    """Return what `filters.dct.shrink_blocks` does, for contiguous single-precision arrays."""
    work = aligned((_native.SHRINKAGE_ROWS, stride(noisy.shape[1] + 2 * LANES)), np.float32)
    totals = np.zeros((2, *noisy.shape), np.float32)
    _native.shrink_blocks(instruction_set(), work, noisy, guide, levels, factors, totals, top, step)
    return totals


def has_groups() -> bool:
    """Return whether the kernel has the group filter, which takes GCC or Clang to build."""
    return hasattr(_native, "filter_groups")


def patch_moments(depth: int, image: Field, barred: Field) -> Field:
    """Return what `filters.groups_twin.patch_moments` does."""
    moments = np.zeros((2, *image.shape), np.float32)
    _native.patch_moments(instruction_set(), depth, image, barred, moments)
    return moments


def filter_groups(*arguments: object) -> None:
    """Do what `filters.groups_twin.filter_groups` does."""
    _native.filter_groups(instruction_set(), *arguments)


def resize(values: Field, shape: tuple[int, ...], doubles: bool, top: int, left: int) -> Field:
    """Return what `filters.pyramid` halves or doubles from single-precision rows without gaps."""
    out = np.empty((*values.shape[:-2], *shape), np.float32)
    if not (doubles or top or values.shape[-2] % 2) and values.flags.c_contiguous:
        # Pairs of rows never span two planes, so all can be halved as one.
        tall = values.reshape(-1, values.shape[-1])
        _native.resize(instruction_set(), tall, out.reshape(-1, shape[1]), False, 0, left)
        return out
    for plane in np.ndindex(values.shape[:-2]):
        _native.resize(instruction_set(), values[plane], out[plane], doubles, top, left)
    return out


def convolve(image: Field, taps: Field) -> Field:
    """Return what `filters.convolution` does, for single-precision rows without gaps."""
    out, taps = np.empty(image.shape, np.float32), np.ascontiguousarray(taps, np.float32)
    for plane in np.ndindex(image.shape[:-2]):
        _native.convolve(instruction_set(), image[plane], taps, out[plane])
    return out


def score_bands(rest: Field, precisions: Field, top: int, left: int) -> Field:
    """Return what `filters.bands.score_bands` does, for contiguous single-precision arrays."""
    scores = np.zeros((2, 2, *rest.shape[1:]), np.float32)
    _native.score_bands(instruction_set(), rest, precisions, scores, top, left)
    return scores
