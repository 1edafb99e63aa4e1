"""MRC and CCP4 maps. The header is copied, with new statistics, and so is the extended header."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mrcfile.dtypes import HEADER_DTYPE
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.axes import arranged, unrecorded_in_any_order
from elastica_cli.files.formats.science import flat
from elastica_cli.files.image import Header, Image, Metadata, Output, Series
from elastica_cli.files.metadata import statistics, units
from elastica_cli.files.source import CUT, Source, damaged

_RGB = 16
_TYPES = {0: "int8", 1: "int16", 2: "float32", 6: "uint16", 12: "float16", _RGB: "uint8"}
_REFUSED = {3: "complex", 4: "complex", 101: "4-bit"}
_STACK, _VOLUME, _VOLUMES = 0, 1, 401
"""Space groups."""
_IMOD_STAMP, _IMOD_SIGNED = 1146047817, 1
_ANGSTROMS = 1e4  # In a micrometre.


@dataclass(frozen=True)
class _Stored:
    header: NDArray[Any]
    order: str
    shape: tuple[int, ...]
    axes: str
    dtype: np.dtype[Any]
    start: int

    @property
    def end(self) -> int:
        return self.start + math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class _Record:
    stored: _Stored
    source: flat.Unpacked


def probe(source: Source) -> Header:
    """Read the header."""
    stored = _parse(source)
    return Header.of("mrc", [(stored.shape, stored.dtype)], streams=True)


def read(source: Source, scratch: Path | None) -> Image:
    """Load the sections as they are stored, or with `scratch` leave them where they are."""
    stored = _parse(source)
    unpacked, sizes = flat.unpack(source, stored.end, scratch), _sizes(stored.header)
    dtype = stored.dtype.newbyteorder(stored.order)  # type: ignore[arg-type]
    # Programs such as RELION give volumes the space group of a stack. A stack's cell is one deep.
    axes = stored.axes + "Z" * int(1 < stored.header["nz"] == stored.header["mz"])
    series = Series(
        unpacked.array(stored.shape, dtype, stored.start, scratch),
        Layout(stored.axes, rgb="S" in stored.axes, spacing=units.spacing(sizes)),
        micrometres={k: v for k, v in units.in_micrometres(sizes).items() if k in axes},
    )
    others = ("MRC header", *["extended header"] * bool(stored.header["nsymbt"]))
    record = _Record(stored, unpacked)
    return Image("mrc", (series,), metadata=Metadata(others=others), native=record)


def check(image: Image, dtype: np.dtype[Any] | None, name: str) -> None:
    """Refuse what has no place among sections of one value a pixel."""
    (series,) = image.primary
    new = series.samples.dtype if dtype is None else dtype
    if isinstance(image.native, _Record):
        if new != image.native.stored.dtype and ("S" in series.layout.axes or new == np.uint8):
            raise ImageError(f"this MRC file cannot become {new}; drop --dtype, or write TIFF")
        return
    if series.length("S") > 1:
        raise ImageError("MRC cannot hold colour or bands; write TIFF instead")
    if len(_outer(series)) > 2:
        raise ImageError(f"MRC cannot hold the axes {series.layout.axes}; write TIFF instead")


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the input's headers if there are any, or else a new one."""
    (series,) = image.series
    record = image.native if isinstance(image.native, _Record) else None
    samples, warnings = series.samples, []
    if record:
        header, order = record.stored.header.copy(), record.stored.order
    else:
        samples, order = arranged(series, _outer(series)), "<"
        header = _new_header(series, samples.shape)
        warnings = unrecorded_in_any_order(series, Layout(_arrangement(header)[1]))
    if not record or record.stored.dtype != samples.dtype:
        header["mode"] = next(mode for mode, name in _TYPES.items() if name == samples.dtype.name)
        if (imod := _imod_fields(header, order))[0] == _IMOD_STAMP:
            imod[1] |= _IMOD_SIGNED
    _renew_statistics(header, samples, series.layout)
    with flat.packing(stream, output.name, record.source if record else None) as target:
        target.write(header.tobytes())
        if record:
            record.source.file.copy(header.nbytes, record.stored.start, target)
        flat.write_samples(samples, order, target)
        if record:
            record.source.file.copy(record.stored.end, record.source.size, target)
    return warnings


