"""The structure of a TIFF file in the likeness of the input."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import tifffile

from elastica_cli.files.formats.tiff import imagej, tags
from elastica_cli.files.formats.tiff.grouping import Group
from elastica_cli.files.formats.tiff.pages import LOSSLESS, Order, Page, Structure
from elastica_cli.files.formats.tiff.stored import Stored
from elastica_cli.files.image import Image
from elastica_cli.files.metadata import ifd, ome
from elastica_cli.files.metadata.ifd import Directory


def record(
    file: tifffile.TiffFile,
    chain: Sequence[Directory],
    stored: Mapping[int, Stored],
    groups: Sequence[Group],
    orders: Sequence[Order],
) -> Structure:
    """Record the file for writing, without what will not be true of the output."""
    pages = {}
    for number, group in enumerate(groups):
        for plane, page in enumerate(group.pages):
            pages[page] = Page(stored[page].coding, number, plane, run=group.run)
        for page, plane in group.levels.items():
            pages[page] = Page(stored[page].coding, number, plane, reduced=True)

    def kept(directory: Directory) -> Directory:
        page = stored[directory.offset]
        children = dict(directory.children)
        if ifd.SUB_IFDS in children:
            children[ifd.SUB_IFDS] = tuple(map(kept, children[ifd.SUB_IFDS]))
        dropped = tags.STORAGE | page.stale | tags.POSITIONAL.keys()
        directory = Directory(tags.without(directory.tags, dropped), children, directory.offset)
        return directory if page.palette is None else _with_samples(directory, page)

    output = [kept(directory) for directory in chain]
    if file.is_stk and len(chain) == 1:
        # Only MetaMorph's own tags tell that more planes follow, so each gets a directory.
        first = pages.pop(chain[0].offset)
        pages = {plane: replace(first, plane=plane, run=1) for plane in range(first.run)}
        output = [Directory(output[0].tags, offset=plane) for plane in pages]
    warnings = tuple(_changes(file, chain[0], stored))
    return Structure(output, pages, orders, file.byteorder, file.is_bigtiff, warnings)


def updated(image: Image, structure: Structure, warnings: list[str]) -> Structure:
    """Bring the description in line with the output's sample type."""
    first, *rest = structure.chain
    retyped = {
        (page.coding.dtype, dtype)
        for page in structure.pages.values()
        if (dtype := image.series[page.series].samples.dtype) != page.coding.dtype
    }
    if retyped and first.get(tags.COLOUR_MAP):
        warnings.append("not kept at the new sample type: look-up table")
    if retyped and any(page.coding.flip for page in structure.pages.values()):
        warnings.append("the values were inverted, as 0 is black at the new sample type")
    if retyped and image.flavour == "ImageJ":
        series = image.series[0]
        is_rgb = series.layout.rgb or series.in_colour
        held = ("uint8", "uint16") if is_rgb else imagej.GREY_TYPES
        if series.samples.dtype.name not in held:
            warnings.append(f"ImageJ may need Bio-Formats to open {series.samples.dtype} samples")
    if image.flavour != "OME":
        return structure
    xml = tags.description(first)
    for old, new in retyped:
        xml = ome.retyped(xml, old, new)
    return replace(structure, chain=[tags.redescribed(first, xml), *rest])


def in_single_strips(structure: Structure) -> Structure:
    """Store each page in one strip, as readers of a vendor's files expect."""
    pages = {
        key: replace(page, coding=replace(page.coding, one_strip=True))
        for key, page in structure.pages.items()
    }
    return replace(structure, pages=pages)


def _with_samples(directory: Directory, page: Stored) -> Directory:
    """Add the axis that expanding a palette makes to the shape that tifffile has recorded."""
    with suppress(KeyError, TypeError, ValueError):
        described = json.loads(tags.description(directory))
        described["shape"] += [page.coding.samples]
        if "axes" in described:
            described["axes"] += "S"
        return tags.redescribed(directory, json.dumps(described))
    return directory


def _changes(
    file: tifffile.TiffFile, first: Directory, stored: Mapping[int, Stored]
) -> Iterator[str]:
    for code in sorted({page.coding.compression for page in stored.values()} - LOSSLESS):
        name = tifffile.COMPRESSION(code).name
        yield f"{name} compression was replaced by lossless Deflate, so the file may be larger"
    vendors = {name for code, name in tags.POSITIONAL.items() if first.get(code)}
    if vendors:
        yield f"not kept, as it points into the input: {', '.join(sorted(vendors))} metadata"
    file.filehandle.seek(0)
    if b"GDAL_STRUCTURAL_METADATA" in file.filehandle.read(64):
        yield "tiles and overviews are kept, but not the strict layout of a cloud-optimised GeoTIFF"
