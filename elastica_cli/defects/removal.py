"""Taking spikes and stripes out of pixels, be they a tile or the patches of the noise's sample."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.defects import spikes
from elastica_cli.defects.candidates import Deviation
from elastica_cli.filters.bridging import Bridge

if TYPE_CHECKING:
    from elastica_cli.defects.stripes import Stripes

_BRIDGE = Bridge(radius=2, steps=range(1, 6), directions=4)
SPIKES_REACH = spikes.REACH + _BRIDGE.reach


def remove_spikes(
    colours: Field,
    finders: Sequence[spikes.SpikeFinder],
    visible: Mask | None,
    typical: float,
    stuck: Sequence[Mask] = (),
    corner: tuple[int, int] = (0, 0),
    deviation: Deviation | None = None,
) -> Mask:
    """Overwrite each colour's spikes and `stuck` pixels, and return which samples those were.

    One that has no sound pixel near it is given the `typical` value.
    """
    found = spikes.find_spikes(finders, colours, visible, corner, deviation)
    for own, marked in zip(found, stuck, strict=False):
        own |= marked if visible is None else marked & visible
    _BRIDGE.fill(colours, found, visible, typical)
    return found


def remove_stripes(
    colours: Field, stripes: Sequence["Stripes"], area: Region, unit: float = 1.0
) -> None:
    """Subtract each colour's stripes, if there are any, from an area of one plane."""
    y, x = (np.arange(part.start, part.stop) for part in area)
    for plane, own in zip(colours, stripes, strict=False):
        for term in own.terms(y, x):
            plane -= term / unit
