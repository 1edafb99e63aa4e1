"""A Wiener filter on every 8 × 8 DCT block, which brings back texture.

The elastica result is good at edges and a DCT threshold at texture. A blend of the two tells the
filter which of the noisy image's coefficients hold signal. Nothing is added that is not in it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.windows import window_sums
from elastica_cli.native import filters as native_filters
from elastica_cli.noise.blocks import DCT, SIDE, dct_matrix

_DCT = DCT.astype(np.float32)
REACH = 2 * SIDE  # Each pass adds a row of blocks at the edge of a tile, which the image may lack.
THRESHOLD = 2.7
"""In standard deviations. From `make constants`."""
_TINY = 1e-30
_LEAST_FACTOR = 0.05  # On the variance along Z, whose correlations are not measured more finely.
ELASTICA_IN_GUIDE = 0.4
"""From `make constants`."""


def wiener(
    noisy: Field,
    pilot: Field,
    variances: Field,
    variance: Field | None,
    visible: Mask | None,
    compiled: bool,
    top: int = 0,
    steps: tuple[int, int] = (1, 1),
    keeps_means: bool = True,
) -> Field:
    """Filter each plane. The noise of a block is `variances` times the `variance` at its centre.

    The planes start at row `top` of the image. `steps` are the distances between the rows of
    blocks, for the threshold and for the Wiener gain.
    """
    factors = None if variance is None else variance[..., 4:-3, 4:-3]
    if visible is not None:
        whole = window_sums(np.float32(1) * ~visible, SIDE) == 0
        factors = whole * (np.float32(1) if factors is None else factors)
    variances = variances.astype(np.float32)
    variances[0, 0] *= not keeps_means
    result, routine = (
        np.empty_like(pilot),
        native_filters.shrink_blocks if compiled else shrink_blocks,
    )
    for plane in np.ndindex(noisy.shape[:-2]):
        f = np.ascontiguousarray(noisy[plane], np.float32)
        u = pilot[plane].astype(np.float32, copy=False)
        each = None if factors is None else np.ascontiguousarray(factors[plane])
        guide = _means(routine(f, None, THRESHOLD**2 * variances, each, top, steps[0]), u)
        guide += ELASTICA_IN_GUIDE * (u - guide)
        result[plane] = _means(routine(f, guide, variances, each, top, steps[1]), u)
    return result


def wiener_in_depth(
    noisy: Field,
    pilot: Field,
    variances: Field,
    variance: Field | None,
    visible: Mask | None,
    compiled: bool,
    corner: tuple[int, int],
    steps: tuple[int, int],
    correlations: Field,
) -> Field:
    """Filter a volume in blocks that are as deep as the matrix of its noise's `correlations`.

    The transform is separable. So each slab of planes is transformed along Z, and each plane of
    coefficients goes through `wiener`. Slabs overlap by half, on a grid that is fixed to the image,
    in which the volume starts at the plane and the row of `corner`.
    """
    depth, (first, top) = len(correlations), corner
    transform = dct_matrix(depth).astype(np.float32)
    factors = np.einsum("ki,ij,kj->k", transform, correlations, transform).clip(_LEAST_FACTOR)
    sums, weights = np.zeros_like(pilot), np.zeros((len(pilot), 1, 1), np.float32)
    last, step = len(noisy) - depth, depth // 2
    for z in sorted({0, *range(-first % step, last, step), last}):
        slab = slice(z, z + depth)
        f, u = (np.tensordot(transform, each[slab], 1) for each in (noisy, pilot))
        local = None if variance is None else variance[slab].mean(axis=0)
        seen = None if visible is None else np.asarray(visible[slab].all(axis=0))
        for k, factor in enumerate(factors.tolist()):
            u[k] = wiener(f[k], u[k], factor * variances, local, seen, compiled, top, steps, not k)
        sums[slab] += np.tensordot(transform.T, u, 1)
        weights[slab] += 1
    return np.divide(sums, weights, out=sums)


def _means(totals: Field, fallback: Field) -> Field:
    sums, weights = totals
    if weights.min() > 0:
        return np.divide(sums, weights, out=sums)
    return np.divide(sums, weights, out=fallback.copy(), where=weights > 0)


def shrink_blocks(
    noisy: Field,
    guide: Field | None,
    levels: Field,
    factors: Field | None,
    top: int = 0,
    step: int = 1,
) -> Field:
    """Return, for each pixel, the weighted sum of its blocks' estimates and the sum of the weights.

    Without a `guide`, a coefficient is kept if its power exceeds its entry in `levels`. With one,
    it gets the gain g⁴ / (g⁴ + level²) from the guide's coefficient g. That is Wiener's, but
    steeper, because a faint g is mostly the guide's own error. `factors` scale the levels for each
    block, and 0 leaves it out. A block's weight is 1 / (1 + Σ gain²), squared if there is a guide.

    Blocks start on every `step`th row of the image, in which the array starts at row `top`, and on
    the array's first and last row of blocks.
    """
    height, width = noisy.shape
    totals = np.zeros((2, height, width), np.float32)
    for y in sorted({0, *range(-top % step, height - SIDE, step), height - SIDE}):
        coefficients = _transform(noisy[y : y + SIDE])
        factor = np.ones(1, np.float32) if factors is None else factors[y]
        noise = levels * factor.reshape(-1, 1, 1)
        gain: Field
        if guide is None:
            gain = (coefficients**2 > noise + _TINY).astype(np.float32)
        else:
            power = _transform(guide[y : y + SIDE]) ** 2
            gain = power**2 / (power**2 + (noise**2 + _TINY))
        weight = (factor > 0) / (1 + (gain**2).sum(axis=(1, 2))) ** (1 if guide is None else 2)
        pixels = _DCT.T @ (gain * coefficients) @ _DCT
        for x in range(SIDE):
            sums, weights = totals[:, y : y + SIDE, x : x + len(weight)]
            sums += pixels[:, :, x].T * weight
            weights += weight
    return totals


def _transform(strip: Field) -> Field:
    """Return the DCT of each block along a strip, with the axes (block, Y, X)."""
    return _DCT @ sliding_window_view(strip, (SIDE, SIDE))[0] @ _DCT.T
