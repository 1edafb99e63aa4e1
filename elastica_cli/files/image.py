"""An image file in memory: its arrays, and all else that must come out as it went in."""

from dataclasses import dataclass

from elastica_cli.pipeline.layout import Layout, Samples


@dataclass(frozen=True)
class Series:
    """One array of a file."""

    samples: Samples
    layout: Layout
    auxiliary: bool = False
    """Not a picture to denoise (a mask, a label image, a thumbnail), so it is copied."""


@dataclass(frozen=True)
class Image:
    """The contents of one file."""

    format: str
    series: tuple[Series, ...]
    notes: tuple[str, ...] = ()
    """What the user must be told about how the file was read."""
