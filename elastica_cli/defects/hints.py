"""A quick look for spikes and stripes in the noise's own sample, to suggest an option.

It runs on every image, so a sound one must be passed in a few calls, and with no further import.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.defects.ridges import SHORTEST_SIDE, Cells
from elastica_cli.noise.sample import PATCH, Sample

_MOST_PATCHES, _FEWEST_PATCHES = 12, 4
_SURE, _OBVIOUS = 4.0, 8.0  # In log odds, and in standard deviations of the noise.
_FEWEST_SPIKES, _MOST_JUDGED = 6, 1024
_STEPS = 4.0  # A lone pixel stands out by so many of the usual steps.
_DOT, _TRACK = 0.25, 0.05  # How level its neighbours are, as shares of its excess.
# How far the steps that a patch's rows share may exceed chance, and a wave its spectrum's level.
_BANDED, _PEAKED = 8.0, 12.0
_FIRST_RING = 4  # Longer waves cannot be told from the picture in a patch.
_HALF = PATCH // 2


def defects_in(sample: Sample) -> Iterator[str]:
    """Yield `spikes` and `stripes`, if the sample plainly has them."""
    # An even step could take the same columns of the patches' grid in every row.
    order = np.argsort(np.arange(len(sample.planes)) * 2**0.5 % 1)
    x, visible = _patches(sample, order[:_MOST_PATCHES])
    if _has_spikes(x, visible):
        yield "spikes"
    # A few patches are quick, and all of them confirm it.
    if _has_stripes(x, visible) and _has_stripes(*_patches(sample, order)):
        yield "stripes"


def _patches(sample: Sample, chosen: NDArray[np.intp]) -> tuple[Field, Mask | None]:
    """Return some patches of the middle colour in single precision, and which pixels hold data."""
    x, shown = sample.patches[len(sample.patches) // 2, chosen], sample.shown[:, chosen]
    visible = None if shown.all() else in_all_samples(shown)
    if x.dtype.kind in "iu" and x.itemsize <= 2:
        return x.astype(np.float32), visible
    # Other types may need more digits or a wider range, so they are brought between −1 and 1.
    x = x.astype(np.result_type(x, np.float32), copy=False)
    if visible is not None:
        x[~visible] = x.flat[visible.argmax()] if visible.any() else 0
    x *= 0.5  # The differences of halves cannot overflow.
    x -= x.flat[0]
    x /= max(x.max(), -x.min()) or 1
    return x.astype(np.float32, copy=False), visible


def _has_spikes(x: Field, visible: Mask | None) -> bool:
    if min(x.shape[-2:]) < SHORTEST_SIDE or _count_lone(x, visible) < _FEWEST_SPIKES:
        return False
    from elastica_cli.defects.spikes import SpikeClassifier, SpikeFinder

    finder = SpikeFinder.of(x, visible)
    if not finder.levels:
        return False
    classifier = SpikeClassifier([finder], x[np.newaxis], visible)
    found = classifier.search.ridges()
    found = found.some(np.s_[:: len(found.places) // _MOST_JUDGED + 1])
    excess = classifier.search.neighbourhoods(found.places).excess
    large = np.flatnonzero(np.abs(excess) > _OBVIOUS)
    if len(large) < _FEWEST_SPIKES:
        return False
    odds = classifier.log_odds(found.some(large))
    return bool(np.count_nonzero(odds > _SURE) >= _FEWEST_SPIKES)


def _count_lone(x: Field, visible: Mask | None) -> int:
    """Count the ridges that are sharper than a lens draws them, which few sound pictures have."""
    cells, width = Cells(x, visible), x.shape[-1]
    usual = np.sort(cells.steps, axis=None)[cells.steps.size // 2]
    # In sparse counts most photons are lone. The least step is one, and the noise half of that.
    steps = np.abs(x[:, ::16, 1:] - x[:, ::16, :-1])
    photon = np.where(steps > 0, steps, steps.max()).min()
    least = np.maximum(_STEPS * cells.steps, max(_STEPS * usual, _OBVIOUS * photon / 2))
    places = np.flatnonzero(cells.ridges(least))
    if len(places) < _FEWEST_SPIKES:
        return 0
    places = places[:: len(places) // _MOST_JUDGED + 1]
    # At a patch's edge some of the ring is taken from elsewhere, and the pixel is not counted.
    offsets = -width - 1, -width, -width + 1, -1, 1, width - 1, width, width + 1
    ring = np.sort(x.take(places[:, np.newaxis] + offsets, mode="wrap"))
    middle = ring[:, 4]
    excess, gaps = np.abs(x.take(places) - middle), np.sort(np.abs(ring - middle[:, np.newaxis]))
    # All eight neighbours of a dot are level, and the six that do not go on with a track.
    return int(np.count_nonzero((gaps[:, 7] < _DOT * excess) | (gaps[:, 5] < _TRACK * excess)))


def _has_stripes(x: Field, visible: Mask | None) -> bool:
    """Both kinds must show in three patches of four, which a picture's own patterns seldom do."""
    if visible is not None:
        x = x[visible.all(axis=(1, 2))]
    if len(x) < _FEWEST_PATCHES or x.shape[1:] != (PATCH, PATCH):
        return False
    return _has_bands(x) or _has_wave(x)


