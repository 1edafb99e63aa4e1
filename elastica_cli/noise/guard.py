"""A check on the measured noise that needs no prior: it cannot exceed what the image holds."""

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BAND_SIZES, BANDS, RINGS, TINY
from elastica_cli.noise.spectrum import SHARES
from elastica_cli.noise.survey import Survey

# Cameras and JPEG calm flat areas, so elsewhere the noise may have twice their deviation.
_OVER_QUIETEST = 2.0**2
_QUIETEST, _FLATTER, _ALL = map(SHARES.index, (0.2, 0.5, 1.0))


def ceiling(spectra: Field, flat: Field) -> Field:
    """Return the share of each channel's estimate, at most 1, that its `flat_powers` allow.

    Clipped blocks are left out of those, and differences of brightness and place are evened out.
    """
    claimed = spectra[:, 0].reshape(len(spectra), -1) @ BANDS @ BAND_SIZES
    quietest, whole = (flat[:, 0, :, share] @ BAND_SIZES for share in (_QUIETEST, _ALL))
    return (np.minimum(_OVER_QUIETEST * quietest, whole) / claimed).clip(1e-6, 1)


def white_ceiling(flat: Field) -> Field:
    """Return the most that white noise can be in each channel: the fine power of flatter blocks.

    This is exact where half of the picture is flat, and texture can only raise it.
    """
    return flat[:, 0, :, _FLATTER] @ RINGS[:, -1] + TINY


def is_drawn(survey: Survey) -> bool:
    """Return whether areas are exactly flat, and nearly every other block is partly so.

    Noise leaves such an image only when the counts are sparse, and then all that is flat is black.
    """
    return survey.lit_and_constant and survey.spoiled > 0.9
