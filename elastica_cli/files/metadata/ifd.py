"""TIFF's directories of tags, which EXIF borrows. Values stay raw, so unknown tags survive."""

import io
import struct
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import BinaryIO, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from elastica_cli.errors import ImageError
from elastica_cli.files.source import CUT, damaged

ByteOrder = Literal["<", ">"]

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, IFD, LONG8, IFD8 = 1, 2, 3, 4, 5, 7, 13, 16, 18
# fmt: off
_TYPES = {
    1: "u1", 2: "u1", 3: "u2", 4: "u4", 5: "2u4", 6: "i1", 7: "u1", 8: "i2", 9: "i4", 10: "2i4",
    11: "f4", 12: "f8", 13: "u4", 16: "u8", 17: "i8", 18: "u8",
}
# fmt: on
_SIZES = {kind: np.dtype(name).itemsize for kind, name in _TYPES.items()}

SUB_IFDS, GLOBAL_PARAMETERS, EXIF, GPS, INTEROPERABILITY = 330, 400, 34665, 34853, 40965
_POINTERS = {SUB_IFDS, GLOBAL_PARAMETERS, EXIF, GPS, INTEROPERABILITY}


class Tag(NamedTuple):
    """One entry of a directory, with its value in the file's byte order."""

    code: int
    kind: int
    value: bytes

    @classmethod
    def of(cls, code: int, kind: int, numbers: ArrayLike, order: ByteOrder) -> "Tag":
        """Make a tag of numbers. A rational is a numerator and a denominator."""
        return cls(code, kind, np.asarray(numbers, order + _TYPES[kind][-2:]).tobytes())

    @classmethod
    def of_text(cls, code: int, text: str) -> "Tag":
        """Make a tag of text."""
        return cls(code, ASCII, text.encode(errors="surrogateescape") + b"\0")

    def numbers(self, order: ByteOrder) -> list[int]:
        """Return the value as numbers, two for each rational."""
        return np.frombuffer(self.value, order + _TYPES[self.kind][-2:]).tolist()

    def text(self) -> str:
        """Return the value as text, from which `of_text` restores any encoding."""
        return self.value.rstrip(b"\0").decode(errors="surrogateescape")


@dataclass(frozen=True, slots=True)
class Directory:
    """Tags, and the directories that they point to."""

    tags: tuple[Tag, ...]
    children: Mapping[int, tuple["Directory", ...]] = field(default_factory=dict)
    offset: int = 0
    """Where it was read from."""

    def get(self, code: int) -> Tag | None:
        """Return the first tag with a code."""
        return next((tag for tag in self.tags if tag.code == code), None)


class Place(NamedTuple):
    """Where a tag lies in a file."""

    entry: int
    value: int
    size: int


