"""The opponent space, where a picture's detail gathers in one channel of three.

The channels are luminance, red against blue, and magenta against green. The basis is orthonormal,
so white noise stays white and keeps its level.
"""

from collections.abc import Sequence

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.native import samples as native

OPPONENT_NAMES = ("luminance", "red-blue", "magenta-green")
_NORMS = (3**-0.5, 2**-0.5, 6**-0.5)


def to_opponent(rgb: Field) -> Field:
    """Return the opponent channels of red, green and blue, all along axis 0."""
    if rgb.ndim > 2 and native.takes_rows(rgb):
        return native.mixed(rgb)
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


def plus_opponent(rgb: Field, opponent: Sequence[Field] | Field) -> Field:
    """Return red, green and blue plus opponent channels, which this may overwrite."""
    if all(map(native.takes_rows, (rgb, *opponent))):
        return native.mixed(rgb, *opponent)
    rgb = rgb.copy()
    for channel, norm in zip(opponent, _NORMS, strict=True):
        channel *= norm
    luminance, warmth, tint = opponent
    rgb[1] += luminance - 2 * tint
    luminance += tint
    rgb[0] += np.add(luminance, warmth, out=tint)
    rgb[2] += np.subtract(luminance, warmth, out=tint)
    return rgb
