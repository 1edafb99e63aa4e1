"""Whether to believe the noise that is found between planes, or the prior's reading of each."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import profiles
from elastica_cli.noise.between.columns import Columns
from elastica_cli.noise.between.neighbours import LASTING, Neighbours
from elastica_cli.noise.between.repeats import measure_repeats
from elastica_cli.noise.between.windows import Windows
from elastica_cli.noise.blocks import BANDS, SIDE
from elastica_cli.noise.measure import NO_NOISE_LOGITS, by_plane_beside, carried_over, measure_noise
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.sample import Sample
from elastica_cli.noise.units import normalised

# Of the variance. Less than this changes λ by a tenth, which costs about 0.03 dB.
_NEGLIGIBLE = 0.2
_AGREEING = 0.3  # The prior's likely error in the log variance is seldom more.
_COLUMNS = 24
_UNIT = NoiseModel(0, 1, np.ones((1, LEVELS, SIDE, SIDE)), {}, np.zeros(1), 0)


class Between(NamedTuple):
    """The noise of a component, as the differences between planes show it."""

    noise: NoiseModel
    levels: Field | None
    """The log variance in each plane of the columns, if those are of one channel."""
    close: bool
    """Whether they share no noise, as far as can be told."""

    @classmethod
    def measure(cls, columns: Columns, alike: bool) -> list[Self | None]:
        """Return one for planes that are `alike`, and else one for each.

        There is no answer unless they repeat.
        """
        live = columns.live_planes()
        if live.sum() < 2 or not (windows := Windows.of(columns := columns.only(live), alike)):
            return []
        if (repeating := windows.repeating()) is None:
            return []
        models, levels, close = measure_repeats(windows.only(repeating), alike, columns.size)
        sigmas = np.array([model.sigmas[0] for model in models]) * np.exp(levels / 2)
        even = _evened(columns.fewer(len(sigmas), _COLUMNS), windows.origins, sigmas)
        close = close and not _has_fixed_noise(even)
        # The slices of a volume also explain one another, but for their finest detail.
        if not close and Neighbours.measure(even, _UNIT).lasting < LASTING:
            return []
        if alike:
            every = np.zeros(len(live))
            every[live] = levels
            return [cls(models[0], every, close)]
        each = (cls(model, None, close) for model in models)
        return [next(each) if has_noise else None for has_noise in live]

    def chosen(self, sample: Sample, along: NDArray[np.intp] | None) -> NoiseModel | None:
        """Return the noise of a sample.

        `along` has each plane's index within the columns, if those go through the whole stack.

        Unless they are `close`, planes may hide noise from the comparison, so it is a lower bound.
        """
        alone = None if self.close else measure_noise(sample)
        if alone and _log_variance(alone) > _log_variance(self.noise) - _AGREEING:
            return alone
        noise, levels = self.noise, self.levels
        uneven = None if levels is None else profiles.unless_alike(levels)
        if along is not None and uneven is not None:
            noise = replace(noise, by_plane=(np.arange(len(along)), uneven[along]))
        if along is None or levels is None or len(along) > len(levels):
            noise = replace(noise, by_plane=by_plane_beside(noise, sample))
        return carried_over(noise, sample)


def _log_variance(noise: NoiseModel) -> float:
    return math.log(sum(sigma**2 for sigma in noise.sigmas))


def _evened(columns: Columns, origins: Field, sigmas: Field) -> Columns:
    """Return the columns with noise of deviation 1 in every plane."""
    scaled = normalised(columns.values, origins.reshape(-1, 1, 1), sigmas.reshape(-1, 1, 1))
    return columns._replace(values=scaled)


def _has_fixed_noise(columns: Columns) -> bool:
    """Return whether the prior is sure that the mean of the planes has noise that each has too.

    That comes from the sensor's pixels, so it is in every band, which texture seldom is.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        means = np.where(columns.visible.all(axis=1), columns.values.mean(axis=2), np.nan)
    noise = measure_noise(columns.as_sample(means))
    if not noise or noise.lowered or noise.no_noise_logit > NO_NOISE_LOGITS[0]:
        return False
    if noise.log_variance_error[0] > _AGREEING:
        return False
    least = (noise.spectra[0, 0].ravel() @ BANDS).min() * noise.mean_factor * noise.unit**2
    return bool(least - math.exp(_AGREEING) / columns.values.shape[2] > _NEGLIGIBLE)
