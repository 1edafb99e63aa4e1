"""The reduced levels of a pyramid, computed from the level above."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Region, Samples
from elastica_cli.arrays.regions import bounded, shape_of, size_of

MOST_SAMPLES_READ = 2**19


def halved(shape: tuple[int, ...], axes: str) -> tuple[int, ...]:
    """Return the shape of the next level of a new pyramid."""
    return tuple(-(-n // 2) if axis in "YX" else n for n, axis in zip(shape, axes, strict=True))


class Reduced:
    """Samples averaged down to a smaller shape when they are read.

    Missing samples and transparent pixels have no part in the averages.
    """

    def __init__(self, source: Samples, shape: tuple[int, ...], layout: Layout) -> None:
        self._source = source
        self._layout = layout
        self._edges = [_edges(n, m) for n, m in zip(source.shape, shape, strict=True)]
        self.shape = shape
        self.dtype = source.dtype

    def __getitem__(self, region: Region) -> NDArray[Any]:
        region = bounded(region, self.shape)
        edges = [e[part.start : part.stop + 1] for e, part in zip(self._edges, region, strict=True)]
        outer = tuple(slice(int(e[0]), int(e[-1])) for e in edges)
        lengths = [n * (k != "S") for n, k in zip(shape_of(region), self._layout.axes, strict=True)]
        if size_of(outer) > MOST_SAMPLES_READ and max(lengths) > 1:
            axis = lengths.index(max(lengths))
            middle = region[axis].start + lengths[axis] // 2
            halves = slice(region[axis].start, middle), slice(middle, region[axis].stop)
            parts = [self[(*region[:axis], half, *region[axis + 1 :])] for half in halves]
            return np.concatenate(parts, axis)

        values = self._source[outer]
        starts = [e[:-1] - e[0] for e in edges]
        valid = np.isfinite(values) & ~self._layout.is_nodata(values)
        if self._layout.alpha is None and valid.all():
            counts = math.prod(np.ix_(*map(np.diff, edges)))
            return self._cast(_sums(values, starts) / counts)
        weights = valid * self._opacity(outer)
        total = _sums(weights, starts)
        mean = _sums(np.where(valid, values, 0) * weights, starts) / np.where(total > 0, total, 1)
        # Where there is nothing to average, the first sample says how the gap is marked.
        return np.where(total > 0, self._cast(mean), values[np.ix_(*starts)])

    def _cast(self, mean: NDArray[Any]) -> NDArray[Any]:
        return (mean if self.dtype.kind == "f" else np.floor(mean + 0.5)).astype(self.dtype)

    def _opacity(self, region: Region) -> NDArray[np.float64]:
        """Return the weight that transparency gives to each sample."""
        alpha = self._layout.alpha
        if alpha is None or self._layout.premultiplied:
            return np.ones(())
        axis = self._layout.axes.index("S")
        opacity = self._source[(*region[:axis], slice(alpha, alpha + 1), *region[axis + 1 :])]
        is_alpha = np.arange(region[axis].start, region[axis].stop) == alpha
        is_alpha = is_alpha.reshape(-1, *[1] * (len(region) - axis - 1))
        return np.where(is_alpha, 1, np.nan_to_num(opacity.astype(np.float64), posinf=0, neginf=0))


def _edges(length: int, reduced: int) -> NDArray[np.intp]:
    """Return the borders of the runs of samples that are averaged."""
    factor = round(length / reduced)
    if reduced in (length // factor, -(-length // factor)):
        return np.minimum(np.arange(reduced + 1) * factor, length)
    return np.arange(reduced + 1) * length // reduced


def _sums(values: NDArray[Any], starts: list[NDArray[np.intp]]) -> NDArray[np.float64]:
    for axis, indices in enumerate(starts):
        length = values.shape[axis]
        if length == 2 * len(indices) and np.array_equal(indices, np.arange(0, length, 2)):
            # The usual case, and several times as fast as `reduceat`.
            even, odd = (values[(slice(None),) * axis + (slice(k, None, 2),)] for k in (0, 1))
            values = np.add(even, odd, dtype=np.float64)
        elif len(indices) < length:
            values = np.add.reduceat(values, indices, axis, dtype=np.float64)
    return values
