"""The pixels that a picture's weights or flags, in other units of its file, mark as no data."""

import math
import re
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from elastica_cli.arrays.layout import Mask, Region, Samples
from elastica_cli.arrays.regions import Computed, runs
from elastica_cli.files.formats.science.fits import meaning
from elastica_cli.files.formats.science.fits.units import Cards, Unit

_WEIGHTS = re.compile("WHT|WGT|WEIGHTS?|IVAR|INVVAR")
_FLAGS = re.compile("DQ|MASK|MSK|BPM")


def masks(
    units: Sequence[Unit], number: int, samples_of: Callable[[int], Samples]
) -> Iterator[Samples]:
    """Yield a mask of the weights that are 0, and one of the flags with their lowest bit set.

    Pipelines disagree on the higher bits, some of which mark sources.
    """
    for k, cards in enumerate(unit.cards for unit in units):
        is_weight = _WEIGHTS.fullmatch(name := cards.text("EXTNAME"))
        if (is_weight or _FLAGS.fullmatch(name)) and _belongs(units, k, number):
            mask = _mask(samples_of(k), cards, is_weight=bool(is_weight))
            share = sum(int(mask[at].sum()) for at in runs(mask.shape)) / math.prod(mask.shape)
            # Weights that are all 0 were never filled in, and a mask that is mostly set marks
            # the good pixels.
            if share < (1 if is_weight else 0.5):
                yield mask


def _belongs(units: Sequence[Unit], other: int, number: int) -> bool:
    """Tell whether a unit has a picture's shape, and its version or else the place behind it."""
    own, cards, between = units[number].cards, units[other].cards, units[number + 1 : other]
    is_alike = meaning.shape_of(cards) == meaning.shape_of(own)
    if "EXTVER" in cards and "EXTVER" in own:
        return is_alike and cards.get("EXTVER") == own.get("EXTVER")
    return is_alike and other > number and not any(meaning.may_be_picture(u.cards) for u in between)


def _mask(samples: Samples, cards: Cards, *, is_weight: bool) -> Samples:
    def read(region: Region) -> Mask:
        values = samples[region]
        if is_weight:
            return values * float(cards.number("BSCALE", 1)) + cards.number("BZERO", 0) == 0
        # The offset of unsigned integers is even, and so leaves the lowest bit as it is.
        return values == 1 if values.dtype.kind == "f" else values & 1 == 1

    return Computed(samples.shape, np.dtype(bool), read)
