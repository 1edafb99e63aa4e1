"""What is known of the noise in one grey channel or colour triple."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import colours
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.opponent import to_opponent

LEVELS = 4
"""The sizes at which noise is described and removed: 1, 1/2, 1/4 and 1/8."""
# Each DCT basis function's correlation with itself one pixel on.
# A block's 7 squared differences sum to its powers times 2 − 2 cos(πk / 8), which gives this.
_LAG_ONE = (SIDE * np.cos(np.pi * np.arange(SIDE) / SIDE) - 1) / (SIDE - 1)


def on_grid(grid: Field, y: Field, x: Field) -> Field:
    """Interpolate a grid's cells at places that are given as shares of the frame's sides."""
    (top, bottom, down), (left, right, across) = map(_neighbours, grid.shape, (y, x))
    upper, lower = (
        grid[row, left] + across * (grid[row, right] - grid[row, left]) for row in (top, bottom)
    )
    return upper + down * (lower - upper)


def _neighbours(count: int, places: Field) -> tuple[NDArray[np.intp], NDArray[np.intp], Field]:
    """Return the cells whose centres lie before and after each place, and the latter's weight."""
    at = (places * count - 0.5).clip(0, count - 1)
    before = at.astype(np.intp)
    return before, np.minimum(before + 1, count - 1), at - before


def is_white(spectrum: Field) -> bool:
    """Return whether all variances of a spectrum are the same."""
    return bool(spectrum.min() >= 0.999 * spectrum.max())


@dataclass(frozen=True)
class NoiseModel:
    """The noise of x = (sample − origin) / unit, after the transform of `growth` if there is one.

    Its variance is that of `spectra` times the exponentials of the three profiles.
    """

    origin: float
    unit: float
    spectra: Field
    """The variance of each DCT coefficient, with the axes (channel, level, 8, 8). Three channels
    are the opponent ones times `shear`. A level's values are multiplied by 4^level, so white noise
    has one value."""
    detail: Mapping[str, Field]
    """How the picture stands above the noise; see `spectrum.detail`. It is empty if the image has
    too few whole blocks to tell."""
    log_variance_error: Field
    """The likely error in each channel that has noise."""
    no_noise_logit: float
    """The log odds that all of it is picture."""
    covariance: Field | None = None
    """Between the opponent channels, up to a factor."""
    speckled: tuple[float, float] = (-math.inf, math.inf)
    """The least and the greatest x before `growth`, if areas of that value have specks of noise."""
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
    def channels(self) -> int:
        """How many channels have noise. A grey picture that is stored as colour has one."""
        return len(self.log_variance_error)

    @property
    def shear(self) -> Field | None:
        """The matrix that decorrelates the noise of the opponent channels, if they need it."""
        return colours.shear_for(self.covariance)

    @property
    def is_even(self) -> bool:
        """Whether it has no profile."""
        return not (self.by_brightness or self.by_plane) and self.by_position is None

    @property
    def widest_factor(self) -> float:
        """The most by which the profiles multiply the variance."""
        curves = (curve[1] for curve in (self.by_brightness, self.by_plane) if curve)
        return math.exp(sum(x.max() for x in (*curves, self.by_position) if x is not None))

    @property
    def variances(self) -> Field:
        """Each opponent channel's variance in a pixel, before the profiles and the growth."""
        sheared = self.spectra[:, 0].sum(axis=(1, 2)) / SIDE**2
        if self.covariance is None or (shear := self.shear) is None:
            return sheared
        # Texture adds as much to the luminance before the shear as after it. So what the shear
        # took is their difference, on the scale of the colours, which have little texture.
        before, after = self.covariance.diagonal(), (shear @ self.covariance @ shear.T).diagonal()
        return sheared + (before - after).clip(0) * (sheared[1:].sum() / after[1:].sum())

    @property
    def sigmas(self) -> list[float]:
        """Each channel's standard deviation over the image, in the file's units."""
        return [self.unit * math.sqrt(each * self.mean_factor) for each in self.variances]

    @property
    def colour_variances(self) -> Field:
        """The `variances` of red, green and blue, or of the one grey."""
        if len(variances := self.variances) == 1:
            return variances
        shared = np.eye(3) if self.covariance is None else colours.correlations(self.covariance)
        back = to_opponent(np.eye(3)).T * np.sqrt(variances)
        return (back @ shared @ back.T).diagonal()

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
        fine = self.spectra[:, 0]
        variances = np.maximum(fine.mean(axis=(1, 2)), 1e-30)
        pairs = [(fine * lag).mean(axis=(1, 2)) for lag in (_LAG_ONE[:, np.newaxis], _LAG_ONE)]
        return np.column_stack(pairs) / variances[:, np.newaxis]

    def times(self, factor: float) -> Self:
        """Return noise of so many times the deviation."""
        return self if factor == 1 else replace(self, spectra=self.spectra * factor**2)

    def evened(self, origin: float, unit: float) -> Self:
        """Return even noise of the same mean power, for x with another origin and unit."""
        spectra = self.spectra * self.mean_factor * (self.unit / unit) ** 2
        return type(self)(
            origin, unit, spectra, self.detail, self.log_variance_error, self.no_noise_logit
        )

    def deviation(self, x: Field) -> Field:
        """Return the deviation of the untransformed x in a colour, where its mean is as given."""
        return np.sqrt(float(self.variances.mean()) * self.by_light(x))

    def by_light(self, means: Field, colour_axis: int | None = None) -> Field:
        """Return the growth times the brightness profile at these mean x.

        Each colour has its own growth, but a pixel has one brightness.
        """
        factors = np.ones_like(means)
        if self.growth:
            factors, means = factors * self.growth.variance(means), self.growth.forward(means)
        if self.by_brightness:
            means = means if colour_axis is None else means.mean(colour_axis, keepdims=True)
            factors *= np.exp(np.interp(means, *self.by_brightness))
        return factors

    def factors(self, means: Field, y: Field, x: Field, numbers: NDArray[np.intp] | int) -> Field:
        """Return all that multiplies the variance of the untransformed x, where it has these means.

        The places are shares of the frame's sides, in the planes of these numbers.
        """
        factors = self.by_light(means)
        if self.by_position is not None:
            factors *= np.exp(on_grid(self.by_position, y, x))
        if self.by_plane:
            factors *= self.plane_deviations(numbers) ** 2
        return factors

    def plane_deviations(self, numbers: NDArray[np.intp] | int) -> Field:
        """Return the factor on the deviation in planes of a stack."""
        levels = (
            np.interp(numbers, *self.by_plane) if self.by_plane else np.zeros(np.shape(numbers))
        )
        return np.exp(levels / 2)
