"""FITS. Each picture is replaced in its unit, and all other units are copied byte for byte.

astropy's own writer would rescale the data and mend the cards, so it only parses and formats
single cards, and codes compressed tiles.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from elastica_cli import __version__
from elastica_cli.arrays.layout import Region, Samples
from elastica_cli.arrays.regions import Computed, runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.axes import arranged, unrecorded_in_any_order
from elastica_cli.files.formats.science import flat
from elastica_cli.files.formats.science.fits import meaning, quality, tiles
from elastica_cli.files.formats.science.fits.units import BLOCK, Cards, Unit, card, history, walk
from elastica_cli.files.image import Header, Image, Metadata, Output, Series
from elastica_cli.files.missing import gaps
from elastica_cli.files.source import Source, size_of


@dataclass(frozen=True)
class _Record:
    source: flat.Unpacked
    units: Sequence[Unit]
    pictures: Sequence[int]


def probe(source: Source) -> Header:
    """Read all headers."""
    units, pictures = _survey(source)
    headers = [units[number].cards for number in pictures]
    arrays = [(meaning.shape_of(cards), meaning.stored_type(cards)) for cards in headers]
    piece = max(tiles.tile_bytes(cards) if meaning.is_compressed(cards) else 0 for cards in headers)
    return Header.of("fits", arrays, streams=True, piece=piece)


def read(source: Source, scratch: Path | None) -> Image:
    """Load the stored values of the pictures, or with `scratch` leave them on disk."""
    units, pictures = _survey(source)
    unpacked, series = flat.unpack(source, units[-1].start + units[-1].size, scratch), []

    def stored(number: int) -> Samples:
        cards, start = units[number].cards, units[number].start
        if not meaning.is_compressed(cards):
            return unpacked.array(cards.shape(), meaning.stored_type(cards), start, scratch)
        return tiles.decode(source, number, cards, scratch)

    for number, companions in quality.companions(units, pictures).items():
        cards, samples = units[number].cards, stored(number)
        if (dtype := meaning.sample_type(cards)) != samples.dtype:
            samples = _mapped(samples, dtype, meaning.flipped)
            samples = samples if scratch else samples[()]
        found = meaning.to_series(samples, cards, units[0].cards)
        masks = (quality.mask(stored(k), units[k].cards) for k in companions)
        series.append(
            gaps.hidden(found, [m for m in masks if m is not None], "the marks of bad pixels")
        )
    rest = [unit for number, unit in enumerate(units) if number not in pictures and unit.size]
    doubtful = [unit.cards.text("EXTNAME") for unit in rest if meaning.may_be_picture(unit.cards)]
    names = ", ".join(dict.fromkeys(doubtful))
    notes = (f"only the SCI extensions are denoised, and not {names}",) * bool(names)
    metadata = Metadata(others=("FITS headers", *["other extensions"] * bool(rest)))
    return Image("fits", tuple(series), notes, metadata, native=_Record(unpacked, units, pictures))


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write the input's units if there are any, or else one for each series."""
    record = image.native if isinstance(image.native, _Record) else None
    note = [] if output.unchanged else history(f"elastica {__version__}: {output.history}")
    with flat.packing(stream, output.name, record.source if record else None) as target:
        if record:
            return _write_again(image, record, note, target, output.scratch)
        numbered = enumerate(image.series)
        return [
            warning for k, series in numbered for warning in _write_new(series, k, note, target)
        ]


def _survey(source: Source) -> tuple[list[Unit], list[int]]:
    """Return all units, and the numbers of those that are pictures."""
    with flat.reading(source) as reader:
        units = list(walk(reader))
    found = {k: unit.cards for k, unit in enumerate(units) if meaning.may_be_picture(unit.cards)}
    if any(map(meaning.is_science, found.values())):
        found = {
            k: cards
            for k, cards in found.items()
            if not (k and cards.text("EXTNAME")) or meaning.is_science(cards)
        }
    if not found:
        raise ImageError(
            "it holds only tables, spectra, errors or masks, and no picture; leave this file out"
        )
    sizes = (
        math.prod(meaning.shape_of(c)) * meaning.stored_type(c).itemsize for c in found.values()
    )
    limits.check_claim(sum(sizes), size_of(source))
    return units, list(found)


def _mapped(
    samples: Samples, dtype: np.dtype[Any], change: Callable[[NDArray[Any]], NDArray[Any]]
) -> Samples:
    def read(region: Region) -> NDArray[Any]:
        return change(samples[region])

    return Computed(samples.shape, dtype, read)


def _stored(samples: Samples, series: Series) -> Samples:
    dtype = meaning.to_stored(np.zeros(1, samples.dtype), series.layout).dtype
    return _mapped(samples, dtype, lambda values: meaning.to_stored(values, series.layout))


def _plain(stored: Samples) -> Callable[[], Iterable[bytes]]:
    dtype = stored.dtype.newbyteorder(">")
    return lambda: (stored[at].astype(dtype).tobytes() for at in runs(stored.shape, dtype.itemsize))


def _write_unit(cards: Cards, data: Callable[[], Iterable[bytes]], stream: IO[bytes]) -> None:
    stream.write(cards.signed(data).pack())
    size = sum(map(stream.write, data()))
    stream.write(bytes(-size % BLOCK))


def _write_again(
    image: Image, record: _Record, note: list[bytes], stream: IO[bytes], scratch: Path | None
) -> list[str]:
    pictures, source = dict(zip(record.pictures, image.series, strict=True)), record.source
    warnings = []
    for number, unit in enumerate(record.units):
        if series := pictures.get(number):
            cards, stored = unit.cards.with_added(note), _stored(series.samples, series)
            if series.samples.dtype != meaning.sample_type(cards) or "ZBLANK" in cards:
                cards = meaning.with_values_of(cards, series)
            cards, stale = meaning.with_statistics_of(cards, series)
            warnings += stale
            if not meaning.is_compressed(cards):
                _write_unit(cards, _plain(stored), stream)
                continue
            if tiles.is_lossy(cards):
                warnings.append("its lossy compression became lossless, so the file is larger")
            _write_unit(*tiles.encode(stored, cards, scratch), stream)
        elif number == 0 and not unit.size:
            _write_unit(unit.cards.with_added(note), tuple, stream)
        else:
            source.file.copy(unit.offset, min(unit.end, source.size), stream)
    source.file.copy(record.units[-1].end, source.size, stream)
    return warnings


def _write_new(series: Series, number: int, note: list[bytes], stream: IO[bytes]) -> list[str]:
    axes = series.layout.axes
    outer = sorted(
        (k for k, axis in enumerate(axes) if axis not in "YX"), key=lambda k: axes[k] == "S"
    )
    samples, axes = arranged(series, outer), "".join(axes[k] for k in outer) + "YX"
    lengths = {f"NAXIS{k}": length for k, length in enumerate(reversed(samples.shape), 1)}
    stated: dict[str, Any] = {"XTENSION": "IMAGE"} if number else {"SIMPLE": True}
    stated |= {"BITPIX": 8, "NAXIS": len(lengths), **lengths}
    name = "PREVIEW" if series.auxiliary else "SCI"
    extension = {"PCOUNT": 0, "GCOUNT": 1, "EXTNAME": name, "EXTVER": number}
    stated |= extension if number else {"EXTEND": True}
    images = (*(card(*pair) for pair in stated.items()), *meaning.axis_cards(series, axes))
    cards = meaning.with_values_of(Cards(images), series).with_added(note)
    _write_unit(cards, _plain(_stored(samples, series)), stream)
    return unrecorded_in_any_order(series, meaning.to_series(samples, cards, cards).layout)
