"""One pass of the group filter in NumPy. `native/groups.c` is its compiled twin.

Every array has the axes ([channel,] Y, X), with a `MARGIN` around the plane, and a patch is known
by the flat index of its first pixel.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.windows import window_sums
from elastica_cli.native.group_sizes import LENT, MEMBERS, PATCH, SKEW, SLOTS, VECTOR, WINDOW

Places = NDArray[np.integer[Any]]
_NO_PATCH = np.float32(np.inf).view(np.int32)
_AT_ONCE = 128


class Rule(NamedTuple):
    """How a group is filtered, and how its estimates are weighted."""

    taper: Field
    """The weights of a patch's rows, and of its columns."""
    tolerance: float
    """The factorisation ends once the trace of its remainder is below so many times the noise."""
    distrust: float
    """A member that keeps all of its own noise counts 1 + this many times less."""
    guidance: float
    """Colour changes where brightness does, even if its pilot is too smooth to show that. So the
    other channels also get the first channel's strongest patterns, at this share of their size."""
    most_rank: int


def patch_moments(image: Field, barred: Field) -> Field:
    """Return each patch's mean, and its squared distance from that plus `barred`, 0 or infinity."""
    wide = image.astype(np.float64)
    sums, squares = window_sums(wide, PATCH), window_sums(wide**2, PATCH)
    moments = np.zeros((2, *image.shape), np.float32)
    moments[..., : 1 - PATCH, : 1 - PATCH] = sums / PATCH**2, squares - sums**2 / PATCH**2
    moments[1] += barred
    return moments


def filter_groups(
    matched: Field,
    moments: Field,
    pilot: Field,
    noisy: Field,
    references: Places,
    noises: Field,
    rule: Rule,
    totals: Field,
) -> None:
    """Filter the group of each reference patch, and add to the sums and the weights in `totals`.

    `noises` holds the noise's variance, summed over a patch, for each reference. A member's
    estimate is added at its pixels, and its weight at its first pixel only.
    """
    pixels = np.add.outer(np.arange(PATCH) * matched.shape[-1], np.arange(PATCH)).ravel()
    for start in range(0, len(references), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        members = _members(matched, moments, references[part])
        everywhere = members[..., np.newaxis] + pixels
        noise, lent = noises[part, np.newaxis], np.zeros((len(members), MEMBERS, 0), np.float32)
        for c, (sums, weights) in enumerate(totals.swapaxes(0, 1)):
            most_rank = rule.most_rank - (LENT if c else 0)
            factor, d = _factorised(pilot[c].take(everywhere), noise, rule.tolerance, most_rank)
            estimates, own_noise = _filtered(
                noisy[c].take(everywhere), np.dstack([lent, factor]), d, noise
            )
            if c == 0:
                lent = rule.guidance * factor[..., :LENT]
            weight = 1 / (1 + rule.distrust * own_noise)
            estimates *= np.outer(rule.taper, rule.taper).ravel()
            np.add.at(sums.reshape(-1), everywhere, estimates * weight[..., np.newaxis])
            np.add.at(weights.reshape(-1), members, weight)


def _factorised(x: Field, noise: Field, tolerance: float, most_rank: int) -> tuple[Field, Field]:
    """Return L and the diagonal D, with X Xᵀ ≈ L Lᵀ + D, by a pivoted Cholesky that stops early.

    X has the pilot's patches as rows, less their mean. They vary in few ways, and in a flat area in
    none, so the kernel solves this system in a small part of the time that the full one takes.
    """
    x = x - x.mean(axis=1, keepdims=True)
    rest, groups = x @ x.swapaxes(1, 2), np.arange(len(x))
    d = np.einsum("gii->gi", rest)
    # Single precision cannot resolve less than a millionth of the trace.
    rounding = 1e-6 * (d.sum(axis=1, keepdims=True) + noise)
    factor = np.zeros((len(x), MEMBERS, max(0, most_rank + most_rank % 2)), x.dtype)
    for k in range(factor.shape[2]):
        if k % 2 == 0:  # The kernel takes the columns in pairs.
            goes_on = d.clip(0).sum(axis=1, keepdims=True) > tolerance * (noise + rounding)
        pivot = d.argmax(axis=1)
        size = d[groups, pivot, np.newaxis].clip(0) + rounding
        factor[..., k] = column = goes_on * rest[groups, pivot] / np.sqrt(size)
        rest -= column[:, :, np.newaxis] * column[:, np.newaxis]
    return factor, d.clip(0) + rounding


def _filtered(z: Field, factor: Field, d: Field, noise: Field) -> tuple[Field, Field]:
    """Return each noisy patch as the mixture of its group that would best restore the pilot's.

    With the patches as rows, less their mean, that is Z − noise (L Lᵀ + D + noise I)⁻¹ Z. Also
    return the diagonal of that mixture, which is the share of its own noise that a member keeps.
    """
    system = np.matmul(factor, factor.swapaxes(1, 2), dtype=np.float64)
    np.einsum("gii->gi", system)[...] += d + noise
    inverse = np.linalg.inv(system)
    removed = noise[..., np.newaxis] * inverse @ (z - z.mean(axis=1, keepdims=True))
    return z - removed, 1 - noise * np.einsum("gii->gi", inverse)


def _members(matched: Field, moments: Field, references: Places) -> Places:
    """Return patches like each reference, which is among them.

    The candidates are dealt into eight lanes, and the best four of each lane are taken. That needs
    no sorting, and does as well as the best 32. A skew spreads each straight edge over all lanes.
    """
    keys, places = _search(matched, moments, references)
    keys[places == references[:, np.newaxis]] = 0
    keys = np.pad(keys, [(0, 0), (0, -keys.shape[1] % VECTOR)], constant_values=_NO_PATCH)
    lanes = (keys | np.arange(keys.shape[1])).reshape(len(keys), -1, VECTOR)
    best = np.sort(lanes, axis=1)[:, : MEMBERS // VECTOR].reshape(len(keys), MEMBERS)
    chosen = np.take_along_axis(places, (best % SLOTS).clip(max=places.shape[1] - 1), axis=1)
    return np.where(best < _NO_PATCH, chosen, references[:, np.newaxis])


def _search(matched: Field, moments: Field, references: Places) -> tuple[Places, Places]:
    """Return the distances around each reference as sort keys, and the candidates' places.

    A key is the float's bits, with the lowest cleared to make room for the candidate's index.
    A difference of the patches' means counts half, since the filter restores the means well.
    """
    width, side = matched.shape[-1], np.arange(WINDOW + PATCH - 1)
    area = np.add.outer(side * width, side)
    around = (references - (WINDOW // 2 - 1) * (width + 1))[:, np.newaxis, np.newaxis] + area
    places, at = around[:, :WINDOW, :WINDOW], references[:, np.newaxis, np.newaxis]
    means, spreads = moments.reshape(2, -1)
    patch = matched.take(at + area[:PATCH, :PATCH]) - means[at]
    candidates = sliding_window_view(matched.take(around) - means[at], (PATCH, PATCH), axis=(1, 2))
    distances = spreads[places] + spreads[at] + PATCH**2 / 2 * (means[places] - means[at]) ** 2
    distances -= 2 * np.einsum("gyxij,gij->gyx", candidates, patch)
    keys = distances.view(np.int32).clip(SLOTS) & -SLOTS
    skew = [(0, 0), (0, 0), (0, SKEW)]
    keys, places = np.pad(keys, skew, constant_values=_NO_PATCH), np.pad(places, skew)
    return keys.reshape(len(keys), -1), places.reshape(len(keys), -1)
