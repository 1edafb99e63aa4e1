"""From the file's samples to floats near 1, so that no later stage depends on the units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Region
from elastica_cli.noise.units import normalised, restored, without_outliers
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Normalise(Stage):
    """x = (sample − origin) / unit."""

    origin: float
    unit: float
    double: bool
    colours: int

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self:
        return cls(*component.units, component.colours)

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return self.colours, 0

    def apply(self, tile: Tile, needed: Region) -> None:
        samples, wide = tile.noisy, np.result_type(tile.noisy.dtype, np.float32)
        x = normalised(samples, self.origin, self.unit, self.double)
        if wide != np.float32 or samples.dtype.kind == "f":
            tile.visible = without_outliers(x, tile.visible)
        if tile.visible is not None:
            x[:, ~tile.visible] = 0
        tile.noisy = x
        tile.undo.append(lambda x, region: restored(x, self.origin, self.unit, wide))
