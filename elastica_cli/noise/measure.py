"""Measuring the noise of one grey channel or colour triple."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.noise import colours, guard, profiles, spectrum
from elastica_cli.noise.blocks import POWERS, SIDE, TINY
from elastica_cli.noise.growth import fit_growth
from elastica_cli.noise.model import LEVELS, NoiseModel, on_grid
from elastica_cli.noise.opponent import to_opponent
from elastica_cli.noise.sample import Sample
from elastica_cli.noise.survey import FEWEST_BLOCKS, Survey, median

NO_NOISE_LOGITS = -1.0, 2.0
"""As the odds that there is no noise rise from 1 in 3 to 7 in 1, the strength falls to nothing."""
CERTAIN = -8.0
"""The least such log odds that are told apart."""
_WHITE = np.ones((LEVELS, SIDE, SIDE))
# A spectrum whose logarithm deviates by less than the first is white within the prior's own error.
# From the second on, it is taken as it is. Both grow by up to a half with the stated error.
ROUGHNESS = 0.1, 0.2
MOST_FOR_A_WEIGHT = math.log(2**2)  # Beyond twice the deviation, only a transform will do.


class Unevenness(NamedTuple):
    """The fields of a `NoiseModel` that have these names."""

    by_brightness: tuple[Field, Field] | None
    by_position: Field | None
    by_plane: tuple[NDArray[np.intp], Field] | None
    mean_factor: float


def measure_noise(
    sample: Sample,
    estimate_profile: profiles.ProfileEstimator = profiles.predict_log_variance,
    estimate_spectrum: spectrum.SpectrumEstimator = spectrum.predict_spectrum,
) -> NoiseModel | None:
    """Model the noise in a sample of one or three colours, or return None if it has none."""
    if _has_two_values(sample):
        return None
    if not (survey := Survey.of(sample)):
        sigma = _along_lines(sample)
        return given_noise(sample, [sigma] * len(sample.patches)) if sigma else None
    if len(survey.factors) < FEWEST_BLOCKS or guard.is_drawn(survey.census):
        return None
    survey, unevenness = _evened(survey, estimate_profile)
    if len(survey.channels) == 3:
        survey = survey.decorrelated(colours.covariance_in(survey.flatter_blocks()))
    powers = spectrum.Powers.of(survey)
    evidence = spectrum.gather_evidence(survey, powers)
    said = estimate_spectrum(survey, evidence)
    if (logit := float(said["no_noise_logit"].mean())) >= NO_NOISE_LOGITS[1]:
        return None
    cells = said["log_powers"].astype(np.float64) + np.log(evidence.reference)[:, np.newaxis]
    cells, errors = cells.reshape(-1, LEVELS, 4, 4), np.exp(said["log_error"], dtype=np.float64)
    believed = _believed(cells, errors, guard.most_if_white(evidence.flat))
    is_capped = np.exp(believed[0, 0]).mean() < np.exp(cells[0, 0]).mean() / guard.OVER_QUIETEST
    spectra = _spectra(believed)
    share = guard.allowed_share(spectra, evidence.flat)
    spectra *= share.reshape(-1, 1, 1, 1)
    ranked, (skew, kurtosis) = np.sort(survey.brightness), evidence.moments.tolist()
    return NoiseModel(
        survey.values.origin,
        survey.values.unit,
        _for_each_colour(spectra, len(sample.patches)),
        spectrum.detail(powers, spectra),
        errors,
        max(logit, CERTAIN),
        survey.covariance,
        _speckled(survey),
        survey.growth,
        *unevenness,
        skew=skew,
        kurtosis=kurtosis,
        span=(float(ranked[len(ranked) // 100]), float(ranked[-1 - len(ranked) // 100])),
        lowered=bool(share[0] < 2 / 3 or is_capped),
    )


def given_noise(sample: Sample, sigmas: Sequence[float]) -> NoiseModel:
    """Return even, white noise with a deviation for each colour. Only the picture is measured."""
    unit = max(sigmas)
    variances, covariance = np.square(np.divide(sigmas, unit)), None
    survey = Survey.of(sample, unit)
    if len(sigmas) == 3:
        basis = to_opponent(np.eye(3))
        if not survey or len(survey.channels) == 3:
            covariance = (basis * variances) @ basis.T
        if (shear := colours.shear_for(covariance)) is not None:
            basis = shear @ basis
        variances = np.square(basis) @ variances
    spectra = variances.reshape(-1, 1, 1, 1) * _WHITE
    if not survey or not len(survey.factors):
        visible = sample.patches[:, sample.visible]
        origin = median(visible) if visible.size else 0.0
        return NoiseModel(origin, unit, spectra, {}, np.zeros(len(sigmas)), CERTAIN, covariance)
    survey = survey if covariance is None else survey.decorrelated(covariance)
    spectra = spectra[: len(survey.channels)]
    return NoiseModel(
        survey.values.origin,
        unit,
        _for_each_colour(spectra, len(sample.patches)),
        spectrum.detail(spectrum.Powers.of(survey), spectra),
        np.zeros(len(spectra)),
        CERTAIN,
        covariance,
        _speckled(survey),
    )


def carried_over(noise: NoiseModel, sample: Sample) -> NoiseModel:
    """Return known noise for another picture. Only how far that stands above it is measured."""
    if not (survey := Survey.of(sample, noise.unit)) or not len(survey.factors):
        return replace(noise, detail={})
    survey = survey.rebased(noise.origin, noise.growth)
    survey = _divided(survey, noise.by_brightness, noise.by_position, noise.by_plane)
    count, covariance = min(noise.channels, len(survey.channels)), None
    if count == 3 and (covariance := noise.covariance) is not None:
        survey = survey.decorrelated(covariance)
    blocks, counts = survey.powers_by_level()
    return replace(
        noise,
        spectra=_for_each_colour(noise.spectra[:count], len(sample.patches)),
        detail=spectrum.detail(spectrum.Powers(blocks[:count], counts), noise.spectra[:count]),
        log_variance_error=noise.log_variance_error[:count],
        covariance=covariance,
        speckled=_speckled(survey),
    )


def with_detail(noise: NoiseModel, sample: Sample, factors: Field) -> NoiseModel:
    """Return grey noise with the `detail` of a sample, whose blocks have these factors on it."""
    if not (survey := Survey.of(sample, noise.unit)) or not len(survey.factors):
        return noise
    factors = factors[*map(slice, survey.usable.shape)][survey.usable]
    powers = spectrum.Powers.of(replace(survey, factors=factors))
    return replace(noise, detail=spectrum.detail(powers, noise.spectra))


def by_plane_beside(noise: NoiseModel, sample: Sample) -> tuple[NDArray[np.intp], Field] | None:
    """Return a model's `by_plane`, with whatever more the prior finds in a sample."""
    if not (survey := Survey.of(sample, noise.unit)) or len(survey.factors) < FEWEST_BLOCKS:
        return noise.by_plane
    survey = survey.rebased(noise.origin, noise.growth)
    survey = _divided(survey, noise.by_brightness, noise.by_position, noise.by_plane)
    more = profiles.by_plane(survey, profiles.predict_log_variance)
    if not (more and noise.by_plane):
        return more or noise.by_plane
    numbers, levels = noise.by_plane
    return numbers, levels + np.interp(numbers, *more)


