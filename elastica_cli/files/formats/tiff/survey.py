"""Understand a TIFF file from its tags, without decoding any pixels."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import tifffile
from tifffile import PHOTOMETRIC

from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats.quiet import complaints
from elastica_cli.files.formats.tiff import grouping, imagej, mirror, overlay, tags, vendors
from elastica_cli.files.formats.tiff.grouping import Group
from elastica_cli.files.formats.tiff.pages import Order, Structure, walk
from elastica_cli.files.formats.tiff.stored import Stored, examine
from elastica_cli.files.image import ColourModel
from elastica_cli.files.metadata import ifd, ome, units
from elastica_cli.files.metadata.ifd import Directory
from elastica_cli.files.missing.marks import SeveralMarks
from elastica_cli.files.raw import RawFile
from elastica_cli.files.source import CUT, Source, damaged, open_source

# For these, tifffile would open other files, or read by rules that the tags do not state.
_AS_PLAIN: dict[str, Any] = dict.fromkeys(
    ("is_mmstack", "is_ndtiff", "is_scanimage", "is_lsm", "is_ndpi"), False
)
_MODELS: dict[tuple[int, int], ColourModel] = {
    (PHOTOMETRIC.SEPARATED, 4): "CMYK",
    (PHOTOMETRIC.CIELAB, 3): "Lab",
    (PHOTOMETRIC.ICCLAB, 3): "Lab",
    (PHOTOMETRIC.YCBCR, 3): "YCbCr",
}
_DETECTOR_LINES = 4096  # The size of a Dectris header.


@dataclass(frozen=True)
class Planned:
    """A series before it is decoded."""

    group: Group
    shape: tuple[int, ...]
    order: Order
    layout: Layout
    model: ColourModel | None
    acquisition: units.Acquisition
    in_colour: str | None = None


@dataclass(frozen=True)
class Survey:
    """An open file, and what is in it."""

    file: tifffile.TiffFile
    series: Sequence[Planned]
    stored: Mapping[int, Stored]
    directories: Mapping[int, Directory]
    """As in `structure`, by their offsets."""
    structure: Structure
    flavour: str | None
    notes: tuple[str, ...]
    stale: tuple[str, ...]
    raw: RawFile


@contextmanager
def survey(source: Source) -> Iterator[Survey]:
    """Open a file, and refuse it if it is not all there."""
    with open_source(source) as stream, complaints():
        reader = ifd.Reader(stream)
        chain, stale = tags.without_stale(reader.chain())
        if not chain:
            raise damaged("it has no pages")
        notes = ["a damaged EXIF or GPS directory is left out"] if reader.skipped else []
        chain[0] = _standalone(chain[0], source.name if isinstance(source, Path) else "", notes)
        with _open(stream, chain) as file:
            yield _survey(file, RawFile.open(source), reader, chain, notes, stale)


def _standalone(first: Directory, name: str, notes: list[str]) -> Directory:
    """Cut the ties of an OME-TIFF to the other files of its set."""
    xml = tags.description(first)
    if not (ome.is_ome(xml) and ome.is_shared(xml)):
        return first
    own = ome.detach(xml, name)
    notes.append(
        "this is one file of an OME-TIFF set and is taken alone, "
        + ("with the metadata of its own planes" if own else "without the set's metadata")
    )
    return tags.redescribed(first, own)


def _open(stream: BinaryIO, chain: Sequence[Directory]) -> tifffile.TiffFile:
    xml = tags.description(chain[0])
    options = {**_AS_PLAIN, "is_ome": False}
    with suppress(KeyError, ValueError):
        # tifffile makes a list as long as the claim.
        if ome.is_ome(xml) and ome.count_planes(xml) <= 1024 * len(chain):
            text = ome.anonymous(xml).encode(errors="replace").decode()
            options = {**_AS_PLAIN, "omexml": text}
    stream.seek(0)
    return tifffile.TiffFile(stream, **options)


def _survey(
    file: tifffile.TiffFile,
    raw: RawFile,
    reader: ifd.Reader,
    chain: list[Directory],
    notes: list[str],
    stale: tuple[str, ...],
) -> Survey:
    text = tags.description(chain[0])
    flavour = _flavour(file, chain[0])
    measured = flavour in ("OME", "ImageJ")
    stored = {d.offset: examine(file, d, measured=measured) for d in walk(chain)}
    size = file.filehandle.size
    limits.check_claim(sum(page.coding.nbytes for page in stored.values()), size)

    vendor = vendors.find(reader, stored)
    groups = _described(file, text, stored)
    by_vendor = bool(vendor and vendor.groups and not (groups and flavour == "OME"))
    if vendor and by_vendor:
        groups = [*vendor.groups]
    is_misdescribed = groups is None or (measured and not groups)
    if not groups and flavour == "ImageJ":
        is_misdescribed = _lacks_planes(file, stored[chain[0].offset], len(chain))
    if is_misdescribed:
        notes.append("the description does not match the pages, which are read as they come")
    named = len(groups or ())
    groups = grouping.complete(groups or [], chain, stored)
    for group in groups:
        first = stored[group.pages[0]]
        if group.run > 1 and (first.start or 0) + group.run * first.coding.nbytes > size:
            raise ImageError(CUT)

    known: list[units.Acquisition] = []
    with suppress(TypeError, ValueError):
        if flavour == "OME" and not by_vendor and len(found := ome.acquisitions(text)) == named:
            known = found
        elif flavour == "ImageJ":
            known = [imagej.acquisition(file.imagej_metadata or {}, chain[0], reader.order)]
    if vendor and by_vendor:
        known = [vendor.acquisition._replace(sizes=known[0].sizes if known else {})] * named
    known += [units.Acquisition({})] * (len(groups) - len(known))
    series = [_plan(g, stored[g.pages[0]], each) for g, each in zip(groups, known, strict=False)]
    if _has_stains(file, chain[0], flavour):
        series = [*map(_as_stains, series)]
    if re.search("Detector: .*(PILATUS|EIGER)", text[:_DETECTOR_LINES], re.IGNORECASE):
        series = [_as_counts(one, stored[one.group.pages[0]]) for one in series]

    if any(page.palette is not None for page in stored.values()):
        notes.append("the palette was expanded to RGB")
    if any(page.is_sparse for page in stored.values()):
        notes.append("tiles that the file leaves out were filled with its nodata value, or with 0")
    structure = mirror.record(file, chain, stored, groups, [one.order for one in series])
    if vendor:
        notes += vendor.notes
        original = None if stale else overlay.original(raw, reader, structure, stored)
        structure = replace(
            structure, vendor=vendor.name, preamble=vendor.preamble, original=original
        )
    directories = {directory.offset: directory for directory in walk(chain)}
    return Survey(file, series, stored, directories, structure, flavour, tuple(notes), stale, raw)


def _described(
    file: tifffile.TiffFile, text: str, stored: Mapping[int, Stored]
) -> list[Group] | None:
    if not (text or file.is_stk):
        return []
    try:
        return grouping.described(file, stored)
    except OSError:
        raise
    except Exception:  # A description that tifffile cannot follow leaves the pages readable.
        return None


def _flavour(file: tifffile.TiffFile, first: Directory) -> str | None:
    if ome.is_ome(tags.description(first)):
        return "OME"
    if file.is_imagej:
        return "ImageJ"
    if any(first.get(code) for code in (tags.GEO_KEYS, tags.TIE_POINTS, tags.TRANSFORMATION)):
        return "GeoTIFF"
    return "BigTIFF" if file.is_bigtiff else None


def _lacks_planes(file: tifffile.TiffFile, first: Stored, pages: int) -> bool:
    """Tell whether an ImageJ file has fewer pages than it says, and refuse it if it was cut.

    ImageJ gives a large stack a single directory, with all planes behind it. Other programs
    save one plane and copy the description, and then nothing follows that plane.
    """
    if (file.imagej_metadata or {}).get("images", 1) == pages:
        return False
    start, end = first.start or 0, file.filehandle.size - 1
    if pages == 1 and file.pages.first.offset < start < end - first.coding.nbytes:
        raise ImageError(CUT)
    return True


def _has_stains(file: tifffile.TiffFile, first: Directory, flavour: str | None) -> bool:
    """Tell whether what the tags call RGB is a microscope's channels."""
    stated = file.imagej_metadata or {} if flavour == "ImageJ" else {}
    is_composite = stated.get("channels", 1) != 1 or stated.get("mode") == "composite"
    return is_composite or first.get(tags.LSM) is not None


