"""Simulated spikes, and what the finder sees of them and of real detail."""

import numpy as np
from numpy.random import Generator
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from benchmarks.datasets import Picture
from elastica_cli.arrays.regions import whole
from elastica_cli.defects.spikes import Search, SpikeFinder
from fitting.draws import blurred, chance, pick, spread
from fitting.examples import example
from fitting.lessons import Lessons

_KEPT = 80
_NARROWEST_STAR = 0.8  # A deviation, which is 1.9 pixels at half height.


def spike_lessons(seed: int) -> Lessons:
    """Spoil two examples in three, and label some of the finder's candidates."""
    rng, pair = np.random.default_rng([61, seed]), example([60, seed], stacked=0, hot=0)
    colour = rng.integers(pair.noisy.shape[-1])
    clean, noisy = (x[0, ..., colour] for x in pair[1:])
    source = pick(rng, {"example": 6, "stars": 1, "counts": 1})
    if source == "stars":
        clean, noisy = stars(rng)
    elif source == "counts":
        clean, noisy = _counts(clean, rng)
    elif "fluorescence" not in pair.kind and min(clean.shape) > 60 and chance(rng, 0.3):
        # A picture that was made smaller carelessly has real detail as sharp as a spike.
        noise = (noisy - clean)[::2, ::2] * spread(rng, 0.2, 1)
        clean, noisy = clean[::2, ::2], clean[::2, ::2] + noise
    sigma = blurred((noisy - clean) ** 2, 6) ** 0.5
    spoiled = pick(
        rng,
        {
            _nothing: 7,
            _hot_or_dead: 6,
            _salt_and_pepper: 3,
            _tracks: 3,
            _fireflies: 2,
            _random_values: 1,
        },
    )(noisy, float(np.median(sigma)) + 3e-4, rng)
    finder = SpikeFinder.of(spoiled, None)
    measured = sigma[4::8, 4::8].mean() > 1e-4 and chance(rng, 0.6)
    cells = np.pad(sigma, (0, 8), "edge")[4::8, 4::8] * spread(rng, 0.7, 1.3) + 5e-5
    deviation = (lambda means: cells[: len(means), : means.shape[1]]) if measured else None
    change, excess = np.abs(spoiled - noisy), np.abs(spoiled - blurred(clean, 1.5))
    truth = change > np.maximum(2 * sigma, 0.4 * excess)
    search = Search(finder, spoiled, whole(spoiled.shape), None, deviation)
    ridges = search.ridges()
    # The finder goes on from the spikes that it found, and from its few mistakes.
    seeds = ridges.places[truth.take(ridges.places) | (rng.random(len(ridges.places)) < 0.01)]
    marked = np.isin(np.arange(truth.size), seeds).reshape(truth.shape)
    lessons = []
    for found in (ridges, search.beside(seeds, marked)):
        some = found.some(rng.permutation(len(found.places))[: _KEPT // (1 + 2 * found.flanks)])
        if len(some.places):
            # A wrong verdict costs more, the larger the excess and the more pixels are like it.
            weight = np.sqrt(1 + excess.take(some.places) / some.deviations).clip(max=10)
            row = {
                "features": finder.features(spoiled, None, some),
                "spike": truth.take(some.places),
                "weight": weight * (len(found.places) / len(some.places)) ** 0.3,
            }
            lessons.append(("spikes", row))
    return lessons


def loss(answers: Tensor, batch: dict[str, Tensor]) -> Tensor:
    """The weighted cross-entropy of the verdicts."""
    each = binary_cross_entropy_with_logits(answers[..., 0], batch["spike"], reduction="none")
    return (each * batch["weight"]).sum(dim=1) / _KEPT


def stars(rng: Generator) -> tuple[Picture, Picture]:
    """Return a sky of stars anywhere between the pixels, some as narrow as are to be kept."""
    width, sky, count = (
        _NARROWEST_STAR * spread(rng, 1, 2.2),
        spread(rng, 1, 1000),
        int(spread(rng, 15, 600)),
    )
    y, x = (
        np.exp(-(((np.arange(160) - rng.uniform(0, 160, (count, 1))) / width) ** 2) / 2)
        for _ in range(2)
    )
    peaks = sky**0.5 * spread(rng, 4, 300) * np.exp(rng.normal(0, rng.uniform(0, 1.3), (count, 1)))
    light = sky + (peaks * y).T @ x
    top = light.max() * (spread(rng, 0.1, 1) if chance(rng, 0.2) else 2) + 2 * sky
    return tuple(np.float32(np.minimum(each, top) / top) for each in (light, rng.poisson(light)))


def _counts(scene: Picture, rng: Generator) -> tuple[Picture, Picture]:
    """Return a scene of so few photons that most pixels have none or one."""
    light = scene.clip(0) ** rng.uniform(1, 2.2) + 1e-4
    light *= spread(rng, 0.03, 5) / light.mean()
    return light / 1000, np.float32(rng.poisson(light) / 1000)


def _nothing(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    return noisy


def _hot_or_dead(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    chosen = rng.random(noisy.shape) < spread(rng, 2e-4, 0.03)
    if chance(rng, 0.3):
        chosen |= np.roll(chosen, 1, rng.integers(2)) & (rng.random(noisy.shape) < 0.3)
    hot = noisy + sigma * spread(rng, 5, 200) * np.exp(rng.normal(0, 0.7, noisy.shape))
    white = max(1, noisy.max())
    hot = (hot, np.minimum(hot, white), white)[pick(rng, {0: 2, 1: 2, 2: 1})]
    dead = rng.random(noisy.shape) < pick(rng, {0: 5, 0.5: 2, 1: 1})
    return np.float32(np.where(chosen, np.where(dead, min(0, noisy.min()), hot), noisy))


def _salt_and_pepper(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    draw, share = rng.random(noisy.shape), spread(rng, 0.004, 0.35)
    salt = share * pick(rng, {0.5: 6, 0: 1, 1: 1})
    ends = np.where(draw < salt, max(1, noisy.max()), min(0, noisy.min()))
    return np.float32(np.where(draw < share, ends, noisy))


def _random_values(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    values = rng.uniform(noisy.min(), noisy.max(), noisy.shape)
    return np.float32(np.where(rng.random(noisy.shape) < spread(rng, 0.004, 0.2), values, noisy))


def _fireflies(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    chosen = rng.random(noisy.shape) < spread(rng, 3e-4, 0.03)
    return np.float32(noisy + chosen * spread(rng, 0.5, 20) * rng.uniform(0.1, 1, noisy.shape))


def _tracks(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    """Add the charge of cosmic rays: dots, and lines of uneven brightness that bend a little."""
    charge, strength = np.zeros(noisy.shape), sigma * spread(rng, 15, 500)
    for _ in range(int(spread(rng, 1, 40))):
        count = int(4 * spread(rng, 0.5, 40))
        angles = rng.uniform(0, 2 * np.pi) + np.cumsum(
            rng.normal(0, spread(rng, 0.003, 0.1), count)
        )
        path = (
            rng.uniform(0, noisy.shape)
            + np.cumsum(np.c_[np.sin(angles), np.cos(angles)], axis=0) / 4
        )
        amounts = strength * spread(rng, 0.4, 2.5) * np.exp(rng.normal(0, 0.7, count)) / 4
        np.add.at(charge, tuple((path.astype(int) % noisy.shape).T), amounts)
    return np.float32(noisy + blurred(charge, rng.uniform(0.2, 0.5)))
