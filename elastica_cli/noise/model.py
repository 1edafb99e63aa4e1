"""What is known of the noise in one grey channel or colour triple."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BAND, BAND_SIZES, DCT, SIDE
from elastica_cli.noise.spectrum import Detail

# Each DCT basis function's correlation with itself one pixel on.
_LAG_ONE = (DCT[:, 1:] * DCT[:, :-1]).sum(axis=1) * SIDE / (SIDE - 1)


@dataclass(frozen=True)
class NoiseModel:
    """The noise of the values x = (sample − origin) / unit. Three channels are opponent ones."""

    origin: float
    unit: float
    spectra: tuple[Field, ...]
    """For each channel, the variance of a DCT coefficient in each band, at x = 0."""
    details: tuple[Detail, ...]
    growth: float = 0.0
    """The variance grows with x by the factor 1 + growth · max(x, 0)."""
    mean_factor: float = 1.0
    """The mean of that factor over the image."""

    @classmethod
    def worst(cls) -> Self:
        """Return a model under which every stage reaches as far as it ever does."""
        return cls(0.0, 1.0, (np.ones(len(BAND_SIZES)),), (Detail(0, 100, 0),), growth=1.0)

    @property
    def variances(self) -> list[float]:
        """Each channel's variance in a pixel, at x = 0."""
        return [float(spectrum[BAND].mean()) for spectrum in self.spectra]

    @property
    def correlations(self) -> list[float]:
        """Each channel's correlation between the noise of two adjacent pixels."""
        return [float((s[BAND] * _LAG_ONE).mean() / s[BAND].mean()) for s in self.spectra]

    @property
    def sigmas(self) -> list[float]:
        """Each channel's standard deviation over the image, in the file's units."""
        return [self.unit * math.sqrt(each * self.mean_factor) for each in self.variances]

    @property
    def gain(self) -> float:
        """The variance that one more unit of signal brings, in the file's units."""
        return self.growth * self.unit * float(np.mean(self.variances))
