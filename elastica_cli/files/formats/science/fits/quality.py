"""The pixels that a picture's weights or flags, in other units of its file, mark as no data."""

import math
import re
from collections.abc import Sequence

import numpy as np

from elastica_cli.arrays.layout import Mask, Region, Samples
from elastica_cli.arrays.regions import Computed, runs
from elastica_cli.files.formats.science.fits import meaning
from elastica_cli.files.formats.science.fits.units import Cards, Unit

_WEIGHTS = re.compile("WHT|WGT|WEIGHTS?|IVAR|INVVAR")
_FLAGS = re.compile("DQ|MASK|MSK|BPM")


def companions(units: Sequence[Unit], pictures: Sequence[int]) -> dict[int, list[int]]:
    """Return each picture's weights and flags: those of its version, or else those behind it."""
    found: dict[int, list[int]] = {number: [] for number in pictures}
    versions = [units[number].cards.get("EXTVER") for number in pictures]
    by_version = {v: k for v, k in zip(versions, pictures, strict=True) if versions.count(v) == 1}
    latest = None
    for number, cards in enumerate(unit.cards for unit in units):
        latest = number if number in found else latest
        if _WEIGHTS.fullmatch(name := cards.text("EXTNAME")) or _FLAGS.fullmatch(name):
            owner = by_version.get(cards.get("EXTVER"), latest) if "EXTVER" in cards else latest
            if owner is not None and meaning.shape_of(units[owner].cards) == meaning.shape_of(
                cards
            ):
                found[owner].append(number)
    return found


def mask(stored: Samples, cards: Cards) -> Samples | None:
    """Return where weights are 0, or where flags have their lowest bit set.

    Pipelines disagree on the higher bits, some of which mark sources.
    """
    is_weight = _WEIGHTS.fullmatch(cards.text("EXTNAME"))
    slope, intercept = float(cards.number("BSCALE", 1)), float(cards.number("BZERO", 0))

    def read(region: Region) -> Mask:
        values = stored[region]
        if is_weight:
            return values * slope + intercept == 0
        # The offset of unsigned integers is even, and so leaves the lowest bit as it is.
        return values == 1 if values.dtype.kind == "f" else values & 1 == 1

    share = sum(int(read(region).sum()) for region in runs(stored.shape)) / math.prod(stored.shape)
    # Weights that are all 0 were never filled in, and a mask that is mostly set marks good pixels.
    if share >= (1 if is_weight else 0.5):
        return None
    return (
        read(()) if isinstance(stored, np.ndarray) else Computed(stored.shape, np.dtype(bool), read)
    )
