"""An array of samples, and what its axes and values mean."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Region = tuple[slice, ...]
"""One slice for every axis, each with a step of 1."""


class Samples(Protocol):
    """A NumPy array, or one on disk that several threads may read by region."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...

    def __getitem__(self, region: Region, /) -> NDArray[Any]: ...


class WritableSamples(Samples, Protocol):
    """Samples that several threads may fill, each with its own regions."""

    def __setitem__(self, region: Region, values: NDArray[Any], /) -> None: ...


@dataclass(frozen=True)
class Layout:
    """How to understand an array of samples."""

    axes: str
    """One letter for each axis, in any order. Y and X are always there. S: the samples of a
    pixel. C: channels. Z: depth. T: time. I or Q: planes of unknown meaning. Others: as T."""
    rgb: bool = False
    """The first three samples along S are red, green and blue."""
    alpha: int | None = None
    """The index along S of the opacity, which is never changed and hides pixels where it is 0."""
    premultiplied: bool = False
    """Colour is stored times opacity, so it may not exceed it."""
    nodata: float | None = None
    """The value that marks a missing sample. NaN and infinity always do."""
    maximum: int | None = None
    """The largest value the file can hold, if below the type's: 4095 for packed 12-bit samples."""
    spacing: tuple[float, float, float] | None = None
    """The voxel size along Z, Y and X, in one unit."""
    mosaic: bool = False
    """The file says that its grey pixels lie behind a 2 × 2 colour filter."""

    def is_nodata(self, samples: NDArray[Any]) -> Mask:
        """Return which samples equal `nodata`, which may lie beyond the range of their type."""
        if self.nodata is None:
            return np.zeros(samples.shape, bool)
        with np.errstate(over="ignore"):
            return samples == self.nodata
