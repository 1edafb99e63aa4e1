"""Which of a job's arrays stay on disk, and how much memory the others take."""

import math
from dataclasses import dataclass

import numpy as np

from elastica_cli.batch.request import Request
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files import FORMATS, Header
from elastica_cli.pipeline.resources import format_size

_RESERVED = 96 * 2**20  # For Python, the libraries, and the codecs' buffers while streaming.
LEAST_FOR_TILES = 16 * 2**20
_LARGEST_HELD = 2**30  # Above this, filling fresh memory is no faster than streaming.
_CODEC_COPIES = 3  # The file's bytes, the codec's own buffer, and one conversion.
_SHARE_HELD = 0.5


@dataclass(frozen=True)
class Footprint:
    """It depends on the budget and not on the cores, so the tiles and the result do not either."""

    streams: bool
    """Whether every array that can stay on disk does."""
    held: int
    """The bytes in memory besides the tiles."""


def image_budget(memory: float) -> float:
    """Return what a process that may use so much has left for images and tiles."""
    if memory < (least := _RESERVED + 2 * LEAST_FOR_TILES):
        raise SettingsError(
            f"{memory:,.0f} bytes of memory are too little; "
            f"give --max-memory {format_size(least)} or more"
        )
    return memory - _RESERVED


def footprint(
    source: Header, reference: Header | None, format: str | None, request: Request, memory: float
) -> Footprint:
    """Decide how to hold an image on its way to `format`, which is None for a pipe."""
    result = source.samples * np.dtype(request.dtype).itemsize if request.dtype else source.nbytes
    # Each array's bytes, and whether it can stay on disk.
    arrays = [(header.nbytes, header.streams) for header in (source, reference) if header]
    arrays.append((result, format is not None and FORMATS[format].arrays))
    floats = 8 * source.samples * (2 * bool(request.added_noise) + bool(reference))
    codec = (_CODEC_COPIES - 1) * max((size for size, streams in arrays if not streams), default=0)
    whole = sum(size for size, _ in arrays) + floats + codec
    if whole <= min(_SHARE_HELD * memory, _LARGEST_HELD):
        return Footprint(False, whole)
    held = sum(size for size, streams in arrays if not streams) + codec
    if held + LEAST_FOR_TILES > memory:
        need = format_size(math.ceil(held + LEAST_FOR_TILES + _RESERVED))
        if not source.streams:
            what, advice = f"this {FORMATS[source.format].title}", "convert it to tiled TIFF"
        elif reference and not reference.streams:
            what, advice = "the reference", "convert it to tiled TIFF"
        else:
            what, advice = "the output", "write a TIFF file"
        raise ImageError(
            f"{what} must be held whole, which takes {need} of memory; "
            f"raise --max-memory, or {advice}"
        )
    return Footprint(True, held)
