"""What a FITS header says of its array: whether it is a picture, its axes, and its values."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.errors import ImageError
from elastica_cli.files.formats.science.fits.units import TYPES, Cards, card
from elastica_cli.files.image import UNSCALED, Series
from elastica_cli.files.metadata import scaling, statistics, units

_NO_PICTURE = re.compile(
    r"ERR|MASK|UNCERT|WEIGHT|QUAL|FLAG|VARIANCE|SIGMA|NOISE|PREVIEW|(^|[^A-Z])(I?VAR|INVVAR|STAT"
    r"|STD|STDDEV|SIG|UNC|RMS|WHT|WGT|WT|W?DQ|GROUPDQ|PIXELDQ|MSK|BPM|CON|CTX|SAMP|TIME|EXP|EXPMAP"
    r"|EXPOSURE|COV|COVERAGE|AREA|PSF|WAVE|WAVELENGTH|WCSDVARR|SEG|SEGMAP"
    r"|SEGMENTATION|LABELS?|NPIX|NSAMP|NEXP|HITS|LATITUDE|LONGITUDE)($|[^A-Z])"
    r"|D2IMARR|WCS-TAB|WAVEMAP|BADPIX|^(ID|LAT|LON|RA|DEC) "
)
_SCIENCE = re.compile(r"(^|[^A-Z])SCI($|[^A-Z])")
_AXES = {
    **dict.fromkeys(("TIME", "UTC", "TAI", "TT", "TDB", "MJD"), "T"),
    **dict.fromkeys(("CHANNEL", "STOKES"), "C"),
    "Z": "Z",
    "RGB": "S",
}
_NAMES = {"T": "TIME", "C": "CHANNEL", "Z": "Z", "X": "X", "Y": "Y"}
_NO_PATTERN = ("", "NONE", "FALSE", "INVALID", "MONO")
_BAYER = re.compile("RGGB|GRBG|GBRG|BGGR")
_LARGER_PATTERN = re.compile(r"[RGBCMYEW]{5,}|.*X.?TRANS.*|.*QUAD.*")
_OTHER_STATISTICS = r"DATA(RMS|MEDN|SKEW|KURT|P\d\d)|GOOD(MIN|MAX|MEAN)"


def is_compressed(cards: Cards) -> bool:
    """Tell whether a unit is a table that holds an image in compressed tiles."""
    return cards.text("XTENSION") == "BINTABLE" and cards.get("ZIMAGE") is True


def shape_of(cards: Cards) -> tuple[int, ...]:
    """Return the shape of a unit's image, or nothing for a table."""
    if is_compressed(cards):
        return cards.shape("Z")
    is_image = cards.text("XTENSION") in ("", "IMAGE", "IUEIMAGE")
    return cards.shape() if is_image and cards.get("GROUPS") is not True else ()


def may_be_picture(cards: Cards) -> bool:
    """Tell whether a unit is an image, and not known as errors, weights or flags."""
    shape = shape_of(cards)
    is_companion = _NO_PICTURE.search(" ".join(map(cards.text, ("EXTNAME", "EXTTYPE", "HDUCLAS2"))))
    return len(shape) > 1 and all(shape) and not is_companion


def is_science(cards: Cards) -> bool:
    """Tell whether a unit has the name that pipelines give their pictures."""
    return bool(_SCIENCE.search(cards.text("EXTNAME")))


def stored_type(cards: Cards) -> np.dtype[Any]:
    """Return the type in the file."""
    return np.dtype(TYPES[cards.get("ZBITPIX" if is_compressed(cards) else "BITPIX")])


def sample_type(cards: Cards) -> np.dtype[Any]:
    """Return the type that is meant. An offset of half the range stands for the other sign."""
    stored = stored_type(cards).newbyteorder("=")
    other = stored if stored.kind == "f" else _other_sign(stored)
    offset = cards.number("BSCALE", 1), cards.number("BZERO", 0)
    return other if offset == (1, _offset(other)) and _offset(other) else stored


def flipped(values: NDArray[Any]) -> NDArray[Any]:
    """Add or take away the offset of half the range."""
    bits = values.view(f"u{values.itemsize}")
    return (bits ^ bits.dtype.type(1 << 8 * values.itemsize - 1)).view(_other_sign(values.dtype))


def to_stored(values: NDArray[Any], layout: Layout) -> NDArray[Any]:
    """Return samples as FITS has them. Its floats have no mark for missing data but NaN."""
    if values.dtype.kind == "f" and layout.nodata is not None:
        return np.where(layout.is_nodata(values), np.nan, values)
    return flipped(values) if _offset(values.dtype) else values


