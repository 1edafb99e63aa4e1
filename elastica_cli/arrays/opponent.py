"""The opponent space, where a picture's detail gathers in one channel of three.

The channels are luminance, red against blue, and magenta against green. The basis is orthonormal,
so white noise stays white and keeps its level.
"""

from collections.abc import Sequence

import numpy as np

from elastica_cli.arrays.layout import Field

OPPONENT_NAMES = ("luminance", "red-blue", "magenta-green")
_NORMS = (3**-0.5, 2**-0.5, 6**-0.5)


def to_opponent(rgb: Field) -> Field:
    """Return the opponent channels of red, green and blue, all along axis 0."""
    red, green, blue = rgb
    luminance, warmth, tint = out = np.empty_like(rgb)
    np.subtract(red, blue, out=warmth)
    np.add(red, blue, out=tint)
    np.add(tint, green, out=luminance)
    tint -= green
    tint -= green
    for channel, norm in zip(out, _NORMS, strict=True):
        channel *= norm
    return out


def add_opponent(rgb: Field, opponent: Sequence[Field] | Field) -> None:
    """Add opponent channels, which this overwrites, to red, green and blue."""
    for channel, norm in zip(opponent, _NORMS, strict=True):
        channel *= norm
    luminance, warmth, tint = opponent
    rgb[1] += luminance - 2 * tint
    luminance += tint
    rgb[0] += np.add(luminance, warmth, out=tint)
    rgb[2] += np.subtract(luminance, warmth, out=tint)
