"""Evening out noise that grows with the signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import within
from elastica_cli.arrays.windows import overlapping_sums, window_sums
from elastica_cli.filters.pyramid import Pyramid, total_reach
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.model import LEVELS
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Reach, Stage, Tile, Wanted

_WINDOW = 4  # In pixels of the level at which sums are kept.
_COARSEST = 3


@dataclass(frozen=True)
class Stabilise(Stage):
    """Applies the transform of a `Growth`, and an inverse that keeps local sums."""

    growth: Growth
    colours: int
    level: int
    """The sums are kept over windows at this level of a pyramid."""
    reach_back: int

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (component.removed and (growth := component.removed.growth)):
            return None
        # Keeping a window's sum keeps its noise too, so coarser denoising takes larger windows.
        # The pixels of a mosaic's site are twice as large already.
        coarse = max(len(dose.lambdas) for dose in component.doses) > 2 and not component.site
        level = _COARSEST if coarse else _COARSEST - 1
        return cls(growth, component.colours, level, _reach(level))

    @classmethod
    def widest(cls, planes: Planes, levels: int, settings: Settings) -> Reach:
        return Reach(reach_back=_reach(_COARSEST if levels == LEVELS else _COARSEST - 1))

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return self.colours, 7 * self.colours

    def apply(self, tile: Tile, needed: Region) -> None:
        f, visible, covered = tile.noisy, tile.visible, tile.region
        tile.noisy = self.growth.forward(f)

        def undo(smooth: Field, region: Region) -> Field:
            part = within(region, covered)
            return self._inverse(
                smooth, f[:, *part], None if visible is None else visible[part], region
            )

        tile.undo.append(undo)

    def _inverse(self, smooth: Field, f: Field, visible: Mask | None, region: Region) -> Field:
        """Return the inverse of `smooth`, with the local sums of the noisy f from which it came.

        What each window lost goes back to its pixels in proportion to their light. Unlike a
        tabulated inverse, this needs no exact photon gain, and it holds at any count.
        """
        u = self.growth.inverse(smooth)
        light, lost = Growth(self.growth.shot + self.growth.speckle).variance(u), f - u
        if visible is not None:
            light *= visible
            lost *= visible
        pyramids = Pyramid(lost, region), Pyramid(light, region)
        areas = pyramids[0].areas(region, [0] * (self.level + 1))
        sums, weights = (
            overlapping_sums(p.at(self.level, areas[-1].inner), _WINDOW) for p in pyramids
        )
        share = window_sums(sums / np.maximum(weights, 4.0**-self.level), _WINDOW) / _WINDOW**2
        light *= pyramids[0].enlarged(share, areas)
        u += light
        return u


def _reach(level: int) -> int:
    return total_reach([0] * level + [_WINDOW - 1])
