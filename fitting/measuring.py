"""What the measurement sees in an example, what it should find, and the cost of a miss."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from elastica_cli import prior
from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import whole
from elastica_cli.filters.pyramid import halved
from elastica_cli.noise import profiles, spectrum
from elastica_cli.noise.blocks import BAND_SIZES, POWERS, coefficients, cut_blocks, describe_blocks
from elastica_cli.noise.measure import measure_noise
from elastica_cli.noise.model import LEVELS
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.noise.survey import MEASURED_LEVELS, Survey
from elastica_cli.noise.units import normalised
from fitting.examples import Example, example
from fitting.lessons import Lesson, lesson
from fitting.networks import Named

_NO_NOISE = 1e-8  # As a share of the picture's power.
_OVERRATED = 1.4
"""How many times more an error in a profile counts if it takes picture for noise."""
_EVEN = 0.12, 0.3  # Log variances spread by the first by chance, and by the second are uneven.
_GROSSLY_OVERRATED = 0.7  # What is added to the cost of a spectrum's error beyond a half.
_STOP = {"no_noise_logit": np.full(1, np.inf)}
_MOST_BLOCKS = 1024  # For a true spectrum.


def _swapped(*shape: int) -> np.ndarray:
    """Number columns with the axes (level, Y, X, ...), and swap Y and X."""
    return np.arange(math.prod(shape)).reshape(shape).swapaxes(1, 2)


_TRANSPOSED = {
    "flattest_powers": _swapped(MEASURED_LEVELS, 3, 3, len(spectrum.SHARES)),
    "typical_powers": _swapped(MEASURED_LEVELS, 3, 3),
    "scatter_below": _swapped(MEASURED_LEVELS, 3, 3),
    "quietest_parts": np.arange(3 * len(spectrum.SHARES)).reshape(3, -1)[[0, 2, 1]],
    "ties": np.array([2, 3, 0, 1]),
    "logs": _swapped(LEVELS, 4, 4),
}
"""The order of the columns that have a direction, once the picture is transposed."""


def profile_lessons(seed: int) -> list[Lesson]:
    """Return those of any example, with more stacks and more uneven noise than usual."""
    return _profile_lessons(example([10, seed], uneven=0.13, stacked=0.12))


def whole_photograph_lessons(seed: int) -> list[Lesson]:
    """Return those of a whole photograph, whose surfaces differ in texture as noise might."""
    return _profile_lessons(example([11, seed], stacked=0, subject="whole photograph"))


def _profile_lessons(pair: Example) -> list[Lesson]:
    """Measure an example with the true profiles, and keep each question with its answer."""
    sample, clean = _samples(pair)
    lessons = []

    def truth(survey: Survey, groups: profiles.Groups) -> Field:
        powers = describe_blocks(_noise(survey, clean))[:, POWERS].sum(axis=0)
        power = (BAND_SIZES @ powers)[survey.usable.ravel()] / survey.factors
        counts = np.bincount(groups.labels)
        levels = np.zeros(len(counts))
        if power.mean() > _NO_NOISE * survey.blocks[:, POWERS].mean():
            # Between the mean and the mean log, so that a few very noisy blocks do not decide.
            roots = np.bincount(groups.labels, np.sqrt(power)) / counts
            levels = 2 * np.log(roots + 0.01 * np.median(roots) + 1e-4 * roots.max())
        weights = np.sqrt(counts) / np.sqrt(counts).sum()
        known = {"direct": groups.direct, "levels": levels, "weights": weights}
        lessons.append(lesson(groups.network, len(counts), groups.features, **known))
        return levels

    measure_noise(sample, truth, lambda survey, evidence: _STOP)
    return lessons


def profile_loss(said: Named, batch: Named) -> Tensor:
    """The error of the verdict, and where the noise is uneven that of the log variances."""
    direct, levels, weights = batch["direct"], batch["levels"], batch["weights"]
    errors = (1 + said["gate"].tanh()) / 2 * direct + said["correction"] - levels
    # The spectrum will be measured where there is least texture, and so be right there.
    anchors = (2 * (levels - direct) + (weights + 1e-30).log()).softmax(dim=1)
    errors = errors - (errors * anchors).sum(dim=1, keepdim=True)
    costs = _absolute(errors, 0.1) * torch.where(errors > 0, _OVERRATED, 1)
    spread = (weights * (levels - (weights * levels).sum(dim=1, keepdim=True)) ** 2).sum(1).sqrt()
    uneven = ((spread - _EVEN[0]) / (_EVEN[1] - _EVEN[0])).clamp(0, 1)
    logit = (said["uneven_logit"] * batch["present"]).sum(dim=1) / batch["present"].sum(dim=1)
    verdict = binary_cross_entropy_with_logits(logit, uneven, reduction="none")
    return (uneven + 0.1) * ((costs * weights).sum(dim=1) + 0.3).sqrt() + 0.3 * verdict


def spectrum_lessons(seed: int) -> list[Lesson]:
    """Measure an example with the fitted profiles, and keep the remaining noise's spectrum."""
    pair = example([20, seed])
    sample, clean = _samples(pair)
    if seed % 10 == 0 and pair.kind.startswith(("gaussian", "photons")) and len(clean) == 1:
        sample, clean = sample.site(0, 0), clean[..., ::2, ::2]  # As one colour of a mosaic.
    lessons = []

    def truth(survey: Survey, evidence: spectrum.Evidence) -> dict[str, Field]:
        noise, count = _noise(survey, clean), len(evidence.reference)
        cells, known = np.zeros((2, count, LEVELS, 16), np.float32)
        for level, (usable, factors) in enumerate(survey.coarser(LEVELS)):
            blocks, some = cut_blocks(noise), np.s_[:: len(factors) // _MOST_BLOCKS + 1]
            blocks = blocks[:, *np.unravel_index(np.flatnonzero(usable)[some], blocks.shape[1:4])]
            powers = coefficients(blocks) ** 2 @ spectrum.CELLS / factors[some, np.newaxis]
            cells[:, level], known[:, level] = 4**level * powers.mean(axis=1), len(factors) / 16
            noise = halved(noise, whole(noise.shape))[
                ..., : noise.shape[2] // 2, : noise.shape[3] // 2
            ]
        cells = (cells / evidence.reference.reshape(-1, 1, 1)).reshape(count, -1)
        is_clean = np.full(count, cells[0].mean() < 1e-4)
        # Where the noise has a thousandth of its peak power, its exact amount does not matter.
        logs = np.log(cells + 1e-3 * cells.max(axis=1, keepdims=True) + 1e-4)
        known = known.clip(max=1).reshape(logs.shape) * ~is_clean[:, np.newaxis]
        truths = {"logs": logs, "known": known, "clean": is_clean}
        for turned in (dict, transposed):
            lessons.append(lesson("spectrum", count, turned(evidence.features), **turned(truths)))
        return _STOP

    measure_noise(sample, estimate_spectrum=truth)
    return lessons


def transposed(values: prior.Features) -> prior.Features:
    """Return the spectrum's features or truths for the same example with Y and X swapped."""
    return {k: x[:, _TRANSPOSED[k].ravel()] if k in _TRANSPOSED else x for k, x in values.items()}


def spectrum_loss(said: Named, batch: Named) -> Tensor:
    """The errors of the log powers, of the estimate of those errors, and of the verdict."""
    logs, known = batch["logs"], batch["known"]
    errors = said["log_powers"] - logs
    # A cell counts by its share of its level's power as well, since that is where the noise is.
    by_level = logs.unflatten(2, (-1, 16)).softmax(dim=3).flatten(2)
    finer = torch.tensor([1, 1, 0.6, 0.3]).repeat_interleave(16)
    weights = known * finer * (by_level + 1 / 16)
    weights = weights / (weights.sum(dim=2, keepdim=True) + 1e-9)
    mean_error = (_absolute(errors, 0.05) * weights).sum(dim=2)
    # A little too much does no harm, and charging for it would bias every estimate.
    harm = _GROSSLY_OVERRATED * ((errors - 0.5).relu() * weights).sum(dim=2)
    doubt = _absolute(said["log_error"] - (mean_error.detach() + 0.02).log(), 0.3) * known[..., 0]
    verdict = binary_cross_entropy_with_logits(
        said["no_noise_logit"], batch["clean"], reduction="none"
    )
    # The root keeps hopeless examples from drowning the precision that is possible on plain ones.
    each = (mean_error + harm + 0.1).sqrt() + 0.04 * doubt + 0.2 * verdict
    return (each * batch["present"]).sum(dim=1) / batch["present"].sum(dim=1).sqrt()


def _absolute(errors: Tensor, rounded_within: float) -> Tensor:
    return smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=rounded_within)


def _samples(pair: Example) -> tuple[Sample, np.ndarray]:
    planes = Planes(pair.noisy.shape, pair.layout)
    regions = sample_regions(planes, 0, 64)
    noisy = Sample.of(planes, regions, [pair.noisy[region] for region in regions])
    return noisy, planes.stack_patches([pair.clean[region] for region in regions])


def _noise(survey: Survey, clean: np.ndarray) -> Field:
    values = survey.values
    return survey.channels - survey.transformed(normalised(clean, values.origin, values.unit))
