"""What the measurement sees in an example, paired with the truth that it should find."""

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.opponent import to_opponent
from elastica_cli.arrays.planes import Planes
from elastica_cli.noise import profiles, spectrum
from elastica_cli.noise.blocks import BAND_SIZES, block_powers, cut_blocks
from elastica_cli.noise.measure import measure_noise
from elastica_cli.noise.model import LEVELS
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.noise.survey import Survey, halved, quarters
from fitting.examples import Example, example

Lessons = list[tuple[str, dict[str, np.ndarray]]]
"""Rows for `networks.train`, each after the name of its network."""
_NO_NOISE = 1e-7  # As a share of the picture's power.


def profile_lessons(seed: int) -> Lessons:
    """Measure an example with the true profiles, and keep each question with its answer."""
    sample, clean = _samples(example([10, seed], uneven=0.2, stacked=0.2))
    lessons = []

    def judge(survey: Survey, groups: profiles.Groups) -> Field:
        power = (block_powers(cut_blocks(_noise(survey, clean))) @ BAND_SIZES).sum(axis=0)
        power, counts = (power / survey.factors)[survey.usable], np.bincount(groups.labels)
        if power.mean() <= _NO_NOISE * survey.powers.mean():
            return np.zeros(len(counts))
        # Between the mean and the mean log, so that a few very noisy blocks do not decide.
        levels = 2 * np.log(
            np.bincount(groups.labels, np.sqrt(power)) / counts + 0.01 * power.mean() ** 0.5
        )
        levels -= counts @ levels / counts.sum()
        weights = np.sqrt(counts) / np.sqrt(counts).sum()
        lessons.append(
            (groups.network, {"features": groups.features, "levels": levels, "weights": weights})
        )
        return levels

    measure_noise(sample, judge, lambda survey, features, reference: np.ones((1, 1)))
    return lessons


def spectrum_lessons(seed: int) -> Lessons:
    """Measure an example with the fitted profiles, and keep the remaining noise's spectrum."""
    pair = example([20, seed])
    sample, clean = _samples(pair)
    if (
        seed % 10 == 0
        and pair.kind.startswith(("gaussian", "photons"))
        and pair.noisy.shape[3] == 1
    ):
        sample, clean = sample.site(0, 0), clean[..., ::2, ::2]  # As one colour of a mosaic.
    lessons = []

    def judge(survey: Survey, features: Field, reference: Field) -> Field:
        noise, usable, factors = _noise(survey, clean), survey.usable, survey.factors
        cells, known = np.zeros((2, len(features), LEVELS, 16), np.float32)
        for level in range(LEVELS):
            if not usable.any():
                break
            powers = block_powers(cut_blocks(noise), spectrum.CELLS)[:, usable]
            cells[:, level] = 4**level * (powers / factors[usable, np.newaxis]).mean(axis=1)
            known[:, level] = min(1, usable.sum() / 16)
            noise, factors = halved(noise), quarters(factors).mean(axis=0)
            usable = quarters(usable).sum(axis=0) >= 3
        cells = (cells / reference.reshape(-1, 1, 1)).reshape(len(cells), -1)
        is_clean = np.full(len(cells), cells[0].mean() < 1e-4)
        # Where the noise has a thousandth of its peak power, its exact amount does not matter.
        logs = np.log(cells + 1e-3 * cells.max(axis=1, keepdims=True) + 1e-6)
        known = known.reshape(logs.shape) * ~is_clean[:, np.newaxis]
        lessons.append(
            ("spectrum", {"features": features, "logs": logs, "known": known, "clean": is_clean})
        )
        return np.ones((1, 1))

    measure_noise(sample, judge_spectrum=judge)
    return lessons


def _samples(pair: Example) -> tuple[Sample, np.ndarray]:
    planes = Planes(pair.noisy.shape, pair.layout)
    regions = sample_regions(planes, 0, 64)
    noisy, clean = (
        Sample.of(planes, regions, [x[r] for r in regions]) for x in (pair.noisy, pair.clean)
    )
    return noisy, clean.patches


def _noise(survey: Survey, clean: np.ndarray) -> Field:
    noise = survey.values(survey.sample.patches) - survey.values(clean)
    return (to_opponent(noise) if len(noise) == 3 else noise)[: len(survey.channels)]
