"""How a file's owner sees its values: in which unit, and through which display window.

Denoising needs none of this, so it is read on demand from the record that a reader left.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

from elastica_cli.errors import ImageError
from elastica_cli.files.image import UNSCALED, Image, Scaling
from elastica_cli.files.source import Source

Window = tuple[float, float]
"""The values that are shown as black and as white."""

_READERS = {
    "dicom": "dicom.read",
    "fits": "headers.of_fits",
    "hdf5": "headers.of_hdf5",
    "nifti": "headers.of_nifti",
    "tiff": "tiff.read",
    "zarr": "headers.of_zarr",
}


class Presentation(NamedTuple):
    """What a file says of one series."""

    scaling: Scaling = UNSCALED
    unit: str = ""
    """Of the physical values."""
    windows: Sequence[Window | None] = ()
    """In stored values: one for all channels, or one for each."""
    inverted: bool = False
    """Low values are shown bright."""

    def physical(self, stored: float) -> float:
        """Convert a stored value."""
        return stored * self.scaling.slope + self.scaling.intercept

    def stored(self, physical: float) -> float:
        """Convert a physical value."""
        return (physical - self.scaling.intercept) / self.scaling.slope

    def window(self, channel: int) -> Window | None:
        """Return a channel's window in stored values, if it has one that is valid."""
        index = channel if len(self.windows) > 1 else 0
        ends = self.windows[index] if index < len(self.windows) else None
        return ends if ends and 0 < abs(ends[1] - ends[0]) < math.inf else None

    def physical_span(self, ends: Sequence[float]) -> Window:
        """Convert two stored values, and put the lesser first."""
        low, high = sorted(map(self.physical, ends))
        return low, high

    def amount(self, difference: float, digits: int = 3) -> str:
        """Word a difference of stored values, such as a deviation, and the physical one."""
        stored, slope = f"{difference:.{digits}g}", abs(self.scaling.slope)
        if slope == 1:
            return f"{stored} {self.unit}".rstrip()
        return f"{stored} ({difference * slope:.{digits}g} {self.unit or 'after scaling'})"


PLAIN = Presentation()


class Origin(NamedTuple):
    """Where a series came from."""

    source: Source
    record: Any
    """The image's `native`."""
    number: int
    """Among all series of the image."""
    name: str


def presentation(image: Image, source: Source, number: int = 0) -> Presentation:
    """Return what is known of a primary series of the image that was read from a source."""
    series = image.primary[number]
    found = Presentation(series.scaling or UNSCALED)
    if image.format in _READERS and image.native is not None:
        module, function = _READERS[image.format].split(".")
        read = getattr(import_module(f"{__name__}.{module}"), function)
        index = next(k for k, each in enumerate(image.series) if each is series)
        # A damaged hint is no reason to refuse pixels that were read.
        with suppress(ImageError, OSError, ValueError, TypeError, LookupError, AttributeError):
            found = read(Origin(source, image.native, index, series.name), found)
    # The unit 1 is how CF says that there is none.
    found = found._replace(unit="" if found.unit == "1" else found.unit.strip())
    if series.layout.rgb or series.model:
        return found._replace(windows=())
    return found._replace(inverted="inverted display" in image.metadata.others)