def to_series(samples: Samples, cards: Cards, primary: Cards) -> Series:
    """Describe a unit's samples, which are of its `sample_type`."""
    count, offset = len(samples.shape), _offset(samples.dtype)
    axes = "".join(_axis(cards, k, samples.shape[-k]) for k in range(count, 2, -1))
    axes = "".join(letter if axes.count(letter) == 1 else "Q" for letter in axes) + "YX"
    steps = {
        letter: (abs(cards.number(f"CDELT{k}", 0)), str(cards.get(f"CUNIT{k}", "")))
        for k, letter in enumerate(reversed(axes), 1)
    }
    sizes = {letter: step for letter, step in steps.items() if letter in "ZYX"}
    blank = cards.get("BLANK", cards.get("ZBLANK")) if samples.dtype.kind != "f" else None
    has_three = samples.shape[-3:-2] == (3,)
    layout = Layout(
        axes,
        rgb="S" in axes,
        nodata=blank + offset if isinstance(blank, int) else None,
        spacing=units.spacing(sizes),
        # Programs leave the card in a picture that they have turned into three colours.
        mosaic=not has_three and _is_mosaic(cards.text("BAYERPAT") or primary.text("BAYERPAT")),
    )
    stated = scaling.stated(cards.number("BSCALE", 1), cards.number("BZERO", 0))
    return Series(
        samples,
        layout,
        micrometres=units.in_micrometres(sizes),
        interval=units.in_seconds(*steps["T"]) if "T" in steps else None,
        name=str(cards.get("EXTNAME", "")),
        scaling=UNSCALED if offset else stated,
        # That is how amateur astronomers' programs save colour.
        in_colour=axes[:-3] + "SYX" if has_three and axes[-3] == "Q" and "S" not in axes else None,
    )


def with_statistics_of(cards: Cards, series: Series) -> tuple[Cards, list[str]]:
    """Renew the cards that state a series' statistics, and warn of any that are not known here."""
    keys = {"DATAMIN": 0, "IRAF-MIN": 0, "DATAMAX": 1, "IRAF-MAX": 1, "DATAMEAN": 2}
    if stated := [key for key in keys if key in cards]:
        found = statistics.measure(series.samples, series.layout)
        for key in stated:
            cards = (
                cards.with_value(key, found.scaled(series.scaling)[keys[key]]) if found else cards
            )
    others = ", ".join(cards.only(_OTHER_STATISTICS))
    return cards, [f"these cards still describe the input: {others}"] * bool(others)


def with_values_of(cards: Cards, series: Series) -> Cards:
    """State a series' type, its scaling and its mark for missing samples."""
    dtype, (slope, intercept) = series.samples.dtype, series.scaling or UNSCALED
    offset, nodata = _offset(dtype), series.layout.nodata
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    zero = offset if (slope, intercept) == UNSCALED else intercept + slope * offset
    is_marked = dtype.kind != "f" and nodata is not None and float(nodata).is_integer()
    if not is_compressed(cards):
        cards = cards.with_value("BITPIX", bits)
    cards = cards.with_value("BSCALE", slope if slope != 1 else 1 if zero else None)
    cards = cards.with_value("BZERO", zero or None)
    return cards.with_value("BLANK", int(nodata or 0) - offset if is_marked else None)


def axis_cards(series: Series, axes: str) -> Iterator[bytes]:
    """Yield the cards that say what a series' axes are, once they are in this order."""
    steps = {letter: (size, "um") for letter, size in series.micrometres.items()}
    steps |= {"T": (series.interval, "s")} if series.interval else {}
    is_rgb = series.layout.rgb and series.length("S") == 3
    names = _NAMES | {"S": "RGB" if is_rgb else "CHANNEL"}
    if steps or {*axes} & {*"TCZS"}:
        for k, letter in enumerate(reversed(axes), 1):
            step, unit = steps.get(letter, (1.0, ""))
            stated = {"CTYPE": names.get(letter, ""), "CRPIX": 1.0, "CRVAL": 0.0, "CDELT": step}
            yield from (card(f"{key}{k}", value) for key, value in stated.items())
            yield from [card(f"CUNIT{k}", unit)] * bool(unit)


def _is_mosaic(pattern: str) -> bool:
    if _LARGER_PATTERN.fullmatch(pattern):
        raise ImageError(
            "BAYERPAT marks a colour mosaic larger than 2 × 2, such as X-Trans, whose colours "
            "would mix; debayer it first"
        )
    return bool(_BAYER.search(pattern)) or (pattern not in _NO_PATTERN and len(pattern) < 6)


def _axis(cards: Cards, number: int, length: int) -> str:
    letter = _AXES.get(cards.text(f"CTYPE{number}").partition("-")[0], "Q")
    if number == 3 and "RGB" in cards.text("COLORSPC"):
        letter = "S"
    return "Q" if letter == "S" and length != 3 else letter


def _other_sign(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(f"{'i' if dtype.kind == 'u' else 'u'}{dtype.itemsize}")


def _offset(dtype: np.dtype[Any]) -> int:
    """Return the BZERO of a type that FITS lacks: signed bytes, and wider unsigned integers."""
    if dtype.name == "int8":
        return -128
    return 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and dtype.itemsize > 1 else 0
