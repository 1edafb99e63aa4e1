"""Any arrangement of axes, seen as separate planes or volumes of pixels."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Mask, Region
from elastica_cli.arrays.regions import whole


def in_all_samples(mask: Mask) -> Mask:
    """Return where a mask holds for every sample of a pixel, which lie along axis 0."""
    return np.asarray(mask.all(axis=0))


class Planes:
    """Sorts an array's axes into spatial ones, the samples of a pixel, and all the rest.

    A tile has every sample of its pixels and one index on each of the other axes.
    The `stack` mode `volume` adds depth to the spatial axes, and `time` adds time.
    """

    def __init__(self, shape: tuple[int, ...], layout: Layout, stack: str = "planes") -> None:
        self.shape, self.layout, self.whole = shape, layout, whole(shape)
        axes = layout.axes
        long = [i for i, length in enumerate(shape) if length > 1]
        self.has_time = any(axes[i] == "T" for i in long)
        # A stack with no named depth axis may still be a volume, and one with no time a series.
        named = {"volume": "Z" if "Z" in axes else "IQ", "time": "T" if self.has_time else "ZIQ"}
        depth = [i for i in long if axes[i] in named.get(stack, "")][-1:]
        self.is_volume = bool(depth) and stack == "volume"
        self.is_series = bool(depth) and stack == "time"
        self.spatial = (*depth, axes.index("Y"), axes.index("X"))
        self.sample_axis = axes.index("S") if "S" in axes else None
        self.channel_axis = axes.index("C") if "C" in axes else None
        kept = self.spatial if self.sample_axis is None else (self.sample_axis, *self.spatial)
        others = [axis for axis in range(len(axes)) if axis not in kept]
        self._order, self._first = (*others, *kept), (0,) * len(others)
        self.sample_count = 1 if self.sample_axis is None else shape[self.sample_axis]
        self.channel_count = 1 if self.channel_axis is None else shape[self.channel_axis]
        self.colours = tuple(i for i in range(self.sample_count) if i != layout.alpha)
        # Planes are numbered in C order along every axis but Y, X, S and C.
        counted = [1 if letter in "YXSC" else n for letter, n in zip(axes, shape, strict=True)]
        self.count = math.prod(counted)
        self.strides = tuple((n > 1) * math.prod(counted[i + 1 :]) for i, n in enumerate(counted))

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        """The shape of one plane or volume."""
        return tuple(self.shape[axis] for axis in self.spatial)

    @property
    def scales(self) -> tuple[float, ...]:
        """The factor on differences along each axis of a solve: less where voxels are longer."""
        if not self.is_volume or self.layout.spacing is None:
            return (1.0,) * (2 + self.is_volume)
        finest = min(self.layout.spacing[1:])
        return tuple(min(1.0, finest / step) for step in self.layout.spacing)

    @property
    def dimensions(self) -> float:
        """The number of those axes, each counted by its squared scale."""
        return sum(scale**2 for scale in self.scales)

    def extent(self, spatial: Sequence[int]) -> tuple[int, ...]:
        """Return the shape of a tile with the given spatial lengths."""
        lengths = dict(zip(self.spatial, spatial, strict=True))
        return tuple(
            lengths.get(axis, length if axis == self.sample_axis else 1)
            for axis, length in enumerate(self.shape)
        )

    def margins(self, width: int, depth: int | None = None) -> tuple[int, ...]:
        """Return `width` for Y and X, `depth` or the same for a volume's third axis, and else 0."""
        margins = [0] * len(self.shape)
        margins[self.spatial[0]] = width if depth is None else depth
        margins[self.spatial[-2]] = margins[self.spatial[-1]] = width
        return tuple(margins)

    def number_of(self, tile: Region) -> int:
        """Return the number of a tile's plane, or of the first plane of its volume."""
        parts = enumerate(zip(tile, self.strides, strict=True))
        return sum(part.start * step for axis, (part, step) in parts if axis not in self.spatial)

    def numbers(self, first: int, region: Region) -> NDArray[np.intp]:
        """Return the numbers of the planes in a spatial region, shaped to broadcast against it."""
        depth = np.arange(region[0].start, region[0].stop) if len(region) == 3 else np.array(0)
        return (first + self.strides[self.spatial[0]] * depth).reshape(*depth.shape, 1, 1)

    def region_of(self, number: int, channel: int) -> Region:
        """Return one whole plane, with every sample of its pixels."""
        region = list(self.whole)
        for axis, stride in enumerate(self.strides):
            if stride or axis == self.channel_axis:
                at = number // stride % self.shape[axis] if stride else channel
                region[axis] = slice(at, at + 1)
        return tuple(region)

    def spatial_part(self, region: Region) -> Region:
        """Return a region's slices along the spatial axes."""
        return tuple(region[axis] for axis in self.spatial)

    def channel_of(self, tile: Region) -> int:
        """Return a tile's index along C."""
        return 0 if self.channel_axis is None else tile[self.channel_axis].start

    def unpack(self, tile: NDArray[Any]) -> NDArray[Any]:
        """Return a view of a tile's samples with the axes (S, [Z,] Y, X)."""
        view = tile.transpose(self._order)[self._first]
        return view[np.newaxis] if self.sample_axis is None else view

    def stack_patches(self, patches: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """Return tiles of one shape, each one plane deep, with the axes (S, patch, Y, X)."""
        stacked = np.array(patches, patches[0].dtype.newbyteorder("="))
        stacked = stacked.transpose(0, *(axis + 1 for axis in self._order))
        shape = len(patches), self.sample_count, *stacked.shape[-2:]
        return np.ascontiguousarray(stacked.reshape(shape).swapaxes(0, 1))

    def visible(self, samples: NDArray[Any]) -> Mask:
        """Return which of the unpacked samples hold data: finite, not nodata, not transparent."""
        floats = samples.dtype.kind == "f"
        visible = np.isfinite(samples, order="C") if floats else np.ones(samples.shape, bool)
        if self.layout.nodata is not None:
            visible &= ~self.layout.is_nodata(samples)
        if self.layout.alpha is not None:
            visible &= samples[self.layout.alpha] != 0
        return visible
