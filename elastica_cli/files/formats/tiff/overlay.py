"""Write a copy of the input in which only the samples and the description differ.

ScanImage's and Micro-Manager's readers find the pages by offsets and fixed distances, not by the
tags. So in their files nothing may move.
"""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import BinaryIO

from elastica_cli.arrays.regions import RUN_BYTES
from elastica_cli.files.formats.tiff import segments, tags
from elastica_cli.files.formats.tiff.pages import Original, Structure
from elastica_cli.files.formats.tiff.stored import Stored
from elastica_cli.files.formats.tiff.writer import CLASSIC_BYTES, plane_of
from elastica_cli.files.image import Series
from elastica_cli.files.metadata import ifd
from elastica_cli.files.raw import RawFile


def original(
    raw: RawFile, reader: ifd.Reader, structure: Structure, stored: Mapping[int, Stored]
) -> Original | None:
    """Return where the samples lie in the input, if new ones can take their place."""
    if structure.pages.keys() != stored.keys() or not all(
        stored[key].start and stored[key].palette is None and not page.reduced and page.run == 1
        for key, page in structure.pages.items()
    ):
        return None
    description = reader.locate(structure.chain[0], tags.DESCRIPTION)
    starts = sorted((page.start or 0, key) for key, page in stored.items())
    spans = [(start, stored[key].coding.nbytes) for start, key in starts]
    spans += [(key, reader.size_of(key)) for key in stored]
    if description and description.size > (8 if reader.big else 4):  # It is not within its entry.
        spans.append((description.value, description.size))
    if any(
        at + size > following for (at, size), (following, _) in itertools.pairwise(sorted(spans))
    ):
        return None
    return Original(raw, reader.size, starts, description)


def fits(series: Sequence[Series], structure: Structure) -> bool:
    """Tell whether the samples still have their type, and the description can be replaced."""
    if not (found := structure.original):
        return False
    growth = len(tags.description(structure.chain[0]).encode(errors="replace")) + 2
    has_room = structure.big or found.size + growth < CLASSIC_BYTES
    return has_room and all(
        series[page.series].samples.dtype == page.coding.dtype for page in structure.pages.values()
    )


def write(series: Sequence[Series], structure: Structure, stream: BinaryIO) -> None:
    """Write a structure that `fits`."""
    found, position = structure.original, 0
    assert found is not None
    for start, key in found.starts:
        _copy(found.file, position, start, stream)
        page = structure.pages[key]
        plane = plane_of(series[page.series].samples, structure.orders[page.series], page.plane)
        coding = replace(page.coding, tile=None)
        stream.writelines(segments.encode(plane, coding, structure.byte_order, map))
        position = start + coding.nbytes
    _copy(found.file, position, found.size, stream)
    if found.description:
        _redescribe(found, found.description, structure, stream)


def _copy(file: RawFile, start: int, stop: int, stream: BinaryIO) -> None:
    for offset in range(start, stop, RUN_BYTES):
        buffer = bytearray(min(RUN_BYTES, stop - offset))
        file.read(memoryview(buffer), offset)
        stream.write(buffer)


def _redescribe(found: Original, place: ifd.Place, structure: Structure, stream: BinaryIO) -> None:
    """Put a changed description at the end of the file, and blank the old one."""
    tag = structure.chain[0].get(tags.DESCRIPTION) or ifd.Tag.of_text(tags.DESCRIPTION, "")
    old = bytearray(place.size)
    found.file.read(memoryview(old), place.value)
    if tag.value == old:
        return
    end = found.size + found.size % 2
    stream.seek(place.value)
    stream.write(bytes(place.size))
    stream.seek(place.entry)
    stream.write(ifd.pack_entry(tag, end, structure.byte_order, big=structure.big))
    stream.seek(end)
    stream.write(tag.value)
