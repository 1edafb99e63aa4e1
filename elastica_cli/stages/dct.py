"""The second pass: a sliding-DCT Wiener filter that brings back texture.

The elastica result is good at edges and a DCT threshold at texture. A blend of the two tells the
filter which of the noisy image's coefficients hold signal. Nothing is added that is not in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.windows import window_sums
from elastica_cli.noise.blocks import BAND, DCT, SIDE
from elastica_cli.noise.spectrum import correlation
from elastica_cli.settings import Settings
from elastica_cli.stages import strength
from elastica_cli.stages.contract import Component, Stage, Tile, Wanted

_DCT = DCT.astype(np.float32)
_THRESHOLD = 3.0  # In standard deviations.
_CAUTION = 0.8  # The share of the noise's variance in the Wiener gain.
_CORRELATED_MARGIN = 0.7  # Such noise is uneven across a picture, and measured where it is least.
_ELASTICA_IN_GUIDE = 0.4
# By the number of axes. In a volume, the solver has seen the planes that this pass has not.
_ELASTICA_IN_RESULT = {2: 0.15, 3: 0.65}


@dataclass(frozen=True)
class Dct(Stage):
    """Refines each channel's estimate, a volume's plane by plane."""

    spectra: tuple[Field, ...]
    """Each channel's noise in the solver's units."""
    compiled: bool
    reach: int = 2 * (SIDE - 1)

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (settings.refine and (noise := component.noise)):
            return None
        pairs = zip(noise.spectra, strength.scales(noise), strict=True)
        spectra = tuple(spectrum * scale**2 for spectrum, scale in pairs)
        if not settings.automatic:
            unit = noise.unit / (settings.data_range or 1)
            spectra = (noise.spectra[0] * noise.mean_factor * unit**2,)
        return cls(spectra, settings.backend != "numpy" and native.instruction_set() is not None)

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        return 0, 4

    def apply(self, tile: Tile) -> None:
        for i, spectrum in enumerate(self.spectra):
            if spectrum.any() and min(tile.noisy.shape[-2:]) >= SIDE:
                tile.estimate[i] = self._refine(
                    tile.noisy[i], tile.estimate[i], spectrum, tile.visible
                )

    def _refine(self, noisy: Field, smooth: Field, spectrum: Field, visible: Mask | None) -> Field:
        variances = spectrum[BAND] * (1 + _CORRELATED_MARGIN * correlation(spectrum))
        variances[0, 0] = 0  # Blocks keep their means.
        refined = np.empty_like(smooth)
        for plane in np.ndindex(noisy.shape[:-2]):
            usable = None if visible is None else window_sums(~visible[plane] * 1.0, SIDE) == 0
            f, u = (np.ascontiguousarray(x[plane], np.float32) for x in (noisy, smooth))
            guide = self._shrink(f, None, _THRESHOLD**2 * variances, usable, u)
            guide += _ELASTICA_IN_GUIDE * (u - guide)
            refined[plane] = self._shrink(f, guide, _CAUTION * variances, usable, u)
        refined += _ELASTICA_IN_RESULT[noisy.ndim] * (smooth - refined)
        return refined

    def _shrink(
        self, f: Field, guide: Field | None, levels: Field, usable: Mask | None, fallback: Field
    ) -> Field:
        shrink = native.shrink_blocks if self.compiled else shrink_blocks
        sums, weights = shrink(f, guide, np.maximum(levels, 1e-30).astype(np.float32), usable)
        if usable is None:
            return np.divide(sums, weights, out=sums)
        return np.divide(sums, weights, out=fallback.copy(), where=weights > 0)


def shrink_blocks(noisy: Field, guide: Field | None, levels: Field, usable: Mask | None) -> Field:
    """Return, for each pixel, the weighted sum of its blocks' estimates and the sum of the weights.

    Without a `guide`, a coefficient is kept if its power exceeds its entry in `levels`. With one,
    it gets the Wiener gain g² / (g² + level) from the guide's coefficient g. A block weighs less
    the more noise it lets through, and nothing unless it is `usable`.
    """
    height, width = noisy.shape
    totals = np.zeros((2, height, width), np.float32)
    for y in range(height - SIDE + 1):
        coefficients = _transform(noisy[y : y + SIDE])
        gain: Field
        if guide is None:
            gain = (coefficients**2 > levels).astype(np.float32)
        else:
            power = _transform(guide[y : y + SIDE]) ** 2
            gain = power / (power + levels)
        weight = (1 if usable is None else usable[y]) / (1 + (gain**2).sum(axis=(1, 2)))
        pixels = _DCT.T @ (gain * coefficients) @ _DCT
        for x in range(SIDE):
            sums, weights = totals[:, y : y + SIDE, x : x + len(weight)]
            sums += pixels[:, :, x].T * weight
            weights += weight
    return totals


def _transform(strip: Field) -> Field:
    """Return the DCT of each block along a strip, with the axes (block, Y, X)."""
    return _DCT @ sliding_window_view(strip, (SIDE, SIDE))[0] @ _DCT.T
