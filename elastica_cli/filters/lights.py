"""Giving compact bright objects back the light that shrinkage took from them.

An object is what a line of 16 pixels does not fit into, in any direction. Its shape comes from the
estimate, and only its amount is fitted to the input, so one number's worth of noise comes back.
"""

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.windows import centred_means

_LINE, _WINDOW = 16, 4
REACH = _LINE - 1 + 3 + _WINDOW
SIGNIFICANT = 3.5
"""An object counts from so many deviations of the noise, as a matched filter sees it, and in full
from twice that. From `make fit`."""
COMPACT = 0.6
"""Likewise from this share of all that stands out around it, to halfway to 1. From `make fit`."""


def relight(
    noisy: Field, estimate: list[Field], variance: Field, visible: Mask | None, chance: float = 0
) -> None:
    """Refit the objects of a plane's first channel, in every channel of the `estimate`.

    A correction of less than `chance` deviations of its own noise is left out, and others shrink.
    """
    openings = _openings(estimate[0])
    objects, ridges = (estimate[0] - pick.reduce(openings) for pick in (np.maximum, np.minimum))
    if visible is not None:
        objects *= visible
    power = centred_means(np.square(objects), _WINDOW)
    weight = np.sqrt(power / variance) * (2 * _WINDOW / SIGNIFICANT) - 1
    share = power / (centred_means(np.square(ridges), _WINDOW) + 1e-12)
    weight = weight.clip(0, 1) * ((share - COMPACT) * (2 / (1 - COMPACT))).clip(0, 1)
    # Shrinkage takes the faint wings too. Sums under a still wider shape come close to the flux.
    shape = centred_means(objects, 1)
    aperture = centred_means(shape, 2) * (1 if visible is None else visible)
    shape *= weight / (centred_means(aperture * shape, _WINDOW) + 1e-12)
    lost = [
        centred_means(aperture * (f - u), _WINDOW) for f, u in zip(noisy, estimate, strict=True)
    ]
    if chance:
        spread = centred_means(np.square(aperture) * variance, _WINDOW) / (2 * _WINDOW) ** 2
        shape *= np.maximum(1 - chance**2 * spread / (np.square(lost[0]) + 1e-20), 0)
    for u, amount in zip(estimate, lost, strict=True):
        u += shape * amount


def _openings(plane: Field) -> list[Field]:
    """Return the highest that a line can be pushed up under the plane, in four directions."""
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
