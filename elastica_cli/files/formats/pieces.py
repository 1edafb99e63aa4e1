"""Gathering an array that another process decodes piece by piece."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region, Samples
from elastica_cli.files import raw
from elastica_cli.files.formats import isolated

Piece = tuple[int, Region, NDArray[Any]]
"""The number of an array, a region of it, and the samples there."""


def gather(
    arrays: Sequence[raw.Extent], pieces: Iterable[Piece], scratch: Path | None
) -> Sequence[Samples]:
    """Return the arrays: on disk if there is a `scratch` folder."""
    targets = raw.zeros(arrays, scratch)
    for number, region, values in pieces:
        targets[number][region] = values
    if scratch:
        isolated.release()  # The tiles of a large image are given all the memory.
    return targets