def _as_stains(planned: Planned) -> Planned:
    layout = planned.layout
    if not layout.rgb or "C" in layout.axes or planned.group.auxiliary:
        return planned
    in_colour = layout.axes if planned.shape[layout.axes.index("S")] == 3 else None
    bands = replace(layout, rgb=False, alpha=None, premultiplied=False)
    return replace(planned, layout=bands, in_colour=in_colour)


def _as_counts(planned: Planned, first: Stored) -> Planned:
    """Dectris's detectors mark the gaps between their modules with -1, and bad pixels with -2."""
    if first.coding.dtype.kind != "i" or first.nodata is not None:
        return planned
    marked = SeveralMarks(**vars(replace(planned.layout, nodata=-1)), others=(-2,))
    return replace(planned, layout=marked)


def _plan(group: Group, first: Stored, acquisition: units.Acquisition) -> Planned:
    coding = first.coding
    shape, axes, order = grouping.arrange(group, coding)
    rgb = coding.photometric == PHOTOMETRIC.RGB and coding.samples >= 3
    # Files from before the ExtraSamples tag have alpha as a fourth sample without saying so.
    extras = coding.extras or ((2,) if rgb and coding.samples == 4 else ())
    colours = coding.samples - len(extras)
    kinds = dict(enumerate(extras, colours)) if colours >= (3 if rgb else 1) else {}
    alpha = next((sample for sample, kind in kinds.items() if kind in (1, 2)), None)
    is_packed = coding.dtype.kind == "u" and coding.bits < 8 * coding.dtype.itemsize
    layout = Layout(
        axes,
        rgb=rgb,
        alpha=alpha,
        premultiplied=alpha is not None and kinds[alpha] == 1,
        nodata=first.nodata if math.isfinite(first.nodata or 0) else None,
        maximum=2**coding.bits - 1 if is_packed else None,
        spacing=units.spacing(acquisition.sizes) if "Z" in axes else None,
    )
    model = _MODELS.get((coding.photometric, colours))
    return Planned(group, shape, order, layout, model, acquisition)
