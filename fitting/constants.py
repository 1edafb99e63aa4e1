"""The few constants that no network sets. Each is searched for on simulated noise, and printed."""

import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cache, partial
from unittest.mock import patch

import numpy as np
from scipy import optimize

from benchmarks import scenes, sensors
from elastica_cli import denoise
from elastica_cli.arrays.regions import whole
from elastica_cli.filters import dct, groups, lights, merging, motion, whitening
from elastica_cli.stages import refine, solve
from fitting.draws import spread
from fitting.examples import Example, example
from fitting.movies import movies
from fitting.scenes import photograph
from fitting.spikes import stars

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]


def print_constants(names: Collection[str] = ()) -> None:
    """Print each constant, or those of some modules, beside the module that holds it."""
    volume, series, steps = (
        {"stack": "volume"},
        {"stack": "time", "effort": "fast"},
        np.arange(21) / 20,
    )
    for module, name, values, pairs, options in (
        (solve, "VOLUME_RULE", steps[:13], _volumes, volume),
        (solve, "FIDELITY_POWER", steps[10:18:2], _uneven, {}),
        (refine, "ELASTICA_IN_VOLUME", steps[8:], _volumes, volume | {"effort": "good"}),
        (dct, "THRESHOLD", (2.4, 2.7, 3.0, 3.3, 3.6), _planes, {"effort": "good"}),
        (dct, "ELASTICA_IN_GUIDE", steps[4:13:2], _planes, {"effort": "good"}),
        (whitening, "FLOOR", (0.01, 0.03, 0.1, 0.3), _planes, {"effort": "best"}),
        (lights, "SIGNIFICANT", (2, 2.5, 3, 3.5, 4.5, 6), _spots, {"effort": "best"}),
        (lights, "COMPACT", (0.3, 0.45, 0.6, 0.75), _spots, {"effort": "best"}),
        (motion, "STILLNESS", (2, 3, 5, 8, 12), _series, series),
        (motion, "PULL", (3, 10, 20, 40, 80), _series, series),
        (merging, "TOLERATED", _scaled(merging.TOLERATED), _series, series),
        (merging, "HALVING", _scaled(merging.HALVING), _series, series),
    ):
        if names and module.__name__.rpartition(".")[2] not in names:
            continue
        errors, now = {}, getattr(module, name)
        for value in values if isinstance(now, tuple) else map(float, values):
            with patch.object(module, name, value):
                errors[value] = _error(pairs(), partial(_denoised, **options))
        best = min(errors, key=errors.get)
        gain = errors.get(now, np.nan) - errors[best]
        print(f"{module.__name__}: {name} = {best}, {gain:.3f} dB better than {now}", flush=True)
    if not names or "groups" in names:
        _print_group_schedule()


def _scaled(numbers: tuple[float, ...]) -> list[tuple[float, ...]]:
    """Return the numbers, and the same with any one of them smaller or larger."""
    return [numbers] + [
        (*numbers[:i], round(factor * each, 2), *numbers[i + 1 :])
        for i, each in enumerate(numbers)
        for factor in (0.6, 1.6)
    ]


def _print_group_schedule() -> None:
    rng, cases = np.random.default_rng(52), []
    for _ in range(24):
        clean = photograph((160, 160), rng, 1).mean(axis=-1) / spread(rng, 0.04, 0.2)
        noisy = sensors.white(clean, 1, rng)
        cases.append((clean, (noisy, _denoised(noisy, sigma=1))))

    def error(numbers: np.ndarray) -> float:
        group_filter = groups.GroupFilter(True, noises=np.exp(numbers[:4]), kept=(*numbers[4:], 0))

        def filtered(given: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
            noisy, change, region = given[0][None], given[1][None].copy(), whole(given[0].shape)
            group_filter.change(noisy, change, None, None, region, region, lambda done: None)
            return given[1] + change[0]

        return _error(cases, filtered)

    start = np.r_[np.log(groups.NOISES), groups.KEPT[:-1]]
    simplex = np.vstack([start, start + np.diag([0.2] * 4 + [0.06] * 3)])
    found = optimize.minimize(
        error, start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 160}
    )
    noises, kept = np.exp(found.x[:4]).round(2).tolist(), [*found.x[4:].round(2).tolist(), 0.0]
    print(
        f"{groups.__name__}: NOISES = {noises}, KEPT = {kept}, "
        f"{error(start) - found.fun:.3f} dB better"
    )


@cache
def _volumes() -> Pairs:
    rng, pairs = np.random.default_rng(51), []
    for scene in (scenes.balls, scenes.specimen, scenes.specimen) * 4:
        clean = scene((32, 96, 96), rng)
        pairs.append((clean, sensors.white(clean, spread(rng, 0.02, 0.2), rng)))
        pairs.append((clean, sensors.photons(clean, spread(rng, 10, 300), 1, rng)))
    return pairs


@cache
def _planes() -> Pairs:
    return _noisy_pairs(example([50, seed], stacked=0) for seed in range(150))


@cache
def _uneven() -> Pairs:
    return _noisy_pairs(example([54, seed], uneven=0.7, stacked=0.4) for seed in range(200))


def _noisy_pairs(examples: Iterable[Example]) -> Pairs:
    pairs = ((each.clean.squeeze(), each.noisy.squeeze()) for each in examples)
    return [(clean, noisy) for clean, noisy in pairs if np.std(noisy - clean) > 0.01]


@cache
def _spots() -> Pairs:
    skies = [stars(np.random.default_rng([53, seed])) for seed in range(24)]
    return [*skies, *_planes()[:48]]


@cache
def _series() -> Pairs:
    return [(clean, noisy) for seed in range(3) for _, clean, noisy in movies(seed)]


def _denoised(noisy: np.ndarray, **options: object) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return denoise(noisy, channel_axis=-1 if noisy.shape[-1] == 3 else None, jobs=1, **options)


def _error(pairs: Sequence, denoiser: Callable) -> float:
    return float(
        np.mean([10 * np.log10(np.mean((denoiser(x) - clean) ** 2)) for clean, x in pairs])
    )