def has_empty_colour(sample: Sample) -> bool:
    """Return whether one of three colours is all but constant, as in a two-stain composite."""
    rows, visible = sample.patches[:, :, ::SIDE], sample.visible[:, ::SIDE]
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.abs(np.diff(rows.astype(np.float64)))
        sums = steps.sum(axis=(1, 2, 3), where=visible[..., 1:] & visible[..., :-1])
    return bool(sums.min() < sums.max() / 20)


def _evened(survey: Survey, estimator: profiles.ProfileEstimator) -> tuple[Survey, Unevenness]:
    """Measure how the noise varies, and divide that out."""
    whole = profiles.by_brightness(survey, estimator)
    even, found = _starting_with(whole, survey, estimator)
    if whole and found.by_position is not None:
        # The noisier side may just happen to be the brighter. Then place explains most of that too,
        # and leaves the noise more even.
        position = profiles.by_position(_divided(survey, None, None, found.by_plane), estimator)
        rest = profiles.by_brightness(_divided(survey, None, position, found.by_plane), estimator)
        other = _divided(survey, rest, position, found.by_plane)
        explained = rest is None or rest[1].std() < whole[1].std() / 2
        if explained and _quiet_range(other) < _quiet_range(even):
            even = other
            found = Unevenness(rest, position, found.by_plane, float(even.factors.mean()))
    return even, found


