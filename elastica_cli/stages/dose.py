"""From a noise model to how strongly each channel is filtered, and at how many sizes.

A level is scaled so that its noise has a deviation of 0.1, as in the paper. The best λ then depends
on how far the picture stands above the noise. `make fit` fits that rule to the errors that the
stages really leave on simulated images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import prior
from elastica_cli.noise.blocks import BANDS, SIDE
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.solvers.parameters import Parameters

SCALED_SIGMA = 0.1
LAMBDAS, FACTORS, GROUP_FACTORS = (3.5, 300.0), (0.25, 6.0), (0.6, 6.0)
"""The least and the most that a `Dose` holds."""
NEGLIGIBLE_ODDS = -4.0
"""The log odds that an image has no noise, below which that is ruled out: one chance in fifty."""
CHOICES = 2 * LEVELS - 1
"""The rule gives a value for each level as the smallest one, and then for each above a smaller."""
# The solver removes fine noise with ease. What it leaves depends on the low and middle bands.
_BAND_WEIGHTS = np.array([0.3, 0.22, 0.03, 0.22, 0.17, 0.015, 0.03, 0.015, 0])
# The dB that each further level must gain in its channel. Under white noise, the luminance must
# gain still more before any channel gets one.
_WORTH_A_LEVEL, _WORTH_IF_WHITE = 0.04, 0.3
# A smaller share of the DCT filter beside the group filter gains under 0.02 dB for its time.
_WORTH_A_DCT = 0.15


@dataclass(frozen=True)
class Dose:
    """How to treat one channel. The tuples have an entry for each level in use."""

    lambdas: tuple[float, ...]
    factors: tuple[float, ...]
    """On the noise's variance, for the DCT pass."""
    blend: float
    """The elastica's share in the refined result."""
    group_factors: tuple[float, ...] = ()
    """On the noise's variance, for the group filter at the first two levels, if it is used."""
    dct_share: float = 0.0
    """The DCT filter's share at those levels."""

    def at_most(self, levels: int) -> "Dose":
        """Return the dose without its levels beyond so many."""
        return replace(self, lambdas=self.lambdas[:levels], factors=self.factors[:levels])


def solver_scales(noise: NoiseModel) -> Field:
    """Return the factor that brings the noise to the solver's scale, for each channel and level.

    It is 0 for a channel without noise.
    """
    power = (
        noise.spectra.reshape(-1, LEVELS, SIDE**2) @ BANDS @ _BAND_WEIGHTS / 4 ** np.arange(LEVELS)
    )
    return np.divide(SCALED_SIGMA, np.sqrt(power), out=np.zeros_like(power), where=power > 0)


def features(noise: NoiseModel, size: tuple[int, ...]) -> Field:
    """Return what the rule is told, in a row for each channel that has noise."""
    count = len(noise.detail)
    bands = noise.spectra[:count].reshape(count, LEVELS, -1) @ BANDS
    power = bands[:, 0] @ _BAND_WEIGHTS
    uneven = noise.by_brightness is not None, noise.by_position is not None
    whole = [noise.growth is not None, *uneven, count / 3, math.log(min(*size, 256) / 256)]
    whole += [min(noise.speckle, 1), min(max(noise.skew, -2), 2), math.log(noise.kurtosis + 0.1)]
    columns = [
        noise.detail,
        np.log(bands.reshape(count, -1) / power[:, np.newaxis] + 1e-3),
        np.log(noise.doubt[:, 0] + 0.03),
        np.maximum(noise.doubt[:, 1], NEGLIGIBLE_ODDS) / 2,
        np.log(power / power[0]).clip(-6, 6),
        np.arange(count) > 0,
        np.broadcast_to(np.array(whole), (count, len(whole))),
    ]
    return np.column_stack(columns).astype(np.float32)


def choose_doses(noise: NoiseModel, size: tuple[int, ...], most_levels: int) -> tuple[Dose, ...]:
    """Return a dose for each channel that has noise, in planes of the given height and width."""
    if not noise.detail.size:
        return (Dose((Parameters.lambda_,), (1.0,), 0.0),) * len(noise.detail)  # The paper's λ.
    answers = prior.evaluate(prior.weights("doses"), features(noise, size)).astype(np.float64)
    most_levels = max(1, min(most_levels, (min(size) // SIDE).bit_length()))
    white = bool(np.ptp(noise.spectra[0]) <= 1e-3 * noise.spectra[0].max())
    costs = _WORTH_A_LEVEL * np.arange(1, most_levels)
    if white and (answers[0, CHOICES:][: most_levels - 1] - costs < _WORTH_IF_WHITE).all():
        costs += np.inf

    def by_level(answer: Field, limits: tuple[float, float]) -> tuple[float, ...]:
        values, gains = between(np.tanh(answer[:CHOICES]), limits), answer[CHOICES:]
        smallest = int(np.argmax([0, *(gains[: most_levels - 1] - costs)]))
        return *values[LEVELS : LEVELS + smallest].tolist(), float(values[smallest])

    return tuple(
        Dose(
            by_level(lambdas, LAMBDAS), by_level(factors, FACTORS), (1 + math.tanh(answer[-1])) / 2
        )
        for answer in answers
        for lambdas, factors in [answer[:-1].reshape(2, -1)]
    )


def with_groups(
    doses: Sequence[Dose], noise: NoiseModel, size: tuple[int, ...]
) -> tuple[Dose, ...]:
    """Return the doses with what the group filter needs."""
    if not noise.detail.size:
        return tuple(doses)
    answers = np.tanh(prior.evaluate(prior.weights("groups"), group_features(doses, noise, size)))
    return tuple(
        replace(
            dose,
            group_factors=tuple(between(answer[:2], GROUP_FACTORS).tolist()),
            dct_share=float(share) if share > _WORTH_A_DCT else 0.0,
            blend=float(blend),
        )
        for dose, answer, (share, blend) in zip(
            doses, answers, (1 + answers[:, 2:]) / 2, strict=True
        )
    )


def group_features(doses: Sequence[Dose], noise: NoiseModel, size: tuple[int, ...]) -> Field:
    """Return what the group filter's rule is told: the same, and the other filters' doses."""
    chosen = [(len(d.factors) > 1, len(d.factors), math.log(d.factors[0]), d.blend) for d in doses]
    return np.column_stack([features(noise, size), chosen]).astype(np.float32)


def between(place: Field, limits: tuple[float, float]) -> Field:
    """Map −1 to 1 geometrically onto the limits."""
    return limits[0] * (limits[1] / limits[0]) ** ((place + 1) / 2)
