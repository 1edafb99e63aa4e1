"""The second pass: a sliding-DCT Wiener filter that brings back texture.

The elastica result is good at edges and a DCT threshold at texture. A blend of the two tells the
filter which of the noisy image's coefficients hold signal. Nothing is added that is not in it.
"""

import numpy as np

from elastica_cli.pipeline import sliding_dct
from elastica_cli.pipeline.blocks import BAND, SIDE
from elastica_cli.pipeline.spectrum import correlation
from elastica_cli.pipeline.windows import window_sums
from elastica_cli.solvers import kernel
from elastica_cli.solvers.operators import Field, Mask

REACH = 2 * (SIDE - 1)
_THRESHOLD = 3.0  # In standard deviations.
_CAUTION = 0.8  # The share of the noise's variance in the Wiener gain.
_CORRELATED_MARGIN = 0.7  # Such noise is uneven across a picture, and measured where it is least.
_ELASTICA_IN_GUIDE = 0.4
# By the number of axes. In a volume, the solver has seen the planes that this pass has not.
_ELASTICA_IN_RESULT = {2: 0.15, 3: 0.65}


def refine(
    noisy: Field, smooth: Field, spectrum: Field, visible: Mask | None, native: bool
) -> Field:
    """Return a plane, or a volume plane by plane, refined from its elastica result `smooth`."""
    if min(noisy.shape[-2:]) < SIDE:
        return smooth
    variances = spectrum[BAND] * (1 + _CORRELATED_MARGIN * correlation(spectrum))
    variances[0, 0] = 0  # Blocks keep their means.
    refined = np.empty_like(smooth)
    for plane in np.ndindex(noisy.shape[:-2]):
        usable = None if visible is None else window_sums(~visible[plane] * 1.0, SIDE) == 0
        f, u = (np.ascontiguousarray(x[plane], np.float32) for x in (noisy, smooth))
        guide = _shrink(f, None, _THRESHOLD**2 * variances, usable, u, native)
        guide += _ELASTICA_IN_GUIDE * (u - guide)
        refined[plane] = _shrink(f, guide, _CAUTION * variances, usable, u, native)
    refined += _ELASTICA_IN_RESULT[noisy.ndim] * (smooth - refined)
    return refined


def _shrink(
    f: Field, guide: Field | None, levels: Field, usable: Mask | None, fallback: Field, native: bool
) -> Field:
    shrink_blocks = kernel.shrink_blocks if native else sliding_dct.shrink_blocks
    levels = np.maximum(levels, 1e-30).astype(np.float32)
    sums, weights = shrink_blocks(f, guide, levels, usable)
    if usable is None:
        return np.divide(sums, weights, out=sums)
    return np.divide(sums, weights, out=fallback.copy(), where=weights > 0)
