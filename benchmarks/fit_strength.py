"""Fit the constants of `stages/strength.py` on simulated noise, and print them.

python -m benchmarks.fit_strength

Each trial goes through the whole pipeline at many λ, with the noise measured blind, so the rule
also makes up for the estimator's usual bias. No benchmark image is used.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, optimize
from scipy.interpolate import CubicSpline

from benchmarks import scenes, sensors
from benchmarks.datasets import Picture
from elastica_cli.arrays.layout import Field, Layout
from elastica_cli.arrays.opponent import to_opponent
from elastica_cli.engine.plan import make_plan
from elastica_cli.engine.run import execute
from elastica_cli.settings import Settings
from elastica_cli.stages import strength
from elastica_cli.system.budget import Budget

Example = tuple[str, Picture, Picture]
"""The kind of noise, the clean picture and the noisy one."""

_SIDE, _VOLUME = 384, (48, 96, 96)
_LOG_LAMBDAS = np.linspace(np.log(strength.LEAST_LAMBDA), np.log(strength.LARGEST_LAMBDA), 12)
_OUTLIER = 0.16  # In dB.
# No λ rule can mend a trial whose noise is measured this far off, and trying would bend the rule.
_MISJUDGED = 1.5


def planar_examples(rng: np.random.Generator) -> Iterator[Example]:
    """Yield photographs, dead leaves and specimens under each kind of noise that suits them."""
    for picture in (*scenes.photographs(), *(scenes.dead_leaves(_SIDE, rng) for _ in range(16))):
        grey = picture if picture.ndim == 2 else picture.mean(axis=-1)
        for sigma in (5, 10, 20, 40):
            clean = scenes.crop(grey, _SIDE, rng)
            yield "white", clean, sensors.white(clean, sigma * rng.uniform(0.8, 1.4) / 255, rng)
        clean = scenes.crop(grey, _SIDE, rng)
        yield "photons", clean, sensors.photons(clean, _log_uniform(10, 500, rng), 1, rng)
        if picture.ndim == 2:
            continue
        for sigma in (10, 30):
            clean = scenes.crop(picture, _SIDE, rng)
            yield "colour", clean, sensors.white(clean, sigma * rng.uniform(0.7, 1.5) / 255, rng)
        for zoom in (3, 1.5, 2):
            scene = scenes.enlarge(scenes.crop(picture, int(_SIDE / zoom), rng), zoom)
            clean, noisy = sensors.camera(scene, rng)
            yield "camera", clean, noisy
        yield "grey camera", clean.mean(axis=-1), noisy.mean(axis=-1)
    for _ in range(24):
        clean = scenes.specimen((_SIDE, _SIDE), rng)
        noisy = sensors.photons(clean, _log_uniform(10, 300, rng), rng.uniform(0.3, 2), rng)
        yield "photons", clean, noisy
        # Resampling, or a slow detector, spreads the noise over its neighbours.
        blur = rng.uniform(0.4, 0.9)
        yield "resampled", *(ndimage.gaussian_filter(each, blur) for each in (clean, noisy))


def volume_examples(rng: np.random.Generator) -> Iterator[Example]:
    """Yield volumes with cubic voxels."""
    for scene in (scenes.balls, scenes.specimen, scenes.specimen) * 4:
        clean = scene(_VOLUME, rng)
        yield "volume", clean, sensors.white(clean, _log_uniform(0.02, 0.2, rng), rng)
        yield "volume", clean, sensors.photons(clean, _log_uniform(10, 300, rng), 1, rng)


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@dataclass(frozen=True)
class Trial:
    """One example's error at any λ."""

    kind: str
    features: Field
    """With the axes (channel, feature)."""
    log_errors: CubicSpline
    """From log λ to the log of each channel's mean squared error."""
    least_error: float
    misjudged: bool

    def loss(self, log_lambdas: Field) -> float:
        """Return the dB by which one λ for each channel misses the best ones."""
        inside = log_lambdas.clip(_LOG_LAMBDAS[0], _LOG_LAMBDAS[-1])
        return float(10 * np.log10(np.exp(self.log_errors(inside)).trace() / self.least_error))


