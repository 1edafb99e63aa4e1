"""The group filter: each patch is restored as a mixture of the noisy patches that are most like it.

It follows Herbreteau and Kervrann, "Towards a unified view of unsupervised non-local methods for
image denoising: the NL-Ridge approach" (2022), and "Linear combinations of patches are unreasonably
effective for single-image denoising" (2024). Each pass removes part of the noise, and leaves a
better pilot for the next. The pilot only chooses the weights: every value comes from the input.
"""

from dataclasses import dataclass

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.filters import groups_twin
from elastica_cli.filters.groups_twin import MARGIN, PATCH, Places, patch_sums
from elastica_cli.filters.pyramid import widened
from elastica_cli.native import filters as native_filters
from elastica_cli.system.threads import Progress

NOISES = (0.9, 0.42, 0.2, 0.09)
"""For each pass, the variance that it assumes, as a share of the input's. From `make fit`."""
KEPT = (0.55, 0.51, 0.36, 0.0)
"""For each pass, the share of what it would remove that it leaves for the next. From `make fit`."""
_REACH_A_PASS = 2 * MARGIN - 1 + PATCH - 1  # From one end of a group to the other.
REACH = len(KEPT) * _REACH_A_PASS
_GRID_SHIFTS = (0, 0), (3, 3), (1, 4), (4, 1)
_REFERENCES_A_CALL = 8192  # A few hundredths of a second, so that Ctrl-C is felt at once.


@dataclass(frozen=True)
class GroupFilter:
    """For white noise."""

    compiled: bool
    noises: tuple[float, ...] = NOISES
    kept: tuple[float, ...] = KEPT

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
        frame = np.s_[..., MARGIN : -MARGIN - 2, MARGIN : -MARGIN - 2]
        z, g = _padded(noisy), _padded(pilot)
        barred = np.full(z.shape[1:], np.inf, np.float32)
        corners = barred[frame][..., : 1 - PATCH, : 1 - PATCH]
        corners[...] = (
            0 if visible is None else np.where(patch_sums(~visible * np.float32(1)), np.inf, 0)
        )
        variances = None if variance is None else _padded(variance)
        totals = np.empty((2, *z.shape), np.float32)
        compiled = self.compiled and native_filters.has_groups()
        for i, (noise, kept) in enumerate(zip(self.noises, self.kept, strict=True)):
            # The result matters as far out as the later passes reach.
            part = widened(needed, REACH - i * _REACH_A_PASS, 0, region)
            y, x = map(_grid, _GRID_SHIFTS[i], part, region)
            references = np.add.outer(y * z.shape[-1], x).ravel().astype(np.int32)
            references = references[barred.take(references) == 0]
            noises = np.full((len(z), len(references)), noise * PATCH**2, np.float32)
            if variances is not None:
                noises *= variances.take(references + PATCH // 2 * (z.shape[-1] + 1))
            matched = z[0] if i else (z[0] + g[0]) / 2
            moments = (native_filters if compiled else groups_twin).patch_moments(matched, barred)
            totals.fill(0)
            for start in range(0, len(references), _REFERENCES_A_CALL):
                batch = slice(start, start + _REFERENCES_A_CALL)
                some = references[batch], np.ascontiguousarray(noises[:, batch])
                (native_filters if compiled else groups_twin).filter_groups(
                    matched, moments, g, z, *some, totals
                )
                progress(len(some[0]) / len(references) / len(self.kept))
            inside = np.s_[..., PATCH - 1 :, PATCH - 1 :]
            weights = patch_sums(totals[1])
            # A pixel beside missing ones may be in no group, and then keeps its pilot.
            np.divide(totals[0][inside], weights, out=g[inside], where=weights > 0)
            if kept:
                z -= g
                z *= kept
                z += g
        return g[frame]


def _grid(shift: int, part: slice, whole: slice) -> Places:
    """Return where the patches start along an axis of a padded plane. All tiles share one grid."""
    starts = np.arange(part.start - (part.start - shift) % PATCH, part.stop, PATCH)
    return starts.clip(whole.start, whole.stop - PATCH) - whole.start + MARGIN


def _padded(image: Field) -> Field:
    """Return a single-precision copy with a margin, and two more pixels for vectors to run into."""
    *outer, height, width = image.shape
    padded = np.zeros((*outer, height + 2 * MARGIN + 2, width + 2 * MARGIN + 2), np.float32)
    padded[..., MARGIN : MARGIN + height, MARGIN : MARGIN + width] = image
    return padded
