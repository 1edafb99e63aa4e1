"""The header-and-data units of a FITS file. Cards stay as bytes, so that odd ones survive."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from astropy.io import fits

from elastica_cli.errors import ImageError
from elastica_cli.files.formats.science.flat import Reader
from elastica_cli.files.source import CUT, damaged

BLOCK, CARD = 2880, 80
TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
_END = b"END".ljust(CARD)
_LONGEST_HEADER = 16 * 2**20
_PUNCTUATION = b":;<=>?@[\\]^_`"


@dataclass(frozen=True)
class Cards:
    """A header, without its END."""

    images: tuple[bytes, ...]

    @cached_property
    def _by_key(self) -> dict[str, bytes]:
        return {_key(image): image for image in reversed(self.images) if image[8:9] == b"="}

    def __contains__(self, key: str) -> bool:
        return key in self._by_key

    def __iter__(self) -> Iterator[str]:
        return map(_key, self.images)

    def get(self, key: str, default: Any = None) -> Any:
        """Return a card's value, if it can be parsed."""
        if image := self._by_key.get(key):
            with suppress(fits.VerifyError, ValueError):
                text = image.decode("ascii", "replace").replace("\ufffd", "?")
                value = fits.Card.fromstring(f"{text[:9]} {text[9:].lstrip()}"[:CARD]).value
                return default if isinstance(value, fits.card.Undefined) else value
        return default

    def text(self, key: str) -> str:
        """Return a card's value as text in capitals, or nothing."""
        return str(self.get(key, "")).strip().upper()

    def number(self, key: str, default: float) -> float:
        """Return a card's value, if that is a number."""
        value = self.get(key)
        return value if isinstance(value, int | float) else default

    def shape(self, prefix: str = "") -> tuple[int, ...]:
        """Return the lengths of the axes in C order."""
        count = self._count(f"{prefix}NAXIS")
        return tuple(self._count(f"{prefix}NAXIS{k}") for k in range(min(count, 999), 0, -1))

    def data_size(self) -> int:
        """Return the bytes of the data, without padding."""
        shape, bits = self.shape(), self.get("BITPIX")
        if bits not in TYPES:
            raise damaged("a header has no valid BITPIX")
        count = math.prod(shape[:-1] if self.get("GROUPS") is True else shape) if shape else 0
        return abs(bits) // 8 * self._count("GCOUNT", 1) * (self._count("PCOUNT", 0) + count)

    def with_value(self, key: str, value: Any) -> "Cards":
        """Set a card in its place, or add it. None removes it."""
        if value is None:
            return self.without(key)
        if key not in self:
            return self.with_added([card(key, value)])
        if self.get(key) == value:
            return self
        new = card(key, value)
        if not isinstance(value, str) and (comment := self._by_key[key].partition(b" /")[2]):
            new = (new.rstrip() + b" /" + comment).ljust(CARD)[:CARD]
        return Cards(tuple(new if _key(old) == key else old for old in self.images))

    def with_added(self, images: Iterable[bytes]) -> "Cards":
        """Add cards after the last that is not blank."""
        end = max((k + 1 for k, image in enumerate(self.images) if image.strip()), default=0)
        return Cards((*self.images[:end], *images, *self.images[end:]))

    def only(self, pattern: str) -> "Cards":
        """Return the cards whose keys match."""
        return Cards(tuple(each for each in self.images if re.fullmatch(pattern, _key(each))))

    def without(self, pattern: str) -> "Cards":
        """Return the cards whose keys do not match."""
        return self.only(f"(?s)(?!(?:{pattern})$).*")

    def pack(self) -> bytes:
        """Return whole blocks."""
        text = b"".join((*self.images, _END))
        return text + b" " * (-len(text) % BLOCK)

    def signed(self, data: Callable[[], Iterable[bytes]]) -> "Cards":
        """Renew the checksums, if there are any."""
        if "CHECKSUM" not in self and "DATASUM" not in self:
            return self
        total = _sum(data())
        cards = self.with_value("DATASUM", str(total)) if "DATASUM" in self else self
        if "CHECKSUM" not in self:
            return cards
        blank = cards.with_value("CHECKSUM", "0" * 16).pack()
        return cards.with_value("CHECKSUM", _encoded(2**32 - 1 - _sum([blank, total.to_bytes(4)])))

    def _count(self, key: str, default: int | None = None) -> int:
        value = self.get(key, default)
        if not isinstance(value, int) or value < 0:
            raise damaged(f"a header has no valid {key}")
        return value


@dataclass(frozen=True)
class Unit:
    """A header, and where it and its data lie."""

    cards: Cards
    offset: int
    start: int
    size: int

    @property
    def end(self) -> int:
        """Where the next unit starts."""
        return self.start + self.size + -self.size % BLOCK


def card(key: str, value: Any) -> bytes:
    """Return a card."""
    return str(fits.Card(key, value).image).encode()


def history(text: str) -> list[bytes]:
    """Return the cards for a line of history."""
    return [card("HISTORY", line) for line in textwrap.wrap(text, CARD - 8)]


def walk(reader: Reader) -> Iterator[Unit]:
    """Yield all units. What follows the last one is passed over, as the standard has it."""
    offset = 0
    while (block := reader.read(offset, BLOCK)) and (not offset or block.startswith(b"XTENSION")):
        images: list[bytes] = []
        start = offset + BLOCK
        while not _take(block, images):
            if len(block) < BLOCK:
                raise ImageError(CUT)
            if start - offset > _LONGEST_HEADER:
                raise damaged("a header does not end")
            block, start = reader.read(start, BLOCK), start + BLOCK
        cards = Cards(tuple(images))
        unit = Unit(cards, offset, start, cards.data_size())
        if unit.size:
            reader.check_reaches(unit.start, unit.size)
        yield unit
        offset = unit.end


def _take(block: bytes, images: list[bytes]) -> bool:
    """Add a block's cards, and tell whether the header ends in it."""
    for at in range(0, len(block), CARD):
        if block[at : at + 8].rstrip(b" \0") == b"END":
            return True
        images.append(block[at : at + CARD])
    return False


def _key(image: bytes) -> str:
    return image[:8].decode("latin-1").strip().upper()


def _sum(pieces: Iterable[bytes]) -> int:
    """Add up 32-bit words in ones' complement."""
    total, rest = 0, b""
    for piece in pieces:
        data = rest + piece
        total += int(np.frombuffer(data, ">u4", len(data) // 4).sum(dtype=np.uint64))
        rest = data[len(data) // 4 * 4 :]
    total += int.from_bytes(rest.ljust(4, b"\0"))
    return total and (total - 1) % (2**32 - 1) + 1


def _encoded(value: int) -> str:
    """Spell a number as 16 letters and digits that add it to a sum, in the place of 16 zeros."""
    columns: list[Sequence[int]] = []
    for byte in value.to_bytes(4):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for k in (0, 2):
            while parts[k] in _PUNCTUATION or parts[k + 1] in _PUNCTUATION:
                parts[k], parts[k + 1] = parts[k] + 1, parts[k + 1] - 1
        columns.append(parts)
    text = bytes(column[row] for row in range(4) for column in columns).decode()
    return text[-1] + text[:-1]  # The value starts one byte before a word does.
