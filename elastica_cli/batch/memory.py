"""Which of a job's arrays stay on disk, and how much memory the others take."""

import math

import numpy as np

from elastica_cli.batch.request import Request
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files.image import Header
from elastica_cli.files.registry import FORMATS, GENERAL, Format
from elastica_cli.system.resources import format_size

_RESERVED = 96 * 2**20  # For Python, the libraries, and the codecs' buffers while streaming.
LEAST_FOR_TILES = 16 * 2**20
_LARGEST_HELD = 2**30  # Above this, filling fresh memory is no faster than streaming.
_CODEC_COPIES = 3  # The file's bytes, the codec's own buffer, and one conversion.
_SHARE_HELD = 0.5


def image_budget(memory: float) -> float:
    """Return what a process that may use so much has left for images and tiles."""
    if memory < (least := _RESERVED + 2 * LEAST_FOR_TILES):
        raise SettingsError(
            f"{memory:,.0f} bytes of memory are too little; "
            f"give --max-memory {format_size(least)} or more"
        )
    return memory - _RESERVED


def choose_streaming(
    source: Header, reference: Header | None, format: Format | None, request: Request, memory: float
) -> tuple[bool, int]:
    """Return whether a job's arrays stay on disk where they can, and the bytes of the others.

    `format` is the output's, or None for a pipe. The cores play no part, so -j changes no result.
    """
    result = source.samples * np.dtype(request.dtype).itemsize if request.dtype else source.nbytes
    # Each array's bytes, and whether it can stay on disk.
    arrays = [(header.nbytes, header.streams) for header in (source, reference) if header]
    arrays.append((result, format is not None and format.arrays))
    floats = 8 * source.samples * (2 * bool(request.added_noise) + bool(reference))
    codec = (_CODEC_COPIES - 1) * max((size for size, streams in arrays if not streams), default=0)
    whole = sum(size for size, _ in arrays) + floats + codec
    if whole <= min(_SHARE_HELD * memory, _LARGEST_HELD):
        return False, whole
    piece = _CODEC_COPIES * max(header.piece for header in (source, reference) if header)
    if piece > memory:
        raise ImageError(
            f"it is compressed in parts so large that decoding one takes "
            f"{format_size(piece + _RESERVED)} of memory; raise --max-memory"
        )
    held = sum(size for size, streams in arrays if not streams) + codec
    if held + LEAST_FOR_TILES > memory:
        need = format_size(math.ceil(held + LEAST_FOR_TILES + _RESERVED))
        if not source.streams:
            what, advice = (
                f"this {FORMATS[source.format].title}",
                f"convert it to tiled {GENERAL.title}",
            )
        elif reference and not reference.streams:
            what, advice = "the reference", f"convert it to tiled {GENERAL.title}"
        else:
            what, advice = "the output", f"write a {GENERAL.title} file"
        raise ImageError(
            f"{what} must be held whole, which takes {need} of memory; "
            f"raise --max-memory, or {advice}"
        )
    return True, held