class Reader:
    """Reads the directories of a TIFF structure, and refuses any that is not all there."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self.size = stream.seek(0, io.SEEK_END)
        self._seen: set[int] = set()
        self._shared: dict[Tag, Tag] = {}
        self._budget = 4 * self.size + 2**24
        self.order: ByteOrder = "<" if self.read(0, 2) == b"II" else ">"
        self.big = self.read(2, 2) in (b"+\0", b"\0+")
        self._count, self._entry, self._pointer = _structs(self.order, self.big)
        self._first = self._number(self._pointer, self._pointer.size)
        self.skipped = False
        """Whether a directory of metadata was unreadable, as careless editors leave them."""

    def first(self) -> Directory:
        """Read the first directory."""
        return self._directory(self._first, 0)[0]

    def chain(self) -> list[Directory]:
        """Read all directories of the main chain."""
        return self._chain([self._first], 0)

    def size_of(self, directory: int) -> int:
        """Return the bytes of the directory at an offset, without the values that it points to."""
        entries = self._number(self._count, directory)
        return self._count.size + entries * self._entry.size + self._pointer.size

    def locate(self, directory: Directory, code: int) -> Place | None:
        """Find the first tag with a code, in a directory that was read from here."""
        start = directory.offset + self._count.size
        table = self.read(start, self._number(self._count, directory.offset) * self._entry.size)
        for index, (found, kind, length, value) in enumerate(self._entry.iter_unpack(table)):
            if found == code and kind in _SIZES:
                entry, size = start + index * self._entry.size, length * _SIZES[kind]
                inline = entry + self._entry.size - len(value)
                at = self._pointer.unpack(value)[0] if size > len(value) else inline
                return Place(entry, at, size)
        return None

    def _chain(self, offsets: Iterable[int], depth: int) -> list[Directory]:
        directories = []
        for offset in offsets:
            while offset and offset not in self._seen:
                self._seen.add(offset)
                directory, offset = self._directory(offset, depth)
                directories.append(directory)
        return directories

    def _directory(self, offset: int, depth: int) -> tuple[Directory, int]:
        count = self._number(self._count, offset)
        if depth > 3 or count > 4096:
            raise damaged("a directory of tags makes no sense")
        start = offset + self._count.size
        table = self.read(start, count * self._entry.size)
        tags, children = [], {}
        for code, kind, length, value in self._entry.iter_unpack(table):
            if kind not in _SIZES:
                continue
            size = length * _SIZES[kind]
            if size > len(value):
                value = self.read(self._pointer.unpack(value)[0], size)
            tag = Tag(code, kind, value[:size])
            if code == SUB_IFDS:
                children[code] = tuple(self._chain(tag.numbers(self.order), depth + 1))
            elif code in _POINTERS or kind in (IFD, IFD8):
                children[code] = self._metadata(tag, depth + 1)
            else:
                # The pages of a long stack repeat most of their tags.
                tags.append(self._shared.setdefault(tag, tag))
        directory = Directory(tuple(tags), {k: v for k, v in children.items() if v}, offset)
        return directory, self._number(self._pointer, start + len(table))

    def _metadata(self, pointer: Tag, depth: int) -> tuple[Directory, ...]:
        try:
            return tuple(self._directory(at, depth)[0] for at in pointer.numbers(self.order) if at)
        except ImageError:
            self.skipped = True
            return ()

    def _number(self, form: struct.Struct, offset: int) -> int:
        return form.unpack(self.read(offset, form.size))[0]

    def read(self, offset: int, size: int) -> bytes:
        """Read bytes that must all be there."""
        if not 0 <= offset <= self.size - size:
            raise ImageError(CUT)
        # Tags may share their values, but not so often that a small file fills the memory.
        self._budget -= size
        if self._budget < 0:
            raise damaged("its tags overlap")
        self._stream.seek(offset)
        return self._stream.read(size)


def pack(
    chain: Iterable[Directory], order: ByteOrder, *, big: bool = False, preamble: bytes = b""
) -> bytearray:
    """Lay out a TIFF header, a vendor's `preamble` and a chain of directories, to start a file."""
    count, entry, pointer = _structs(order, big)
    out = bytearray(b"II" if order == "<" else b"MM")
    out += struct.pack(order + "HHH", 43, 8, 0) if big else struct.pack(order + "H", 42)

    def append(data: bytes) -> int:
        out.extend(bytes(len(out) % 2))  # Everything starts on a word boundary.
        out.extend(data)
        return len(out) - len(data)

    def link(directories: Iterable[Directory], previous: int | None) -> list[int]:
        offsets = []
        for directory in directories:
            entries = len(directory.tags) + len(directory.children)
            offset = append(count.pack(entries) + bytes(entries * entry.size + pointer.size))
            if previous is not None:
                pointer.pack_into(out, previous, offset)
            previous = offset + count.size + entries * entry.size
            offsets.append(offset)
            tags = list(directory.tags)
            for code, children in directory.children.items():
                tags.append(Tag.of(code, LONG8 if big else LONG, link(children, None), order))
            for index, (code, kind, value) in enumerate(sorted(tags, key=lambda tag: tag.code)):
                inline = value if len(value) <= pointer.size else pointer.pack(append(value))
                at = offset + count.size + index * entry.size
                entry.pack_into(out, at, code, kind, len(value) // _SIZES[kind], inline)
        return offsets

    link(chain, append(bytes(pointer.size) + preamble))
    return out


def pack_entry(tag: Tag, offset: int, order: ByteOrder, *, big: bool) -> bytes:
    """Return the entry of a tag whose value lies at `offset`, unless it fits in the entry."""
    _, entry, pointer = _structs(order, big)
    field = tag.value if len(tag.value) <= pointer.size else pointer.pack(offset)
    return entry.pack(tag.code, tag.kind, len(tag.value) // _SIZES[tag.kind], field)


def _structs(order: ByteOrder, big: bool) -> tuple[struct.Struct, struct.Struct, struct.Struct]:
    """Return the forms of a directory's count of entries, of an entry, and of an offset."""
    count, entry, pointer = ("Q", "HHQ8s", "Q") if big else ("H", "HHI4s", "I")
    return (
        struct.Struct(order + count),
        struct.Struct(order + entry),
        struct.Struct(order + pointer),
    )
