"""Giving bright objects back the light that shrinkage took from them.

A compact object is what a line of 16 pixels does not fit into, in any direction. Its shape comes
from the estimate, and only its amount is fitted to the input, so one number's worth of noise comes
back. A faint, broad one may be missing from the estimate, so a matched filter also looks at what
was removed. A single bright pixel is neither: no optics are so sharp, so its light is not spread.
"""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.filters.convolution import convolved, convolved_evenly
from elastica_cli.filters.pyramid import OVERLAP, Pyramid

SIGNIFICANT = 3.5
"""A compact object counts from so many standard deviations of the noise, as a matched filter sees
it, and in full from twice that. From `make constants`."""
COMPACT = 0.6
"""Likewise from this share of all that stands out around it, to halfway to 1. From `make
constants`."""
BROAD_SIGNIFICANT = 4.0
"""A broad object counts from so many standard deviations above its flanks, and in full from one
more. Pure noise then makes one or two faint objects in a megapixel. Less blotches the skies."""
BROAD_KEPT = 1.5
"""The part that is in the estimate counts so many times, since shrinkage has also spread it to the
flanks. From `make constants`."""
BROAD_MISSING = 1.5
"""The least standard deviations of its light that the estimate must lack. From `make constants`."""
BROAD_SPREAD = 8.0
"""On the smoothed map of detections, so that it covers the objects' wings. From `make
constants`."""

_LINE, _WINDOW = 16, 4
REACH = _LINE - 1 + 1 + 3 + _WINDOW  # The line, the test for spikes, the aperture and the window.
# A Gaussian spot as narrow as Nyquist's limit, 2 pixels at half its height, has twice the mean of
# its four neighbours. A spike has over three times that mean, with 3 standard deviations to spare.
_SHARPEST, _SPIKE_DEVIATIONS = 3, 3
_NEIGHBOURS = np.array([[0, 0.25], [0.25, 0]])


def _gaussian(width: float) -> Field:
    taps = np.exp(-np.square(np.arange(-round(2 * width), round(2 * width) + 1) / width) / 2)
    return taps / taps.sum()


