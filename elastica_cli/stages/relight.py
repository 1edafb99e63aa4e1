"""Restoring the flux of stars, spots, small cells and faint clouds, at the best effort."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Region
from elastica_cli.arrays.regions import within
from elastica_cli.filters.lights import REACH_OF_ALL, relight_all
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Relight(Stage):
    """Works on each plane alone."""

    channels: int
    variance: float
    """Of the white noise that would give objects a few pixels wide as much as the real one."""
    broad_variance: float
    """The same for objects that are ten or twenty pixels wide."""
    by_frame: bool
    reach: int = REACH_OF_ALL
    cost: float = 0.5

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (component.bounded and (noise := component.removed)):
            return None
        variances = noise.spectra[0].mean(axis=(1, 2))
        fine, broad = float(variances[:2].max()), float(variances.max())
        return cls(len(component.doses), fine, broad, component.planes.is_series)

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0, 20 / math.prod(shape[:-2])

    def apply(self, tile: Tile, needed: Region) -> None:
        for at in np.ndindex(tile.noisy.shape[1:-2]):
            uneven = np.ones((), "f4") if tile.variance is None else tile.variance[at]
            relight_all(
                tile.noisy[: self.channels, *at],
                [u[at] for u in tile.estimate[: self.channels]],
                (self.variance * uneven, self.broad_variance * uneven),
                None if tile.visible is None else tile.visible[at],
                tile.region[-2:],
            )
            tile.progress(0)
        tile.estimate = [u[within(needed, tile.region)] for u in tile.estimate]
