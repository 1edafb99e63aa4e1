"""The generalised Anscombe transform, which evens out noise that grows with the signal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.windows import overlapping_sums, window_sums
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted

WINDOW = 16
"""The side of the windows whose mean the inverse keeps."""


@dataclass(frozen=True)
class Stabilise(Stage):
    """For noise whose variance is proportional to 1 + growth · max(f, 0).

    The transform is the integral of 1 / sqrt(that). It is the identity below 0, so any value has an
    image, and the noise everywhere becomes what it was at 0.
    """

    growth: float
    colours: int = 1
    reach: int = WINDOW - 1

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        growth = component.noise.growth if settings.automatic and component.noise else 0
        return cls(growth, component.colours) if growth else None

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        padding = math.prod(1 + 2 * WINDOW / length for length in shape[-2:])
        return self.colours, self.colours * (4 + 6 * padding)

    def apply(self, tile: Tile) -> None:
        f, visible = tile.noisy, tile.visible
        tile.noisy = self.forward(f)
        tile.undo.append(lambda smooth: self.unbiased_inverse(smooth, f, visible))

    def forward(self, f: Field) -> Field:
        """Return the stabilised values."""
        root = np.maximum(f, 0)
        root *= self.growth / 4
        root += 0.25
        np.sqrt(root, out=root)
        root += 0.5
        return np.divide(f, root, out=root)

    def inverse(self, z: Field) -> Field:
        """Return the algebraic inverse. Applied after smoothing, it comes out too dark."""
        factor = np.maximum(z, 0)
        factor *= self.growth / 4
        factor += 1
        return np.multiply(z, factor, out=factor)

    def unbiased_inverse(self, smooth: Field, f: Field, visible: Mask | None) -> Field:
        """Return the inverse of `smooth`, with the same sum as the noisy f from which it came.

        What each window lost goes back to its pixels in proportion to their variance. Unlike a
        tabulated inverse, this needs no exact photon gain, and it holds at any count.
        """
        u = self.inverse(smooth)
        variance, lost = 1 + self.growth * np.maximum(u, 0), f - u
        if visible is not None:
            variance *= visible
            lost *= visible
        # Only a window without visible pixels has a variance below 1.
        share = overlapping_sums(lost, WINDOW) / np.maximum(overlapping_sums(variance, WINDOW), 1)
        u += variance * window_sums(share, WINDOW) / WINDOW**2
        return u
