"""The headers that ScanImage and Micro-Manager put outside the tags. They give a stack its axes."""

import json
import math
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from elastica_cli.errors import ImageError
from elastica_cli.files.formats.tiff.grouping import Group
from elastica_cli.files.formats.tiff.stored import Stored
from elastica_cli.files.metadata import ifd, units

_SCANIMAGE, _MICRO_MANAGER, _NDTIFF, _INDEX_MAP = 117637889, 54773648, 483729, 3453623


@dataclass(frozen=True)
class Vendor:
    """What such a header says."""

    name: str
    preamble: bytes = b""
    """The header itself, if it has no offsets and so can stand before any directories."""
    groups: Sequence[Group] = ()
    acquisition: units.Acquisition = units.Acquisition({})  # noqa: RUF009
    notes: tuple[str, ...] = ()


def find(reader: ifd.Reader, stored: Mapping[int, Stored]) -> Vendor | None:
    """Read the header that follows TIFF's own, if any. `stored` has all pages, in order."""
    form = struct.Struct(reader.order + "4I")
    try:
        fields = form.unpack(reader.read(16 if reader.big else 8, form.size))
        if reader.big and fields[0] == _SCANIMAGE:
            return _scanimage(reader.read(16, form.size + sum(fields[2:])), stored)
    except ImageError:
        return None
    if not reader.big and fields[0] == _MICRO_MANAGER:
        return _micro_manager(reader, fields[1], stored)
    if not reader.big and fields[0] == _NDTIFF:
        note = "its axes are in NDTiff.index, which is neither read nor copied"
        return Vendor("Micro-Manager", notes=(note,))
    return None


def _scanimage(header: bytes, stored: Mapping[int, Stored]) -> Vendor:
    def numbers(key: str) -> list[int]:
        line = re.search(rb"SI\.%b = (.*)" % re.escape(key.encode()), header)
        return [int(digits) for digits in re.findall(rb"\d{1,9}", line[1])] if line else []

    def count(key: str) -> int:
        return next(filter(None, numbers(key)), 0)

    channels = len(numbers("hChannels.channelSave"))
    if not channels or len(stored) % channels:
        return Vendor("ScanImage", header)
    frames = len(stored) // channels
    # The pages go by volume, slice, frame and channel. Each may hold the mean of several frames.
    repeats = count("hStackManager.framesPerSlice") // (count("hScan2D.logAverageFactor") or 1)
    slices = count("hStackManager.numFramesPerVolumeWithFlyback") or count(
        "hStackManager.actualNumSlices"
    )
    if repeats == 1 and slices and frames % slices == 0:
        lengths = {"T": frames // slices, "Z": slices}
    elif repeats and slices != 1 and frames % repeats == 0:
        lengths = {"Z": frames // repeats, "T": repeats}
    else:
        lengths = {"T" if slices < 2 else "I": frames}
    group = _stack(list(stored), lengths | {"C": channels}, stored)
    return Vendor("ScanImage", header, [group] if group else [])


def _micro_manager(reader: ifd.Reader, index_at: int, stored: Mapping[int, Stored]) -> Vendor:
    pair = struct.Struct(reader.order + "2I")
    try:
        summary = json.loads(reader.read(40, pair.unpack(reader.read(32, pair.size))[1]))
        step = units.in_seconds(float(summary.get("Interval_ms") or 0), "ms")
        acquisition = units.Acquisition({}, [*map(str, summary.get("ChNames") or ())], step)
        mark, count = pair.unpack(reader.read(index_at, pair.size))
        entries = reader.read(index_at + pair.size, 20 * count) if mark == _INDEX_MAP else b""
    except (AttributeError, TypeError, ValueError):
        return Vendor("Micro-Manager")
    # An entry holds a page's channel, slice, frame and stage position, and then its offset.
    rows = np.frombuffer(entries, reader.order + "u4").reshape(-1, 5).tolist()
    rows = sorted((p, t, z, c, page) for c, z, t, p, page in rows if page)
    groups = []
    for position in sorted({row[0] for row in rows}):
        own = [row[1:] for row in rows if row[0] == position]
        lengths = {letter: len({row[k] for row in own}) for k, letter in enumerate("TZC")}
        is_grid = len({row[:3] for row in own}) == len(own) == math.prod(lengths.values())
        groups.append(_stack([row[3] for row in own], lengths, stored) if is_grid else None)
    is_whole = sorted(row[4] for row in rows) == sorted(stored) and all(groups)
    return Vendor("Micro-Manager", b"", [g for g in groups if g and is_whole], acquisition)


def _stack(pages: list[int], lengths: dict[str, int], stored: Mapping[int, Stored]) -> Group | None:
    """Give pages their axes, if they are all there and alike."""
    if not stored.keys() >= set(pages):
        return None
    if len({(stored[page].coding.shape, stored[page].coding.dtype) for page in pages}) > 1:
        return None
    axes = [*lengths.items(), *zip("SZYXS", stored[pages[0]].coding.shape, strict=True)]
    kept = [(letter, n) for letter, n in axes if n > 1 or letter in "YX"]
    return Group(pages, named=(tuple(n for _, n in kept), "".join(letter for letter, _ in kept)))
