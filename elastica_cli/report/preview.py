"""The pictures that the report shows of one file, made while its samples are at hand."""

import io
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import PIL.Image

from elastica_cli.files.image import Series
from elastica_cli.report.display import Bytes, Display, deviation_of, limit_of
from elastica_cli.report.plane import Box, Plane
from elastica_cli.report.window import Viewing

# A run's pictures share one budget, so their sides shrink with the root of the number of files.
_FILES_AT_FULL_SIZE = 50
_OVERVIEW_SIDES, _CROP_SIDES = (64, 512), (64, 384)
_MOST_FILES_LOSSLESS = 25
_QUALITY = 85


class Picture(NamedTuple):
    """An encoded picture."""

    media_type: str
    data: bytes


@dataclass(frozen=True)
class Preview:
    """One plane of a file, upright, before and after."""

    width: int
    height: int
    plane: str
    """Which plane it is; empty if the file has no other."""
    window: tuple[float, float] | None
    """The physical values at its ends, unless it is the range of the sample type."""
    window_origin: str
    unit: str
    step: int
    """The overview has every `step`th pixel."""
    overview: tuple[Picture, Picture]
    box: Box
    crop: tuple[Picture, Picture]
    removed: Picture
    """Before minus after, within the box."""
    removed_limit: float
    """The physical difference shown as white. 0 if nothing changed."""
    efforts: Mapping[str, Picture] = field(default_factory=dict)
    """The crop at each effort, if that was asked for."""

    @property
    def nbytes(self) -> int:
        """The size of all its pictures."""
        pictures = *self.overview, *self.crop, self.removed, *self.efforts.values()
        return sum(len(picture.data) for picture in pictures)


def make_preview(
    before: Series, after: Series, orientation: int, files: int, viewing: Viewing | None = None
) -> Preview:
    """Picture a series and its result, at a size that suits a report of so many `files`."""
    # SciPy takes a while to load, and whoever only holds previews does not need it.
    from elastica_cli.report.crop import choose_crop

    source, result = Plane(before, orientation), Plane(after, orientation)
    step = source.step_for(_side(_OVERVIEW_SIDES, files))
    whole_before, whole_after = source.overview(step), result.overview(step)
    viewing = viewing or Viewing()
    change = Display(before, 0, 1).removed(whole_before, whole_after)
    noise = deviation_of(change[change != 0])
    display = Display.fitted(source, [whole_before], viewing, noise)
    box = choose_crop(source, display, whole_before, step, _side(_CROP_SIDES, files))
    crop_before, crop_after = source.read(box), result.read(box)
    display = Display.fitted(source, [whole_before, crop_before], viewing, noise)
    removed = display.removed(crop_before, crop_after)
    limit = limit_of(removed)
    encode = _png if files <= _MOST_FILES_LOSSLESS else _jpeg
    return Preview(
        width=source.width,
        height=source.height,
        plane=source.description,
        window=display.window,
        window_origin=display.origin,
        unit=viewing.file.unit,
        step=step,
        overview=(_jpeg(display.show(whole_before)), _jpeg(display.show(whole_after))),
        box=box,
        crop=(encode(display.show(crop_before)), encode(display.show(crop_after))),
        removed=_jpeg(display.show_removed(removed, limit)),
        removed_limit=limit * abs(viewing.file.scaling.slope),
    )


def encoded_like(other: Picture, picture: Bytes) -> Picture:
    """Encode a picture in the format of another."""
    return (_png if other.media_type == "image/png" else _jpeg)(picture)


def _side(sides: tuple[int, int], files: int) -> int:
    least, most = sides
    return max(
        least, round(most * math.sqrt(_FILES_AT_FULL_SIZE / max(files, _FILES_AT_FULL_SIZE)))
    )


def _png(picture: Bytes) -> Picture:
    stream = io.BytesIO()
    PIL.Image.fromarray(picture).save(stream, "PNG", compress_level=3)
    return Picture("image/png", stream.getvalue())


def _jpeg(picture: Bytes) -> Picture:
    stream = io.BytesIO()
    # Subsampled chroma, which lossy WebP cannot do without, would itself remove the colour noise.
    PIL.Image.fromarray(picture).save(stream, "JPEG", quality=_QUALITY, subsampling="4:4:4")
    return Picture("image/jpeg", stream.getvalue())
