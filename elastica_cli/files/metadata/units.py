"""Units of length and time, as ImageJ, OME-XML and OME-Zarr spell them."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

Sizes = Mapping[str, tuple[float, str]]
"""For some of the letters Z, Y and X, the size of a voxel and its unit."""


class Acquisition(NamedTuple):
    """What a file says of how one image was recorded."""

    sizes: Sizes
    channels: Sequence[str] = ()
    interval: float | None = None
    """In seconds."""


_MICROMETRES = {
    spelling: size
    for size, spellings in {
        1e-6: "pm picometer",
        1e-4: "å angstrom",
        1e-3: "nm nanometer",
        1.0: "µm μm um \\u00b5m micron microns micrometer",
        1e3: "mm millimeter",
        1e4: "cm centimeter",
        25400.0: "in inch",
        1e6: "m meter",
    }.items()
    for spelling in spellings.split()
}
_SECONDS = {
    spelling: size
    for size, spellings in {
        1e-12: "ps picosecond",
        1e-9: "ns nanosecond",
        1e-6: "µs μs us \\u00b5s usec microsecond",
        1e-3: "ms msec millisecond",
        1.0: "s sec second seconds",
        60.0: "min minute minutes",
        3600.0: "h hr hour hours",
        86400.0: "d day days",
    }.items()
    for spelling in spellings.split()
}


def in_seconds(duration: float, unit: str) -> float | None:
    """Convert a duration, if it is valid and its unit is known."""
    scale = _SECONDS.get(unit.lower())
    return duration * scale if scale and 0 < duration < math.inf else None


def in_micrometres(sizes: Sizes) -> dict[str, float]:
    """Convert the sizes that are valid and whose unit is known."""
    return {
        axis: size * _MICROMETRES[unit.lower()]
        for axis, (size, unit) in sizes.items()
        if unit.lower() in _MICROMETRES and 0 < size < math.inf
    }


def spacing(sizes: Sizes) -> tuple[float, float, float] | None:
    """Return the size along Z, Y and X in one unit, if all three are known."""
    if len({unit for _, unit in sizes.values()}) == 1:
        known = {axis: size for axis, (size, _) in sizes.items() if 0 < size < math.inf}
    else:
        known = in_micrometres(sizes)
    return (known["Z"], known["Y"], known["X"]) if known.keys() >= set("ZYX") else None
