"""What is known of the noise in one grey channel or colour triple."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import DCT, SIDE
from elastica_cli.noise.growth import Growth

LEVELS = 4
"""The sizes at which noise is described and removed: 1, 1/2, 1/4 and 1/8."""
# Each DCT basis function's correlation with itself one pixel on.
_LAG_ONE = (DCT[:, 1:] * DCT[:, :-1]).sum(axis=1) * SIDE / (SIDE - 1)


@dataclass(frozen=True)
class NoiseModel:
    """The noise of x = (sample − origin) / unit, after the transform of `growth` if there is one.

    Its variance is that of `spectra` times the exponentials of the three profiles.
    """

    origin: float
    unit: float
    spectra: Field
    """The variance of each DCT coefficient, with the axes (channel, level, 8, 8). Three channels
    are opponent ones. A level's values are multiplied by 4^level, so white noise has one value."""
    detail: Field
    """For each channel, how the picture stands above the noise; see `spectrum.detail`. The rows
    are empty if the image has too few whole blocks to tell."""
    doubt: Field
    """For each channel: the likely error of its log variance, and the odds that it has no noise."""
    growth: Growth | None = None
    by_brightness: tuple[Field, Field] | None = None
    """Values of x, and the log variance at each."""
    by_position: Field | None = None
    """The log variance in the cells of a grid over the frame."""
    by_plane: tuple[NDArray[np.intp], Field] | None = None
    """Numbers of planes, and the log variance in each."""
    mean_factor: float = 1.0
    """The mean over the image of all that multiplies the variance, the growth included."""
    skew: float = 0.0
    """Of the finest detail within blocks. Sparse counts and speckle are far from Gaussian noise."""
    kurtosis: float = 0.93
    """Likewise, over 3. Gaussian noise gives a little under 1, as a block has few pixels."""
    span: tuple[float, float] = (0.0, 0.0)
    """The mean x of the darkest and the brightest blocks that were measured."""
    lowered: bool = False
    """Whether the estimate was more than the quietest areas allow, and was cut down to that."""

    @property
    def variances(self) -> Field:
        """Each channel's variance in a pixel, before the profiles and the growth."""
        return self.spectra[:, 0].mean(axis=(1, 2))

    @property
    def sigmas(self) -> list[float]:
        """Each channel's standard deviation over the image, in the file's units."""
        return [self.unit * math.sqrt(each * self.mean_factor) for each in self.variances]

    @property
    def gain(self) -> float:
        """The variance that one more unit of signal brings in the dark, in the file's units."""
        return self.growth.shot * self.unit * float(self.variances.mean()) if self.growth else 0.0

    @property
    def speckle(self) -> float:
        """The deviation of multiplicative noise, as a share of the signal."""
        return self.growth.speckle * math.sqrt(self.variances.mean()) if self.growth else 0.0

    @property
    def correlations(self) -> Field:
        """For each channel, the correlation of the noise with that of the next row and column."""
        fine, variances = self.spectra[:, 0], np.maximum(self.variances, 1e-30)
        pairs = [(fine * lag).mean(axis=(1, 2)) for lag in (_LAG_ONE[:, np.newaxis], _LAG_ONE)]
        return np.column_stack(pairs) / variances[:, np.newaxis]

    def deviation(self, x: Field) -> Field:
        """Return the deviation of the untransformed x in a colour, where its mean is as given."""
        variance = np.full_like(x, self.variances.mean())
        if self.growth:
            variance, x = variance * self.growth.variance(x), self.growth.forward(x)
        if self.by_brightness:
            variance *= np.exp(np.interp(x, *self.by_brightness))
        return np.sqrt(variance)

    def plane_deviations(self, numbers: NDArray[np.intp] | int) -> Field:
        """Return the factor on the deviation in planes of a stack."""
        levels = (
            np.interp(numbers, *self.by_plane) if self.by_plane else np.zeros(np.shape(numbers))
        )
        return np.exp(levels / 2)
