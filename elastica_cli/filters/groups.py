"""The group filter: each patch is restored as a mixture of the noisy patches that are most like it.

It follows Herbreteau and Kervrann, "Towards a unified view of unsupervised non-local methods for
image denoising: the NL-Ridge approach" (2022), and "Linear combinations of patches are unreasonably
effective for single-image denoising" (2024). Each pass removes part of the noise, and leaves a
better pilot for the next. The pilot only chooses the weights: every value comes from the input.
"""

from dataclasses import dataclass

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import widened
from elastica_cli.arrays.windows import window_sums
from elastica_cli.filters import groups_twin
from elastica_cli.filters.convolution import convolved
from elastica_cli.filters.groups_twin import Places, Rule
from elastica_cli.native import filters as native_filters
from elastica_cli.native.group_sizes import MARGIN, PATCH, WINDOW
from elastica_cli.system.threads import Progress

NOISES = (0.34, 0.53, 0.21)
"""For each pass, the variance that it assumes, as a share of the input's. From `make constants`."""
KEPT = (0.5, 0.14, 0.0)
"""For each pass, the share of what it would remove that it leaves for the next. From `make
constants`."""
TOLERANCES = (1.2, 2.0, 2.5)
"""For each pass, its `Rule.tolerance`. Less is slower, and `make constants` shows what it would
gain."""
MOST_RANK = 14
"""Likewise its `Rule.most_rank`, where more is slower."""
OVERSHOOT = 0.6
"""The next pilot goes beyond a pass's result by this share of its step. From `make constants`."""
DISTRUST = 20.0
"""See `Rule`. From `make constants`."""
GUIDANCE = 0.3
"""See `Rule`. From `make constants`."""
TAPER = 0.45
"""The weight of an estimate falls by this share from its middle to its edge. From `make
constants`."""
_REACH_A_PASS = WINDOW - 1 + PATCH - 1  # From one end of a group to the other.
_FROM_REFERENCE = WINDOW // 2 + PATCH - 1  # To the farthest pixel of its group.
REACH = len(KEPT) * _REACH_A_PASS
_GRID_SHIFTS = (0, 0), (3, 3), (1, 4)
_REFERENCES_A_CALL = 8192  # A few hundredths of a second, so that Ctrl-C is felt at once.
_PILOT_WEIGHT = (
    1e-12  # Decides only a pixel that is in no group, as one beside missing ones can be.
)


@dataclass(frozen=True)
class GroupFilter:
    """For white noise."""

    compiled: bool

    def change(
        self,
        noisy: Field,
        pilot: Field,
        variance: Field | None,
        visible: Mask | None,
        region: Region,
        needed: Region,
        progress: Progress,
    ) -> None:
        """Replace the pilot on a region by what the filter adds to it. Only `needed` will be right.

        The images have channels along their first axis, and patches are matched in the first of
        those. The noise's `variance` is 1 by default. `progress` gets shares that add up to 1.
        """
        planes = list(np.ndindex(noisy.shape[1:-2]))
        for at in planes:
            own = None if variance is None else variance[at]
            arrays = noisy[:, *at], pilot[:, *at], own, None if visible is None else visible[at]
            filtered = self._filtered(
                *arrays, region[-2:], needed[-2:], lambda done: progress(done / len(planes))
            )
            np.subtract(filtered, pilot[:, *at], out=pilot[:, *at])

    def _filtered(
        self,
        noisy: Field,
        pilot: Field,
        variance: Field | None,
        visible: Mask | None,
        region: Region,
        needed: Region,
        progress: Progress,
    ) -> Field:
        frame = np.s_[..., MARGIN:-MARGIN, MARGIN:-MARGIN]
        z, g = _padded(noisy), _padded(pilot)
        barred = np.full(z.shape[1:], np.inf, np.float32)
        corners = barred[frame][: 1 - PATCH, : 1 - PATCH]
        corners[...] = 0
        if visible is not None:
            corners[window_sums(~visible * np.float32(1), PATCH) > 0] = np.inf
        variances = None if variance is None else _padded(variance)
        taper = (1 - TAPER * np.linspace(-1, 1, PATCH) ** 2).astype(np.float32)
        totals = np.empty((2, *z.shape), np.float32)
        routines = native_filters if self.compiled and native_filters.has_groups() else groups_twin
        for i, (noise, kept) in enumerate(zip(NOISES, KEPT, strict=True)):
            # The result matters as far out as the later passes reach.
            later = (len(KEPT) - 1 - i) * _REACH_A_PASS
            part = widened(needed, [later + _FROM_REFERENCE] * 2, region)
            y, x = map(_grid, _GRID_SHIFTS[i], part, region)
            references = np.add.outer(y * z.shape[-1], x).ravel().astype(np.int32)
            references = references[barred.take(references) == 0]
            noises = np.full(len(references), noise * PATCH**2, np.float32)
            if variances is not None:
                noises *= variances.take(references + PATCH // 2 * (z.shape[-1] + 1))
            rule = Rule(taper, TOLERANCES[i], DISTRUST, GUIDANCE, int(MOST_RANK))
            matched = z[0] if i else z[0] + g[0]  # At first the input alone is too noisy to match.
            moments = routines.patch_moments(matched, barred)
            np.multiply(g, _PILOT_WEIGHT, out=totals[0])
            totals[1] = 0
            for start in range(0, len(references), _REFERENCES_A_CALL):
                batch = slice(start, start + _REFERENCES_A_CALL)
                some = references[batch]
                routines.filter_groups(matched, moments, g, z, some, noises[batch], rule, totals)
                progress(len(some) / len(references) / len(KEPT))
            for c in range(len(z)):
                _advance(z[c], g[c], totals[0, c], totals[1, c], taper, kept)
        return g[frame]


def _advance(z: Field, g: Field, sums: Field, weights: Field, taper: Field, kept: float) -> None:
    """Turn a pass's totals into the next pass's input `z` and pilot `g`, or into the result `g`."""
    # A member's weight lies at its first pixel, and this spreads it over the patch.
    weights = convolved(weights, np.r_[taper[::-1], np.zeros(PATCH - 1)])
    weights += _PILOT_WEIGHT
    result = np.divide(sums, weights, out=sums if kept else g)
    if kept:
        for image, share in ((z, kept), (g, -OVERSHOOT)):
            image -= result
            image *= share
            image += result


def _grid(shift: int, part: slice, whole: slice) -> Places:
    """Return where the patches start along an axis of a padded plane. All tiles share one grid."""
    starts = np.arange(part.start - (part.start - shift) % PATCH, part.stop, PATCH)
    return starts.clip(whole.start, whole.stop - PATCH) - whole.start + MARGIN


def _padded(image: Field) -> Field:
    """Return a single-precision copy with a margin of zeros."""
    *outer, height, width = image.shape
    padded = np.zeros((*outer, height + 2 * MARGIN, width + 2 * MARGIN), np.float32)
    padded[..., MARGIN : MARGIN + height, MARGIN : MARGIN + width] = image
    return padded
