"""The experiments' images: the classic ones where the user has them, and stand-ins where not."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.values import data_range
from elastica_cli.bundled import bundled_folder
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files import read_image
from elastica_cli.files.registry import format_for
from elastica_cli.paper import phantoms
from elastica_cli.scoring.added_noise import add_noise

SMALLEST_SIDE = 32
_LUMA = (0.299, 0.587, 0.114)  # ITU-R BT.601

Point = tuple[float, float]
"""A row and a column, as fractions of the height and the width."""


class _Classic(NamedTuple):
    spellings: tuple[str, ...]
    side: int
    """In the paper."""
    detail: Point
    stand_in: str


_CLASSICS = {
    "lena": _Classic(("lena", "lenna"), 512, (0.58, 0.6), "astronaut"),
    "peppers": _Classic(("peppers", "pepper"), 512, (0.52, 0.42), "chelsea"),
    "cameraman": _Classic(("cameraman",), 512, (0.25, 0.47), "camera"),
    "pirate": _Classic(("pirate",), 512, (0.3, 0.47), "astronaut"),
    "boat": _Classic(("boat", "boats"), 1024, (0.6, 0.42), "camera"),
    "montage": _Classic(("montage",), 256, (0.75, 0.3), "collage"),
}
_DETAILS = {
    "astronaut": (0.24, 0.44),
    "chelsea": (0.4, 0.33),
    "camera": (0.3, 0.48),
    "collage": (0.65, 0.25),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """A clean grey image in [0, 1], in one of the paper's roles."""

    name: str
    """The role, such as lena."""
    clean: Field = field(repr=False)
    source: str
    """The name of its file, or how else it came about."""
    detail: Point
    """Where figures zoom in."""
    stand_in: str | None = None
    """What is shown in place of a classic image that is not at hand."""

    @cached_property
    def noisy(self) -> Field:
        """The image with the paper's noise, in the solvers' single precision."""
        return add_noise(self.clean).astype(np.float32)

    @property
    def title(self) -> str:
        """The name in tables and figures, which never passes a stand-in off as the classic."""
        return f"{self.stand_in} (for {self.name})" if self.stand_in else self.name


class Gallery:
    """Finds the classic images in `folder`, and generates the synthetic ones at `size`."""

    def __init__(self, folder: Path | None = None, size: int = 512) -> None:
        self._size = size
        self._files = _index(folder) if folder else {}

    def rings(self) -> Picture:
        """Return the piecewise constant image."""
        return Picture("rings", phantoms.rings(self._size), "generated", (0.62, 0.38))

    def shapes(self) -> Picture:
        """Return the piecewise smooth image."""
        return Picture("shapes", phantoms.shapes(self._size), "generated", (0.6, 0.27))

    def classic(self, name: str) -> Picture:
        """Return a classic image. Of several files, the best has the paper's size and is grey."""
        classic = _CLASSICS[name]
        if name not in self._files:
            clean, source = _stand_in(classic.stand_in)
            return Picture(name, clean, source, _DETAILS[classic.stand_in], classic.stand_in)
        images = {path: _read(path) for path in self._files[name]}

        def unlikeness(path: Path) -> tuple[bool, bool, int]:
            image = images[path]
            return image.shape[:2] != (classic.side,) * 2, image.ndim > 2, len(path.stem)

        path = min(images, key=unlikeness)
        return Picture(name, _grey(images[path]), path.name, classic.detail)


def _index(folder: Path) -> dict[str, list[Path]]:
    """Return the image files that have a classic's name as a word of theirs."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise SettingsError(f"{folder}: cannot list the folder ({error.strerror})") from None
    files: dict[str, list[Path]] = {}
    for path in filter(lambda path: format_for(path.name), paths):
        words = set(re.findall("[a-z]+", path.stem.lower()))
        for name, classic in _CLASSICS.items():
            if words.intersection(classic.spellings):
                files.setdefault(name, []).append(path)
    if not files:
        raise SettingsError(
            f"{folder}: no image here is named after {', '.join(_CLASSICS)}; "
            "name another folder, or leave out --images to use stand-ins"
        )
    return files


def _read(path: Path) -> Field:
    """Return a file's one picture in [0, 1]: grey, or with red, green and blue on a last axis."""
    try:
        series = read_image(path).series[0]
    except ImageError as error:
        raise ImageError(f"{path}: {error}") from None
    except OSError as error:
        raise ImageError(f"{path}: cannot read the file ({error.strerror})") from None
    layout, samples = series.layout, series.load()
    height, width = series.length("Y"), series.length("X")
    if series.planes > 1 or series.model or series.colours != (3 if layout.rgb else 1):
        raise ImageError(f"{path}: not a single grey or RGB picture; convert it to one")
    if min(height, width) < SMALLEST_SIDE:
        raise ImageError(f"{path}: under {SMALLEST_SIDE} pixels a side; use a larger image")
    order = [layout.axes.index(axis) for axis in "YXS" if axis in layout.axes]
    pixels = np.moveaxis(samples, order, range(len(order))).reshape(height, width, -1)
    white = data_range(pixels.dtype, layout)
    image = (pixels[..., :3] if layout.rgb else pixels[..., 0]).astype(np.float64) / white
    if not 0 <= image.min() < image.max() <= 1:
        raise ImageError(f"{path}: blank, or not between black and white; use an 8-bit version")
    return image


def _grey(image: Field) -> Field:
    return image @ _LUMA if image.ndim > 2 else image


def _stand_in(name: str) -> tuple[Field, str]:
    if name != "collage":
        return _sample(name), "bundled sample"
    photographs = [
        _sample(name).reshape(128, 4, 128, 4).mean(axis=(1, 3)) for name in ("camera", "astronaut")
    ]
    tiles = [[phantoms.shapes(128), phantoms.rings(128)], photographs]
    return np.block(tiles), "generated"


def _sample(name: str) -> Field:
    """Return the largest square in the middle of a bundled image."""
    image = _grey(_read(bundled_folder("sample_images") / f"{name}.png"))
    side = min(image.shape)
    top, left = ((length - side) // 2 for length in image.shape)
    return image[top : top + side, left : left + side]