def _parse(source: Source) -> _Stored:
    with flat.reading(source) as reader:
        if len(data := reader.read(0, HEADER_DTYPE.itemsize)) < HEADER_DTYPE.itemsize:
            raise ImageError(CUT)
        # Many programs leave the machine stamp wrong, but only one order gives small numbers.
        order = min("<>", key=lambda each: int(np.frombuffer(data, f"{each}u4", 4).max()))
        header = np.frombuffer(data, HEADER_DTYPE.newbyteorder(order)).reshape(()).copy()
        mode = int(header["mode"])
        if mode in _REFUSED:
            raise ImageError(f"MRC of {_REFUSED[mode]} samples is not supported; save it as floats")
        if mode not in _TYPES or header["nsymbt"] < 0:
            raise damaged("its header is not that of an MRC file")
        dtype = np.dtype("u" * (mode in (0, 1) and _is_unsigned(header, order)) + _TYPES[mode])
        start = header.nbytes + int(header["nsymbt"])
        stored = _Stored(header, order, *_arrangement(header), dtype, start)
        limits.check_array(stored.shape, dtype)
        reader.check_reaches(start, stored.end - start)
    return stored


def _imod_fields(header: NDArray[Any], order: str) -> NDArray[Any]:
    """Return a view of IMOD's stamp and flags, which lie in the standard's spare bytes."""
    return header.reshape(1).view(f"{order}i4")[38:40]


def _is_unsigned(header: NDArray[Any], order: str) -> bool:
    """Modes 0 and 1 are signed, but IMOD and older programs put unsigned samples there too."""
    stamp, flags = _imod_fields(header, order)
    if stamp == _IMOD_STAMP and header["mode"] == 0:
        return not flags & _IMOD_SIGNED
    half = 2**7 if header["mode"] == 0 else 2**15
    return bool(header["dmin"] >= 0 and half <= header["dmax"] < 2 * half)


def _arrangement(header: NDArray[Any]) -> tuple[tuple[int, ...], str]:
    """Return the shape and the axes. A stack's images may be frames, tilts or particles."""
    count, depth, group = int(header["nz"]), int(header["mz"]), int(header["ispg"])
    shape, axes = [int(header["ny"]), int(header["nx"])], "YX"
    if group >= _VOLUMES and 0 < depth < count and not count % depth:
        shape, axes = [count // depth, depth, *shape], "IZYX"
    elif count != 1:
        shape, axes = [count, *shape], "IYX" if group == _STACK else "ZYX"
    return ((*shape, 3), axes + "S") if header["mode"] == _RGB else (tuple(shape), axes)


def _sizes(header: NDArray[Any]) -> units.Sizes:
    """Return the voxel size along sections, rows and columns, which may be any of the cell's."""
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    cell = ["xyz"[k - 1] for k in order] if sorted(order) == [1, 2, 3] else "zyx"
    return {
        axis: (float(header["cella"][own]) / int(header[f"m{own}"]), "angstrom")
        for axis, own in zip("ZYX", cell, strict=True)
        if header[f"m{own}"] > 0
    }


def _outer(series: Series) -> list[int]:
    """Return the axes that count sections, with depth last."""
    axes, shape = series.layout.axes, series.samples.shape
    found = [k for k, letter in enumerate(axes) if letter not in "YX" and shape[k] > 1]
    return sorted(found, key=lambda k: axes[k] == "Z")


def _new_header(series: Series, shape: tuple[int, ...]) -> NDArray[Any]:
    header = np.zeros((), HEADER_DTYPE.newbyteorder("<"))
    is_volume = len(shape) == 4 or series.length("Z") > 1
    grid = shape[-1], shape[-2], shape[-3] if is_volume else 1
    sizes = [series.micrometres.get(axis, 0) * _ANGSTROMS for axis in "XYZ"]
    header["nx"], header["ny"], header["nz"] = *grid[:2], math.prod(shape[:-2])
    header["mx"], header["my"], header["mz"] = grid
    header["cella"], header["cellb"] = tuple(np.multiply(grid, sizes)), (90, 90, 90)
    header["mapc"], header["mapr"], header["maps"] = 1, 2, 3
    header["ispg"] = _VOLUMES if len(shape) == 4 else _VOLUME if is_volume else _STACK
    header["nversion"], header["map"], header["machst"] = 20141, b"MAP ", (0x44, 0x44, 0, 0)
    return header


def _renew_statistics(header: NDArray[Any], samples: Samples, layout: Layout) -> None:
    # Those numbers are the standard's way to say that they are not known.
    found = statistics.measure(samples, Layout(layout.axes)) or (0, -1, -2, -1)
    header["dmin"], header["dmax"], header["dmean"] = found[:3]
    # Before the year 2000 the origin lay where that word and the deviation are now.
    if header["map"].item().startswith(b"MAP"):
        header["rms"] = found[3]
