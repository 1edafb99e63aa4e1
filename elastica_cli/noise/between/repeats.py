"""Measuring the noise between planes that repeat one another, which needs no prior."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import colours, profiles, spectrum
from elastica_cli.noise.between import factors
from elastica_cli.noise.between.factors import Factor
from elastica_cli.noise.between.unshared import unshared
from elastica_cli.noise.between.windows import Windows
from elastica_cli.noise.blocks import DCT, MOMENTS, SIDE, TINY, cut_blocks, describe_blocks
from elastica_cli.noise.growth import fit_growth
from elastica_cli.noise.measure import CERTAIN, MOST_FOR_A_WEIGHT, believed_spectra
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.opponent import to_opponent

_BINS, _WINDOWS_A_CELL = 12, 4
_ERROR, _ERROR_WITH_LEAKS = 0.05, 0.2  # Of the log variance.
_MOST_RANK = 0.3  # Noise with a correlation of 0.3 from plane to plane gives 0.37 on a flat scene.
_BUSY = 1 - 0.5 ** np.arange(1, 6)  # Quantiles of the picture's power.
_SETTLED = 0.1  # In log variance.
_PLANES_FOR_GUESS, _WINDOWS_FOR_SPECTRA, _WINDOWS_FOR_COLOURS = 8, 512, 48
_TO_DCT = np.kron(DCT, DCT).T.astype(np.float32)
# From the DCTs of a window's four blocks to that of its halving. White noise keeps its power.
_HALVING = (DCT @ np.kron(np.eye(SIDE), [1, 1]) @ np.kron(np.eye(2), DCT.T)).reshape(SIDE, 2, SIDE)
_TO_HALVED = np.einsum("uay,vbx->abyxuv", _HALVING, _HALVING / 2).reshape(-1, SIDE**2).astype("f4")


class Repeats(NamedTuple):
    """The noise that the planes do not share."""

    models: list[NoiseModel]
    """One for each plane, or one for all if they are alike."""
    levels: Field
    """The log variance of each plane, against its model's."""
    close: bool
    """Whether few components stand out. If many do, some may be noise that the planes share."""


