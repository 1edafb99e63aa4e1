"""Elastica inpainting of the pixels that the user marked.

RALM weighs level lines by their curvature, but it does not steer them: from a blank start it breaks
a thin bar at a gap, as total variation does. So it starts from straight level lines.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import whole, widened, within
from elastica_cli.dosing.constant import automatic_parameters
from elastica_cli.dosing.solvers import SCALED_SIGMA
from elastica_cli.filters.bridging import Bridge
from elastica_cli.settings import Settings
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.solvers.loop import iterate
from elastica_cli.solvers.operators import Grid
from elastica_cli.solvers.parameters import Parameters
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted

_BRIDGE = Bridge(radius=6, steps=(*range(1, 13), *range(14, 49, 2)), directions=16)
# The paper's λ suits noise alone. Around a hole the detail matters more, so it is doubled.
_PARAMETERS = automatic_parameters(Settings(), 2 * Parameters.lambda_, dimensions=2, even=False)
_LEAST_NOISE = 0.01  # Of the contrast. A clean image is smoothed as if it had this much.
_BATCHES = 7 * 2**20  # The floats that a batch of holes takes.


@dataclass(frozen=True)
class Repair(Stage):
    """The marked pixels have no data term, and only they take the result."""

    component: Component
    typical: float
    scale: float
    """From the tile's units to the solver's."""
    backend: str
    reach: int = _BRIDGE.reach + _PARAMETERS.max_iterations
    cost: float = 0.5

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not component.defects.marks:
            return None
        units, (typical, contrast) = component.units, component.defects.span
        sigma = max(_LEAST_NOISE * contrast, *(component.noise.sigmas if component.noise else [0]))
        backend = choose_backend("numpy" if settings.backend == "numpy" else "auto", "ralm")
        return cls(
            component,
            (typical - units.origin) / units.unit,
            SCALED_SIGMA * units.unit / sigma,
            backend,
        )

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        state = 12 if self.backend == "native" else 44
        return 0, 1 + (state * math.prod(shape[-2:]) + _BATCHES) / math.prod(shape)

    def apply(self, tile: Tile, needed: Region) -> None:
        assert self.component.defects.marks is not None
        marked = self.component.defects.marks.at(*self.component.in_image(tile.region))
        if not marked.any():
            return
        rows, columns = (np.flatnonzero(marked.any(axis=axis)).tolist() for axis in (1, 0))
        box: Region = slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)
        box = widened(box, [self.reach] * 2, whole(marked.shape))
        visible = None if tile.visible is None else tile.visible | marked
        for plane in np.ndindex(tile.noisy.shape[:-2]):
            seen = None if visible is None else visible[plane[1:]][box]
            self._inpaint(tile.noisy[plane][box], marked[box], seen)
            tile.progress(1 / math.prod(tile.noisy.shape[:-2]))
        tile.release(marked)
        everywhere = np.broadcast_to(marked, tile.noisy.shape[1:])
        tile.visible = None if visible is None or visible.all() else visible
        tile.statistics += Statistics(
            repaired=int(everywhere[within(tile.core, tile.region)].sum())
        )

    def _inpaint(self, x: Field, marked: Mask, visible: Mask | None) -> None:
        _BRIDGE.fill(x, marked, visible, self.typical)
        f = ((x - self.typical) * self.scale).astype(np.float32)
        grid = Grid(f.shape, None, visible, fidelity=(~marked).astype(np.float32))
        [last] = deque(
            iterate(f, "ralm", _PARAMETERS, grid, self.backend, each=False, energy=False), 1
        )
        x[marked] = last.u[marked] / self.scale + self.typical
