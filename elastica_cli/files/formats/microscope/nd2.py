"""Nikon's ND2. The nd2 library reads it in another process, as old files hold JPEG 2000."""

import io
import math
import mmap
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.regions import RUN_BYTES, runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated, pieces
from elastica_cli.files.formats.microscope.scenes import POSITION, Scene, to_image
from elastica_cli.files.image import Header, Image
from elastica_cli.files.missing.gaps import Cells
from elastica_cli.files.source import Source, size_of

_TITLE = "ND2"
_WORDS = {"P": POSITION, "U": "loop"}
_OF_A_FRAME = ("C", "Y", "X", "S")


class _Survey(NamedTuple):
    scene: Scene
    piece: int
    notes: list[str]


def probe(source: Source) -> Header:
    """Read the metadata."""
    found = _checked(source)
    return Header.of("nd2", [found.scene.extent], streams=True, piece=found.piece)


def read(source: Source, scratch: Path | None) -> Image:
    """Decode all frames: with `scratch`, into a file."""
    scene, piece, notes = _checked(source)
    frames = isolated.iterate(_TITLE, RUN_BYTES + piece, _decode, source, scene)
    return to_image("nd2", "Nikon", [scene], pieces.gather([scene.extent], frames, scratch), notes)


def _checked(source: Source) -> _Survey:
    found = isolated.call(_TITLE, min(size_of(source), 2**24), _survey, source)
    limits.check_array(*found.scene.extent)
    limits.check_claim(Header.of("nd2", [found.scene.extent]).nbytes, size_of(source))
    return found


def _open(source: Source) -> Any:
    import nd2

    return nd2.ND2File(io.BytesIO(source) if isinstance(source, bytes) else source)


def _survey(source: Source) -> _Survey:
    with _open(source) as file:
        stated = file.attributes
        if stated.compressionType == "lossy" and not file.is_legacy:
            raise ImageError("ND2 with lossy compression is not supported; export it as TIFF")
        loops = {_WORDS.get(k, k): n for k, n in file.sizes.items() if k not in _OF_A_FRAME}
        frame = (
            stated.channelCount or 1,
            stated.heightPx,
            stated.widthPx,
            file.components_per_channel,
        )
        scene = Scene("", loops | dict(zip(_OF_A_FRAME, frame, strict=True)), file.dtype)
        is_coded = file.is_legacy or stated.compressionType == "lossless"
        planned, notes = math.prod(loops.values()), []
        if not file.is_legacy and stated.sequenceCount < planned:
            notes.append(
                f"only {stated.sequenceCount} of its {planned} frames were recorded; the rest are 0"
            )
            limits.check_claim(planned, size_of(source))
            flags = np.arange(planned).reshape(*loops.values(), 1, 1, 1, 1) >= stated.sequenceCount
            scene = replace(
                scene, unrecorded=Cells(flags, (1,) * len(loops) + frame, scene.extent[0])
            )
        elif not file.is_legacy and stated.sequenceCount > planned:
            notes.append(
                f"only {planned} of its {stated.sequenceCount} frames belong to a loop and are read"
            )
        try:
            scene = _calibrated(scene, file)
        except Exception:  # The pixels are worth having, however odd the rest is.
            notes.append("its voxel size and channel names cannot be read")
        return _Survey(scene, math.prod(frame) * file.dtype.itemsize * is_coded, notes)


def _calibrated(scene: Scene, file: Any) -> Scene:
    channels = file.metadata.channels or []
    # The library gives 1 for a size that is not known.
    known = channels[0].volume.axesCalibrated if channels and not file.is_legacy else [True] * 3
    sizes = zip("XYZ", file.voxel_size(), known, strict=True)
    scene = replace(
        scene,
        micrometres={axis: float(size) for axis, size, is_known in sizes if is_known},
        channels=[channel.channel.name for channel in channels],
    )
    for loop in file.experiment:
        if loop.type == "XYPosLoop":
            scene = replace(scene, positions=[point.name or "" for point in loop.parameters.points])
        elif loop.type in ("TimeLoop", "NETimeLoop"):
            periods = getattr(loop.parameters, "periods", [loop.parameters])
            # As fast as possible is a period of 0, and then the measured one is the interval.
            steps = {period.periodMs or period.periodDiff.avg for period in periods}
            scene = replace(scene, interval=steps.pop() / 1e3 if len(steps) == 1 else None)
    return scene


def _decode(source: Source, scene: Scene) -> Iterator[pieces.Piece]:
    shape, dtype = scene.extent
    loops, (channels, height, width, samples) = shape[:-4], shape[-4:]
    with _open(source) as file:
        for number, indices in enumerate(np.ndindex(loops)):
            if not file.is_legacy and number >= file.attributes.sequenceCount:
                return
            frame = file.read_frame(number).reshape(channels, height, width, samples)
            outer = tuple(slice(index, index + 1) for index in indices)
            for (rows,) in runs((height,), channels * width * samples * dtype.itemsize):
                # Colours are stored as blue, green and red.
                values = np.array(frame[:, rows, :, :: -1 if samples == 3 else 1])
                _forget(frame)
                yield 0, (*outer, slice(0, channels), rows), values
            del frame


def _forget(frame: NDArray[Any]) -> None:
    """The library maps the file, and pages that were read count as memory until released."""
    base: Any = frame
    while isinstance(base, np.ndarray):
        base = base.base
    if isinstance(base, mmap.mmap):
        with suppress(AttributeError, OSError):
            base.madvise(mmap.MADV_DONTNEED)