class Analysis:
    """The windows' residuals, and how their variance depends on brightness, plane and place."""

    def __init__(self, windows: Windows, alike: bool, size: tuple[int, int]) -> None:
        x, self.windows = _coefficients(windows.x), windows
        shape = count, planes, _ = *x.shape[:2], 4
        self.block_means = windows.means[..., np.newaxis] + x[..., 0] / SIDE
        self.brightness = self.block_means[:, :, 0] / x.shape[2] ** 0.5
        rows = self.brightness.swapaxes(0, 1).reshape(1 if alike else planes, -1)
        bins = [profiles.brightness_bins(row, _BINS) + i * _BINS for i, row in enumerate(rows)]
        labels = np.reshape(bins, (planes, count, 4)).swapaxes(0, 1)
        self.by_brightness = Factor(labels, len(rows) * _BINS, shape)
        self.by_plane = Factor(np.arange(planes).reshape(-1, 1), planes, shape)
        self.grid = profiles.grid_for(size, count / _WINDOWS_A_CELL)
        cells = (windows.places * self.grid).astype(np.intp) @ (self.grid[1], 1)
        self.by_position = Factor(cells.reshape(-1, 1, 1), math.prod(self.grid), shape)

        # The noise must be even and white first. A second round follows if these guesses were off.
        self.variances = np.exp(np.log(windows.left).mean(axis=0))[:, np.newaxis] * np.ones(shape)
        calm = np.argsort(np.log(windows.whole).mean(axis=1))[: count // 2]
        steps = np.square(np.diff(x[calm, :_PLANES_FOR_GUESS], axis=1))
        steps /= steps.mean(axis=(2, 3, 4), keepdims=True) + TINY
        self.powers = steps.mean(axis=(0, 1, 3))
        guesses = self.variances, self.powers @ spectrum.CELLS
        self._refine(x)
        found = self.variances, self.powers @ spectrum.CELLS
        if (
            max(np.log((a + TINY) / (b + TINY)).std() for a, b in zip(guesses, found, strict=True))
            > _SETTLED
        ):
            self._refine(x)

    def _refine(self, x: Field) -> None:
        variances = self.variances.mean(axis=2, keepdims=True)
        spread = np.sqrt(self.powers + 1e-3, dtype=np.float32)[:, np.newaxis]
        even = x / spread
        even /= np.sqrt(variances, dtype=np.float32)[..., np.newaxis, np.newaxis]
        found = unshared(even.reshape(*x.shape[:2], -1))
        residual, freedom = found.residual.reshape(x.shape), found.freedom[..., np.newaxis] + 1e-6
        # What leaks into the residual grows with the picture, so calm blocks count more.
        picture = _block_powers(np.subtract(even, residual, out=even))
        self.weights = freedom**2 / (1 + picture.mean(axis=1, keepdims=True))
        self.close = bool(np.sort(found.rank, axis=None)[3 * found.rank.size // 4] <= _MOST_RANK)
        own = (_block_powers(residual) / freedom + 1e-6) * variances
        # The mean logarithm of n squared normal values is lower by 1 / n.
        logs = np.log(own) + 1 / self.powers.size
        each = [self.by_plane, self.by_position, self.by_brightness]
        if self.close:
            self.variances = np.exp(factors.fit(each, logs, self.weights))
        else:
            # What the busier half of the blocks leave above the calmer is picture, not noise.
            edges = np.sort(picture, axis=None)[(_BUSY * picture.size).astype(np.intp)]
            leak = Factor(edges.searchsorted(picture), len(edges) + 1, logs.shape)
            fitted = factors.fit([leak, *each], logs, self.weights)
            self.by_brightness.levels += leak.levels[0]
            self.variances = np.exp(
                fitted + leak.levels[0] - leak.levels[leak.labels].reshape(logs.shape)
            )
        # Dividing a block that stands out by half of its own variance limits its say.
        gains = variances / (np.maximum(self.variances, own / 2) * freedom)
        residual *= np.sqrt(gains, dtype=np.float32)[:, :, np.newaxis, :, np.newaxis]
        residual *= spread
        self.residual, self.powers = residual, _mean_powers(residual, self.weights)

    def shape(self) -> NoiseModel:
        """Return all that the models of the planes have in common, for variances of 1."""
        x, weights = (
            self.residual.reshape(-1, 1, *self.residual.shape[2:]),
            self.weights.reshape(-1, 1, 4),
        )
        channels = len(self.powers)
        calm = np.argsort(-weights.min(axis=(1, 2)))[:_WINDOWS_FOR_SPECTRA]
        x, weights, covariance = x[calm], weights[calm], None
        if channels == 3 and self.powers[1:].sum() < 1e-6 * self.powers[0].sum():
            x = x[:, :, :1]  # A grey picture that is stored as colour.
        some = x[:: len(x) // _WINDOWS_FOR_COLOURS + 1, 0].swapaxes(0, 1) @ _TO_DCT.T
        blocks = some.reshape(len(some), -1, SIDE, SIDE)
        skew, kurtosis = describe_blocks(blocks[:1])[0, MOMENTS].mean(axis=1).tolist()
        if len(blocks) == 3:
            covariance = colours.covariance_in(blocks)
        if (shear := colours.shear_for(covariance)) is not None:
            colours.apply_shear(np.moveaxis(x, 2, 0), shear)
        halved = (x.reshape(-1, len(_TO_HALVED)) @ _TO_HALVED).reshape(*x.shape[:3], 1, -1)
        cells = np.empty((len(blocks), LEVELS, 16))
        cells[:, 0] = _mean_powers(x, weights) @ spectrum.CELLS
        cells[:, 1] = _mean_powers(halved, weights.min(axis=2, keepdims=True)) @ spectrum.CELLS
        cells[:, 2:] = cells[:, 1:2, :1]  # A window is too small to show anything coarser.
        if not self.close:  # What leaks is coarse too.
            cells = np.minimum(cells, cells[:, :1].max(axis=2, keepdims=True))
        errors = np.full(len(cells), _ERROR if self.close else _ERROR_WITH_LEAKS)
        spectra = believed_spectra(np.log(cells + TINY).reshape(-1, LEVELS, 4, 4), errors, channels)
        by_position = profiles.on_cells(
            self.by_position.levels, self.by_position.weights, self.grid
        )
        noise = NoiseModel(0, 1, spectra, {}, errors, CERTAIN, covariance, by_position=by_position)
        return replace(noise, skew=skew, kurtosis=kurtosis)


def _block_powers(x: Field) -> Field:
    return np.einsum("wpcbk,wpcbk->wpb", x, x) / (x.shape[2] * x.shape[4])


def _mean_powers(x: Field, weights: Field) -> Field:
    """Return the weighted mean square of each channel's coefficients."""
    shares = (weights / weights.sum()).astype(np.float32).ravel()
    return shares @ np.square(np.moveaxis(x, 2, 0)).reshape(x.shape[2], -1, SIDE**2)


def measure_repeats(windows: Windows, alike: bool, size: tuple[int, int]) -> Repeats:
    """Return the noise of windows that repeat, in planes of some size.

    Planes that are `alike` are of one channel, so one law says how their noise grows with light.
    """
    found = Analysis(windows, alike, size)
    common = found.by_position.centre() + found.by_plane.levels.mean()
    shape, bins = found.shape(), found.by_brightness
    levels = found.by_plane.levels - found.by_plane.levels.mean()
    counts = bins.sums(np.ones_like(found.brightness))
    centres = bins.sums(found.brightness) / counts.clip(1)
    models = []
    for i in range(len(counts) // _BINS):
        own, planes = np.s_[i * _BINS : (i + 1) * _BINS], np.s_[:] if alike else np.s_[i : i + 1]
        used = (counts[own] > 0) & (bins.weights[own] >= bins.weights[own].max() / 100)
        logs = bins.levels[own][used] + common + (0 if alike else levels[i])
        means = np.moveaxis(found.block_means[:, planes], 2, 0).reshape(len(shape.spectra), -1)
        darkest = (to_opponent(np.eye(3)).T @ means if len(means) == 3 else means).min()
        curve = Curve(centres[own][used], logs, counts[own][used], float(darkest))
        mean = float(found.variances[:, planes].mean())
        models.append(curve.model(shape, float(windows.origins[i]), float(windows.units[i]), mean))
    return Repeats(models, levels * alike, found.close)


class Curve(NamedTuple):
    """The log variance at some brightnesses, each from so many blocks."""

    centres: Field
    logs: Field
    counts: Field
    darkest: float

    def model(self, shape: NoiseModel, origin: float, unit: float, mean: float) -> NoiseModel:
        """Return a model with this growth, whose variance over the image is `mean`."""
        x, logs = self.centres - self.darkest, self.logs
        # A colour matrix mixes the colours' noise, so there a weight for the pixel does better.
        weighted = len(shape.spectra) == 3 and np.ptp(logs) < MOST_FOR_A_WEIGHT
        if growth := None if weighted else fit_growth(x, np.exp(logs), self.counts):
            x, logs = growth.forward(x), logs - np.log(growth.variance(x))
        rest = profiles.unless_even(logs, self.counts)
        typical = math.exp(self.counts @ logs / self.counts.sum())
        return replace(
            shape,
            origin=origin + unit * self.darkest,
            unit=unit,
            spectra=shape.spectra * typical,
            growth=growth,
            by_brightness=None if rest is None else (x, rest),
            mean_factor=mean / typical,
            span=(float(x[0]), float(x[-1])),
        )


def _coefficients(x: Field) -> Field:
    """Return the DCT of the blocks in the last two axes, as (..., block, coefficient)."""
    return (cut_blocks(x).reshape(-1, SIDE**2) @ _TO_DCT).reshape(*x.shape[:-2], -1, SIDE**2)
