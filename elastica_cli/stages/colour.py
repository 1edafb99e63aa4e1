"""Splitting colour into opponent channels, and scaling each channel's noise for the solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.opponent import add_opponent, to_opponent
from elastica_cli.settings import Settings
from elastica_cli.stages import strength
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted


@dataclass(frozen=True)
class Colour(Stage):
    """A channel whose scale is 0 is left as it is."""

    scales: tuple[float, ...]

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self:
        if not (settings.automatic and component.noise):
            return cls((1.0,))
        return cls(tuple(scale / settings.strength for scale in strength.scales(component.noise)))

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return len(self.scales), 4 * len(self.scales)

    def apply(self, tile: Tile) -> None:
        rgb = tile.noisy
        tile.noisy = channels = to_opponent(rgb) if len(rgb) == 3 else rgb
        for channel, scale in zip(channels, self.scales, strict=True):
            channel *= scale

        def undo(smooth: Sequence[Field]) -> Field:
            if len(smooth) == 1:
                return np.divide(smooth[0], self.scales[0], out=smooth[0])[np.newaxis]
            # Converting only the change leaves a grey picture exactly grey.
            for u, f, scale in zip(smooth, channels, self.scales, strict=True):
                u -= f
                u /= scale or 1
            result = rgb.copy()
            add_opponent(result, smooth)
            return result

        tile.undo.append(undo)
