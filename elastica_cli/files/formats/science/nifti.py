"""NIfTI-1 and NIfTI-2. The header and its extensions are copied, so geometry and scaling stay.

nibabel's images would choose a new slope when they are saved, so only its headers are used.
"""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.axes import arranged, unrecorded_in_any_order
from elastica_cli.files.formats.science import flat
from elastica_cli.files.image import UNSCALED, Header, Image, Metadata, Output, Series
from elastica_cli.files.metadata import scaling, units
from elastica_cli.files.source import CUT, Source, damaged

_AXES = "XYZTCQQ"
"""From the fastest on. The fifth holds several values for a voxel."""
_COLOURS = {3: "RGB", 4: "RGBA"}
_LENGTHS, _TIMES = {1: "m", 2: "mm", 3: "um"}, {8: "s", 16: "ms", 24: "us"}
_LABELS, _CIFTI, _VECTORS = (1002, 1003, 2002), range(3000, 3100), 1007
_GEOMETRY = (1006, 1008, 1009, 1010, *range(2006, 2010), *range(2016, 2019))
"""Intent codes. The last are for displacements, points, triangles, rotations, and FSL's warps."""
_NO_EXTENSIONS = bytes(4)


@dataclass(frozen=True)
class _Stored:
    header: Any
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
    return Header.of("nifti", [(stored.shape, stored.dtype)], streams=True)


def read(source: Source, scratch: Path | None) -> Image:
    """Load the stored values with X last, or with `scratch` leave them where they are."""
    stored = _parse(source)
    header, axes, unpacked = stored.header, stored.axes, flat.unpack(source, stored.end, scratch)
    steps, code = [abs(float(step)) for step in header["pixdim"]], int(header["xyzt_units"])
    sizes = {axis: (steps[k], _LENGTHS.get(code & 7, "")) for k, axis in enumerate("XYZ", 1)}
    rgb, alpha = "S" in axes, 3 if "S" in axes and stored.shape[-1] == 4 else None
    series = Series(
        unpacked.array(stored.shape, stored.dtype, stored.start, scratch),
        Layout(axes, rgb, alpha, spacing=units.spacing(sizes) if "Z" in axes else None),
        micrometres={k: v for k, v in units.in_micrometres(sizes).items() if k in axes},
        interval=units.in_seconds(steps[4], _TIMES.get(code & 56, "")) if "T" in axes else None,
        scaling=UNSCALED if rgb else scaling.stated(header["scl_slope"], header["scl_inter"]),
    )
    metadata = Metadata(others=("NIfTI header and orientation",))
    flavour = "version 2" if isinstance(header, Nifti2Header) else None
    note = "its voxels are vectors, as in a warp, and each component is taken for a picture"
    notes = (note,) * (int(header["intent_code"]) == _VECTORS)
    return Image("nifti", (series,), notes, metadata, flavour, native=_Record(stored, unpacked))


def check(image: Image, dtype: np.dtype[Any] | None, name: str) -> None:
    """Refuse more axes than there are, and another type for colours."""
    (series,) = image.primary
    is_own, new = (
        isinstance(image.native, _Record),
        series.samples.dtype if dtype is None else dtype,
    )
    if is_own and "S" in series.layout.axes and new != np.uint8:
        raise ImageError("NIfTI holds colour only as uint8; keep the sample type")
    if not is_own and len(_outer(series)) > len(_AXES) - 2:
        raise ImageError(f"NIfTI cannot hold the axes {series.layout.axes}; write TIFF instead")


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the input's header if there is one, or else a new one."""
    (series,) = image.series
    record = image.native if isinstance(image.native, _Record) else None
    samples, warnings = series.samples, []
    if record:
        header = record.stored.header.copy()
        if samples.dtype.name != record.stored.dtype.name:
            header.set_data_dtype(samples.dtype)
    else:
        samples = arranged(series, _outer(series), with_samples=_is_colour(series))
        header = _new_header(series, samples)
        axes = _arrangement(header)[1]
        alpha = series.layout.alpha if "S" in axes else None
        warnings = unrecorded_in_any_order(series, Layout(axes, "S" in axes, alpha))
        unknown = [axis for axis in "XYZ" if axis in axes and axis not in series.micrometres]
        if series.micrometres and unknown:
            warnings.append(f"the voxel size along {unknown[0]} is not known, and is given as 1 mm")
    with flat.packing(stream, output.name, record.source if record else None) as target:
        target.write(header.binaryblock)
        if record:
            record.source.file.copy(len(header.binaryblock), record.stored.start, target)
        else:
            target.write(_NO_EXTENSIONS)
        flat.write_samples(samples, header.endianness, target)
        if record:
            record.source.file.copy(record.stored.end, record.source.size, target)
    return warnings


