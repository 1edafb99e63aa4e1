"""From an array with a microscope's many axes to series that OME can describe."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.files.axes import View
from elastica_cli.files.image import Image, Metadata, Series
from elastica_cli.files.metadata import units
from elastica_cli.files.missing import gaps

POSITION = "position"


@dataclass(frozen=True)
class Scene:
    """What a file says of one array."""

    name: str
    sizes: Mapping[str, int]
    """Its axes in order: T, C, Z, Y, X and S, or a word for any other."""
    dtype: np.dtype[np.generic]
    micrometres: Mapping[str, float] = field(default_factory=dict)
    channels: Sequence[str] = ()
    interval: float | None = None
    positions: Sequence[str] = ()
    """A name for each index along `POSITION`."""
    levels: int = 0
    unrecorded: Samples | None = None
    """A mask of what no tile or frame covers."""

    @property
    def extent(self) -> tuple[tuple[int, ...], np.dtype[np.generic]]:
        """Its shape and type."""
        return tuple(self.sizes.values()), self.dtype


def to_image(
    format: str,
    maker: str,
    scenes: Sequence[Scene],
    arrays: Sequence[Samples],
    notes: Sequence[str] = (),
) -> Image:
    """Make an image in which each position, tile, view or phase is a series of its own."""
    said, series = list(notes), list[Series]()
    for scene, samples in zip(scenes, arrays, strict=True):
        letters = _letters(scene.sizes)
        said += [
            f"a scan has no {letter} axis, so its {own} axis is given as {letter}"
            for own, letter in letters.items()
            if letter in ("Y", "X") and own != letter
        ]
        series += _split(scene, samples, letters)
    metadata = Metadata(others=(f"{maker}'s acquisition settings and display colours",))
    return Image(format, tuple(series), tuple(dict.fromkeys(said)), metadata)


def _letters(sizes: Mapping[str, int]) -> dict[str, str]:
    """Give a letter to each axis that a series keeps. The innermost stands in for Y or X."""
    letters = {axis: axis for axis, n in sizes.items() if axis in ("Y", "X") or n > 1}
    for letter in "XY":
        spare = [axis for axis, own in letters.items() if own not in ("Y", "X", "C", "S")]
        if letter not in letters and spare:
            letters[spare[-1]] = letter
    return {axis: letter for axis, letter in letters.items() if letter in [*"TCZYXS"]}


def _split(scene: Scene, samples: Samples, letters: Mapping[str, str]) -> Iterator[Series]:
    names = list(scene.sizes)
    kept = sorted(letters, key=lambda axis: "YXS".find(letters[axis]))
    axes = "".join(letters[axis] for axis in kept)
    apart = [axis for axis in names if axis not in letters and scene.sizes[axis] > 1]
    known = {letters[k]: (size, "um") for k, size in scene.micrometres.items() if k in letters}
    layout = Layout(axes, rgb=scene.sizes.get("S") == 3, spacing=units.spacing(known))
    for indices in itertools.product(*(range(scene.sizes[axis]) for axis in apart)):
        at = dict(zip(apart, indices, strict=True))
        place = [*map(names.index, kept)], {names.index(k): n for k, n in at.items()}
        view = View(samples, *place)
        words = [scene.name, *(_label(scene, axis, index) for axis, index in at.items())]
        series = Series(
            np.ascontiguousarray(view[()]) if isinstance(samples, np.ndarray) else view,
            layout,
            micrometres=units.in_micrometres(known),
            levels=scene.levels,
            interval=units.in_seconds(scene.interval or 0, "s") if "T" in axes else None,
            name=", ".join(filter(None, words)),
        ).with_channels(scene.channels)
        yield gaps.hidden(series, [View(scene.unrecorded, *place)] if scene.unrecorded else [])


def _label(scene: Scene, axis: str, index: int) -> str:
    own = scene.positions[index] if axis == POSITION and index < len(scene.positions) else ""
    return own or f"{axis} {index + 1}"
