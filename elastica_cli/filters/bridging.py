"""Filling holes along straight lines, which are the curves of least elastica energy.

A missing pixel is interpolated along several directions, between the first known pixels on either
side. A direction counts the more, the better it follows the level lines around the hole.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask

_AT_ONCE = 2048
# A direction's weight is (its share of the squared gradient around + _ISOTROPY)^-3 / length².
_ISOTROPY = 0.05
# With one end only, it weighs a fifth of a line twice as long in an area without direction.
_ONE_ENDED = 0.2 / 2**2 / (0.5 + _ISOTROPY) ** 3


@dataclass(frozen=True)
class Bridge:
    """How far to look around a missing pixel."""

    radius: int
    """For the direction of the level lines."""
    steps: Sequence[int]
    """The distances at which a known pixel is looked for, rising."""
    directions: int

    @property
    def reach(self) -> int:
        """How far a known pixel can change a missing one."""
        return max(self.radius, self.steps[-1])

    def fill(self, values: Field, holes: Mask, visible: Mask | None, fallback: float = 0) -> None:
        """Overwrite the holes in the last two axes. Those far from known pixels get `fallback`."""
        if not holes.any():
            return
        (*planes, height, width), reach = values.shape, self.reach
        known = np.full((*planes, height + 2 * reach, width + 2 * reach), np.nan, values.dtype)
        inside = known[..., reach:-reach, reach:-reach]
        np.copyto(inside, values, where=True if visible is None else visible)
        np.copyto(inside, np.nan, where=holes)
        every = np.flatnonzero(holes)
        for start in range(0, len(every), _AT_ONCE):
            index = np.unravel_index(every[start : start + _AT_ONCE], holes.shape)
            places = np.ravel_multi_index(index, known.shape) + reach * (known.shape[-1] + 1)
            values[index] = self._filled(known, places, fallback)

    def _filled(self, known: Field, places: NDArray[np.intp], fallback: float) -> Field:
        angles = np.pi * np.arange(self.directions) / self.directions
        down, across = np.sin(angles), np.cos(angles)
        (first, near), (second, far) = (
            self._ends(known, places, s * down, s * across) for s in (1, -1)
        )
        yy, xy, xx = self._structure(known, places)
        total = yy + xx + 1e-20
        length, both = np.maximum(near + far, 1), (near > 0) & (far > 0)
        against = down**2 * yy + 2 * down * across * xy + across**2 * xx
        # Ends that differ do not lie on one level line either.
        against = against + (first - second) ** 2 / (50 * length)
        weights = np.where(both, (against / total + _ISOTROPY) ** -3, _ONE_ENDED * (near + far > 0))
        weights /= length**2
        lines = np.where(both, (first * far + second * near) / length, first + second)
        return ((weights * lines).sum(axis=1) + 1e-30 * fallback) / (weights.sum(axis=1) + 1e-30)

    def _ends(self, known: Field, places: NDArray[np.intp], down: Field, across: Field) -> Field:
        """Return the first known value in each direction and its distance, or zeros."""
        ends, longest = np.zeros((2, len(places), len(down))), np.maximum(abs(down), abs(across))
        pixel, direction = np.indices(ends.shape[1:]).reshape(2, -1)
        for step in self.steps:
            rows, columns = (
                np.rint(step * each / longest).astype(np.intp) for each in (down, across)
            )
            values = known.take(places[pixel] + (rows * known.shape[-1] + columns)[direction])
            found = ~np.isnan(values)
            ends[:, pixel[found], direction[found]] = (
                values[found],
                step / longest[direction[found]],
            )
            pixel, direction = pixel[~found], direction[~found]
            if not len(pixel):
                break
        return ends

    def _structure(self, known: Field, places: NDArray[np.intp]) -> list[Field]:
        """Return the structure tensor of the known pixels around each place."""
        near = np.arange(-self.radius, self.radius + 1)
        window = known.take(np.add.outer(places, np.add.outer(near * known.shape[-1], near)))
        falling, rising = (
            window[:, 1:, 1:] - window[:, :-1, :-1],
            window[:, 1:, :-1] - window[:, :-1, 1:],
        )
        taper = np.exp(-(((near[1:] - 0.5) / self.radius) ** 2) * 1.5)
        weights = np.outer(taper, taper) / np.linalg.norm(np.outer(taper, taper)) / 2
        y, x = (
            np.nan_to_num(each * weights).reshape(len(places), -1)
            for each in (falling + rising, falling - rising)
        )
        return [each.sum(axis=1, keepdims=True) for each in (y * y, y * x, x * x)]
