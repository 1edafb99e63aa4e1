"""Finding large areas of one exact value: a scan's background, a letterbox, gaps between tiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from elastica_cli.arrays.layout import Region
from elastica_cli.filters.ranges import RUN, plateaus
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Plateaus(Stage):
    """Sets the tile's `plateaus`. Defects are mended with them in view; `Bound` hides them."""

    speckled: tuple[float, float]
    """Values up to the first and from the second are noise that was counted or clipped."""
    reach: int = RUN - 1

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        noise = component.removed
        return cls(noise.speckled) if component.bounded and noise else None

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0.25, 7

    def apply(self, tile: Tile, needed: Region) -> None:
        found = plateaus(tile.noisy, *self.speckled)
        if tile.visible is not None:
            found &= tile.visible
        tile.plateaus = found if found.any() else None
