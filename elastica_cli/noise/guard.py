"""Checks on the measured noise that need no prior: it cannot exceed what the image holds."""

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BAND_SIZES, BANDS, RINGS, TINY
from elastica_cli.noise.spectrum import SHARES
from elastica_cli.noise.survey import FEW, Census

# Cameras and JPEG calm flat areas, so elsewhere the noise may have twice their deviation.
OVER_QUIETEST = 2.0**2
_QUIETEST, _FLATTER, _ALL = map(SHARES.index, (0.2, 0.5, 1.0))


def highest_profile(bands: Field, quiet: Field, counts: NDArray[np.intp]) -> Field:
    """Return how far each group's log variance can lie above that of the `quiet` groups.

    `bands` has the log powers in the flatter half of each, but for the lowest. More noise raises
    every band that holds any, so the least rise bounds it. Three standard errors are allowed.
    Texture in the quiet groups hides part of the rise, so a band is also allowed what it stands
    above their weakest, up to a factor of two.
    """
    reference = quiet @ bands
    # A band with a tenth of another's power may hold nothing but rounding.
    held = reference >= reference.max() + np.log(FEW)
    hidden = (reference - reference[held].min()).clip(max=np.log(2))
    errors = np.sqrt(4 / np.multiply.outer(counts, BAND_SIZES[1:]))
    return (bands - reference + 3 * errors + hidden)[:, held].min(axis=1)


def allowed_share(spectra: Field, flat: Field) -> Field:
    """Return the share of each channel's estimate, at most 1, that its flattest blocks allow.

    Clipped blocks are left out of those, and differences of brightness and place are evened out.
    """
    claimed = spectra[:, 0].reshape(len(spectra), -1) @ BANDS @ BAND_SIZES
    held = BAND_SIZES @ flat[:, 0]
    return (np.minimum(OVER_QUIETEST * held[:, _QUIETEST], held[:, _ALL]) / claimed).clip(1e-6, 1)


def most_if_white(flat: Field) -> Field:
    """Return the most that white noise can be in each channel: the fine power of flatter blocks.

    This is exact where half of the picture is flat, and texture can only raise it.
    """
    return flat[:, 0, :, _FLATTER] @ RINGS[:, -1] + TINY


def is_drawn(census: Census) -> bool:
    """Return whether areas are exactly flat, and nearly every other block is partly so.

    Noise leaves such an image only when the counts are sparse, and then all that is flat is black.
    """
    return census.lit and census.spoiled > 1 - FEW