def _parse(source: Source) -> _Stored:
    with flat.reading(source) as reader:
        data = reader.read(0, Nifti2Header.sizeof_hdr)
        kind = Nifti2Header if data[4:7] == b"n+2" else Nifti1Header
        if len(data) < kind.sizeof_hdr:
            raise ImageError(CUT)
        order = "<" if int.from_bytes(data[:4], "little") == kind.sizeof_hdr else ">"
        header: Any = kind(data[: kind.sizeof_hdr], order, check=False)
        if int(header["intent_code"]) in _CIFTI:
            raise ImageError("a CIFTI file holds a matrix and no pictures; denoise the volumes")
        if int(header["intent_code"]) in _LABELS:
            raise ImageError("its values are labels, which have no noise; leave this file out")
        if int(header["intent_code"]) in _GEOMETRY:
            raise ImageError("it holds a warp or a mesh, and no picture; leave this file out")
        if not 0 < header["dim"][0] <= len(_AXES):
            raise damaged(f"its header gives {header['dim'][0]} axes")
        dtype = header.get_data_dtype()
        start = max(int(header["vox_offset"]), kind.sizeof_hdr + len(_NO_EXTENSIONS))
        stored = _Stored(header, *_arrangement(header), dtype[0] if dtype.names else dtype, start)
        limits.check_array(stored.shape, stored.dtype)
        reader.check_reaches(start, stored.end - start)
    return stored


def _arrangement(header: Any) -> tuple[tuple[int, ...], str]:
    """Return the shape in C order and its axes, without the outer ones of length 1."""
    count, *lengths = map(int, header["dim"])
    named = zip(_AXES, [*lengths[:count], 1], strict=False)
    kept = [(axis, length) for axis, length in named if length != 1 or axis in "XY"][::-1]
    if colours := header.get_data_dtype().names:
        kept.append(("S", len(colours)))
    return tuple(length for _, length in kept), "".join(axis for axis, _ in kept)


def _is_colour(series: Series) -> bool:
    has_three = series.layout.rgb and series.colours == 3 and series.layout.alpha in (None, 3)
    return has_three and series.samples.dtype == np.uint8


def _outer(series: Series) -> list[int | None]:
    """Return the series' axis for each place beyond Y, outermost first. None leaves one empty."""
    axes, shape = series.layout.axes, series.samples.shape
    inner = "YXS" if _is_colour(series) else "YX"
    left = [k for k, letter in enumerate(axes) if letter not in inner and shape[k] > 1][::-1]
    places: list[int | None] = []
    for letter in "ZT":
        found = [k for k in left if axes[k] == letter] or [k for k in left if axes[k] in "IQ"]
        places.append(left.pop(left.index(found[0])) if found else None)
    places += left
    while places and places[-1] is None:
        places.pop()
    return places[::-1]


def _new_header(series: Series, samples: Samples) -> Any:
    is_colour = _is_colour(series)
    shape = (samples.shape[:-1] if is_colour else samples.shape)[::-1]
    header: Any = (Nifti1Header if max(shape) < 2**15 else Nifti2Header)(endianness="<")
    header.set_data_shape(shape)
    header.set_data_dtype(_COLOURS[samples.shape[-1]] if is_colour else samples.dtype)
    header["vox_offset"] = header.sizeof_hdr + len(_NO_EXTENSIONS)
    header["scl_slope"], header["scl_inter"] = series.scaling or UNSCALED
    if sizes := series.micrometres:
        header["pixdim"][1:4] = [sizes.get(axis, 1e3) / 1e3 for axis in "XYZ"]
    elif series.layout.spacing:
        header["pixdim"][1:4] = series.layout.spacing[::-1]
    header["pixdim"][4] = series.interval or 1
    header.set_xyzt_units("mm" if sizes else None, "sec" if series.interval else None)
    return header