def _starting_with(
    brightness: tuple[Field, Field] | None, survey: Survey, estimator: profiles.ProfileEstimator
) -> tuple[Survey, Unevenness]:
    """Measure each further profile on what the ones before it leave."""
    grown: Field | float = 1.0
    if brightness:
        centres, levels = brightness
        # The transform's 3/8 of a photon needs the variance itself, which the finest bands give.
        fine = survey.blocks[:, POWERS][:, 4:].mean(axis=(0, 1))
        scale = median(fine / np.exp(np.interp(survey.brightness, centres, levels)))
        start = survey.darkest()
        nearest = ((centres[1:] + centres[:-1]) / 2).searchsorted(survey.brightness)
        counts = np.bincount(nearest, minlength=len(centres)) + 1.0
        variances, clipped = scale * np.exp(levels) + 1e-9, survey.census.speckled[0]
        if growth := fit_growth(centres - start, variances, counts, clipped):
            steady = survey.rebased(survey.values.origin + start * survey.values.unit, growth)
            # The transform takes each colour's noise to follow that colour's own light. A camera's
            # colour matrix mixes them, and then a weight for the whole pixel evens it out better.
            is_open = len(survey.channels) == 3 and np.ptp(levels) < MOST_FOR_A_WEIGHT
            weighted = _divided(survey, brightness, None, None) if is_open else None
            if not weighted or _quiet_range(steady) < _quiet_range(weighted):
                survey, grown = steady, growth.variance(survey.brightness - start)
    planes = profiles.by_plane(survey, estimator)
    if planes or survey.growth:
        brightness = profiles.by_brightness(_divided(survey, None, None, planes), estimator)
    position = profiles.by_position(_divided(survey, brightness, None, planes), estimator)
    if brightness and position is not None:
        # A bright object in a noisy corner passes for a brightness profile, so measure both again.
        brightness = profiles.by_brightness(_divided(survey, None, position, planes), estimator)
        position = profiles.by_position(_divided(survey, brightness, None, planes), estimator)
    even = _divided(survey, brightness, position, planes)
    return even, Unevenness(brightness, position, planes, float((even.factors * grown).mean()))


def _quiet_range(survey: Survey) -> float:
    """Return the range of the fine log power in the quieter half, which texture hardly reaches."""
    fine = np.sort(survey.blocks[:, POWERS][:, 4:].sum(axis=(0, 1)) / survey.factors) + TINY
    return math.log(fine[len(fine) // 2] / fine[len(fine) // 20])


def _divided(
    survey: Survey,
    brightness: tuple[Field, Field] | None,
    position: Field | None,
    planes: tuple[NDArray[np.intp], Field] | None,
) -> Survey:
    """Return the survey with the factors of some profiles."""
    logs: list[Field] = [np.interp(survey.brightness, *brightness)] if brightness else []
    if position is not None:
        places = survey.sample.places(*survey.usable.shape[1:])
        logs.append(on_grid(position, *places)[survey.usable])
    if planes:
        logs.append(np.interp(survey.sample.planes[survey.usable.nonzero()[0]], *planes))
    return replace(survey, factors=np.exp(sum(logs), dtype=np.float32)) if logs else survey


def believed_spectra(cells: Field, errors: Field, colours: int) -> Field:
    """Return the spectra of some colours, from the log powers of the channels that have noise."""
    spectra = _spectra(_believed(cells, errors, np.full(len(cells), math.inf)))
    return _for_each_colour(spectra, colours)


def _believed(cells: Field, errors: Field, most_if_white: Field) -> Field:
    """Return the log powers, drawn towards white noise as far as they are nearly that."""
    cells = cells.copy()
    for channel, error, most in zip(cells, errors, most_if_white, strict=True):
        low, high = np.multiply(ROUGHNESS, min(max(error / ROUGHNESS[0], 1), 1.5)).tolist()
        roughness = (float(channel[:2].std()) - low) / (high - low)
        white = min(float(channel[0].mean()), math.log(most))
        channel[...] = white + min(max(roughness, 0), 1) * (channel - white)
    return cells


def _spectra(cells: Field) -> Field:
    """Return the variance of each coefficient, from log powers."""
    if (cells == cells[:, :1, :1, :1]).all():
        return np.exp(cells[:, :1, :1, :1]) * _WHITE
    return spectrum.spread_over_coefficients(cells)


def _for_each_colour(spectra: Field, colours: int) -> Field:
    """A grey picture that is stored as colour has no noise in its colour."""
    missing = colours - len(spectra)
    return np.concatenate([spectra, np.zeros((missing, *_WHITE.shape))]) if missing else spectra


def _speckled(survey: Survey) -> tuple[float, float]:
    (low, high), (_, _, x, _, step) = survey.census.speckled, survey.values
    # Half a step makes sure of the value, however its x is rounded.
    return (
        float(x.min()) + max(step / 2, 1e-3) if low else -math.inf,
        float(x.max()) - max(step / 2, 1e-3) if high else math.inf,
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
        values, shown = sample.patches[at], sample.shown[at]
        values = values.ravel() if shown.all() else values[:, in_all_samples(shown)]
        if values.size and not ((values == values.min()) | (values == values.max())).all():
            return False
    return True
