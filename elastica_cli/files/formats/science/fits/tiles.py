"""Images in compressed tiles, as fpack writes them. astropy does the coding, a few at a time."""

import io
import itertools
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.regions import RUN_BYTES, runs
from elastica_cli.files.formats import isolated, pieces
from elastica_cli.files.formats.science.fits import meaning
from elastica_cli.files.formats.science.fits.units import Cards, Unit, walk
from elastica_cli.files.formats.science.flat import reading
from elastica_cli.files.raw import RawFile
from elastica_cli.files.source import Source

_TABLE = r"XTENSION|BITPIX|NAXIS\d*|PCOUNT|GCOUNT|TFIELDS|TTYPE\d+|TFORM\d+|ZIMAGE"
_CODING = r"ZCMPTYPE|ZNAME\d+|ZVAL\d+|ZQUANTIZ"
_STALE = r"TUNIT\d+|THEAP|ZDITHER0|ZSCALE|ZZERO|ZHECKSUM|ZDATASUM|ZBLANK"
_RUNS_AN_OPENING = 4


def tile_shape(cards: Cards) -> tuple[int, ...]:
    """Return the shape of a tile, which is a row unless stated."""
    shape = meaning.shape_of(cards)
    stated = (
        min(length, max(1, int(cards.number(f"ZTILE{k}", length if k == 1 else 1))))
        for k, length in enumerate(reversed(shape), 1)
    )
    return tuple(stated)[::-1]


def tile_bytes(cards: Cards) -> int:
    """Return the size of a decoded tile."""
    return math.prod(tile_shape(cards)) * meaning.stored_type(cards).itemsize


def is_lossy(cards: Cards) -> bool:
    """Tell whether floats were quantised, or H-compress was allowed to lose detail."""
    columns = {cards.text(f"TTYPE{k}") for k in range(1, 6)}
    is_scaled = cards.text("ZCMPTYPE") == "HCOMPRESS_1" and cards.number("ZVAL1", 0) != 0
    return "ZSCALE" in columns or "ZSCALE" in cards or is_scaled


def decode(source: Source, number: int, cards: Cards, scratch: Path | None) -> Samples:
    """Return the stored values of the unit with this number."""
    shape, dtype = meaning.shape_of(cards), meaning.stored_type(cards).newbyteorder("=")
    size = RUN_BYTES + tile_bytes(cards)
    decoded = isolated.iterate("FITS", size, _decode, source, number, cards)
    return pieces.gather([(shape, dtype)], decoded, scratch)[0]


def encode(
    stored: Samples, cards: Cards, scratch: Path | None
) -> tuple[Cards, Callable[[], Iterator[bytes]]]:
    """Compress losslessly in the input's tiles. Return the new header, and what yields the data."""
    method = cards.text("ZCMPTYPE")
    if not method.startswith("GZIP"):
        method = "RICE_1" if stored.dtype.kind != "f" and stored.dtype.itemsize < 8 else "GZIP_2"
    heap = RawFile(tempfile.TemporaryFile(dir=scratch, buffering=0))  # noqa: SIM115
    tile, rows, size = tile_shape(cards), [], 0
    for region in runs(stored.shape, stored.dtype.itemsize, tile):
        coded, table, data = _encode(stored[region], method, tile)
        heap.write(memoryview(data), size)
        rows.append(table + np.array([0, size]))
        size += len(data)
    is_long = size >= 2**31
    table = np.concatenate(rows).astype(">i8" if is_long else ">i4")
    structure = Cards(coded.cards.only(f"{_TABLE}|{_CODING}").images)
    for key, value in (
        ("NAXIS1", 2 * table.itemsize),
        ("NAXIS2", len(table)),
        ("PCOUNT", size),
        ("TFORM1", f"1{'PQ'[is_long]}B({table[:, 0].max()})"),
    ):
        structure = structure.with_value(key, value)
    kept = cards.with_value("ZBITPIX", coded.cards.get("ZBITPIX"))
    kept = kept.without(f"{_TABLE}|{_CODING}|{_STALE}")

    def contents() -> Iterator[bytes]:
        yield table.tobytes()
        yield from (
            heap.contents(at, min(RUN_BYTES, size - at)) for at in range(0, size, RUN_BYTES)
        )

    return Cards(structure.images + kept.images), contents


def _decode(source: Source, number: int, cards: Cards) -> Iterator[pieces.Piece]:
    dtype = meaning.stored_type(cards)
    regions = runs(meaning.shape_of(cards), dtype.itemsize, tile_shape(cards))
    # The library maps the file, and what it has read counts as memory until it is closed.
    while some := list(itertools.islice(regions, _RUNS_AN_OPENING)):
        file = io.BytesIO(source) if isinstance(source, bytes) else source
        with fits.open(file, do_not_scale_image_data=True, uint=False, ignore_blank=True) as units:
            for region in some:
                yield 0, region, np.asarray(units[number].section[region]).astype(dtype)


def _encode(
    values: NDArray[Any], method: str, tile: tuple[int, ...]
) -> tuple[Unit, NDArray[Any], bytes]:
    """Return the unit that astropy writes, the length and offset of each tile, and their bytes."""
    unit = fits.CompImageHDU(values, compression_type=method, tile_shape=tile, quantize_level=0)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(buffer := io.BytesIO())
    with reading(file := buffer.getvalue()) as reader:
        _, coded = walk(reader)
    count, width = coded.cards.shape()
    table = np.frombuffer(file, f">i{width // 2}", 2 * count, coded.start).reshape(count, 2)
    return coded, table, file[coded.start + count * width : coded.start + coded.size]
