"""One plane of a series, the way up that a viewer shows it, read a part at a time."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import split, whole
from elastica_cli.errors import SettingsError
from elastica_cli.files.image import Series
from elastica_cli.files.metadata.exif import upright

_NAMES = {"C": "channel", "S": "band", "T": "frame", "Z": "slice"}
_BYTES_A_READ = 2**22


class Box(NamedTuple):
    """A rectangle of pixels, counted from the top left of the upright picture."""

    x: int
    y: int
    width: int
    height: int


class Plane:
    """The first channel at the middle of every other axis, or the one at `position`.

    `position` maps an axis's letter to an index from 0. Pixels come with the axes (S, Y, X): one
    grey sample or those of a colour, and then the opacity if there is one.
    """

    def __init__(
        self, series: Series, orientation: int = 1, position: Mapping[str, int] | None = None
    ) -> None:
        self.series, self._orientation = series, orientation
        self._planes = Planes(series.samples.shape, series.layout)
        height, width = self._planes.spatial_shape
        self.width, self.height = (height, width) if orientation > 4 else (width, height)
        self._axes = self._free_axes(position or {})
        self.channel = (position or {}).get("C", 0)
        colours = self._planes.colours
        if series.model or series.layout.rgb:
            self._shown = list(colours[: 4 if series.model == "CMYK" else 3])
        else:
            self._shown = [colours[(position or {}).get("S", 0)]]
        self.band = self._shown[0]
        if series.layout.alpha is not None:
            self._shown.append(series.layout.alpha)

    @property
    def description(self) -> str:
        """Which plane this is, counted from 1; empty if there is no other."""
        letters = self.series.layout.axes
        return ", ".join(
            f"{_NAMES.get(letters[axis], 'plane')} {index + 1} of {length}"
            for axis, (index, length) in self._axes.items()
        )

    def region(self, box: Box) -> Region:
        """Return where a box lies in the series, with every sample of its pixels."""
        x, y, width, height = box
        if self._orientation in (2, 3, 6, 7):
            x = self.width - x - width
        if self._orientation in (3, 4, 7, 8):
            y = self.height - y - height
        rows, columns = slice(y, y + height), slice(x, x + width)
        if self._orientation > 4:
            rows, columns = columns, rows
        return self._stored(rows, columns, slice(0, self._planes.sample_count))

    def pixels(self, tile: NDArray[Any]) -> NDArray[Any]:
        """Return what is shown of the samples of a `region`."""
        return upright(self._planes.unpack(tile)[self._shown], self._orientation)

    def read(self, box: Box) -> NDArray[Any]:
        """Return the pixels in a box."""
        rows, columns = self._planes.spatial_part(self.region(box))
        return self._gather(rows, columns, step=1)

    def step_for(self, side: int) -> int:
        """Return the least step that gives an `overview` of at most `side` pixels either way."""
        return math.ceil(max(self.width, self.height) / side)

    def overview(self, step: int) -> NDArray[Any]:
        """Return every `step`th pixel. An average would read them all, and hide the noise."""
        rows, columns = self._planes.spatial_part(self._planes.whole)
        return self._gather(rows, columns, step)

    def _free_axes(self, position: Mapping[str, int]) -> dict[int, tuple[int, int]]:
        """Return the chosen index and the length of each axis that offers a choice."""
        series, axes = self.series, {}
        bands = 1 if series.model or series.layout.rgb else series.colours
        for axis, letter in enumerate(series.layout.axes):
            length = bands if letter == "S" else series.samples.shape[axis]
            if letter not in "YX" and length > 1:
                axes[axis] = position.get(letter, 0 if letter in "CS" else length // 2), length
        lengths: dict[str, int] = {}
        for axis, (_, length) in axes.items():
            # Unnamed axes share a letter, and so an index, which must suit them all.
            letter = series.layout.axes[axis]
            lengths[letter] = min(length, lengths.get(letter, length))
        for letter, index in position.items():
            if not 0 <= index < lengths.get(letter, 0):
                choices = ", ".join(f"{name}=1 to {n}" for name, n in lengths.items())
                advice = f"choose from {choices}" if choices else "the image has only one"
                raise SettingsError(f"there is no plane {letter}={index + 1}; {advice}")
        return axes

    def _stored(self, rows: slice, columns: slice, samples: slice) -> Region:
        parts = {axis: slice(index, index + 1) for axis, (index, _) in self._axes.items()}
        parts.update(zip(self._planes.spatial, (rows, columns), strict=True))
        if self._planes.sample_axis is not None:
            parts[self._planes.sample_axis] = samples
        return tuple(parts.get(axis, slice(0, 1)) for axis in range(len(self._planes.shape)))

    def _gather(self, rows: slice, columns: slice, step: int) -> NDArray[Any]:
        """Return every `step`th pixel of a stored rectangle, upright, by reads of bounded size."""
        samples = self.series.samples
        first, last = min(self._shown), max(self._shown)
        span, shown = slice(first, last + 1), [i - first for i in self._shown]
        lengths = (len(range(part.start, part.stop, step)) for part in (rows, columns))
        out = np.empty((len(shown), *lengths), samples.dtype)
        extent = self._extent(out.shape[2], step, (last + 1 - first) * samples.dtype.itemsize)
        for ys, xs in split(whole(out.shape[1:]), extent):
            down, across = (
                slice(part.start + picked.start * step, part.start + (picked.stop - 1) * step + 1)
                for part, picked in ((rows, ys), (columns, xs))
            )
            tile = self._planes.unpack(samples[self._stored(down, across, span)])
            out[:, ys, xs] = tile[shown, ::step, ::step]
        return upright(out, self._orientation)

    def _extent(self, width: int, step: int, pixel_bytes: int) -> tuple[int, int]:
        """Return how many rows and columns of the result to read at a time."""
        samples = self.series.samples
        if isinstance(samples, np.ndarray):
            return max(self.width, self.height), width
        most = max(1, _BYTES_A_READ // pixel_bytes)
        if hasattr(samples, "chunks") or step == 1:
            # A chunk is decoded whole however little of it is read, so squares waste the least.
            side = max(1, math.isqrt(most) // step)
            return side, side
        return 1, max(1, most // step)
