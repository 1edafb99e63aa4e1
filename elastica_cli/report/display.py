"""From samples of any type to the 8 bits of a screen."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.values import data_range
from elastica_cli.files.image import Series
from elastica_cli.files.metadata.presentation import PLAIN, Presentation, Window
from elastica_cli.report.plane import Plane
from elastica_cli.report.window import Viewing, narrowed, shows, span_of

Bytes = NDArray[np.uint8]
"""A picture for the screen, with the axes (Y, X) for grey or (Y, X, 3) for RGB."""

_MOST_MEASURED = 2**16  # Pixels of each picture; more would not move a percentile visibly.
_FILL_VALUE = 1e30  # Beyond this, a float is a marker of missing data that nobody declared.
_DIM = 0.25  # Eight-bit data that stays in this share of its range would look black.
_DEVIATIONS = 3
_SQUARE, _SQUARE_GREYS = 8, np.array([153, 204], np.float32)


@dataclass(frozen=True)
class Display:
    """How the pixels of a `Plane` are shown, with one window for before and after alike."""

    series: Series
    black: float
    white: float
    origin: Literal["type", "fitted", "file", "given"] = "type"
    """Where the window comes from. That of the type is its whole range."""
    units: Presentation = PLAIN

    @classmethod
    def fitted(
        cls, plane: Plane, pictures: Sequence[NDArray[Any]], viewing: Viewing, noise: float = 0
    ) -> Self:
        """Return the display for these pixels of a plane, whose noise has the given deviation."""
        series, units = plane.series, viewing.file
        dtype = series.samples.dtype
        full = cls(series, 0, float(data_range(dtype, series.layout)), units=units)
        if series.model or dtype.kind == "b":
            return full
        if viewing.window:
            black, white = sorted(map(units.stored, viewing.window))
            return cls(series, black, white, "given", units)
        values = np.concatenate([full._some_values(pixels) for pixels in pictures])
        if not values.size:
            return full
        low, high = span = span_of(values)
        if (stated := units.window(plane.channel)) and shows(stated, span):
            return cls(series, min(stated), max(stated), "file", units)
        if low == high or (dtype == np.uint8 and high > _DIM * full.white):
            return full
        # Clipping would falsify colours.
        black, white = span if series.layout.rgb else narrowed(values, span, noise)
        return cls(series, black, white, "fitted", units)

    @property
    def window(self) -> Window | None:
        """The physical values at the window's ends, unless those are the type's."""
        return None if self.origin == "type" else self.units.physical_span((self.black, self.white))

    def visible(self, pixels: NDArray[Any]) -> NDArray[np.bool_]:
        """Return which pixels hold data."""
        colours, layout = self._colours(pixels), self.series.layout
        visible = np.isfinite(colours).all(axis=0)
        if layout.nodata is not None:
            visible &= ~layout.is_nodata(colours).all(axis=0)
        if layout.alpha is not None:
            visible &= pixels[-1] != 0
        return visible

    def show(self, pixels: NDArray[Any]) -> Bytes:
        """Return the picture, over a chequerboard where it is transparent or missing."""
        opacity = self._opacity(pixels)
        divisor = np.where(opacity, opacity, 1) if self.series.layout.premultiplied else 1
        with np.errstate(all="ignore"):
            bands = [
                _to_bytes(band.astype(np.float64) / divisor, self.black, self.white)
                for band in self._colours(pixels)
            ]
        picture = np.dstack(bands)
        if self.units.inverted != (self.units.scaling.slope < 0):
            picture = 255 - picture
        if self.series.model:
            from elastica_cli.files.colour import to_rgb

            picture = to_rgb(picture, self.series.model, icc=None)
        return _over_chequerboard(picture, opacity)

    def removed(self, before: NDArray[Any], after: NDArray[Any]) -> NDArray[np.float64]:
        """Return before − after in the file's units, and 0 where there is no data."""
        with np.errstate(all="ignore"):
            change = np.subtract(self._colours(before), self._colours(after), dtype=np.float64)
        change[~(np.isfinite(change) & self.visible(before))] = 0
        return change

    def show_removed(self, removed: NDArray[np.float64], limit: float) -> Bytes:
        """Return a picture of a difference: mid-grey for none, black and white at ∓`limit`."""
        if self.series.model:
            # Differences of inks or of Lab's axes are no colours.
            removed = removed.mean(axis=0, keepdims=True)
        limit = limit or 1
        picture = np.dstack([_to_bytes(band / limit, -1, 1) for band in removed])
        return picture[..., 0] if len(removed) == 1 else picture

    def _colours(self, pixels: NDArray[Any]) -> NDArray[Any]:
        return pixels if self.series.layout.alpha is None else pixels[:-1]

    def _opacity(self, pixels: NDArray[Any]) -> NDArray[np.float32]:
        layout, opacity = self.series.layout, self.visible(pixels).astype(np.float32)
        if layout.alpha is not None:
            share = pixels[-1] / data_range(self.series.samples.dtype, layout)
            opacity *= np.nan_to_num(share).clip(0, 1)
        return opacity

    def _some_values(self, pixels: NDArray[Any]) -> NDArray[np.float64]:
        values = self._colours(pixels)[:, self.visible(pixels)]
        some = values[:, :: 1 + values.shape[1] // _MOST_MEASURED].astype(np.float64)
        return some[np.abs(some) < _FILL_VALUE]


def deviation_of(removed: NDArray[np.float64]) -> float:
    """Return the root mean square of a difference."""
    peak = float(np.abs(removed).max(initial=0))
    # Relative to the peak, no square can overflow or vanish.
    return peak and peak * float(np.sqrt(np.square(removed / peak).mean()))


def limit_of(removed: NDArray[np.float64]) -> float:
    """Return the difference to show as white, so that noise fills the range of greys."""
    return min(float(np.abs(removed).max()), _DEVIATIONS * deviation_of(removed))


def _to_bytes(band: NDArray[np.float64], black: float, white: float) -> Bytes:
    levels = (band.clip(black, white) - black) / (white - black) * 255
    return np.nan_to_num(levels, copy=False).round().astype(np.uint8)


def _over_chequerboard(picture: Bytes, opacity: NDArray[np.float32]) -> Bytes:
    if opacity.min() < 1:
        rows, columns = (np.arange(n) // _SQUARE % 2 == 0 for n in opacity.shape)
        board = np.where(rows[:, np.newaxis] == columns, *_SQUARE_GREYS) * (1 - opacity)
        mixed = picture * opacity[..., np.newaxis] + board[..., np.newaxis]
        picture = mixed.round().astype(np.uint8)
    return picture[..., 0] if picture.shape[-1] == 1 else picture
