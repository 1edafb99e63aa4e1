"""Holding the result to the input: plateaus stay, and nothing leaves its neighbours' range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.regions import within
from elastica_cli.filters.ranges import limit_to_neighbours
from elastica_cli.noise.growth import Growth
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted

# Coarse noise can move nine pixels as one. Where it moves them by more than three deviations, the
# excess stays, which is 0.04 % of its power.
_DEVIATIONS = 3


@dataclass(frozen=True)
class Bound(Stage):
    """Hides the plateaus from the later stages, and clips what those make.

    The neighbours that it needs are always within the solver's halo.
    """

    slack: float
    """How far the result may pass the range of the 3 × 3 pixels around it, before any growth."""
    floor: float
    growth: Growth | None
    colours: int

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (component.bounded and (noise := component.removed)):
            return None
        slack = _DEVIATIONS * math.sqrt(noise.variances.mean() * noise.widest_factor)
        return cls(
            slack, (component.least - noise.origin) / noise.unit, noise.growth, component.colours
        )

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0.25, 4 * self.colours

    def apply(self, tile: Tile, needed: Region) -> None:
        if tile.plateaus is not None:
            tile.visible = ~tile.plateaus if tile.visible is None else tile.visible & ~tile.plateaus
        noisy, covered = tile.noisy, tile.region

        def undo(result: Field, region: Region) -> Field:
            *depth, rows, columns = within(region, covered)
            slack = (
                self.slack * np.sqrt(self.growth.variance(result)) if self.growth else self.slack
            )
            limit_to_neighbours(result, noisy[:, *depth], (rows, columns), slack, self.floor)
            return result

        tile.undo.append(undo)
