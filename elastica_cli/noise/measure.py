"""Measuring the noise of one grey channel or colour triple."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.opponent import to_opponent
from elastica_cli.noise import profiles, spectrum
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.growth import fit_growth
from elastica_cli.noise.guard import ceiling, is_drawn, white_ceiling
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.sample import Sample
from elastica_cli.noise.survey import FEWEST_BLOCKS, Survey, median

_WHITE = np.ones((LEVELS, SIDE, SIDE))
# A spectrum whose logarithm deviates by less than this is white within the prior's own error.
_ROUGHEST_WHITE = 0.12
_CERTAIN = 0.0, -8.0


def measure_noise(
    sample: Sample,
    judge_profile: profiles.Judge = profiles.believed,
    judge_spectrum: spectrum.Judge = spectrum.believed,
) -> NoiseModel | None:
    """Model the noise in a sample of one or three colours, or return None if it has none."""
    if _has_two_values(sample):
        return None
    if not (survey := _surveyed(sample)):
        sigma = _along_lines(sample)
        return given_noise(sample, [sigma] * len(sample.patches)) if sigma else None
    survey.drop_spoiled()
    if survey.usable.sum() < FEWEST_BLOCKS or is_drawn(survey):
        return None
    uneven = _divide_out_unevenness(survey, judge_profile)
    levels = survey.levels()
    flat = spectrum.flat_powers(levels)
    features, reference, moments = spectrum.features(survey, levels, flat)
    answers = judge_spectrum(survey, features, reference).astype(np.float64)
    if answers[:, -1].mean() > 0:
        return None
    cells = answers[:, :-2].reshape(-1, LEVELS, 4, 4) + np.log(reference).reshape(-1, 1, 1, 1)
    for channel, direct in zip(cells, white_ceiling(flat), strict=True):
        if channel[:2].std() < _ROUGHEST_WHITE:
            channel[...] = min(channel[0].mean(), math.log(direct))
    spectra = spectrum.coefficients(cells)
    share = ceiling(spectra, flat)
    spectra *= share.reshape(-1, 1, 1, 1)
    doubt = np.column_stack([np.exp(answers[:, -2]), answers[:, -1].clip(_CERTAIN[1])])
    detail = spectrum.detail(levels, spectra)
    # A grey picture that is stored as colour has no noise in its colour.
    spectra = np.concatenate(
        [spectra, np.zeros((len(sample.patches) - len(spectra), *_WHITE.shape))]
    )
    skew, kurtosis = moments[0].tolist()
    return replace(
        uneven,
        skew=skew,
        kurtosis=kurtosis,
        spectra=spectra,
        detail=detail,
        doubt=doubt,
        lowered=bool(share[0] < 2 / 3),
    )


def given_noise(sample: Sample, sigmas: Sequence[float]) -> NoiseModel:
    """Return even, white noise with a deviation for each colour. Only the picture is measured."""
    unit = max(sigmas)
    variances = np.square(np.divide(sigmas, unit))
    if len(sigmas) == 3:
        variances = np.square(to_opponent(np.eye(3))) @ variances
    spectra = variances.reshape(-1, 1, 1, 1) * _WHITE
    if survey := _surveyed(sample, unit):
        origin, detail = (
            survey.origin,
            spectrum.detail(survey.levels(), spectra[: len(survey.channels)]),
        )
    else:
        visible = sample.patches[:, sample.visible]
        origin, detail = median(visible) if visible.size else 0.0, np.empty((len(sigmas), 0))
    spectra[len(detail) :] = 0
    return NoiseModel(origin, unit, spectra, detail, np.tile(_CERTAIN, (len(detail), 1)))


def has_empty_colour(sample: Sample) -> bool:
    """Return whether one of three colours is all but constant, as in a two-stain composite."""
    rows, visible = sample.patches[:, :, ::SIDE], sample.visible[:, ::SIDE]
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(rows.astype(np.float64)))
        sums = steps.sum(axis=(1, 2, 3), where=visible[..., 1:] & visible[..., :-1])
    return bool(sums.min() < sums.max() / 20)


def _surveyed(sample: Sample, unit: float | None = None) -> Survey | None:
    """Return the survey of a sample, unless too few of its blocks are whole."""
    if min(sample.patches.shape[-2:]) < SIDE:
        return None
    survey = Survey(sample, unit)
    return survey if survey.usable.sum() >= FEWEST_BLOCKS else None


def _divide_out_unevenness(survey: Survey, judge: profiles.Judge) -> NoiseModel:
    """Measure each profile on what the ones before it leave. Return a model of only those."""
    mean_growth: Field | float = 1.0
    brightness = profiles.by_brightness(survey, judge)
    if brightness is not None:
        centres, levels = brightness
        # The transform's 3/8 of a photon needs the variance itself, which the finest band gives.
        fine = survey.powers[:, survey.usable, 4:].mean(axis=(0, 2))
        scale = median(fine / np.exp(np.interp(survey.brightness[survey.usable], centres, levels)))
        start = float(
            survey.brightness[survey.usable if survey.constant < 0.01 else survey.whole].min()
        )
        if growth := fit_growth(centres - start, scale * np.exp(levels) + 1e-9):
            mean_growth = growth.variance(survey.brightness - start)
            survey.stabilise(start, growth)
    if planes := profiles.by_plane(survey, judge):
        survey.factors *= np.exp(np.interp(survey.sample.planes, *planes)).reshape(-1, 1, 1)
    if planes or survey.growth:
        brightness = profiles.by_brightness(survey, judge)
    without, places = survey.factors, survey.sample.places(*survey.usable.shape[1:])

    def divide(brightness: tuple[Field, Field] | None, position: Field | None) -> None:
        logs = np.interp(survey.brightness, *brightness) if brightness else 0
        logs = logs if position is None else logs + profiles.on_grid(position, *places)
        survey.factors = without * np.exp(logs, dtype=np.float32)

    divide(brightness, None)
    position = profiles.by_position(survey, judge)
    if brightness and position is not None:
        # A bright object in a noisy corner passes for a brightness profile, so measure both again.
        divide(None, position)
        brightness = profiles.by_brightness(survey, judge)
        divide(brightness, None)
        position = profiles.by_position(survey, judge)
    if position is not None:
        divide(brightness, position)
    mean_factor = float((survey.factors * mean_growth)[survey.usable].mean())
    none, ranked = np.empty(0), np.sort(survey.brightness[survey.usable])
    return NoiseModel(
        survey.origin,
        survey.unit,
        none,
        none,
        none,
        survey.growth,
        brightness,
        position,
        planes,
        mean_factor,
        span=(float(ranked[len(ranked) // 100]), float(ranked[-1 - len(ranked) // 100])),
    )


def _along_lines(sample: Sample) -> float:
    """Measure white noise from second differences."""
    values = np.where(sample.visible, sample.patches.astype(np.float64), np.nan)
    bends = np.abs(np.diff(values, 2, axis=-1 if values.shape[-1] > values.shape[-2] else -2))
    bends = bends[np.isfinite(bends)]
    # The median of |N(0, 1)| is 0.6745, and a second difference has six times the variance.
    return median(bends) / (0.6745 * math.sqrt(6)) if bends.size >= SIDE else 0.0


def _has_two_values(sample: Sample) -> bool:
    """Return whether each colour is only on or off, as in a halftone, which looks like noise."""
    # A glance at one pixel of each block settles it for nearly every image.
    for at in (np.s_[..., ::SIDE, ::SIDE], np.s_[...]):
        values = sample.patches[at][:, sample.visible[at]]
        if values.size and not ((values == values.min()) | (values == values.max())).all():
            return False
    return True
