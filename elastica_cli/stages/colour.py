"""Splitting colour into channels whose noise is nearly independent."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.regions import within
from elastica_cli.noise.colours import apply_shear
from elastica_cli.noise.opponent import plus_opponent, to_opponent
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Colour(Stage):
    """The opponent channels, times the noise model's `shear`."""

    shear: Field | None

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        noise = component.removed
        return cls(noise.shear) if noise and component.colours == 3 else None

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 3, 12

    def apply(self, tile: Tile, needed: Region) -> None:
        rgb, covered = tile.noisy, tile.region
        tile.noisy = channels = to_opponent(rgb)
        if self.shear is not None:
            apply_shear(channels, self.shear)

        def undo(smooth: list[Field], region: Region) -> Field:
            part = np.s_[:, *within(region, covered)]
            # Converting only the change leaves a grey picture exactly grey.
            for u, f in zip(smooth, channels[part], strict=True):
                u -= f
            if self.shear is not None:
                apply_shear(smooth, np.triu(np.linalg.inv(self.shear)))
            return plus_opponent(rgb[part], smooth)

        tile.undo.append(undo)
