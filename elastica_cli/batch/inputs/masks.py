"""The masks of --repair."""

import itertools
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from elastica_cli import files
from elastica_cli.arrays.layout import Mask
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import RUN_BYTES, split
from elastica_cli.batch.inputs.discovery import is_stream
from elastica_cli.batch.inputs.opening import blaming, read_input
from elastica_cli.batch.job import Job
from elastica_cli.defects.marks import Marks
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files.image import Series

_LARGEST_HELD = 2**25


def read_marks(path: str) -> Marks:
    """Return the pixels of a mask that are not zero, not missing and not transparent."""
    with blaming("mask", path):
        status = Path(path).stat()
        return _read(path, status.st_mtime_ns, status.st_size)


def check_masks(jobs: Sequence[Job]) -> None:
    """Refuse a mask that cannot be read, or whose size no array in its image's header has."""
    for job in jobs:
        if not job.mask:
            continue
        try:
            size = read_marks(job.mask).shape
        except ImageError as error:
            raise SettingsError(str(error)) from error
        shapes: Sequence[tuple[int, ...]] = ()
        # An input that cannot be read fails in its own job.
        with suppress(ImageError, OSError):
            shapes = (
                ()
                if is_stream(job.source)
                else files.probe(Path(job.source), job.request.datasets).shapes
            )
        if shapes and not any(size in itertools.combinations(shape, 2) for shape in shapes):
            raise SettingsError(
                f"{job.mask}: the mask is {size[1]} pixels wide and {size[0]} tall, "
                f"which does not fit {job.source} with the shape {' × '.join(map(str, shapes[0]))}"
            )


@lru_cache(maxsize=1)
def _read(path: str, *version: int) -> Marks:
    large = files.probe(Path(path)).nbytes > _LARGEST_HELD
    first, *others = read_input(Path(path), Path(tempfile.gettempdir()) if large else None).primary
    if others or first.planes > 1:
        raise ImageError("it has several planes; give one image, which then serves every plane")
    return Marks.of(_bands(first))


def _bands(series: Series) -> Iterator[Mask]:
    planes = Planes(series.samples.shape, series.layout)
    width = planes.spatial_shape[1]
    for region in split(planes.whole, planes.extent((max(1, RUN_BYTES // width), width))):
        band = planes.unpack(series.samples[region])
        yield np.asarray(((band != 0) & planes.visible(band))[list(planes.colours)].any(axis=0))
