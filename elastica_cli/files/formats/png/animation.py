"""APNG. Frames are composited as a viewer shows them, and written back whole."""

import itertools
import struct
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.files.formats.png.chunks import Chunk, Geometry
from elastica_cli.files.formats.png.pixels import decode, encode
from elastica_cli.files.image import Animation
from elastica_cli.files.source import damaged

_CONTROL = struct.Struct(">5I2H2B")
CLEAR, RESTORE = 1, 2


class _Control(NamedTuple):
    sequence: int
    width: int
    height: int
    left: int
    top: int
    numerator: int
    denominator: int
    dispose: int = 0
    blend: int = 0


def read_frames(
    chunks: Sequence[Chunk], geometry: Geometry, tables: Sequence[Chunk]
) -> tuple[NDArray[Any], Animation]:
    """Return the frames as TYXS pixels, and their timing."""
    frames: list[tuple[_Control, list[bytes]]] = []
    for kind, data in chunks:
        if kind == b"acTL":
            count, plays = struct.unpack(">II", data)
        elif kind == b"fcTL":
            frames.append((_Control(*_CONTROL.unpack(data)), []))
        elif kind in (b"IDAT", b"fdAT") and frames:
            frames[-1][1].append(data if kind == b"IDAT" else data[4:])
    if len(frames) != count:
        raise damaged(f"it has {len(frames)} of its {count} frames")

    shown = canvas = np.empty(0)
    for index, (frame, parts) in enumerate(frames):
        if frame.left + frame.width > geometry.width or frame.top + frame.height > geometry.height:
            raise damaged("a frame lies outside the picture")
        patch = decode(geometry._replace(width=frame.width, height=frame.height), tables, parts)
        if index == 0:
            canvas = np.zeros((geometry.height, geometry.width, patch.shape[-1]), patch.dtype)
            shown = np.empty((count, *canvas.shape), canvas.dtype)
        area = np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
        has_alpha = patch.shape[-1] in (2, 4)
        shown[index] = canvas
        shown[index][area] = _over(patch, canvas[area]) if frame.blend and has_alpha else patch
        if frame.dispose != RESTORE:
            canvas[area] = 0 if frame.dispose == CLEAR else shown[index][area]
    seconds = tuple(Fraction(frame.numerator, frame.denominator or 100) for frame, _ in frames)
    return shown, Animation(seconds, plays)


def write_frames(
    frames: NDArray[Any], animation: Animation, geometry: Geometry, still: NDArray[Any] | None
) -> Iterator[Chunk]:
    """Yield the chunks of an animation. `still` is for viewers that do not animate."""
    yield Chunk(b"acTL", struct.pack(">II", len(frames), animation.plays))
    if still is not None:
        yield from (Chunk(b"IDAT", part) for part in encode(still, geometry.depth))
    sequence = itertools.count()
    for index, (frame, seconds) in enumerate(zip(frames, animation.seconds, strict=True)):
        # Both terms of the fraction have 16 bits.
        if max(seconds.numerator, seconds.denominator) > 0xFFFF:
            seconds = seconds.limit_denominator(max(1, 0xFFFF // (int(seconds) + 1)))
        delay = min(seconds.numerator, 0xFFFF), seconds.denominator
        control = _Control(next(sequence), geometry.width, geometry.height, 0, 0, *delay)
        yield Chunk(b"fcTL", _CONTROL.pack(*control))
        for part in encode(frame, geometry.depth):
            if index == 0 and still is None:
                yield Chunk(b"IDAT", part)
            else:
                yield Chunk(b"fdAT", next(sequence).to_bytes(4) + part)


def _over(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[Any]:
    """Composite two pictures with straight alpha."""
    opaque = np.iinfo(top.dtype).max
    upper = top[..., -1:] / opaque
    lower = bottom[..., -1:] / opaque * (1 - upper)
    alpha = upper + lower
    colour = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.where(alpha > 0, alpha, 1)
    return np.rint(np.concatenate([colour, alpha * opaque], axis=-1)).astype(top.dtype)
