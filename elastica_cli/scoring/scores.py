"""How close an image is to a clean one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Layout, Mask, Region, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import split, widened, within
from elastica_cli.arrays.windows import window_sums

_WINDOW = 7  # SSIM's, as in scikit-image.
_TILE = 384


@dataclass(frozen=True)
class Scores:
    """Each is NaN where it is undefined, such as SSIM for an image narrower than its window."""

    psnr: float
    ssim: float
    nrmse: float
    nmse: float
    """Σ(I − u)² / Σ(I − mean I)², which the paper's Table II lists as NRMSE."""
    nmad: float
    """Σ|I − u| / Σ|I|."""


def psnr(clean: NDArray[Any], test: NDArray[Any], data_range: float = 1.0) -> float:
    """Return the peak signal-to-noise ratio in dB."""
    error = np.subtract(clean, test, dtype=np.float64)
    return decibels(float(np.mean(error**2)), data_range)


def decibels(mean_squared_error: float, data_range: float) -> float:
    """Return the PSNR for a mean squared error."""
    return 10 * math.log10(data_range**2 / mean_squared_error) if mean_squared_error else math.inf


def score(
    clean: Samples, test: Samples, data_range: float = 1.0, layout: Layout | None = None
) -> Scores:
    """Compare two arrays of one shape, grey images by default, without alpha or masked pixels."""
    tally = Tally(data_range)
    tally.add(clean, test, layout or Layout("YX"))
    return tally.scores()


class Tally:
    """The sums behind the scores, gathered tile by tile so that any size fits in memory."""

    def __init__(self, data_range: float) -> None:
        self._range = data_range
        self._origin: float | None = None  # Moments about a sample do not cancel under an offset.
        self._sums = np.zeros(8)

    def add(self, clean: Samples, test: Samples, layout: Layout) -> None:
        """Count in one pair of arrays."""
        planes = Planes(clean.shape, layout)
        for core in split(planes.whole, planes.extent((_TILE, _TILE))):
            region = widened(core, planes.margins(_WINDOW // 2), planes.whole)
            inner = within(core, region)
            first, second = planes.unpack(clean[region]), planes.unpack(test[region])
            visible = planes.visible(first) & planes.visible(second)
            for i in planes.colours:
                pair = (np.where(visible[i], x[i], 0).astype(np.float64) for x in (first, second))
                self._add_tile(*pair, visible=visible[i], inner=planes.spatial_part(inner))

    def _add_tile(self, *pair: Field, visible: Mask, inner: Region) -> None:
        clean, test = (image[inner][visible[inner]] for image in pair)
        if clean.size == 0:
            return
        if self._origin is None:
            self._origin = float(clean[0])
        error, centred = clean - test, clean - self._origin
        similarity = self._similarity(float(clean[0]), *pair)
        if not visible.all():
            similarity = similarity[_window_means(~visible * 1.0) == 0]
        self._sums += (
            *(clean.size, (error**2).sum(), abs(error).sum(), abs(clean).sum()),
            *(centred.sum(), (centred**2).sum(), similarity.size, similarity.sum()),
        )

    def _similarity(self, origin: float, x: Field, y: Field) -> Field:
        """Return Wang et al.'s SSIM for each window that lies wholly inside the tile."""
        c1, c2 = (0.01 * self._range) ** 2, (0.03 * self._range) ** 2
        unbiased = _WINDOW**2 / (_WINDOW**2 - 1)
        x, y = x - origin, y - origin
        mean_x, mean_y = _window_means(x), _window_means(y)
        variances = unbiased * (_window_means(x * x + y * y) - mean_x**2 - mean_y**2)
        covariance = unbiased * (_window_means(x * y) - mean_x * mean_y)
        mean_x, mean_y = mean_x + origin, mean_y + origin
        brightness = (2 * mean_x * mean_y + c1) / (mean_x**2 + mean_y**2 + c1)
        return brightness * (2 * covariance + c2) / (variances + c2)

    def scores(self) -> Scores:
        """Return the scores of all that was added."""
        count, squared, absolute, mass, first, second, windows, similarity = self._sums.tolist()
        nmse = _ratio(squared, second - _ratio(first**2, count))
        peak_ratio = decibels(_ratio(squared, count), self._range)
        ssim, nmad = _ratio(similarity, windows), _ratio(absolute, mass)
        return Scores(peak_ratio, ssim, math.sqrt(nmse), nmse, nmad)


def _window_means(image: Field) -> Field:
    return window_sums(image, _WINDOW) / _WINDOW**2


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole > 0 else math.nan
