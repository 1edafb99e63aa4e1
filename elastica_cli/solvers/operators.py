"""Finite differences and pointwise operators. A vector field has its components on axis 0."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.regions import shape_of


class Grid:
    """Forward differences with no flux through the border, in any number of dimensions.

    `scales` multiplies the differences along each axis, for voxels that are not cubes. Pixels that
    are not `visible` lie outside the domain: their outline is a border like any other. `fidelity`
    is a factor on λ at each pixel, for the methods whose u step is linearised. RALM can instead
    take the noise's `deviation` at each pixel, against the typical one, as the unit of p there.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        scales: Sequence[float] | None = None,
        visible: Mask | None = None,
        fidelity: Field | None = None,
        deviation: Field | None = None,
    ) -> None:
        self.shape = shape
        self.scales = tuple(map(float, scales or (1,) * len(shape)))
        self.visible, self.fidelity, self.deviation = visible, fidelity, deviation

    def part(self, region: Region) -> "Grid":
        """Return the grid of a region."""
        visible = None if self.visible is None else self.visible[region]
        fidelity, deviation = (
            x if x is None else x[region] for x in (self.fidelity, self.deviation)
        )
        return Grid(shape_of(region), self.scales, visible, fidelity, deviation)

    @property
    def unit(self) -> Field | float:
        """The `deviation`, or 1."""
        return 1.0 if self.deviation is None else self.deviation

    def data_weight(self, lambda_: float) -> Field | float:
        """Return λ, at each pixel if it varies."""
        return lambda_ if self.fidelity is None else lambda_ * self.fidelity

    @property
    def dimensions(self) -> float:
        """The d in ‖∇‖² ≤ 4 d."""
        return sum(scale**2 for scale in self.scales)

    @cached_property
    def weights(self) -> Field:
        """The factor on each forward difference: its axis's scale, or 0 across a border."""
        weights = np.zeros((len(self.shape), *self.shape))
        for axis, scale in enumerate(self.scales):
            here, ahead = neighbours(axis)
            joined = True if self.visible is None else self.visible[here] & self.visible[ahead]
            weights[axis][here] = scale * joined
        return weights

    @property
    def _weighted(self) -> bool:
        return self.visible is not None or any(scale != 1 for scale in self.scales)

    def gradient(self, u: Field) -> Field:
        """Return ∇u, which is 0 in the last row or column of each component."""
        g = np.zeros((u.ndim, *u.shape), u.dtype)
        for axis in range(u.ndim):
            here, ahead = neighbours(axis)
            np.subtract(u[ahead], u[here], out=g[axis][here])
        if self._weighted:
            g *= self.weights
        return g

    def divergence(self, p: Field) -> Field:
        """Return div p = −∇ᵀp."""
        if self._weighted:
            p = np.multiply(p, self.weights, dtype=p.dtype)
        d = np.zeros_like(p[0])
        for axis, component in enumerate(p):
            here, ahead = neighbours(axis)
            d[here] += component[here]
            d[ahead] -= component[here]
        return d


def neighbours(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """Return the indices of all pixels that have a next one along `axis`, and of those next."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


def magnitude(p: Field, epsilon: Field | float = 0.0) -> Field:
    """Return m(p) = sqrt(|p|² + ε), which is |p| by default."""
    return np.sqrt((p * p).sum(axis=0) + epsilon)


def shrink(x: Field, threshold: Field | float, shrinkage: str) -> Field:
    """Return the p that minimises threshold · |p| + |p − x|² / 2.

    |p| is the Euclidean norm for `isotropic`, and the sum of absolute values for `componentwise`.
    """
    if shrinkage == "componentwise":
        return np.sign(x) * np.maximum(np.abs(x) - threshold, 0)
    length = magnitude(x)
    return x * (np.maximum(length - threshold, 0) / np.maximum(length, np.finfo(x.dtype).tiny))
