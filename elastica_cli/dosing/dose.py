"""From a noise model to how strongly each channel is filtered, and at how many sizes.

λ counts for noise of deviation 0.1, as in the paper. The best one then depends on how far the
picture stands above the noise, and on how sure the measurement is. `make fit` fits that rule to the
errors that the stages really leave on simulated images.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.noise.blocks import BANDS, SIDE
from elastica_cli.noise.measure import NO_NOISE_LOGITS
from elastica_cli.noise.model import LEVELS, NoiseModel, is_white
from elastica_cli.solvers.parameters import Parameters

LAMBDAS, FACTORS, GROUP_FACTORS = (3.5, 1200.0), (0.25, 6.0), (0.6, 6.0)
"""The least and the most that a `Dose` holds."""
CHOICES = 2 * LEVELS - 1
"""Four outputs for a level that is the coarsest in use, then three for one that is not."""
OUTPUTS = {
    "lambdas": CHOICES,
    "solver_gains": LEVELS - 1,
    "factors": CHOICES,
    "dct_gains": LEVELS - 1,
    "blend": 1,
}
"""Gains are the dB that two, three and four levels would gain over one."""
GROUP_OUTPUTS = {"factors": 2, "dct_share": 1, "blend": 1}
# The solver removes fine noise with ease. What it leaves depends on the low and middle bands.
_BAND_WEIGHTS = np.array([0.3, 0.22, 0.03, 0.22, 0.17, 0.015, 0.03, 0.015, 0])
# The dB that each further level must gain in its channel. Under white noise, the luminance must
# gain still more before any channel gets one.
WORTH_A_LEVEL, WORTH_IF_WHITE = 0.04, 0.1
WORTH_IN_VOLUME = 1.0
"""What they must gain besides in a volume of cubic voxels. From `make constants`."""
# A smaller share of the DCT filter beside the group filter gains under 0.02 dB for its time.
WORTH_A_DCT = 0.15
# Total variation moves a pixel by at most 4 / λ, which beyond this is a tenth of the noise.
_FAINT = 400.0


class Dose(NamedTuple):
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


def felt_powers(spectra: Field) -> Field:
    """Return the variance of the white noise that is as hard for the solver as each spectrum."""
    return spectra.reshape(*spectra.shape[:-2], SIDE**2) @ BANDS @ _BAND_WEIGHTS


def belief(noise: NoiseModel) -> float:
    """Return the factor on the strength, which falls from 1 to 0 with the odds of no noise."""
    sure, none = NO_NOISE_LOGITS
    return min((none - noise.no_noise_logit) / (none - sure), 1)


def is_futile(noise: NoiseModel, doses: Sequence[Dose]) -> bool:
    """Return whether the noise is in doubt, and the luminance's dose would only flip roundings."""
    return belief(noise) < 1 and min(doses[0].lambdas) > _FAINT


def features(noise: NoiseModel, size: tuple[int, ...]) -> prior.Features:
    """Return what the rule is told of each channel that has noise."""
    count, shear = noise.channels, noise.shear
    bands = noise.spectra[:count].reshape(count, LEVELS, -1) @ BANDS
    power = bands[:, 0] @ _BAND_WEIGHTS
    return {
        **noise.detail,
        "spectrum": np.log(bands.reshape(count, -1) / power[:, np.newaxis] + 1e-3),
        "log_variance_error": np.log(noise.log_variance_error + 0.03),
        # From there on, `belief` alone lowers the strength.
        "no_noise_logit": min(noise.no_noise_logit, NO_NOISE_LOGITS[0]) / 2,
        "lowered": noise.lowered,
        "against_luminance": np.log(power / power[0]).clip(-6, 6),
        "sheared": 0 if shear is None else np.linalg.norm(np.triu(shear, 1), axis=1)[:count],
        "chroma": np.arange(count) > 0,
        "colour": count > 1,
        "stabilised": noise.growth is not None,
        "by_brightness": noise.by_brightness[1].std() if noise.by_brightness else 0,
        "by_position": 0 if noise.by_position is None else noise.by_position.std(),
        "size": math.log(min(*size, 256) / 256),
        "speckle": min(noise.speckle, 1),
        "skew": min(max(noise.skew, -2), 2),
        "kurtosis": math.log(noise.kurtosis + 0.1),
    }


def choose_doses(
    noise: NoiseModel, size: tuple[int, ...], most_levels: int, spacing: float = math.inf
) -> tuple[Dose, ...]:
    """Return a dose for each channel that has noise, in planes of the given height and width.

    In a volume, they are `spacing` pixels apart.
    """
    if not noise.detail:
        return (Dose((Parameters.lambda_,), (1.0,), 0.0),) * noise.channels  # The paper's λ.
    said = prior.network("doses")(noise.channels, features(noise, size))
    most_levels = max(1, min(most_levels, (min(size) // SIDE).bit_length()))
    costs = [WORTH_A_LEVEL * level for level in range(most_levels)]
    # The planes above and below do much of what smaller sizes do for a single one.
    costs[1:] = [cost + WORTH_IN_VOLUME / spacing**3 for cost in costs[1:]]

    def net_gains(gains: list[float]) -> list[float]:
        return [gain - cost for gain, cost in zip((0, *gains), costs, strict=False)]

    white = is_white(noise.spectra[0])
    if white and max(net_gains(said["solver_gains"][0].tolist())) < WORTH_IF_WHITE:
        del costs[1:]

    def by_level(name: str, gains: str, limits: tuple[float, float]) -> list[tuple[float, ...]]:
        choices = log_interpolate(np.tanh(said[name]), limits).tolist()
        depths = (each.index(max(each)) for each in map(net_gains, said[gains].tolist()))
        return [(*x[LEVELS : LEVELS + i], x[i]) for x, i in zip(choices, depths, strict=True)]

    lambdas = by_level("lambdas", "solver_gains", LAMBDAS)
    factors = by_level("factors", "dct_gains", FACTORS)
    return tuple(map(Dose, lambdas, factors, _share(said["blend"])))


def with_groups(
    doses: Sequence[Dose], noise: NoiseModel, size: tuple[int, ...]
) -> tuple[Dose, ...]:
    """Return the doses with what the group filter needs."""
    if not noise.detail:
        return tuple(doses)
    said = prior.network("groups")(noise.channels, group_features(doses, noise, size))
    factors = log_interpolate(np.tanh(said["factors"]), GROUP_FACTORS).tolist()
    return tuple(
        dose._replace(group_factors=tuple(own), dct_share=dct * (dct > WORTH_A_DCT), blend=blend)
        for dose, own, dct, blend in zip(
            doses, factors, _share(said["dct_share"]), _share(said["blend"]), strict=True
        )
    )


def group_features(
    doses: Sequence[Dose], noise: NoiseModel, size: tuple[int, ...]
) -> prior.Features:
    """Return what the group filter's rule is told: the same, and the other filters' doses."""
    return {
        **features(noise, size),
        "dct_levels": np.array([(len(d.factors) > 1, len(d.factors)) for d in doses]),
        "dct_factor": np.log([dose.factors[0] for dose in doses]),
        "dct_blend": np.array([dose.blend for dose in doses]),
    }


def log_interpolate(place: Field, limits: tuple[float, float]) -> Field:
    """Map −1 to 1 geometrically onto the limits."""
    return limits[0] * (limits[1] / limits[0]) ** ((place + 1) / 2)


def _share(logits: Field) -> list[float]:
    return ((1 + np.tanh(logits)) / 2).tolist()
