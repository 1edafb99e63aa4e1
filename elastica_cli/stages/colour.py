"""Splitting colour into opponent channels, and scaling each channel's noise for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Region
from elastica_cli.arrays.opponent import add_opponent, to_opponent
from elastica_cli.arrays.regions import within
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted
from elastica_cli.stages.dose import solver_scales


@dataclass(frozen=True)
class Colour(Stage):
    """A channel whose scale is 0 is left as it is."""

    scales: tuple[float, ...]

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not component.is_solved(settings):
            return None
        if not (settings.automatic and (noise := component.noise)):
            return cls((1.0,))
        scales = tuple(scale / settings.strength for scale in solver_scales(noise)[:, 0].tolist())
        return cls(scales)

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return len(self.scales), 4 * len(self.scales)

    def apply(self, tile: Tile, needed: Region) -> None:
        rgb, covered, scales = tile.noisy, tile.region, self.scales
        tile.noisy = channels = to_opponent(rgb) if len(rgb) == 3 else rgb
        for channel, scale in zip(channels, scales, strict=True):
            channel *= scale

        def undo(smooth: Sequence[Field], region: Region) -> Field:
            part = np.s_[:, *within(region, covered)]
            if len(smooth) == 1:
                return np.divide(smooth[0], scales[0], out=smooth[0])[np.newaxis]
            # Converting only the change leaves a grey picture exactly grey.
            for u, f, scale in zip(smooth, channels[part], scales, strict=True):
                u -= f
                u /= scale or 1
            result = rgb[part].copy()
            add_opponent(result, smooth)
            return result

        tile.undo.append(undo)
