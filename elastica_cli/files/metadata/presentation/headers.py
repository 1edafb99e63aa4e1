"""The units and windows that stand plainly in a header."""

from typing import Any

import numpy as np

from elastica_cli.files.metadata.presentation import Origin, Presentation
from elastica_cli.files.source import Source, open_source

# The standard has no window. These are MaxIm DL's and Siril's.
_FITS_WINDOWS = ("CBLACK", "CWHITE"), ("MIPS-LO", "MIPS-HI")


def of_nifti(origin: Origin, known: Presentation) -> Presentation:
    """Read cal_min and cal_max, which are physical values."""
    header = origin.record.stored.header
    low, high = (known.stored(float(header[key])) for key in ("cal_min", "cal_max"))
    return known._replace(windows=[(low, high)])


def of_fits(origin: Origin, known: Presentation) -> Presentation:
    """Read BUNIT, and the window of a program that states one."""
    cards = origin.record.units[origin.record.pictures[origin.number]].cards
    windows = [
        (known.stored(cards.number(low, 0)), known.stored(cards.number(high, 0)))
        for low, high in _FITS_WINDOWS
        if low in cards and high in cards
    ]
    return known._replace(unit=str(cards.get("BUNIT", "")), windows=windows[:1])


def of_hdf5(origin: Origin, known: Presentation) -> Presentation:
    """Read the dataset's units, as NetCDF and NeXus state them, in h5py's process."""
    from elastica_cli.files.formats import isolated

    return known._replace(unit=isolated.call("HDF5", 0, _units_of, origin.source, origin.name))


def _units_of(source: Source, path: str) -> str:
    import h5py

    with open_source(source) as stream, h5py.File(stream, "r") as file:
        unit = np.ravel(file[path].attrs.get("units", ""))[0]
    return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)


def of_zarr(origin: Origin, known: Presentation) -> Presentation:
    """Read the array's units, and the windows in the OME-Zarr group above it."""
    from elastica_cli.files.formats.zarr.nodes import nodes

    (path, *_), _ = origin.record.pyramids[origin.number]
    found = {node.path: node for node in nodes(origin.record.source)}
    groups = (found[parent].ome for parent in path.parents if parent in found)
    channels: Any = next((group["omero"]["channels"] for group in groups if "omero" in group), [])
    stated = (channel.get("window") for channel in channels)
    return known._replace(
        unit=str(found[path].attributes.get("units", "")),
        windows=[(float(w["start"]), float(w["end"])) if w else None for w in stated],
    )