# Broad objects are sought at half the size. A filter for a standard deviation of 4 whole pixels has
# 0.8 or more of the best signal-to-noise ratio, 2ab / (a² + b²), for objects from 2 to 8.
_WIDTH, _NARROWER = 2, 0.8
_MATCHED, _SMOOTHING = _gaussian(_WIDTH), _gaussian(_NARROWER * _WIDTH)
_GAIN = 1 + _NARROWER**2  # Smoothing divides the peak of a matched object by this.
_FLANK = 4 * _WIDTH  # There the filter's response to such an object has fallen to 2 %.
_BROAD_REACH = 1 + OVERLAP + 2 * (len(_MATCHED) // 2 + len(_SMOOTHING) // 2)
REACH_OF_ALL = _BROAD_REACH + max(REACH, 2 * _FLANK)


def relight(
    noisy: Field, estimate: list[Field], variance: Field, visible: Mask | None, chance: float = 0
) -> None:
    """Refit the compact objects of a plane's first channel, in every channel of the `estimate`.

    A correction of less than `chance` deviations of its own noise is left out, and others shrink.
    """
    objects, ridges = _raised(estimate[0])
    if visible is not None:
        objects *= visible
    np.minimum(objects, _SHARPEST * convolved_evenly(objects, _NEIGHBOURS), out=objects)
    power = _means(np.square(objects), _WINDOW)
    weight = _ramp(np.sqrt(power * ((2 * _WINDOW / SIGNIFICANT) ** 2 / variance)) - 1)
    share = power / (_means(np.square(ridges), _WINDOW) + 1e-12 * variance)
    weight *= _ramp((share - COMPACT) * (2 / (1 - COMPACT)))
    if not weight.any():
        return
    # Shrinkage takes the faint wings too. Sums under a still wider shape come close to the flux.
    shape = _means(objects, 1)
    aperture = _means(shape, 2) if visible is None else _means(shape, 2) * visible
    shape *= weight / (_means(aperture * shape, _WINDOW) + 1e-12 * variance)
    lost = [
        _means(aperture * each, _WINDOW) for each in _removed(noisy, estimate, variance, visible)
    ]
    if chance:
        spread = _means(np.square(aperture) * variance, _WINDOW) / (2 * _WINDOW) ** 2
        spread *= chance**2
        shape *= 1 - spread / np.maximum(np.square(lost[0]), spread + np.finfo(spread.dtype).tiny)
    for u, amount in zip(estimate, lost, strict=True):
        u += shape * amount


def relight_all(
    noisy: Field,
    estimate: list[Field],
    variances: tuple[Field, Field],
    visible: Mask | None,
    region: Region,
) -> None:
    """Refit the compact objects, and add what was removed, smoothed, around the faint, broad ones.

    The `variances` are of the white noises that are as strong as the real one at those two sizes.
    """
    fine, broad = variances
    tallest = _mean_of_visible(
        partial(convolved_evenly, quadrant=_NEIGHBOURS), estimate[0], visible
    )
    tallest += _SPIKE_DEVIATIONS * np.sqrt(fine)
    sizes = Pyramid(np.minimum(estimate[0], tallest, out=tallest), region, visible)
    areas = sizes.areas(region, (0, 0))
    half = areas[1].outer
    kept = _peaks(sizes.at(1, half), sizes.visible(1, half))
    relight(noisy, estimate, fine, visible)
    removed = [
        Pyramid(each, region).at(1, half) for each in _removed(noisy, estimate, fine, visible)
    ]
    if broad.ndim:
        broad = Pyramid(broad, region).at(1, half)
    # What the matched filter leaves of the noise in means of four pixels.
    deviation = np.sqrt(np.outer(*map(_mirroring, kept.shape)) * broad) * float(
        _MATCHED @ _MATCHED / 2
    )
    missing = convolved(removed[0], _MATCHED) / deviation
    weight = _ramp(BROAD_KEPT * kept / deviation + missing - BROAD_SIGNIFICANT)
    # An object that the estimate has kept would get nothing back but noise.
    weight *= _ramp(missing - BROAD_MISSING)
    weight = _GAIN * _ramp(BROAD_SPREAD * convolved(weight, _SMOOTHING))
    for u, lost in zip(estimate, removed, strict=True):
        u += sizes.enlarged(weight * convolved(lost, _SMOOTHING), areas)


def _removed(
    noisy: Field, estimate: list[Field], variance: Field, visible: Mask | None
) -> list[Field]:
    """Return the input less the estimate in each channel, with single bright pixels cut down."""
    removed = [f - u for f, u in zip(noisy, estimate, strict=True)]
    if visible is not None:
        for each in removed:
            each *= visible
    tallest = np.maximum(convolved_evenly(removed[0], _SHARPEST * _NEIGHBOURS), 0)
    tallest += _SPIKE_DEVIATIONS * np.sqrt(variance)
    share = np.divide(tallest, np.maximum(removed[0], tallest), out=tallest)
    return [np.multiply(each, share, out=each) for each in removed]


def _raised(plane: Field) -> tuple[Field, Field]:
    """Return what stands above the openings in all directions, and above that in at least one."""
    openings = _openings(plane)
    return plane - reduce(np.maximum, openings), plane - reduce(np.minimum, openings)


def _openings(plane: Field) -> list[Field]:
    """Return the grey openings with a 16-pixel line: along rows, columns and both diagonals.

    In the flattened plane a direction is a step, and four doublings span the line. SciPy's opening
    takes many times as long on a diagonal.
    """
    padded = np.pad(plane, [(_LINE, _LINE + 1), (_LINE - 1, _LINE - 1)], "edge")
    (height, width), stride, found = plane.shape, padded.shape[1], []
    for step in (1, stride - 1, stride, stride + 1):
        line = padded.ravel()
        for pick in (np.minimum, np.maximum):
            for doubling in range(_LINE.bit_length() - 1):
                line = pick(line[: -step << doubling], line[step << doubling :])
        first = _LINE * stride + (_LINE - 1) * (1 - step)
        found.append(line[first : first + height * stride].reshape(height, -1)[:, :width])
    return found


def _means(plane: Field, radius: int) -> Field:
    """Return the means within a radius. The outermost pixels count half."""
    return convolved(plane, np.r_[0.5, np.ones(2 * radius - 1), 0.5] / (2 * radius))


def _peaks(plane: Field, visible: Mask | None) -> Field:
    """Return how far the matched filter stands above the mean of two flanks, in every direction.

    Unlike a band-pass, this is 0 along the bright side of an edge.
    """
    light = _mean_of_visible(partial(convolved, taps=_MATCHED), plane, visible)
    shifted = sliding_window_view(np.pad(light, _FLANK, "symmetric"), light.shape)
    far, near = _FLANK, round(_FLANK / 2**0.5)
    flanks = (
        shifted[far + y, far + x] + shifted[far - y, far - x]
        for y, x in ((0, far), (far, 0), (near, near), (near, -near))
    )
    return np.maximum(light - reduce(np.maximum, flanks) / 2, 0)


def _mean_of_visible(mean: Callable[[Field], Field], plane: Field, visible: Mask | None) -> Field:
    """Return a weighted mean of the visible pixels, and the plane itself where it has none."""
    if visible is None:
        return mean(plane)
    share = mean(visible.astype(plane.dtype))
    return np.divide(mean(plane * visible), share, out=plane.copy(), where=share > 0)


def _mirroring(length: int) -> Field:
    """Return the factor on the matched filter's variance along an axis whose ends are mirrors.

    At a distance d from an end, a Gaussian of width w overlaps its own image by exp(−d² / w²).
    """
    overlap = np.exp(-np.square((np.arange(length) + 0.5) / _WIDTH))
    return (1 + overlap + overlap[::-1]).astype(np.float32)


def _ramp(values: Field) -> Field:
    return values.clip(0, 1, out=values)
