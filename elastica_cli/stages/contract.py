"""What a stage is given, and what it must tell the plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.planes import Planes
from elastica_cli.noise.model import NoiseModel
from elastica_cli.settings import Settings
from elastica_cli.stages.statistics import Statistics
from elastica_cli.system.threads import Progress

Wanted = Literal["result", "energy", "trace"]
"""What to work out besides the result: nothing, its energy, or that and more at each iteration."""


@dataclass(frozen=True)
class Component:
    """A grey channel or colour triple of an image, which is denoised apart from the others."""

    planes: Planes
    channel: int
    """Its index along C."""
    samples: slice
    """Its indices along S."""
    noise: NoiseModel | None = None
    """None if it has no noise, or if the settings need no measurement."""
    ceiling: int | None = None
    """The sample at which the sensor saturates. The result must not exceed it."""

    @property
    def colours(self) -> int:
        """1 or 3."""
        return self.samples.stop - self.samples.start


@dataclass
class Tile:
    """A region of a component with its halo, on its way through the stages."""

    region: Region
    """Where it lies in the image, halo included."""
    core: Region
    """The part inside the halo, as slices of its own spatial axes."""
    noisy: NDArray[Any]
    """The input as the stages so far have transformed it, with the axes (colour, [Z,] Y, X)."""
    visible: Mask | None
    """The pixels that hold data, or None for all."""
    wanted: Wanted
    progress: Progress
    """Call it often with the number of samples finished. It raises if the run is stopped."""
    clean: NDArray[Any] | None = None
    """The true core, for the trace's PSNR."""
    estimate: list[Field] = field(default_factory=list)
    """The best result so far for each colour, in the units of `noisy`."""
    undo: list[Callable[[Any], Field]] = field(default_factory=list)
    """A stage that transforms `noisy` adds its inverse here, which may overwrite its argument."""
    statistics: Statistics = field(default_factory=Statistics)

    def in_file_units(self, estimate: Any) -> Field:
        """Return the core of an estimate with every transform undone. This overwrites it."""
        for undo in reversed(self.undo):
            estimate = undo(estimate)
        return estimate[:, *self.core]


class Stage(ABC):
    """One step of the work on a component. It must pickle, and keep nothing between tiles."""

    reach: int = 0
    """How many pixels away one input value can change the result."""

    @classmethod
    @abstractmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        """Return the stage for a component, or None if it is not needed."""

    @abstractmethod
    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        """Return the arrays of this spatial shape that it holds to the end, and those it frees.

        The counts are rounded up from measured peaks, for a tile that has a mask.
        """

    @abstractmethod
    def apply(self, tile: Tile) -> None:
        """Transform the tile's `noisy`, or improve its `estimate`."""
