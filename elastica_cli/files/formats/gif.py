"""GIF. Frames are composited as a viewer shows them, and written back whole."""

import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL import GifImagePlugin

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import pillow
from elastica_cli.files.image import Animation, Header, Image, Metadata, Output, raster
from elastica_cli.files.metadata import c2pa
from elastica_cli.files.source import CUT, Source, contents, damaged

EXTENSION, FRAME, TRAILER = b"!", b",", b";"
CONTROL, COMMENT, APPLICATION = b"\xf9", b"\xfe", b"\xff"
LOOP, MANIFEST = b"\x0bNETSCAPE2.0", b"\x0bC2PA_GIF"
XMP = b"\x0bXMP DataXMP"
KEEP, CLEAR = 1, 2


@dataclass
class _Record:
    """What the blocks of a file say. Pillow would pass over a missing end in silence."""

    width: int
    height: int
    seconds: list[Fraction] = field(default_factory=list)
    plays: int = 1
    is_transparent: bool = False
    is_signed: bool = False
    extensions: list[bytes] = field(default_factory=list)
    """Comments and applications' blocks, as they are stored."""


def probe(source: Source) -> Header:
    """Count the frames."""
    data = contents(source)
    return _measure(_scan(data), len(data))


def read(source: Source, scratch: Path | None) -> Image:
    """Decode all frames to RGB, or to RGBA if any pixel is transparent."""
    data = contents(source)
    record = _scan(data)
    _measure(record, len(data))
    mode = "RGBA" if record.is_transparent else "RGB"
    frames = np.zeros((len(record.seconds), record.height, record.width, len(mode)), np.uint8)
    with pillow.opened(data, "GIF") as picture:
        for index, frame in enumerate(frames):
            picture.seek(index)
            frame[: picture.height, : picture.width] = np.asarray(picture.convert(mode))
    # Animations use transparency to skip unchanged pixels, which leaves none in the picture.
    if record.is_transparent and frames[..., 3].all():
        frames = np.ascontiguousarray(frames[..., :3])
    animated = len(frames) > 1
    names = ("comment" if e[1:2] == COMMENT else "GIF application data" for e in record.extensions)
    metadata = Metadata(
        animation=Animation(tuple(record.seconds), record.plays) if animated else None,
        others=tuple(dict.fromkeys(names)),
        stale=(c2pa.NAME,) * record.is_signed,
    )
    series = raster(frames if animated else frames[0], animated=animated)
    return Image("gif", (series,), metadata=metadata, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Write each frame with a palette of its own, which is exact if its colours fit."""
    (series,) = image.series
    timing = image.metadata.animation or Animation((Fraction(0),), plays=1)
    frames = series.load().reshape(-1, *map(series.length, "YXS"))
    stream.write(b"GIF89a" + struct.pack("<HHB2x", series.length("X"), series.length("Y"), 0x70))
    if timing.plays != 1:
        repeats = min(max(timing.plays - 1, 0), 0xFFFF)
        stream.write(EXTENSION + APPLICATION + LOOP + struct.pack("<BBHx", 3, 1, repeats))
    if isinstance(image.native, _Record):
        stream.write(b"".join(image.native.extensions))

    warnings: list[str] = []
    has_alpha = series.layout.alpha is not None
    for frame, seconds in zip(frames, timing.seconds, strict=True):
        picture, transparent = _indexed(frame, has_alpha, warnings)
        # Pillow's own writer for whole files merges frames that are alike.
        options: dict[str, Any] = {"transparency": transparent} if has_alpha else {}
        blocks = GifImagePlugin.getdata(
            picture,
            duration=10 * min(round(100 * seconds), 0xFFFF),
            disposal=CLEAR if has_alpha else KEEP,
            include_color_table=True,
            **options,
        )
        stream.write(b"".join(blocks))
        blocks.clear()  # Pillow keeps the list in a class, which is freed only much later.
    stream.write(TRAILER)
    return list(dict.fromkeys(warnings))


def _scan(data: bytes) -> _Record:
    stream = io.BytesIO(data)

    def take(count: int) -> bytes:
        if len(taken := stream.read(count)) < count:
            raise ImageError(CUT)
        return taken

    def skip_palette(flags: int) -> None:
        take(6 << (flags & 7) if flags & 0x80 else 0)

    def skip_data() -> None:
        while length := take(1)[0]:
            take(length)

    width, height, flags = struct.unpack("<6xHHB2x", take(13))
    skip_palette(flags)
    record, delay = _Record(width, height), 0
    # Some encoders end after the last frame without a trailer, but so may a cut animation.
    while (kind := take(1)) != TRAILER:
        start = stream.tell() - 1
        if kind == FRAME:
            left, top, width, height, flags = struct.unpack("<4HB", take(9))
            record.width = max(record.width, left + width)
            record.height = max(record.height, top + height)
            record.seconds.append(Fraction(delay, 100))
            delay = 0  # A control block speaks for the next frame alone.
            skip_palette(flags)
            take(1)
            skip_data()
        elif kind == EXTENSION:
            label = take(1)
            skip_data()
            block = data[start : stream.tell()]
            if label == CONTROL:
                flags, delay = struct.unpack_from("<BH", block, 3)
                record.is_transparent |= bool(flags & 1)
            elif block.startswith(LOOP, 2):
                repeats = int.from_bytes(block[16:18], "little")
                record.plays = repeats and repeats + 1
            elif block.startswith(MANIFEST, 2):
                record.is_signed = True
            elif label in (COMMENT, APPLICATION):
                # XMP is stored whole, and not cut into blocks like other data.
                record.extensions.append(
                    c2pa.unlinked(block) if block.startswith(XMP, 2) else block
                )
                record.is_signed |= record.extensions[-1] != block
        elif kind != b"\0":
            raise damaged("a GIF block is of no known kind")
    return record


def _measure(record: _Record, size: int) -> Header:
    samples = 4 if record.is_transparent else 3
    return limits.measure_frames(
        "gif", (record.width, record.height), samples, len(record.seconds), size
    )


def _indexed(
    frame: NDArray[Any], has_alpha: bool, warnings: list[str]
) -> tuple[PIL.Image.Image, int]:
    """Return a YXS frame as a palette picture, and the index of its transparent pixels."""
    rgb = frame[..., :3] if frame.shape[-1] > 2 else frame[..., [0, 0, 0]]
    visible = frame[..., -1] >= 128 if has_alpha else np.ones(frame.shape[:2], bool)
    if has_alpha and not np.isin(frame[..., -1], (0, 255)).all():
        warnings.append("partial transparency was made clear or opaque, as GIF has no other")

    shown, room = rgb[visible], 256 - has_alpha
    weights = np.array([1 << 16, 1 << 8, 1], np.uint32)
    _, first, numbers = np.unique(shown @ weights, return_index=True, return_inverse=True)
    palette: Sequence[int] = shown[first].ravel().tolist()
    if len(first) > room:
        reduced = PIL.Image.fromarray(shown[None]).quantize(room, PIL.Image.Quantize.MEDIANCUT)
        numbers, palette = np.asarray(reduced)[0], (reduced.getpalette() or [])[: 3 * room]
        warnings.append(f"colours were reduced to GIF's {room}; write PNG to keep them all")

    transparent = len(palette) // 3
    indices = np.full(visible.shape, transparent % 256, np.uint8)
    indices[visible] = numbers
    picture = PIL.Image.fromarray(indices)
    hidden = rgb[~visible][0].tolist() if not visible.all() else [0, 0, 0] * has_alpha
    picture.putpalette([*palette, *hidden])
    return picture, transparent
