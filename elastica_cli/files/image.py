"""An image file in memory: its arrays, and all else that must come out as it went in."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.regions import whole

if TYPE_CHECKING:
    from fractions import Fraction

ColourModel = Literal["CMYK", "Lab", "YCbCr"]
Numbers = tuple[float, ...]


class Scaling(NamedTuple):
    """A physical value is the stored one times the slope, plus the intercept."""

    slope: float
    intercept: float


UNSCALED = Scaling(1.0, 0.0)
LOSSY_QUALITY = 95
"""For lossy output, if no quality is given."""


@dataclass(frozen=True)
class Gaps:
    """Samples that are missing by their place, and that a series shows as nodata."""

    where: Samples
    stored: Samples
    """Samples that are the file's own in the gaps."""
    nodata: float | None
    """The file's own."""
    mark: float
    """What stands in the gaps meanwhile."""
    name: str = ""
    """What users know the mask by, if the file has one."""


@dataclass(frozen=True)
class Series:
    """One array of a file."""

    samples: Samples
    layout: Layout
    auxiliary: bool = False
    """Not a picture to denoise (a mask, a label image, a thumbnail), so it is copied."""
    model: ColourModel | None = None
    """The meaning of the samples along S, if neither grey, RGB nor independent bands.
    CMYK counts ink, and Lab has its neutral a and b in the middle of the range."""
    micrometres: Mapping[str, float] = field(default_factory=dict)
    """The size of a voxel along those of Z, Y and X that are calibrated. Plain planes have a Z
    if they lie a known distance apart."""
    levels: int = 0
    """The number of reduced copies that the file holds. Writers rebuild them from the samples."""
    channels: tuple[str, ...] = ()
    """A name for each index along C, if any is known."""
    interval: float | None = None
    """The seconds from one index along T to the next."""
    declared: Layout | None = None
    """The file's own layout, if the user has said that its alpha is data."""
    name: str = ""
    """What the file calls it, such as the name of a scene."""
    scaling: Scaling | None = None
    """None if the format has no place for one. The samples are always the stored values."""
    optional: bool = False
    """A further picture beside the main one, which only an output for several pictures gets."""
    gaps: Gaps | None = None
    in_colour: str | None = None
    """If three planes or bands are denoised apart, but are red, green and blue to a format that
    holds only pictures: the axes with those as S."""

    def length(self, axis: str) -> int:
        """Return the length of the axis with this letter, or 1 if there is none."""
        index = self.layout.axes.find(axis)
        return self.samples.shape[index] if index >= 0 else 1

    @property
    def planes(self) -> int:
        """The number of two-dimensional pictures."""
        return math.prod(self.samples.shape) // math.prod(map(self.length, "YXS"))

    @property
    def colours(self) -> int:
        """The number of samples in a pixel, without opacity."""
        return self.length("S") - (self.layout.alpha is not None)

    def acquisition(self) -> list[str]:
        """Name what is known of the channels and the timing, for a warning that it is lost."""
        return ["channel names"] * bool(self.channels) + ["frame interval"] * bool(self.interval)

    def with_channels(self, names: Sequence[str]) -> "Series":
        """Return the series with these names, if there is one for each channel."""
        fits = any(names) and len(names) == self.length("C")
        return replace(self, channels=tuple(names)) if fits else self

    def load(self) -> NDArray[Any]:
        """Return all samples as one array."""
        return self.samples[whole(self.samples.shape)]

    def holding(self, samples: Samples) -> "Series":
        """Return the series with other samples, perhaps of another type."""
        layout = self.layout
        if samples.dtype != self.samples.dtype:
            layout = replace(layout, maximum=None)
        return replace(self, samples=samples, layout=layout)


@dataclass(frozen=True)
class Animation:
    """The timing of the frames along T."""

    seconds: tuple["Fraction", ...]
    plays: int = 0
    """How often the frames are shown; 0 is for ever."""


@dataclass(frozen=True)
class Metadata:
    """What can pass from one format to another."""

    icc: bytes | None = None
    exif: bytes | None = None
    """A TIFF structure, from its byte-order mark on."""
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    """Along X and Y."""
    animation: Animation | None = None
    cicp: tuple[int, int] | None = None
    """The primaries and the transfer function as ITU-T H.273 numbers them, unless sRGB's."""
    others: tuple[str, ...] = ()
    """The names of what only the file's own format can hold."""
    stale: tuple[str, ...] = ()
    """The names of what no output gets, because it holds only for the input's pixels."""

    def portable(self) -> dict[str, str]:
        """Return the fields that are set, with the names that users know them by."""
        names = {
            "icc": "ICC profile",
            "exif": "EXIF",
            "xmp": "XMP",
            "dpi": "resolution",
            "animation": "frame timing",
            "cicp": "wide-gamut or HDR colour space",
        }
        return {key: name for key, name in names.items() if getattr(self, key)}