def _has_bands(x: Field) -> bool:
    """Return whether the two halves of the rows, or of the columns, share their offsets."""
    halves = _tables().halves
    profiles = np.stack([halves @ x.swapaxes(1, 2), halves @ x])
    bends = np.sort(np.abs(profiles[..., 2:] - 2 * profiles[..., 1:-1] + profiles[..., :-2]))
    shared, apart = bends[..., 0, _HALF] ** 2, bends[..., 1, _HALF] ** 2
    return bool(np.sort(shared / (apart + 1e-20))[:, len(x) // 4].max() > _BANDED)


def _has_wave(x: Field) -> bool:
    """Return whether the patches' spectra share one peak."""
    # The mean logarithm of a few spectra is quick, and for most pictures has no peak at all.
    few = np.log(_amplitudes(x[:_FEWEST_PATCHES]) + 1e-15).sum(axis=0) / _FEWEST_PATCHES
    if not len(_peaks(few)):
        return False
    ranked, quartile = np.sort(_amplitudes(x), axis=0), len(x) // 4
    peaks = _peaks(np.log(ranked[quartile] + 1e-15))
    if not len(peaks):
        return False
    # Pick-up is one wave of one strength. Print and fences have overtones, which are further peaks.
    top, radii = peaks[ranked[quartile].take(peaks).argmax()], _tables().radii
    alone = np.abs(radii.take(peaks) - radii.take(top)).max() <= 2
    return bool(alone and ranked[quartile].take(top) > ranked[-1 - quartile].take(top) * 2 / 3)


def _amplitudes(x: Field) -> Field:
    """Return what `abs(rfft2(…))` does for each patch, less its mean and under a Hann window."""
    rows = (x - x.sum(axis=(1, 2), keepdims=True) / PATCH**2).reshape(-1, PATCH)
    across = (rows @ _tables().across).view(np.complex64).reshape(len(x), PATCH, -1)
    return np.abs(_tables().down @ across)


def _peaks(logs: Field) -> NDArray[np.intp]:
    """Return the flat indices of the log amplitudes whose power stands out."""
    tables, least = _tables(), math.log(_PEAKED) / 2
    # Along the ring of its frequency, a picture's power is about level.
    levels = np.bincount(tables.rings.ravel(), logs.ravel()) / tables.ring_sizes
    levels[:_FIRST_RING] = np.inf
    high = np.flatnonzero(logs > (levels + least)[tables.rings])
    y, x = np.divmod(high, _HALF + 1)
    beside = sum(logs[(y + i) % PATCH, x] + logs[y, (x + i) % (_HALF + 1)] for i in (-3, 3))
    return high[logs[y, x] - beside / 4 > least]


class _Tables(NamedTuple):
    halves: Field
    """Two rows that take the sum and the difference of a line's halves."""
    down: NDArray[np.complex64]
    """The Fourier transform under a Hann window. At this size a product is quicker than an FFT."""
    across: Field
    """The same for the frequencies from 0 up, with real and imaginary columns by turns."""
    radii: Field
    """The frequency of each coefficient, in cycles a patch."""
    rings: NDArray[np.intp]
    ring_sizes: NDArray[np.intp]


@cache
def _tables() -> _Tables:
    at = np.arange(PATCH)
    halves = np.array([np.ones(PATCH), np.where(at < _HALF, 1, -1)], np.float32)
    roots = np.exp(-2j * np.pi * at / PATCH)
    down = (roots[np.outer(at, at) % PATCH] * np.hanning(PATCH)).astype(np.complex64)
    across = down[: _HALF + 1].T.copy().view(np.float32)
    radii = np.hypot(np.minimum(at, PATCH - at)[:, np.newaxis], at[: _HALF + 1])
    rings = np.rint(radii).astype(np.intp)
    return _Tables(halves, down, across, radii, rings, np.bincount(rings.ravel()))
