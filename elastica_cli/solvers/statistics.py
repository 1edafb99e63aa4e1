"""What the solves of an image did, summed over its tiles and channels."""

import math
import operator
from typing import NamedTuple, Self

import numpy as np

from elastica_cli.arrays.layout import Region
from elastica_cli.solvers.loop import Iteration, relative_change
from elastica_cli.solvers.operators import magnitude

# Rounding is reported once it moves the sum by this share, and by this many counts.
_SLIGHT_BIAS, _CHANCE = 0.01, 8.0


class Statistics(NamedTuple):
    """Sums at one point of the solves. Adding two gives those of both parts together."""

    iterations: int = 0
    converged: bool = True
    change: float = 0.0
    size: float = 0.0
    energy: float = 0.0
    normals: float = 0.0
    """Σ|n|, or NaN where that is not known."""
    squared_error: float = 0.0
    """Against the clean image, in the file's units."""
    samples: int = 0
    rounding: float = 0.0
    """What rounding to integers added to some of the samples."""
    rounded: float = 0.0
    """The sum of those samples' absolute values."""
    despiked: int = 0
    repaired: int = 0
    trace: tuple["Statistics", ...] = ()
    """The same after each iteration, if asked for."""

    @classmethod
    def of(cls, step: Iteration, core: Region, energy: bool) -> Self:
        """Return the sums over a tile's core. The residual's sums include its halo."""
        return cls(
            step.number,
            step.converged,
            step.change,
            step.size,
            float(step.energy_density[core].sum(dtype=np.float64)) if energy else math.nan,
            math.nan if step.n is None else float(magnitude(step.n)[core].sum(dtype=np.float64)),
            samples=step.u[core].size,
        )

    @property
    def residual(self) -> float:
        """‖uᵏ − uᵏ⁻¹‖ / ‖uᵏ⁻¹‖."""
        return relative_change(self.change, self.size)

    @property
    def rounding_bias(self) -> float:
        """The share by which rounding moved the mean, or 0 if that is slight or may be chance."""
        biased = abs(self.rounding) > max(_SLIGHT_BIAS * self.rounded, _CHANCE)
        return self.rounding / self.rounded if biased else 0.0

    def __add__(self, other: "Statistics") -> "Statistics":  # type: ignore[override]
        length = max(len(self.trace), len(other.trace))
        return Statistics._make(
            [
                max(self.iterations, other.iterations),
                self.converged and other.converged,
                *map(operator.add, self[2:-1], other[2:-1]),
                tuple([self._after(i) + other._after(i) for i in range(length)]),
            ]
        )

    def _after(self, index: int) -> "Statistics":
        """Return one entry of the trace. A solve that has stopped stays as it ended."""
        return self.trace[min(index, len(self.trace) - 1)] if self.trace else Statistics()
