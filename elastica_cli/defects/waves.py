"""Periodic pick-up: pure sine waves that lie over a whole plane.

A fence or a fabric is periodic too. But it has overtones, or a period that drifts, or it fills only
part of the frame.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field

Reader = Callable[[slice, slice], Field]
"""Returns rows and columns of a plane with the axes (colour, Y, X), and NaN where there is none."""
Complex = NDArray[np.complexfloating]
_WINDOW, _SMALLEST = 1024, 48
_CELL, _MOST_CELLS = 256, 32
_MOST_PEAKS = 24
# A Hann window spreads a pure wave over two bins each way. The ring beyond is its background.
_LOBE, _RING = 2, 7
# A bin's power is exponentially distributed, so chance gives 30 times the mean once in 10¹³.
_OVER_MEAN, _OVER_MOST = 30, 6
_OVERTONE = 0.15  # Of the amplitude. A square wave's first has 1/3.
_ROWS_A_READ = 128


@dataclass(frozen=True)
class Wave:
    """The real part of A(y, x) exp(2πi (frequency · (y, x))), with A given on a coarse grid."""

    frequency: tuple[float, float]
    amplitudes: Complex
    size: tuple[int, int]

    def at(self, y: NDArray[np.intp], x: NDArray[np.intp]) -> Field:
        """Return its values in some rows and columns."""
        down, across = map(_carriers, (y, x), self.size, self.amplitudes.shape, self.frequency)
        rows = (down[..., np.newaxis] * self.amplitudes).sum(axis=1).astype(np.complex64)
        values = np.zeros((len(y), len(x)), np.float32)
        for row, carrier in zip(rows.T, across.T.astype(np.complex64), strict=True):
            if len(near := np.flatnonzero(carrier)):
                part = slice(near[0], near[-1] + 1)
                values[:, part] += np.outer(row.real, carrier.real[part]) - np.outer(
                    row.imag, carrier.imag[part]
                )
        return values


def find_waves(read: Reader, size: tuple[int, int]) -> list[list[Wave]]:
    """Return the waves in each colour. They are sought in the middle, then fitted everywhere."""
    middle = (slice(max(0, (n - _WINDOW) // 2), min(n, (n + _WINDOW) // 2)) for n in size)
    found: list[list[Wave]] = []
    for colour, window in enumerate(read(*middle)):
        seen = ~np.isnan(window)
        if min(size) < _SMALLEST or not seen.any():
            found.append([])
            continue
        mean = window.mean(where=seen, dtype=np.float64)
        window = np.where(seen, window - mean, 0).astype(np.float32)
        wanted = [each for each in _pure_peaks(window) if _is_everywhere(window, each)]
        found.append(_fitted(read, size, colour, mean, wanted) if wanted else [])
    return found


def _pure_peaks(window: Field) -> Iterator[tuple[float, float]]:
    """Yield the frequencies of the narrow peaks of the spectrum that belong to no family."""
    shape = np.array(window.shape)
    taper = np.outer(*(np.hanning(n + 1)[:-1].astype(np.float32) for n in shape))
    half = np.abs(np.fft.rfft2(window * taper))

    def amplitude(y: NDArray[np.intp], x: NDArray[np.intp]) -> Field:
        y, x = y % shape[0], x % shape[1]
        mirrored = x >= half.shape[1]
        return half[np.where(mirrored, -y, y), np.where(mirrored, shape[1] - x, x)]

    # A picture's amplitude falls about as 1 / frequency.
    radius = np.hypot(
        np.fft.fftfreq(shape[0])[:, np.newaxis], np.fft.rfftfreq(shape[1]), dtype=np.float32
    )
    score = (half * np.minimum(radius, 0.25) * (radius * shape.min() > _RING)).ravel()
    best = np.argpartition(score, -20 * _MOST_PEAKS)[-20 * _MOST_PEAKS :]
    y, x = (
        each.reshape(-1, 1, 1) for each in np.divmod(best[np.argsort(-score[best])], half.shape[1])
    )
    near = np.arange(-_RING, _RING + 1)
    around = amplitude(y + near[:, np.newaxis], x + near)
    ring = np.square(around[:, np.maximum.outer(abs(near), abs(near)) > _LOBE])
    centre = around[:, _RING, _RING]
    is_peak = (centre >= around.max(axis=(1, 2))) & (centre**2 > _OVER_MOST * ring.max(axis=1))
    peaks: list[tuple[Field, float]] = []
    for i in np.flatnonzero(is_peak & (centre**2 > _OVER_MEAN * ring.mean(axis=1))):
        # Under a Hann window, three bins give a pure wave's frequency exactly.
        sides = around[i, _RING - 1 : _RING + 2, _RING], around[i, _RING, _RING - 1 : _RING + 2]
        shift = [
            2 * (after - before) / (before + 2 * peak + after) for before, peak, after in sides
        ]
        bins = np.array([y[i].item(), x[i].item()]) + shift
        if not any(_same(bins, other, shape) for other, _ in peaks):
            peaks.append((bins, float(centre[i])))
    peaks = peaks[:_MOST_PEAKS]
    for bins, height in peaks:
        overtones = (
            np.rint(k * bins).astype(np.intp) for k in (2, 3) if not _same(k * bins, bins, shape)
        )
        has_overtone = any(
            amplitude(*at)
            > np.maximum(
                _OVERTONE * height,
                4 * np.median(amplitude(at[0] + near[:, np.newaxis], at[1] + near)),
            )
            for at in overtones
        )
        related = any(
            other is not bins and size > _OVERTONE * height and _same(k * bins, n * other, shape)
            for (other, size), k, n in itertools.product(peaks, (1, 2, 3), range(1, 9))
        )
        if not (has_overtone or related):
            down, across = ((bins / shape + 0.5) % 1 - 0.5).tolist()
            yield down, across


def _same(first: Field, second: Field, shape: NDArray[np.intp]) -> bool:
    """Return whether two places in a spectrum, which repeats and is symmetric, are within a bin."""
    gaps = (np.array([first - second, first + second]) + shape / 2) % shape - shape / 2
    return bool((np.abs(gaps) < 1).all(axis=1).any())


def _is_everywhere(window: Field, frequency: tuple[float, float]) -> bool:
    """Return whether nearly every part of the window has at least half the usual amplitude."""
    down, across = map(_analysis, window.shape, (4, 4), frequency)
    amplitudes = np.sort(np.abs(2 * down.T @ window @ across), axis=None)
    usual = amplitudes[len(amplitudes) // 2]
    # A wave that is most of the picture is the picture.
    return bool(amplitudes[1] > usual / 2 and usual**2 / 2 < window.var() / 2)


def _fitted(
    read: Reader,
    size: tuple[int, int],
    colour: int,
    mean: float,
    frequencies: list[tuple[float, float]],
) -> list[Wave]:
    cells = [min(_MOST_CELLS, max(1, length // _CELL)) for length in size]
    analyses = [[*map(_analysis, size, cells, frequency)] for frequency in frequencies]
    sums = np.zeros((len(frequencies), *cells), complex)
    for top in range(0, size[0], _ROWS_A_READ):
        rows = slice(top, min(size[0], top + _ROWS_A_READ))
        band = np.nan_to_num(read(rows, slice(0, size[1]))[colour] - np.float32(mean), copy=False)
        for total, (down, across) in zip(sums, analyses, strict=True):
            parts = (band @ each.astype(band.dtype) for each in (across.real, across.imag))
            total += 2 * down[rows].T @ (next(parts) + 1j * next(parts))
    waves = []
    for frequency, amplitudes in zip(frequencies, sums, strict=True):
        # At the Nyquist frequency a wave is its own mirror image, and so was counted twice.
        doubled = all(
            abs(2 * f - round(2 * f)) * n < 1 for f, n in zip(frequency, size, strict=True)
        )
        ranked = np.sort(np.abs(amplitudes), axis=None)
        if ranked[len(ranked) // 10] > ranked[len(ranked) // 2] / 2:
            waves.append(Wave(frequency, amplitudes / (1 + doubled), size))
    return waves


def _carriers(at: NDArray[np.intp], length: int, cells: int, frequency: float) -> Complex:
    """Return a wave along one axis, under the hat of each cell: with the axes (place, cell)."""
    position = ((at + 0.5) * cells / length - 0.5).clip(0, cells - 1)
    hats = np.maximum(1 - np.abs(position[:, np.newaxis] - np.arange(cells)), 0)
    return hats * np.exp(2j * math.pi * frequency * at)[:, np.newaxis]


def _analysis(length: int, cells: int, frequency: float) -> Complex:
    """Return the weights that measure each cell's amplitude. They fade out at the frame's edges."""
    at = np.arange(length)
    fade = (
        np.sin(
            np.pi / 2 * np.minimum(1, np.minimum(at + 0.5, length - at - 0.5) * 8 * cells / length)
        )
        ** 2
    )
    weights = _carriers(at, length, cells, -frequency) * fade[:, np.newaxis]
    return weights / np.abs(weights).sum(axis=0)
