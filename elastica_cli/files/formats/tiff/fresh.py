"""The structure of a TIFF file for an image from another format, or one that becomes OME."""

import itertools
import json
import math
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from elastica_cli.files.axes import ome_axes
from elastica_cli.files.formats.tiff import imagej, tags
from elastica_cli.files.formats.tiff.pages import REDUCED, Coding, Order, Page, Structure
from elastica_cli.files.image import Image, Series
from elastica_cli.files.metadata import exif, ifd, ome
from elastica_cli.files.metadata.ifd import ByteOrder, Directory, Tag
from elastica_cli.files.pictures import unscaled
from elastica_cli.files.pyramid import halved

TILE = 512

_PHOTOMETRICS = {
    "CMYK": PHOTOMETRIC.SEPARATED,
    "Lab": PHOTOMETRIC.CIELAB,
    "YCbCr": PHOTOMETRIC.YCBCR,
}


def fits_ome(image: Image) -> bool:
    """Tell whether OME-XML can describe an image."""
    return all(
        not series.auxiliary
        and series.model is None
        and series.samples.dtype.name in ome.TYPES
        and ome_axes(_stored_axes(series)[1])
        for series in image.series
    )


def plan(image: Image, *, as_ome: bool) -> Structure:
    """Give each plane a page, and each reduced level a sub-directory of that page."""
    warnings: list[str] = []
    leading, order = _leading_tags(image, warnings)
    as_imagej = not as_ome and imagej.is_needed(image)
    if as_imagej:
        leading = imagej.described(leading, image.series[0], order)
    elif not as_ome and (lost := [name for s in image.series for name in s.acquisition()]):
        names = ", ".join(dict.fromkeys(lost))
        remedy = "; name the output .ome.tif" * fits_ome(image)
        warnings.append(f"not kept in plain TIFF: {names}{remedy}")
    common = tuple(t for t in leading.tags if t.code in tags.RESOLUTION | {tags.ORIENTATION})
    reduced = (Tag.of(tags.SUBFILE_TYPE, ifd.LONG, [REDUCED], order),)

    keys = itertools.count()
    chain: list[Directory] = []
    pages: dict[int, Page] = {}
    orders = [_order(series) for series in image.series]
    # ImageJ reads the labels of an uncompressed stack only.
    is_raw = as_imagej or image.format in ("npy", "bmp", "pbm", "pgm", "ppm")
    codings = [_coding(s, o, is_raw) for s, o in zip(image.series, orders, strict=True)]
    for number, (series, coding) in enumerate(zip(image.series, codings, strict=True)):
        own: tuple[Tag, ...] = reduced if series.auxiliary else ()
        if series.layout.nodata is not None:
            own += (Tag.of_text(tags.NODATA, f"{series.layout.nodata:.17g}"),)
        if series.model == "YCbCr":
            own += (Tag.of(tags.YCBCR_SUBSAMPLING, ifd.SHORT, [1, 1], order),)
        for plane in imagej.plane_order(series) if as_imagej else range(series.planes):
            levels, level = [], coding
            for _ in range(series.levels):
                level = replace(level, shape=halved(level.shape, "SZYXS"))
                levels.append(Directory(reduced, offset=next(keys)))
                pages[levels[-1].offset] = Page(level, number, plane, reduced=True)
            base = Directory(common) if chain else leading
            children = {**base.children, **({ifd.SUB_IFDS: tuple(levels)} if levels else {})}
            directory = Directory(base.tags + own, children, next(keys))
            pages[directory.offset] = Page(coding, number, plane)
            text = None
            if as_ome and not chain:
                text = _ome_xml(image.series, codings)
            elif not (as_ome or as_imagej) and plane == 0 and not _is_one_page(image):
                shape, axes = _stored_axes(series)
                text = json.dumps({"shape": shape, "axes": axes})
            if text and directory.get(tags.DESCRIPTION):
                warnings.append("the image description gave way to that of the axes")
            chain.append(tags.redescribed(directory, text) if text else directory)
        if series.layout.maximum not in (None, 2**coding.bits - 1):
            warnings.append(unscaled(series))
    return Structure(chain, pages, orders, order, warnings=tuple(warnings))


