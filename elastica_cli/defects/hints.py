"""A quick look for spikes and stripes in the noise's own sample, to suggest an option."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.regions import whole
from elastica_cli.defects.spikes import Search, SpikeFinder
from elastica_cli.noise.sample import PATCH, Sample

_MOST_PATCHES, _FEWEST_PATCHES = 12, 4
_SURE, _OBVIOUS = 4.0, 8.0  # In log odds, and in deviations of the noise.
_FEWEST_SPIKES, _MOST_JUDGED = 6, 512
# How far the steps that a patch's rows share may exceed chance, and a wave its spectrum's level.
_BANDED, _PEAKED = 8.0, 12.0


def defects_in(sample: Sample) -> Iterator[str]:
    """Yield `spikes` and `stripes`, if the sample plainly has them."""
    # An even step could take the same columns of the patches' grid in every row.
    order = np.argsort(np.arange(len(sample.planes)) * 2**0.5 % 1)
    x, visible = _patches(sample, order[:_MOST_PATCHES])
    if visible.any() and _has_spikes(x, None if visible.all() else visible):
        yield "spikes"
    # A few patches are quick, and all of them confirm it.
    if _has_stripes(x, visible) and _has_stripes(*_patches(sample, order)):
        yield "stripes"


def _patches(sample: Sample, chosen: NDArray[np.intp]) -> tuple[Field, Mask]:
    """Return some patches of the middle colour, from −1 to 1, and which pixels hold data."""
    visible, x = sample.visible[chosen], sample.patches[len(sample.patches) // 2, chosen]
    x = x.astype(np.result_type(x, np.float32))
    with np.errstate(invalid="ignore"):
        x = np.where(visible, x / 2 - x.flat[visible.argmax()] / 2, 0)  # Halves cannot overflow.
    return (x / (np.abs(x).max() or 1)).astype(np.float32, copy=False), visible


def _has_spikes(x: Field, visible: Mask | None) -> bool:
    finder = SpikeFinder.rough(x, visible)
    # An obvious spike bends its row or its column by about twice its height.
    bends = (np.abs(np.diff(x, 2, axis)) > 1.5 * _OBVIOUS * finder.rough_sigma for axis in (-2, -1))
    if sum(map(np.count_nonzero, bends)) < _FEWEST_SPIKES:
        return False
    found = Search(finder, x, whole(x.shape), visible).ridges()
    large = np.flatnonzero(np.abs(x.take(found.places) - found.means) > _OBVIOUS * found.deviations)
    if len(large) < _FEWEST_SPIKES:
        return False
    some = found.some(large[:: len(large) // _MOST_JUDGED + 1])
    finder = finder.with_sharpness(x, visible, found)
    return bool((finder.log_odds(x, visible, some) > _SURE).sum() >= _FEWEST_SPIKES)


def _has_stripes(x: Field, visible: Mask) -> bool:
    """Both kinds must show in three patches of four, which a picture's own patterns seldom do."""
    x = x[visible.all(axis=(1, 2))]
    if len(x) < _FEWEST_PATCHES or x.shape[1:] != (PATCH, PATCH):
        return False
    quartile = len(x) // 4
    for lines in (x, x.swapaxes(1, 2)):
        bends = np.diff(lines, 2, axis=1)
        halves = bends[..., : PATCH // 2].mean(axis=2), bends[..., PATCH // 2 :].mean(axis=2)
        shared, apart = (
            np.sort(np.abs(halves[0] + sign * halves[1]))[:, PATCH // 2] ** 2 for sign in (1, -1)
        )
        if np.sort(shared / (apart + 1e-30))[quartile] > _BANDED:
            return True
    taper = np.hanning(PATCH).astype(np.float32)
    spectra = np.abs(
        np.fft.rfft2((x - x.mean(axis=(1, 2), keepdims=True)) * np.outer(taper, taper))
    )
    ranked = np.sort(spectra, axis=0)
    logs = 2 * np.log(ranked[quartile] + 1e-15)
    # Along the ring of its frequency, a picture's power is about level.
    radii = PATCH * np.hypot(np.fft.fftfreq(PATCH)[:, np.newaxis], np.fft.rfftfreq(PATCH))
    rings = np.rint(radii).astype(int)
    levels = np.bincount(rings.ravel(), logs.ravel()) / np.bincount(rings.ravel())
    beside = np.mean([np.roll(logs, shift, axis) for shift in (-3, 3) for axis in (0, 1)], axis=0)
    peaks = np.argwhere((logs - np.maximum(levels[rings], beside) > np.log(_PEAKED)) & (rings > 3))
    if not len(peaks):
        return False
    # Pick-up is one wave of one strength. Print and fences have overtones, which are further peaks.
    top = max(map(tuple, peaks), key=lambda at: logs[at])
    others = np.abs(radii[*peaks.T] - radii[top]) > 2
    return bool(not others.any() and ranked[quartile][top] > ranked[-1 - quartile][top] * 2 / 3)
