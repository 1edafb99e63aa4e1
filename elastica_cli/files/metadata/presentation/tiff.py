"""ImageJ's display ranges and calibration, and GDAL's unit."""

import html
import re

from tifffile.tifffile import imagej_description_metadata, imagej_metadata

from elastica_cli.files.formats.tiff import tags
from elastica_cli.files.formats.tiff.pages import Structure
from elastica_cli.files.metadata import scaling
from elastica_cli.files.metadata.presentation import Origin, Presentation

_IMAGEJ_COUNTS, _IMAGEJ_DATA, _GDAL = 50838, 50839, 42112
_STRAIGHT_LINE = 0  # The number of ImageJ's calibration function c0 + c1 x.


def read(origin: Origin, known: Presentation) -> Presentation:
    """Read the first directory, which speaks for the first series."""
    structure: Structure = origin.record
    first, order = structure.chain[0], structure.byte_order
    if origin.number:
        return known
    if gdal := first.get(_GDAL):
        units = set(re.findall(r'role="unittype"[^<>]*>([^<]*)<', gdal.text()))
        return known._replace(unit=html.unescape(units.pop()) if len(units) == 1 else "")
    if not (description := tags.description(first)).startswith("ImageJ="):
        return known
    found = imagej_description_metadata(description)
    if (data := first.get(_IMAGEJ_DATA)) and (counts := first.get(_IMAGEJ_COUNTS)):
        found |= imagej_metadata(data.value, counts.numbers(order), order)
    if found.get("cf") == _STRAIGHT_LINE:
        unit = str(found.get("vunit", ""))
        known = known._replace(
            scaling=scaling.stated(float(found["c1"]), float(found["c0"])),
            unit="" if unit == "Gray Value" else unit,
        )
    # A composite has a range for each channel. Both kinds are in stored values.
    ends = [float(end) for end in found.get("Ranges", (found.get("min", 0), found.get("max", 0)))]
    return known._replace(windows=list(zip(ends[::2], ends[1::2], strict=False)))