def run_trial(kind: str, clean: Picture, noisy: Picture) -> Trial:
    """Denoise an example at each λ. The opponent channels' errors add, so one run serves all."""
    axes = "ZYX" if kind == "volume" else "YXS"[: noisy.ndim]
    plan = make_plan(noisy, Layout(axes, rgb="S" in axes), Settings(stack="volume"))
    [(component, (*before, solve))] = plan.work
    noise = component.noise
    result, errors = np.empty_like(noisy), []
    for lambda_ in np.exp(_LOG_LAMBDAS):
        k = strength.automatic_parameters(plan.settings, lambda_, plan.planes.dimensions)
        forced = replace(solve, parameters=(k,) * component.colours, reach=k.max_iterations)
        execute(replace(plan, work=((component, (*before, forced)),)), noisy, result, Budget())
        error = result - clean
        channels = to_opponent(np.moveaxis(error, -1, 0)) if "S" in axes else error[np.newaxis]
        errors.append([np.mean(np.square(each), dtype=np.float64) for each in channels])
    features = [strength.lambda_features(noise, i) for i in range(component.colours)]
    curves = CubicSpline(_LOG_LAMBDAS, np.log(errors))
    finely = np.linspace(_LOG_LAMBDAS[0], _LOG_LAMBDAS[-1], 1000)
    least_error = np.exp(curves(finely).min(axis=0)).sum()
    ratio = np.sqrt(np.mean(np.square(noise.sigmas))) / np.std(noisy - clean)
    misjudged = bool(max(ratio, 1 / ratio) > _MISJUDGED)
    return Trial(kind, np.array(features), curves, least_error, misjudged)


def losses(trials: Sequence[Trial], rule: Field, shift: float = 0.0) -> Field:
    """Return each trial's loss under a rule, with `shift` added to its log λ."""
    return np.array([max(0, trial.loss(trial.features @ rule + shift)) for trial in trials])


def _cost(lost: Field) -> float:
    """Return the mean loss, with less weight on outliers."""
    return float(np.sqrt(_OUTLIER + lost).mean())


def main() -> None:
    """Print the constants, and the dB that they lose against the best λ of each trial."""
    planes = [run_trial(*example) for example in planar_examples(np.random.default_rng(0))]
    sound = [trial for trial in planes if not trial.misjudged]
    features = np.vstack([trial.features for trial in sound])
    best = [_LOG_LAMBDAS[trial.log_errors(_LOG_LAMBDAS).argmin(axis=0)] for trial in sound]
    start = np.linalg.lstsq(features, np.concatenate(best))[0]
    rule = optimize.minimize(lambda rule: _cost(losses(sound, rule)), start, tol=1e-7).x.round(2)
    volumes = [run_trial(*example) for example in volume_examples(np.random.default_rng(1))]
    shift = min(np.arange(150) / 100, key=lambda shift: _cost(losses(volumes, rule, shift)))
    print(f"LAMBDA_RULE = {tuple(rule.tolist())}\nVOLUME_RULE = {shift}\n")

    print(f"The noise was misjudged in {len(planes) - len(sound)} of {len(planes)} planes.\n")
    print("| Noise | Trials | Median loss | Mean loss | Worst loss |\n" + "| --- " * 5 + "|")
    lost = np.concatenate([losses(planes, rule), losses(volumes, rule, shift)])
    kinds = [trial.kind for trial in planes + volumes]
    for kind in dict.fromkeys(kinds):
        own = lost[np.equal(kinds, kind)]
        print(
            f"| {kind} | {len(own)} | {np.median(own):.2f} | {own.mean():.2f} | {own.max():.2f} |"
        )


if __name__ == "__main__":
    main()
