"""Opening the images that the user named."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from elastica_cli import files
from elastica_cli.batch.inputs.discovery import is_stream
from elastica_cli.batch.request import STREAM
from elastica_cli.errors import ImageError, explain
from elastica_cli.files import alpha
from elastica_cli.files.image import Header, Image
from elastica_cli.files.registry import GENERAL
from elastica_cli.files.source import Source


def open_input(name: str) -> Source:
    """Return a file's path, or all that a pipe holds."""
    if not is_stream(name):
        return Path(name)
    if name != STREAM:
        return Path(name).read_bytes()
    if sys.stdin is None:
        raise ImageError("standard input is closed; pipe an image in, or name a file")
    return sys.stdin.buffer.read()


def read_input(
    source: Source,
    scratch: Path | None,
    no_alpha: bool = False,
    datasets: Sequence[str] = (),
    *,
    with_optional: bool = False,
    header: Header | None = None,
    remedy: str = f"write {GENERAL.title}",
) -> Image:
    """Read an image that has something to denoise. With `no_alpha`, its alpha is data too."""
    image = files.read_image(source, scratch=scratch, datasets=datasets, header=header)
    if not with_optional and (count := sum(series.optional for series in image.series)):
        note = (
            f"only the main picture of {len(image.primary)} is taken; "
            f"to denoise the other{'s' * (count > 1)} too, {remedy}"
        )
        main = tuple(series for series in image.series if not series.optional)
        image = replace(image, series=main, notes=(*image.notes, note))
    if not image.primary:
        raise ImageError("the file holds only masks or previews, and no picture")
    return alpha.as_data(image) if no_alpha else image


def with_nodata(image: Image, value: float | None) -> Image:
    """Return an image in which the samples of --nodata are missing."""
    if value is None:
        return image
    from elastica_cli.files.missing.nodata import marked

    return marked(image, value)


@contextmanager
def blaming(role: str, path: str) -> Iterator[None]:
    """Add a second file's role and name to an error, which would otherwise blame the input."""
    try:
        yield
    except (ImageError, OSError) as error:
        raise ImageError(f"the {role} {path}: {explain(error, path)}") from error
