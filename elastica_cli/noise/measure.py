"""Measuring the noise of one grey channel or colour triple."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.opponent import to_opponent
from elastica_cli.noise import spectrum as spectra
from elastica_cli.noise.blocks import BAND_SIZES, SIDE, band_powers, cut_blocks
from elastica_cli.noise.drawing import is_drawn
from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.spectrum import Detail

_FEWEST_BLOCKS = 8
_USUAL_DETAIL = Detail(0.7, 0.8, 0.25)  # Of a photograph, for an image too small to tell.
_FARTHEST = 1e7  # In noise units. Squares of this stay within single precision.
_WHITE = np.ones(len(BAND_SIZES))


def measure_noise(
    patches: NDArray[Any], visible: Mask, sigma: float | None = None
) -> NoiseModel | None:
    """Model the noise in patches with the axes (1 or 3 colours, patch, Y, X); None if it has none.

    With `sigma` the noise is white and of that deviation, and only the picture is measured.
    """
    blocks = cut_blocks(patches)
    if not visible.all():
        blocks = blocks[:, cut_blocks(visible[np.newaxis])[0].all(axis=(1, 2))]
    if blocks.shape[1] < _FEWEST_BLOCKS:
        return _measure_along_lines(patches, visible, sigma)
    usable = np.ones(blocks.shape[1], bool)
    if sigma is None:
        pixels = np.ascontiguousarray(np.moveaxis(blocks, 1, -1))  # Long rows reduce faster.
        if is_drawn(pixels):
            return None
        usable = _unspoiled(pixels)
    corners = blocks[:, :, 0, :2].astype(np.float64)
    origin = _median(corners[..., 0])
    unit = sigma or _typical_step(corners)
    precision = np.result_type(blocks.dtype, np.float32)
    with np.errstate(over="ignore"):
        x = np.subtract(blocks, origin, dtype=precision)
        x /= unit
    x = x.clip(-_FARTHEST, _FARTHEST, out=x).astype(np.float32, copy=False)
    powers = band_powers(to_opponent(x) if len(x) == 3 else x)
    if sigma is not None:
        details = tuple(spectra.detail(each, _WHITE) for each in powers)
        return NoiseModel(origin, unit, (_WHITE,) * len(powers), details)

    brightness = x.reshape(len(x), -1, SIDE**2).mean(axis=2).mean(axis=0)
    levels = spectra.brightness_levels(brightness, usable)
    start, growth = _growth(brightness[levels], powers.mean(axis=0)[levels])
    factors = 1 + growth * np.maximum(brightness - start, 0)
    powers /= factors[:, np.newaxis]
    found = spectra.noise_spectra(powers[:, levels])
    details = tuple(map(spectra.detail, (each[usable] for each in powers), found))
    mean_factor = float(factors[usable].mean())
    return NoiseModel(origin + start * unit, unit, tuple(found), details, growth, mean_factor)


def has_empty_colour(patches: NDArray[Any], visible: Mask) -> bool:
    """Return whether one of three colours is all but constant, as in a two-stain composite."""
    rows, joined = patches[:, :, ::SIDE], (visible[..., 1:] & visible[..., :-1])[:, ::SIDE]
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(rows.astype(np.float64))).sum(axis=(1, 2, 3), where=joined)
    return bool(steps.min() < steps.max() / 20)


def _growth(brightness: Field, powers: Field) -> tuple[float, float]:
    """Return the brightness at which the variance starts to grow, and its relative slope there."""
    line = spectra.fit_variance(brightness, powers)
    if line is None:
        return 0.0, 0.0
    slope, intercept = line
    start = max(float(brightness.min()), -intercept / slope)
    # Anscombe's 3/8 of a photon keeps the transform finite where no light falls.
    return start, slope / (slope * start + intercept + 3 / 8 * slope**2)


def _unspoiled(pixels: NDArray[Any]) -> Mask:
    """Return which blocks hold their full noise: no clipped highlight, no part of a flat border."""
    saturated = (pixels == pixels.max()).sum(axis=(0, 1, 2), dtype=np.uint8) > 2
    flat_row = (pixels == pixels[:, :, :1]).all(axis=(0, 2)).any(axis=0)
    flat_column = (pixels == pixels[:, :1]).all(axis=(0, 1)).any(axis=0)
    usable = ~(saturated | flat_row | flat_column)
    return usable if usable.sum() >= 2 * _FEWEST_BLOCKS else np.ones_like(usable)


def _measure_along_lines(
    patches: NDArray[Any], visible: Mask, sigma: float | None
) -> NoiseModel | None:
    """Measure white noise from second differences, where too few blocks are whole."""
    if not visible.any():
        return None
    values = np.where(visible, patches.astype(np.float64), np.nan)
    if sigma is None:
        bends = np.abs(np.diff(values, 2, axis=-1 if values.shape[-1] > values.shape[-2] else -2))
        bends = bends[np.isfinite(bends)]
        # The median of |N(0, 1)| is 0.6745, and a second difference has six times the variance.
        sigma = _median(bends) / (0.6745 * math.sqrt(6)) if bends.size >= _FEWEST_BLOCKS else 0
    if not sigma:
        return None
    count, origin = len(patches), _median(values[:, visible])
    return NoiseModel(origin, sigma, (_WHITE,) * count, (_USUAL_DETAIL,) * count)


def _typical_step(pairs: Field) -> float:
    """Return a size for the differences between neighbours that no outlier can sway."""
    steps = np.abs(pairs[..., 1] - pairs[..., 0])
    return _median(steps[steps > 0]) if steps.any() else float(np.ptp(pairs)) or 1.0


def _median(values: Field) -> float:
    return float(np.sort(values, axis=None)[values.size // 2])
