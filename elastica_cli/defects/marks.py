"""A set of pixels in a plane, at one bit each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Mask


@dataclass(frozen=True)
class Marks:
    """Small enough to hold whole, and to send to a cluster, for a plane that is not."""

    bits: NDArray[np.uint8]
    width: int

    @classmethod
    def of(cls, bands: Iterable[Mask]) -> Self:
        """Gather bands of whole rows, from the top down."""
        packed = [(np.packbits(band, axis=1), band.shape[1]) for band in bands]
        return cls(np.vstack([bits for bits, _ in packed]), packed[0][1])

    @property
    def shape(self) -> tuple[int, int]:
        """The plane's height and width."""
        return len(self.bits), self.width

    def at(self, rows: slice, columns: slice) -> Mask:
        """Return which pixels of a part of the plane are marked."""
        start, stop, step = columns.indices(self.width)
        unpacked = np.unpackbits(self.bits[rows, start // 8 : -(-stop // 8)], axis=1).view(bool)
        return unpacked[:, start % 8 : start % 8 + stop - start : step]
