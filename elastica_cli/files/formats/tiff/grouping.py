"""Sort the pages of a file into series, pyramid levels and auxiliary images."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import tifffile

from elastica_cli.files.formats.tiff.pages import MASK, REDUCED, Coding, Order, walk
from elastica_cli.files.formats.tiff.stored import Stored
from elastica_cli.files.metadata import ifd
from elastica_cli.files.metadata.ifd import Directory

_SLIDE_EXTRAS = {"thumbnail", "label", "macro", "overview"}


@dataclass
class Group:
    """The pages of one series, by the offsets of their directories."""

    pages: list[int]
    auxiliary: bool = False
    named: tuple[tuple[int, ...], str] | None = None
    """The shape and axes that the file's description gives."""
    run: int = 1
    levels: dict[int, int] = field(default_factory=dict)
    """The reduced pages, each with the plane that it shows."""


def described(file: tifffile.TiffFile, stored: Mapping[int, Stored]) -> list[Group] | None:
    """Return the series that the file describes, or None if its pages do not bear them out.

    tifffile's guesses for a file without a description are not used, as they take any page of
    half the size for a pyramid level.
    """
    groups: list[Group] = []
    claimed: set[int] = set()
    for series in file.series:
        if series.kind in ("generic", "uniform"):
            continue
        pages, *levels = ([page.offset if page else 0 for page in s.pages] for s in series.levels)
        if not stored.keys() >= set(pages) or len(set(pages) - claimed) < len(pages):
            return None
        first = stored[pages[0]]
        shape, axes = tuple(series.shape), series.axes
        if first.palette is not None:
            shape, axes = (*shape, first.coding.shape[4]), axes + "S"
        run, rest = divmod(math.prod(shape), math.prod(first.coding.shape) * len(pages))
        codings = {(stored[page].coding.shape, stored[page].coding.dtype) for page in pages}
        is_run = len(pages) == 1 and first.start is not None and first.palette is None
        if rest or len(codings) > 1 or not (run == 1 or (run > 1 and is_run)):
            return None
        is_extra = file.is_svs or file.is_qpi or file.is_bif or file.is_scn
        is_extra = is_extra and series.name.lower() in _SLIDE_EXTRAS
        # tifffile describes each level that it writes as a series of its own.
        if series.kind == "shaped" and first.subfile_type & (REDUCED | MASK):
            continue
        group = Group(pages, is_extra, (shape, axes), run)
        for level in levels:
            if len(level) == len(pages) and all(
                page in stored and _could_reduce(first.coding, stored[page].coding)
                for page in level
            ):
                group.levels.update({page: plane for plane, page in enumerate(level)})
        claimed |= {*pages, *group.levels}
        groups.append(group)
    return groups


def complete(
    groups: Sequence[Group], chain: Sequence[Directory], stored: Mapping[int, Stored]
) -> list[Group]:
    """Add the pages that no description covers. Pages that are alike form a stack."""
    claimed = {page for group in groups for page in (*group.pages, *group.levels)}
    free = [directory.offset for directory in walk(chain) if directory.offset not in claimed]
    parents = {
        child.offset: directory.offset
        for directory in walk(chain)
        for child in directory.children.get(ifd.SUB_IFDS, ())
    }

    def is_secondary(page: int) -> bool:
        return bool(stored[page].subfile_type & (REDUCED | MASK))

    def stacks(pages: list[int], auxiliary: bool) -> list[Group]:
        alike = defaultdict(list)
        for page in pages:
            coding = stored[page].coding
            key = (coding.shape, coding.dtype, coding.photometric, coding.bits, coding.extras)
            alike[key, repr(stored[page].nodata)].append(page)
        return [Group(stack, auxiliary) for stack in alike.values()]

    groups = [*groups, *stacks([page for page in free if not is_secondary(page)], False)]
    if not groups:
        return stacks(free, False)

    places = {page: (n, plane) for n, g in enumerate(groups) for plane, page in enumerate(g.pages)}
    levels = defaultdict(list)
    leftover, latest = [], None
    for page in (directory.offset for directory in walk(chain)):
        if page in places:
            latest = page
        elif page not in claimed:
            base, coding = parents.get(page, latest), stored[page].coding
            is_mask = stored[page].subfile_type & MASK
            if base in places and not is_mask and _is_level(stored[base].coding, coding):
                levels[places[base][0], coding.shape].append((page, places[base][1]))
            else:
                leftover.append(page)
    for (number, _), pages in levels.items():
        # A level's pages either each follow their plane, or all follow the last plane.
        is_whole = len(pages) == len(groups[number].pages)
        for count, (page, plane) in enumerate(pages):
            groups[number].levels[page] = count if is_whole else plane
    return groups + stacks(leftover, True)


def arrange(group: Group, coding: Coding) -> tuple[tuple[int, ...], str, Order]:
    """Return the shape and axes of a series, and how its pages lie in it."""
    if group.named:
        shape, axes = group.named
        order = _locate(shape, coding.shape)
        if order is not None and len(axes) == len(shape):
            if coding.samples > 1 and "S" not in axes:
                axis = order[0] if order[0] is not None else order[4]
                if axis is not None and axes[axis] in "CQ":
                    axes = f"{axes[:axis]}S{axes[axis + 1 :]}"
            letters = axes.replace("Q", "")
            has_samples = coding.samples == 1 or axes.find("S") in (order[0], order[4])
            if has_samples and {"Y", "X"} <= set(letters) and len(set(letters)) == len(letters):
                return shape, axes, order
    lengths = zip((len(group.pages) * group.run, *coding.shape), "ISZYXS", strict=True)
    kept = [(n, letter) for n, letter in lengths if n > 1 or letter in "YX"]
    shape, axes = tuple(n for n, _ in kept), "".join(letter for _, letter in kept)
    order = _locate(shape, coding.shape)
    assert order is not None
    return shape, axes, order


def _locate(shape: tuple[int, ...], page: tuple[int, ...]) -> Order | None:
    """Match a page's axes to the last ones of a series, passing over those of length 1."""
    axes = [axis for axis, n in enumerate(shape) if n > 1]
    order: list[int | None] = []
    for length in reversed(page):
        if length > 1 and (not axes or shape[axes[-1]] != length):
            return None
        order.append(axes.pop() if length > 1 else None)
    return tuple(reversed(order))


def _could_reduce(base: Coding, level: Coding) -> bool:
    same = (base.dtype, base.photometric, base.shape[0], base.shape[4])
    return same == (level.dtype, level.photometric, level.shape[0], level.shape[4]) and all(
        small <= large for small, large in zip(level.shape, base.shape, strict=True)
    )


def _is_level(base: Coding, level: Coding) -> bool:
    """Tell whether a reduced page has the proportions of another, but for rounding."""
    (length, width), (rows, columns) = base.shape[2:4], level.shape[2:4]
    return _could_reduce(base, level) and abs(length * columns - rows * width) <= length + width
