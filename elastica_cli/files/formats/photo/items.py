"""The items of an AVIF file (ISO/IEC 23008-12): pictures, their properties, and metadata."""

import io
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from elastica_cli.errors import ImageError
from elastica_cli.files.formats.photo import boxes
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.source import CUT, damaged

_VERSION_0 = bytes(4)
_REBUILT = (b"pitm", b"iloc", b"iinf", b"iref", b"iprp", b"idat")
_ALPHA = b"urn:mpeg:mpegB:cicp:systems:auxiliary:alpha"


class Property(NamedTuple):
    """A box that describes an item. A reader must understand it if it is essential."""

    box: Box
    essential: bool = False


class Reference(NamedTuple):
    """A link between items, as from a grid to its tiles."""

    kind: bytes
    source: int
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Item:
    """A coded picture, a grid of such, or metadata."""

    kind: bytes
    data: bytes
    properties: tuple[Property, ...] = ()
    names: bytes = b"\0"
    """Its name and any media type, each ended by a zero."""
    flags: int = 0

    def get(self, kind: bytes, prefix: bytes = b"") -> bytes:
        """Return the data of the first property of a kind that starts so, or nothing."""
        found = (box.data for box, _ in self.properties if box.kind == kind)
        return next((data for data in found if data.startswith(prefix)), b"")


@dataclass(frozen=True)
class Contents:
    """All that a file's `meta` box describes."""

    brands: bytes
    primary: int
    items: Mapping[int, Item]
    references: Sequence[Reference]
    inner: Sequence[Box]
    """The other boxes in `meta`."""
    outer: Sequence[Box]
    """The other boxes of the file."""

    @property
    def alpha(self) -> int | None:
        """The item that holds the primary one's opacity."""
        for kind, source, targets in self.references:
            is_linked = kind == b"auxl" and self.primary in targets and source in self.items
            if is_linked and _ALPHA in self.items[source].get(b"auxC"):
                return source
        return None

    @property
    def coded(self) -> Item:
        """The primary item, or the first tile of it."""
        return self.items[next(iter(self.tiles(self.primary)), self.primary)]

    def tiles(self, number: int) -> list[int]:
        """Return the items that a grid is made of."""
        links = (each for each in self.references if (each.kind, each.source) == (b"dimg", number))
        return [target for link in links for target in link.targets]


class _Fields:
    """Reads big-endian numbers from a box that starts with a version and flags."""

    def __init__(self, data: bytes) -> None:
        self._stream = io.BytesIO(data)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        if len(data := self._stream.read(size)) < size:
            raise damaged("a table of its items ends early")
        return int.from_bytes(data)

    def rest(self) -> bytes:
        return self._stream.read()


def parse(file: bytes) -> Contents:
    """Read a file's items."""
    top = list(boxes.split(file))
    inner = list(boxes.split(dict(top)[b"meta"][4:]))
    found = dict(inner)
    data = dict(_locations(found[b"iloc"], file, found.get(b"idat", b"")))
    properties = _properties(found[b"iprp"])
    listing, items = _Fields(found[b"iinf"]), {}
    listing.number(4 if listing.version else 2)
    for _, entry in boxes.split(listing.rest()):
        fields = _Fields(entry)
        number, _ = fields.number(4 if fields.version > 2 else 2), fields.number(2)
        kind, own = fields.number(4).to_bytes(4), tuple(properties.get(number, ()))
        items[number] = Item(kind, data.get(number, b""), own, fields.rest(), fields.flags)
    return Contents(
        top[0].data,
        int.from_bytes(found[b"pitm"][4:]),
        items,
        list(_references(found.get(b"iref", _VERSION_0))),
        [box for box in inner if box.kind not in _REBUILT],
        [box for box in top if box.kind not in (b"ftyp", b"meta", b"mdat", b"free", b"skip")],
    )


