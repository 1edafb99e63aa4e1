"""The group filter: each patch is restored as a mixture of the noisy patches that are most like it.

It follows Herbreteau and Kervrann, "Towards a unified view of unsupervised non-local methods for
image denoising: the NL-Ridge approach" (2022), and "Linear combinations of patches are unreasonably
effective for single-image denoising" (2024). Each pass removes part of the noise, and leaves a
better pilot for the next. The pilot only chooses the weights: every value comes from the input.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import within
from elastica_cli.filters import groups_twin
from elastica_cli.filters.groups_twin import MARGIN, PATCH, Places, patch_sums
from elastica_cli.filters.pyramid import widened
from elastica_cli.system.threads import Progress

NOISES = (0.9, 0.42, 0.2, 0.09)
"""For each pass, the variance that it assumes, as a share of the input's. From `make fit`."""
KEPT = (0.55, 0.51, 0.36, 0.0)
"""For each pass, the share of what it would remove that it leaves for the next. From `make fit`."""
_GRID_SHIFTS = (0, 0), (3, 3), (1, 4), (4, 1)
_REFERENCES_A_CALL = 8192  # A few hundredths of a second, so that Ctrl-C is felt at once.


@dataclass(frozen=True)
class GroupFilter:
    """For white noise."""

    compiled: bool
    frames_away: tuple[int, ...] = (0,) * len(KEPT)
    """For each pass, how far it searches in time."""
    noises: tuple[float, ...] = NOISES
    kept: tuple[float, ...] = KEPT

    @property
    def reaches(self) -> list[tuple[int, int]]:
        """For each pass, how far a pixel's group can be from it in a frame, and in frames."""
        return [((2 * MARGIN if away else 23) + PATCH - 1, 2 * away) for away in self.frames_away]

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
        depth = region[0] if len(region) == 3 else slice(0, 1)
        count, frames = depth.stop - depth.start, (depth.stop - depth.start, *noisy.shape[-2:])
        step = count if any(self.frames_away) else 1
        for start in range(0, count, step):
            part = slice(start, start + step)
            z, g = (x.reshape(len(x), *frames)[:, part] for x in (noisy, pilot))
            v, seen = (None if x is None else x.reshape(frames)[part] for x in (variance, visible))
            own = (slice(depth.start + start, depth.start + start + step), *region[-2:])
            wanted = needed if any(self.frames_away) else (own[0], *needed[-2:])
            filtered = self._filtered(
                z, g, v, seen, own, wanted, lambda done: progress(done * step / count)
            )
            np.subtract(filtered, g, out=g)

    def _filtered(
        self,
        noisy: Field,
        pilot: Field,
        variance: Field | None,
        visible: Any,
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
        compiled = self.compiled and native.has_groups()
        for i, (noise, kept, away) in enumerate(
            zip(self.noises, self.kept, self.frames_away, strict=True)
        ):
            # The result matters as far out as the later passes reach.
            reach, depth = map(sum, zip(*self.reaches[i:], strict=True))
            references = self._references(
                i, widened(needed, reach, depth - away, region), region, barred
            )
            noises = np.full((len(z), len(references)), noise * PATCH**2, np.float32)
            if variances is not None:
                noises *= variances.take(references + PATCH // 2 * (z.shape[-1] + 1))
            matched = z[0] if i else (z[0] + g[0]) / 2
            moments = (native if compiled else groups_twin).patch_moments(matched, barred)
            totals.fill(0)
            for start in range(0, len(references), _REFERENCES_A_CALL):
                part = slice(start, start + _REFERENCES_A_CALL)
                some = references[part], np.ascontiguousarray(noises[:, part])
                (native if compiled else groups_twin).filter_groups(
                    matched, moments, g, z, *some, away, totals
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

    def _references(self, number: int, part: Region, region: Region, barred: Field) -> Places:
        """Return the patches that tile a part of the region, on a grid that is fixed to the image."""
        found = []
        for frame, index in zip(
            *(range(p.start, p.stop) for p in (part[0], within(part, region)[0])), strict=True
        ):
            # In a series, the grid also moves from frame to frame.
            shifts = _GRID_SHIFTS[(number + frame * any(self.frames_away)) % len(_GRID_SHIFTS)]
            y, x = map(_grid, shifts, part[1:], region[1:])
            found.append(np.add.outer((index * barred.shape[1] + y) * barred.shape[2], x).ravel())
        references = np.concatenate(found).astype(np.int32)
        return references[barred.take(references) == 0]


def _grid(shift: int, part: slice, whole: slice) -> Places:
    """Return where the patches start along one axis of a padded frame. None sticks out of it."""
    starts = np.arange(part.start - (part.start - shift) % PATCH, part.stop, PATCH)
    return starts.clip(whole.start, whole.stop - PATCH) - whole.start + MARGIN


def _padded(image: Field) -> Field:
    """Return a single-precision copy with a margin, and two more pixels for a vector to run into."""
    *outer, height, width = image.shape
    padded = np.zeros((*outer, height + 2 * MARGIN + 2, width + 2 * MARGIN + 2), np.float32)
    padded[..., MARGIN : MARGIN + height, MARGIN : MARGIN + width] = image
    return padded
