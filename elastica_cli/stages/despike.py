"""Replacing spikes by what their neighbours suggest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.regions import within
from elastica_cli.defects.removal import SPIKES_REACH, remove_spikes
from elastica_cli.settings import Settings
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted

_BATCHES = 5 * 2**17  # The floats that a batch of candidates takes.


@dataclass(frozen=True)
class Despike(Stage):
    """Each colour is filled alone, and keeps a sample that is a spike only in the others."""

    component: Component
    reach: int = SPIKES_REACH
    cost: float = 0.4

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        return cls(component) if component.defects.spikes else None

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        # The kernel's peak comes when a third of the samples are spikes, and the twin's always.
        each = 4 if native.instruction_set() else 6
        return 0, each * self.component.colours + _BATCHES / math.prod(shape)

    def apply(self, tile: Tile, needed: Region) -> None:
        component, units, defects = self.component, self.component.units, self.component.defects
        noise, place, visible = component.noise, component.in_image(tile.region), tile.visible
        if defects.marks:
            visible = np.broadcast_to(
                ~defects.marks.at(*place) & (True if visible is None else visible),
                tile.noisy.shape[1:],
            )

        def deviation(means: Field) -> Field:
            assert noise is not None
            own = (means * units.unit + (units.origin - noise.origin)) / noise.unit
            by_plane = noise.plane_deviations(component.planes.numbers(tile.plane, tile.region))
            return noise.deviation(own) * (noise.unit / units.unit) * by_plane

        spikes = remove_spikes(
            tile.noisy,
            [finder.scaled(units.origin, units.unit) for finder in defects.spikes],
            visible,
            (defects.span[0] - units.origin) / units.unit,
            [marks.at(*place) for marks in defects.stuck],
            (tile.region[-2].start, tile.region[-1].start),
            deviation if noise else None,
        )
        tile.release(np.asarray(spikes.any(axis=0)))
        in_core = spikes[:, *within(tile.core, tile.region)]
        tile.statistics += Statistics(despiked=int(np.count_nonzero(in_core.any(axis=0))))
        tile.progress(1)