def pack(contents: Contents) -> bytes:
    """Lay out a file, with the data of all items in one `mdat`."""
    # The tables have the same size whatever the offsets in them.
    start = len(_head(contents, 0)) + 8
    data = Box(b"mdat", b"".join(item.data for item in contents.items.values()))
    return _head(contents, start) + boxes.join([data, *contents.outer])


def _locations(table: bytes, file: bytes, inline: bytes) -> Iterator[tuple[int, bytes]]:
    fields, left = _Fields(table), 4 * len(file)
    (offset_size, length_size), (base_size, index_size) = (
        divmod(fields.number(1), 16) for _ in range(2)
    )
    wide = 4 if fields.version > 1 else 2
    for _ in range(fields.number(wide)):
        number = fields.number(wide)
        holder = inline if fields.version and fields.number(2) & 15 else file
        fields.number(2)
        base, parts = fields.number(base_size), []
        for _ in range(fields.number(2)):
            fields.number(index_size if fields.version else 0)
            start = base + fields.number(offset_size)
            length = fields.number(length_size) or len(holder) - start
            if start + length > len(holder):
                raise ImageError(CUT)
            # Items may share their data, but not so often that a small file fills the memory.
            if (left := left - max(length, 1)) < 0:
                raise damaged("its items overlap")
            parts.append(holder[start : start + length])
        yield number, b"".join(parts)


def _properties(data: bytes) -> dict[int, list[Property]]:
    shared = list(boxes.split(boxes.find(data, b"ipco")))
    found: dict[int, list[Property]] = {}
    for fields in (_Fields(box.data) for box in boxes.split(data) if box.kind == b"ipma"):
        size = 1 + (fields.flags & 1)
        for _ in range(fields.number(4)):
            own = found.setdefault(fields.number(4 if fields.version else 2), [])
            for _ in range(fields.number(1)):
                essential, index = divmod(fields.number(size), 2 ** (8 * size - 1))
                own += [Property(shared[index - 1], bool(essential))] if index else []
    return found


def _references(data: bytes) -> Iterator[Reference]:
    size = 4 if data[0] else 2
    for kind, entry in boxes.split(data[4:]):
        fields = _Fields(_VERSION_0 + entry)
        source = fields.number(size)
        yield Reference(kind, source, tuple(fields.number(size) for _ in range(fields.number(2))))


def _head(contents: Contents, offset: int) -> bytes:
    """Return `ftyp` and `meta`, for data that starts at an offset."""
    items = dict(sorted(contents.items.items()))
    shared = list(dict.fromkeys(box for item in items.values() for box, _ in item.properties))
    places, entries, links = b"", [], []
    for number, item in contents.items.items():
        places += struct.pack(">3H2I", number, 0, 1, offset, len(item.data))
        offset += len(item.data)
    for number, item in items.items():
        entry = b"\2" + item.flags.to_bytes(3) + struct.pack(">2H4s", number, 0, item.kind)
        entries.append(Box(b"infe", entry + item.names))
        if own := [shared.index(box) + 1 + 2**15 * essential for box, essential in item.properties]:
            links.append(struct.pack(f">HB{len(own)}H", number, len(own), *own))
    references = boxes.join(
        Box(kind, struct.pack(f">{2 + len(targets)}H", source, len(targets), *targets))
        for kind, source, targets in contents.references
    )
    associations = Box(b"ipma", struct.pack(">2I", 1, len(links)) + b"".join(links))
    handler, *others = contents.inner
    tables = [
        handler,
        Box(b"pitm", _VERSION_0 + contents.primary.to_bytes(2)),
        Box(b"iloc", _VERSION_0 + b"\x44\0" + len(items).to_bytes(2) + places),
        Box(b"iinf", _VERSION_0 + len(items).to_bytes(2) + boxes.join(entries)),
        *[Box(b"iref", _VERSION_0 + references)] * bool(references),
        Box(b"iprp", boxes.join([Box(b"ipco", boxes.join(shared)), associations])),
        *others,
    ]
    return boxes.join(
        [Box(b"ftyp", contents.brands), Box(b"meta", _VERSION_0 + boxes.join(tables))]
    )
