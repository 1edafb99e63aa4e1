"""From the file's samples to floats near 1, so that no later stage depends on the units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.noise.survey import FARTHEST
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Normalise(Stage):
    """x = (sample − origin) / unit."""

    origin: float
    unit: float
    colours: int
    double: bool

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self:
        (origin, contrast), double = component.defects.span, settings.stops_on_tol
        if not component.is_solved(settings):
            # What is not mended must come back exactly.
            return cls(
                0.0, 2.0 ** round(math.log2(max(contrast, abs(origin)))), component.colours, True
            )
        noise = component.noise if settings.automatic else None
        origin, unit = (noise.origin, noise.unit) if noise else (0.0, settings.data_range or 1.0)
        return cls(origin, unit, component.colours, double)

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return self.colours, 0

    def apply(self, tile: Tile, needed: Region) -> None:
        samples, wide = tile.noisy, np.result_type(tile.noisy.dtype, np.float32)
        with np.errstate(over="ignore", invalid="ignore"):
            precision = np.float64 if self.double else wide
            x = np.subtract(samples, self.origin, dtype=precision, order="C")
            x /= self.unit
            x = x if self.double else x.astype(np.float32, copy=False)
            if wide != np.float32 or samples.dtype.kind == "f":
                tile.visible = _without_outliers(x, tile.visible)
        if tile.visible is not None:
            x[:, ~tile.visible] = 0

        def undo(x: Field, region: Region) -> Field:
            x = x.astype(np.result_type(x, wide), copy=False)
            x *= self.unit
            x += self.origin
            return x

        tile.noisy = x
        tile.undo.append(undo)


def _without_outliers(x: Field, visible: Mask | None) -> Mask | None:
    """Hide NaN, and values that would overflow the solver, such as an undeclared nodata."""
    if visible is None and x.min() > -FARTHEST and x.max() < FARTHEST:
        return None
    near = in_all_samples(np.abs(x) < FARTHEST)
    return near if visible is None else near & visible
