"""One pass of the group filter in NumPy. `native/groups.c` is its compiled twin.

Every array has the axes ([channel,] Y, X), with a `MARGIN` around the plane, and a patch is known
by the flat index of its first pixel.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field

PATCH, MEMBERS, MARGIN = 6, 32, 12
Places = NDArray[np.integer[Any]]
_WINDOW = 21, 24  # The rows and columns of candidates.
_LANES, _SKEW, _SLOTS = 8, 3, 1024
_NO_PATCH = np.float32(np.inf).view(np.int32)
_AT_ONCE = 128


def patch_sums(image: Field) -> Field:
    """Return the sum of each patch that lies inside the last two axes."""
    image = image[..., :-2, :] + image[..., 1:-1, :] + image[..., 2:, :]
    image = image[..., :-3, :] + image[..., 3:, :]
    image = image[..., :-2] + image[..., 1:-1] + image[..., 2:]
    return image[..., :-3] + image[..., 3:]


def patch_moments(image: Field, barred: Field) -> Field:
    """Return each patch's mean, and its squared distance from that plus `barred`, 0 or infinity."""
    wide = image.astype(np.float64)
    sums, squares = patch_sums(wide), patch_sums(wide**2)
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
    totals: Field,
) -> None:
    """Filter the group of each reference patch, and add to the sums and the weights in `totals`.

    `noises` holds a patch's squared noise for each channel and reference. A member's estimate is
    added at its pixels, and its weight at its first pixel only.
    """
    pixels = np.add.outer(np.arange(PATCH) * matched.shape[-1], np.arange(PATCH)).ravel()
    for start in range(0, len(references), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        members = _members(matched, moments, references[part])
        everywhere = members[..., np.newaxis] + pixels
        for c, (sums, weights) in enumerate(totals.swapaxes(0, 1)):
            x, z = pilot[c].take(everywhere), noisy[c].take(everywhere)
            estimates, weight = _filtered(x, z, noises[c, part, np.newaxis])
            np.add.at(sums.reshape(-1), everywhere, estimates * weight[..., np.newaxis])
            np.add.at(weights.reshape(-1), members, weight)


def _filtered(x: Field, z: Field, noise: Field) -> tuple[Field, Field]:
    """Return each noisy patch as the mixture of its group that would best restore the pilot's.

    With the patches as rows, less their mean, that is Z − l (X Xᵀ + l I)⁻¹ Z for the noise l.
    """
    x = x - x.mean(axis=1, keepdims=True)
    gram = x @ x.swapaxes(1, 2)
    own = np.einsum("gii->gi", gram)
    # A patch that is unlike the rest keeps most of its noise, and so counts up to 11 times less.
    weights = (own + noise) / (11 * own + noise)
    # Single precision cannot resolve a ridge below a millionth of the trace.
    own += noise + 1e-6 * own.sum(axis=1, keepdims=True)
    removed = noise[..., np.newaxis] * np.linalg.solve(gram, z - z.mean(axis=1, keepdims=True))
    return z - removed, weights


def _members(matched: Field, moments: Field, references: Places) -> Places:
    """Return patches like each reference, which is among them.

    The candidates are dealt into eight lanes, and the best four of each lane are taken. That needs
    no sorting, and does as well as the best 32. A skew spreads each straight edge over all lanes.
    """
    keys, places = _search(matched, moments, references)
    keys[places == references[:, np.newaxis]] = 0
    keys = np.pad(keys, [(0, 0), (0, -keys.shape[1] % _LANES)], constant_values=_NO_PATCH)
    lanes = (keys | np.arange(keys.shape[1])).reshape(len(keys), -1, _LANES)
    best = np.sort(lanes, axis=1)[:, : MEMBERS // _LANES].reshape(len(keys), MEMBERS)
    chosen = np.take_along_axis(places, (best % _SLOTS).clip(max=places.shape[1] - 1), axis=1)
    return np.where(best < _NO_PATCH, chosen, references[:, np.newaxis])


def _search(matched: Field, moments: Field, references: Places) -> tuple[Places, Places]:
    """Return the distances around each reference as keys that sort alike, and the places.

    A difference of the patches' means counts half, since the filter restores the means well.
    """
    (rows, columns), width = _WINDOW, matched.shape[-1]
    area = np.add.outer(np.arange(rows + PATCH - 1) * width, np.arange(columns + PATCH - 1))
    around = (references - rows // 2 * width - (columns // 2 - 1))[:, np.newaxis, np.newaxis] + area
    places, at = around[:, :rows, :columns], references[:, np.newaxis, np.newaxis]
    means, spreads = moments.reshape(2, -1)
    patch = matched.take(at + area[:PATCH, :PATCH]) - means[at]
    candidates = sliding_window_view(matched.take(around) - means[at], (PATCH, PATCH), axis=(1, 2))
    distances = spreads[places] + spreads[at] + PATCH**2 / 2 * (means[places] - means[at]) ** 2
    distances -= 2 * np.einsum("gyxij,gij->gyx", candidates, patch)
    keys = distances.view(np.int32).clip(_SLOTS) & -_SLOTS
    skew = [(0, 0), (0, 0), (0, _SKEW)]
    keys, places = np.pad(keys, skew, constant_values=_NO_PATCH), np.pad(places, skew)
    return keys.reshape(len(keys), -1), places.reshape(len(keys), -1)