def _leading_tags(image: Image, warnings: list[str]) -> tuple[Directory, ByteOrder]:
    """Return the metadata for the first page, and the byte order that it is in."""
    if isinstance(image.native, Structure):
        first = image.native.chain[0]
        vendors = ("ImageJ", image.native.vendor, *tags.POSITIONAL.values())
        lost = {"look-up table", "inverted display", *(f"{name} metadata" for name in vendors)}
        lost &= {*image.metadata.others}
        if any(map(tags.description, image.native.chain[1:])):
            lost.add("the descriptions of later pages")
        if lost:
            warnings.append(f"not kept in OME-TIFF: {', '.join(sorted(lost))}")
        dropped = {tags.SUBFILE_TYPE, tags.COLOUR_MAP, tags.NODATA, *tags.VALUE_RANGE, *tags.IMAGEJ}
        children = {code: d for code, d in first.children.items() if code != ifd.SUB_IFDS}
        first = Directory(tags.without(first.tags, dropped), children)
        if image.flavour == "ImageJ" or tags.is_shape(tags.description(first)):
            first = tags.redescribed(first, None)
        return first, image.native.byte_order

    found, order = exif.parse(image.metadata.exif) or (Directory(()), "<")
    if image.metadata.exif and not (found.tags or found.children):
        warnings.append("not kept in TIFF: EXIF that is empty or damaged")
    return tags.from_metadata(image.metadata, found, order), order


def _is_one_page(image: Image) -> bool:
    """Tell whether a page's own tags give the image's whole shape."""
    series, *others = image.series
    return not others and len(series.layout.axes) == 2 + (series.length("S") > 1)


def _order(series: Series) -> Order:
    axes = series.layout.axes
    y, x, s = (axes.index(letter) if letter in axes else None for letter in "YXS")
    return (s, None, y, x, None) if "SYX" in axes else (None, None, y, x, s)


def _stored_axes(series: Series) -> tuple[list[int], str]:
    """Return the shape and axes of a series once those of its pages have come last."""
    inner = [axis for axis in _order(series) if axis is not None]
    order = [axis for axis in range(len(series.layout.axes)) if axis not in inner] + inner
    return [series.samples.shape[k] for k in order], "".join(series.layout.axes[k] for k in order)


def _coding(series: Series, order: Order, is_raw: bool) -> Coding:
    layout, dtype = series.layout, series.samples.dtype
    shape = tuple(1 if axis is None else series.samples.shape[axis] for axis in order)
    photometric = PHOTOMETRIC.RGB if layout.rgb else PHOTOMETRIC.MINISBLACK
    if series.model:
        photometric = _PHOTOMETRICS[series.model]
    samples = range(series.length("S"))
    alpha = 1 if layout.premultiplied else 2
    colours = tifffile.TIFF.PHOTOMETRIC_SAMPLES[photometric]
    extras = tuple(alpha if sample == layout.alpha else 0 for sample in samples[colours:])
    bits = 1 if dtype.kind == "b" else 8 * dtype.itemsize
    if layout.maximum in (3, 15) and bits == 8:
        bits = int(math.log2(layout.maximum + 1))
    flip = tuple(2 ** (bits - 1) * (sample in (1, 2)) for sample in samples)
    # ImageJ opens neither tiles nor, before 1.53v, Deflate with a predictor.
    return Coding(
        shape,
        dtype,
        photometric,
        bits,
        extras,
        compression=COMPRESSION.NONE if is_raw else COMPRESSION.ADOBE_DEFLATE,
        tile=(TILE, TILE) if series.levels else None,
        flip=flip if series.model == "Lab" and dtype.kind == "u" else (),
    )


def _ome_xml(all_series: Sequence[Series], codings: Sequence[Coding]) -> str:
    # The writer derives the real UUID from the content.
    xml = tifffile.OmeXml(UUID=str(uuid.UUID(int=0)), Creator="elastica")
    for series, coding in zip(all_series, codings, strict=True):
        shape, axes = _stored_axes(series)
        if coding.samples == 1 and "S" in axes:
            del shape[axes.index("S")]
            axes = axes.replace("S", "")
        renamed = ome_axes(axes) or axes
        known: dict[str, Any] = {f"PhysicalSize{k}": size for k, size in series.micrometres.items()}
        if series.interval:
            known |= {"TimeIncrement": series.interval, "TimeIncrementUnit": "s"}
        if series.channels and ("C" in axes or "C" not in renamed):
            known["Channel"] = {"Name": list(map(_printable, series.channels))}
        if series.name:
            known["Name"] = _printable(series.name)
        separate, depth, length, width, samples = coding.shape
        stored = (series.planes, separate, depth, length, width, samples)
        xml.addimage(coding.dtype, shape, stored, axes=renamed, **known)
    return xml.tostring(declaration=True)


def _printable(name: str) -> str:
    """XML has no way to write control characters."""
    return "".join(filter(str.isprintable, name))
