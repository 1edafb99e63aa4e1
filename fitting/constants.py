"""The few constants that no network sets. Each is searched for on simulated noise, and printed."""

from collections.abc import Callable, Iterator, Sequence
from unittest.mock import patch

import numpy as np
from scipy import optimize

from benchmarks import scenes, sensors
from elastica_cli import denoise
from elastica_cli.arrays.regions import whole
from elastica_cli.filters import dct, groups, whitening
from elastica_cli.stages import refine, solve
from fitting.draws import spread
from fitting.examples import example
from fitting.scenes import photograph

Pairs = Sequence[tuple[np.ndarray, np.ndarray]]


def print_constants() -> None:
    """Print each constant beside the module that holds it."""
    volumes, planes = list(_volumes()), list(_planes())
    steps = np.arange(21) / 20
    for module, name, values, pairs, options in (
        (solve, "VOLUME_RULE", steps[:13], volumes, {"stack": "volume"}),
        (refine, "ELASTICA_IN_VOLUME", steps[8:], volumes, {"stack": "volume", "effort": "good"}),
        (dct, "THRESHOLD", (2.4, 2.7, 3.0, 3.3, 3.6), planes, {"effort": "good"}),
        (dct, "ELASTICA_IN_GUIDE", steps[4:13:2], planes, {"effort": "good"}),
        (whitening, "FLOOR", (0.01, 0.03, 0.1, 0.3), planes, {"effort": "best"}),
    ):
        errors = {}
        for value in map(float, values):
            with patch.object(module, name, value):
                errors[value] = _error(pairs, lambda x, options=options: _denoised(x, **options))
        best, now = min(errors, key=errors.get), getattr(module, name)
        gain = errors.get(now, np.nan) - errors[best]
        print(f"{module.__name__}: {name} = {best}, {gain:.3f} dB better than {now}", flush=True)
    _print_group_schedule()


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
        f"{groups.__name__}: NOISES = {noises}, KEPT = {kept}, {error(start) - found.fun:.3f} dB better"
    )


def _volumes() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    rng = np.random.default_rng(51)
    for scene in (scenes.balls, scenes.specimen, scenes.specimen) * 4:
        clean = scene((32, 96, 96), rng)
        yield clean, sensors.white(clean, spread(rng, 0.02, 0.2), rng)
        yield clean, sensors.photons(clean, spread(rng, 10, 300), 1, rng)


def _planes() -> Iterator[tuple[np.ndarray, np.ndarray]]:
    for seed in range(150):
        pair = example([50, seed], stacked=0)
        if np.std(pair.noisy - pair.clean) > 0.01:
            yield pair.clean.squeeze(), pair.noisy.squeeze()


def _denoised(noisy: np.ndarray, **options: object) -> np.ndarray:
    return denoise(noisy, channel_axis=-1 if noisy.shape[-1] == 3 else None, **options)


def _error(pairs: Sequence, denoiser: Callable) -> float:
    return float(
        np.mean([10 * np.log10(np.mean((denoiser(x) - clean) ** 2)) for clean, x in pairs])
    )
