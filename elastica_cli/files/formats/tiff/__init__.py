"""TIFF and BigTIFF, with the conventions of ImageJ, OME and GeoTIFF.

`survey` reads the tags and groups the pages into series, and tifffile decodes their segments.
`mirror` gives the output the input's directories in the same order, with only the storage tags made
anew. `fresh` lays out an image that comes from another format.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC

from elastica_cli.arrays.layout import Samples
from elastica_cli.errors import ImageError
from elastica_cli.files.formats.tiff import fresh, mirror, ome, tags
from elastica_cli.files.formats.tiff.pages import Structure, walk
from elastica_cli.files.formats.tiff.stored import decode
from elastica_cli.files.formats.tiff.survey import Planned, Survey, survey
from elastica_cli.files.formats.tiff.writer import write_pages
from elastica_cli.files.image import Header, Image, Output, Series
from elastica_cli.files.metadata import ifd
from elastica_cli.files.raw import RawArray, RawFile, scratch_array
from elastica_cli.files.source import Source

LARGEST_STREAMED_SEGMENT = 16 * 2**20
"""A compressed strip or tile is decoded whole."""

_LOSSY = {COMPRESSION.OJPEG, COMPRESSION.JPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY}


def probe(source: Source) -> Header:
    """Read all directories."""
    with survey(source) as found:
        firsts = [(one.shape, found.stored[one.group.pages[0]]) for one in found.series]
        streams = all(
            page.start is not None or page.segment_bytes <= LARGEST_STREAMED_SEGMENT
            for page in found.stored.values()
        )
    return Header.of("tiff", [(shape, s.coding.dtype) for shape, s in firsts], streams=streams)


def read(source: Source, scratch: Path | None) -> Image:
    """Decode every series at full resolution."""
    raw = RawFile.open(source)
    with survey(source) as found:
        series = tuple(
            Series(
                _samples(found, one, raw, scratch),
                one.layout,
                one.group.auxiliary,
                one.model,
                one.micrometres,
                levels=len({found.stored[page].coding.shape for page in one.group.levels}),
            )
            for one in found.series
        )
    structure, described = found.structure, found.flavour in ("OME", "ImageJ")
    main = next((n for n, one in enumerate(series) if not one.auxiliary), 0)
    first = next(d for d in walk(structure.chain) if structure.pages[d.offset].series == main)
    is_prose = not described and not tags.is_shape(tags.description(first))
    metadata = tags.to_metadata(first, structure.byte_order, is_prose=is_prose)
    others = [f"{found.flavour} metadata"] * described + list(metadata.others)
    coding = structure.pages[first.offset].coding
    if coding.photometric == PHOTOMETRIC.MINISWHITE and not coding.flip:
        others.append("inverted display")
    metadata = replace(metadata, others=tuple(dict.fromkeys(others)))
    lossy = coding.compression in _LOSSY
    return Image("tiff", series, found.notes, metadata, found.flavour, lossy, structure)


def check(image: Image, dtype: np.dtype[Any] | None, name: str) -> None:
    """Refuse sample types that the file's conventions have no place for."""
    for series in image.primary:
        new = series.samples.dtype if dtype is None else dtype
        if image.flavour == "OME" and new.name not in ome.TYPES:
            raise ImageError(f"OME-TIFF cannot hold {new.name} samples; choose float32 or float64")
        if series.model == "Lab" and isinstance(image.native, Structure):
            stored = {page.coding.dtype for page in image.native.pages.values()}
            if new not in stored:
                raise ImageError(f"TIFF cannot hold this Lab as {new.name}; keep the sample type")


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the input's own structure if there is one, or else a new one."""
    warnings = []
    as_ome = ".ome." in output.name.lower()[-9:] and image.flavour != "OME"
    if as_ome and not fresh.fits_ome(image):
        as_ome = False
        warnings.append("OME-XML cannot describe this image, so it was written as plain TIFF")
    if isinstance(image.native, Structure) and not as_ome:
        structure = mirror.updated(image, image.native, output.name, warnings)
    else:
        structure = fresh.plan(image, as_ome=as_ome)
    if any(d.get(tags.MAKER_NOTE) for d in structure.chain[0].children.get(ifd.EXIF, ())):
        warnings.append("the camera's maker note has moved, which some readers cannot follow")
    big = write_pages(image.series, structure, stream, output)
    if big and not structure.big and image.flavour == "ImageJ":
        warnings.append("the file is a BigTIFF, which ImageJ opens only through Bio-Formats")
    return [*structure.warnings, *warnings]


def _samples(found: Survey, planned: Planned, raw: RawFile, scratch: Path | None) -> Samples:
    group = planned.group
    pages = [found.stored[page] for page in group.pages]
    coding, start = pages[0].coding, pages[0].start
    if start is not None and all(
        page.start == start + n * coding.nbytes and page.palette is None and not page.coding.flip
        for n, page in enumerate(pages)
    ):
        in_place = RawArray(
            raw, planned.shape, coding.dtype.newbyteorder(found.file.byteorder), start
        )
        return in_place if scratch else in_place[()]

    shape = (len(pages) * group.run, *coding.shape)
    target = (
        scratch_array(shape, coding.dtype, scratch) if scratch else np.empty(shape, coding.dtype)
    )
    for plane in range(shape[0]):
        index, run = divmod(plane, group.run)
        directory = found.directories[group.pages[index]]
        for region, values in decode(found.file, raw, directory, pages[index], run):
            target[(slice(plane, plane + 1), *region)] = values[None]
    return target.reshape(planned.shape)