@dataclass(frozen=True)
class Image:
    """The contents of one file."""

    format: str
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    """What the user must be told about how the file was read."""
    metadata: Metadata = Metadata()
    flavour: str | None = None
    """The convention that the file follows within its format, such as ImageJ or APNG."""
    lossy: bool = False
    native: object = None
    """The reader's own record of the file, from which the same format's writer restores it."""

    @property
    def primary(self) -> tuple[Series, ...]:
        """The series to denoise: all but the auxiliary ones."""
        return tuple(series for series in self.series if not series.auxiliary)

    def holding(self, samples: Iterable[Samples]) -> "Image":
        """Return the image with other samples in its primary series."""
        new = iter(samples)
        return replace(
            self, series=tuple(s if s.auxiliary else s.holding(next(new)) for s in self.series)
        )


@dataclass(frozen=True)
class Header:
    """What reading a file will cost."""

    format: str
    samples: int
    nbytes: int
    streams: bool = False
    """It can be read in bounded memory."""
    piece: int = 0
    """The bytes of the largest part that is decoded whole even then."""
    written_as: str | None = None
    """The suffix for its results, if its format offers a choice."""
    shapes: tuple[tuple[int, ...], ...] = ()
    """Those of its arrays, where the header tells them."""
    signature: str = ""
    """Differs between two files of a format if their arrays differ in shape or type."""

    @classmethod
    def of(
        cls,
        format: str,
        arrays: Iterable[tuple[tuple[int, ...], np.dtype[Any]]],
        *,
        streams: bool = False,
        piece: int = 0,
    ) -> "Header":
        """Add up arrays given by shape and type."""
        arrays = list(arrays)
        sizes = [(math.prod(shape), dtype.itemsize) for shape, dtype in arrays]
        samples, nbytes = sum(n for n, _ in sizes), sum(n * size for n, size in sizes)
        shapes = tuple(shape for shape, _ in arrays)
        signature = " ".join([f"{shape}{dtype.str}" for shape, dtype in arrays])
        return cls(format, samples, nbytes, streams, piece, shapes=shapes, signature=signature)


class Slice(NamedTuple):
    """One file of a series. It holds a single frame, or a whole volume."""

    header: Header
    series: str
    """The UID."""
    instance: str
    """The UID."""
    title: str
    """The series' number and description."""
    kind: Hashable
    """Equal for files that can be planes of one stack, if they also share their geometry."""
    units: Hashable
    """Equal for files whose stored values mean the same."""
    orientation: Numbers
    """The direction cosines of a row and of a column, or none."""
    pixel: Numbers
    """The millimetres between rows and between columns, or none."""
    position: Numbers
    """Of its first pixel in millimetres, or none."""
    moment: Numbers
    """Sorts the files of one position by echo and time."""
    repeats: tuple[Numbers, ...]
    """Labels, any of which may be shared by just the slices of one volume."""


@dataclass(frozen=True)
class Output:
    """What a writer may need besides the image and the stream."""

    format: str
    name: str = ""
    threads: int = 1
    path: Path | None = None
    """The file that the stream writes to, if it is one."""
    quality: int | None = None
    """From 1 to 100, for a format that has a lossy mode. None leaves the choice to the writer."""
    history: str = "Denoised"
    """What was done, with all settings that decide the pixels. It is ASCII."""
    unchanged: bool = False
    """That left every sample as it was, so the file must not say that it was done."""
    label: str = "denoised"
    """The words that tell the result's series from the input's in a list, if it needs any."""

    @property
    def scratch(self) -> Path | None:
        """A folder for temporary files; None for the system's."""
        return self.path.parent if self.path else None

    def quality_for(self, image: Image) -> int | None:
        """Return the given quality, a high one if the input was lossy, or None for lossless."""
        return self.quality or (LOSSY_QUALITY if image.lossy else None)


def raster(pixels: NDArray[Any], *, animated: bool = False, maximum: int | None = None) -> Series:
    """Wrap (T)YX or (T)YXS pixels, where 1 to 4 samples are grey, grey and alpha, RGB or RGBA."""
    axes = "TYX" if animated else "YX"
    count = pixels.shape[-1] if pixels.ndim > len(axes) else 1
    if count == 1:
        return Series(pixels.reshape(pixels.shape[: len(axes)]), Layout(axes, maximum=maximum))
    alpha = None if count == 3 else count - 1
    return Series(pixels, Layout(axes + "S", rgb=count > 2, alpha=alpha, maximum=maximum))
