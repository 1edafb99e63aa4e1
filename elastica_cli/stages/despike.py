"""Replacing spikes by what their neighbours suggest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.regions import within
from elastica_cli.defects.spikes import BRIDGE, REACH
from elastica_cli.settings import Settings
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted
from elastica_cli.stages.normalise import Normalise

_BATCHES = 4 * 2**20  # The floats that a batch of candidates takes.


@dataclass(frozen=True)
class Despike(Stage):
    """Each colour is judged and filled alone."""

    component: Component
    units: Normalise
    reach: int = REACH + BRIDGE.reach
    cost: float = 0.4

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        return (
            cls(component, Normalise.plan(component, settings))
            if component.defects.spikes
            else None
        )

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0, 14 + _BATCHES / math.prod(shape)

    def apply(self, tile: Tile, needed: Region) -> None:
        component, units, defects = self.component, self.units, self.component.defects
        noise, place, visible = component.noise, component.in_image(tile.region), tile.visible
        if defects.marks:
            visible = np.broadcast_to(
                ~defects.marks.at(*place) & (True if visible is None else visible),
                tile.noisy.shape[1:],
            )
        visible = None if visible is None else np.ascontiguousarray(visible)

        def deviation(means: Field) -> Field:
            assert noise is not None
            own = (means * units.unit + (units.origin - noise.origin)) / noise.unit
            by_plane = noise.plane_deviations(component.planes.numbers(tile.plane, tile.region))
            return noise.deviation(own) * (noise.unit / units.unit) * by_plane

        anywhere = np.zeros(tile.noisy.shape[1:], bool)
        for colour, (x, finder) in enumerate(zip(tile.noisy, defects.spikes, strict=True)):
            finder = finder.scaled(units.origin, units.unit)
            spikes = finder.find(
                np.ascontiguousarray(x), tile.region, visible, deviation if noise else None
            )
            if defects.stuck:
                spikes |= defects.stuck[colour].at(*place) & (True if visible is None else visible)
            BRIDGE.fill(x, spikes, visible, (defects.span[0] - units.origin) / units.unit)
            anywhere |= spikes
            tile.progress(1 / len(tile.noisy))
        tile.statistics += Statistics(despiked=int(anywhere[within(tile.core, tile.region)].sum()))
