"""What denoising does to the numbers that people measure afterwards.

python -m benchmarks.measurements
"""

from typing import NamedTuple

import click
import numpy as np

from benchmarks.datasets import Picture
from elastica_cli import denoise
from elastica_cli.settings import EFFORTS

_SKY, _WIDTH = 100, 1.1  # In photons, and the deviation of a spot in pixels.
_DECAY = 4  # In frames.


class Spots(NamedTuple):
    """Means over the spots of a picture."""

    flux: float
    peak: float
    """Like the flux, above the sky and as a share of the true one."""
    shift: float
    """Of the centroid, in pixels."""


def sky(height: float, width: float, seed: int) -> tuple[Picture, Picture, Picture]:
    """Return 144 spots of so many sky deviations: their light, its counts, and their centres."""
    rng = np.random.default_rng(seed)
    centres = np.mgrid[16:384:32, 16:384:32].reshape(2, -1) + rng.uniform(-3, 3, (2, 144))
    y, x = np.exp(-(((np.arange(384) - centres[..., np.newaxis]) / width) ** 2) / 2)
    light = _SKY + height * _SKY**0.5 * y.T @ x
    return light, rng.poisson(light).astype(np.float32), centres.T


def clouds(width: float, significance: float, seed: int) -> tuple[Picture, Picture]:
    """Return 16 Gaussians that a matched filter sees at so many deviations, and them in noise."""
    rng = np.random.default_rng(seed)
    centres = np.mgrid[32:256:64, 32:256:64].reshape(2, -1) + rng.uniform(-4, 4, (2, 16))
    y, x = np.exp(-(((np.arange(256) - centres[..., np.newaxis]) / width) ** 2) / 2)
    light = significance / (width * np.pi**0.5) * y.T @ x
    return light, rng.normal(light).astype(np.float32)


def measure_spots(truth: Picture, result: Picture, centres: Picture, width: float) -> Spots:
    """Measure each spot within three of its deviations, against the sky's known level."""
    places, rows = np.indices(truth.shape).reshape(2, -1).T, []
    for centre in centres:
        near = np.flatnonzero(np.square(places - centre).sum(axis=1) <= (3 * width) ** 2)
        true, found = truth.take(near) - _SKY, result.take(near) - _SKY
        shift = (found - true) @ (places[near] - centre) / max(found.sum(), true.sum() / 4)
        rows.append([found.sum() / true.sum(), found[true.argmax()] / true.max(), np.hypot(*shift)])
    return Spots(*np.mean(rows, axis=0).tolist())


def flashes(photons: float, seed: int) -> tuple[Picture, Picture]:
    """Return a series of cells, five pixels wide, that each double once: its light and counts."""
    (y, x), light = np.indices((100, 100)), np.full((44, 100, 100), photons / 2, np.float32)
    for number, (row, column) in enumerate(np.mgrid[10:100:20, 10:100:20].reshape(2, -1).T):
        since = np.arange(len(light))[:, np.newaxis] - 10 - number
        cell = np.hypot(y - row, x - column) <= 2.3
        light[:, cell] = photons * (1 + (since >= 0) * np.exp(-since / _DECAY))
    return light, np.random.default_rng(seed).poisson(light).astype(np.float32)


def measure_flashes(truth: Picture, result: Picture) -> tuple[float, float]:
    """Return the relative rise in a flash's first frame and in the one before. Ideally 1 and 0."""
    first = truth == truth.max()
    rest = result[:5, first.any(axis=0)].mean()
    return result[first].mean() / rest - 1, result[:-1][first[1:]].mean() / rest - 1


def main() -> None:
    """Print the guide's table."""
    click.echo(f"| Measured | Signal | Input | {' | '.join(EFFORTS)} |\n" + "| --- " * 6 + "|")
    by_height = {}
    for height in (3, 5, 10, 30):
        truth, noisy, centres = sky(height, _WIDTH, seed=0)
        results = noisy, *(denoise(noisy, effort=effort) for effort in EFFORTS)
        by_height[height] = [measure_spots(truth, each, centres, _WIDTH) for each in results]
    for i, (title, form) in enumerate((("Flux", ".0%"), ("Peak", ".0%"), ("Position", ".2f"))):
        for height, found in by_height.items():
            cells = " | ".join(format(each[i], form) for each in found)
            click.echo(f"| {title} | {height} σ | {cells} |")
    for title, stack in (("Transient", "planes"), ("Transient, `--stack time`", "time")):
        for photons in (4, 16, 64):
            truth, noisy = flashes(photons, seed=0)
            results = noisy, *(denoise(noisy, effort=effort, stack=stack) for effort in EFFORTS)
            cells = " | ".join(f"{measure_flashes(truth, each)[0]:.0%}" for each in results)
            click.echo(f"| {title} | {photons} photons | {cells} |")


if __name__ == "__main__":
    main()
