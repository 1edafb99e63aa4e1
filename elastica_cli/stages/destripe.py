"""Subtracting the stripes that were measured in each plane."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Region
from elastica_cli.defects.removal import remove_stripes
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Destripe(Stage):
    """It needs no halo, since the plan holds the stripes of the whole plane."""

    component: Component
    cost: float = 0.1

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        return cls(component) if component.defects.stripes else None

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0, 4

    def apply(self, tile: Tile, needed: Region) -> None:
        numbers = self.component.planes.numbers(tile.plane, tile.region).ravel().tolist()
        planes = tile.noisy if len(tile.region) == 3 else tile.noisy[:, np.newaxis]
        for i, number in enumerate(numbers):
            stripes = self.component.defects.stripes.get(number, ())
            remove_stripes(planes[:, i], stripes, tile.region[-2:], self.component.units.unit)
        if tile.visible is not None:
            tile.noisy[:, ~tile.visible] = 0
