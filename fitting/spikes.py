"""Simulated spikes, and what the finder sees of them and of real detail."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits

from benchmarks.datasets import Picture
from elastica_cli.defects.candidates import Candidates, Search
from elastica_cli.defects.ridges import CELL
from elastica_cli.defects.spikes import SpikeClassifier, SpikeFinder
from fitting.draws import blurred, chance, clouds, pick, spread
from fitting.examples import Example, sound_example
from fitting.lessons import Lesson, lesson
from fitting.networks import Named

_KEPT, _KEPT_FOLLOWING = 48, 24
_A_ROW = 12  # Candidates are judged alone, and short rows make for small batches and many steps.
_NARROWEST_STAR = 0.8  # A standard deviation, which is 1.9 pixels at half height.
_SIDE = 128  # Of a view. More pixels would cost time, and give few more of the rows that are kept.
_VIEWS = 10  # From each example, which costs far more to make than to spoil.


def spike_lessons(seed: int) -> list[Lesson]:
    """Spoil two views in three, and label some of the finder's candidates."""
    rng, pair = np.random.default_rng([61, seed]), sound_example(60, seed)
    return [each for _ in range(_VIEWS) for each in _lessons(*_view(pair, rng), rng)]


def _lessons(clean: Picture, noisy: Picture, rng: Generator) -> Iterator[Lesson]:
    sigma = ndimage.uniform_filter((noisy - clean) ** 2, 15).clip(0) ** 0.5
    spoiled = _spoiled(noisy, sigma, rng)
    finder = SpikeFinder.of(spoiled, None)
    if not finder.levels:
        return
    cells = np.pad(sigma, (0, CELL // 2), "edge")[CELL // 2 :: CELL, CELL // 2 :: CELL]
    cells = cells[: -(-len(sigma) // CELL), : -(-sigma.shape[1] // CELL)] * spread(rng, 0.7, 1.3)
    measured = sigma.mean() > 1e-4 * noisy.mean() and chance(rng, 0.6)
    deviation = (lambda _: cells) if measured else None
    classifier = SpikeClassifier([finder], spoiled[np.newaxis], None, deviation=deviation)
    search = classifier.search
    change, excess = np.abs(spoiled - noisy), np.abs(spoiled - blurred(clean, 1.5))
    truth = change > np.maximum(2 * sigma, 0.4 * excess)
    ridges = search.ridges()
    following = _following(search, ridges, truth, change > 0, rng)
    for found, kept in ((ridges, _KEPT), (following, _KEPT_FOLLOWING)):
        some = found.some(rng.permutation(len(found.places))[:kept])
        if not len(some.places):
            continue
        # A wrong verdict costs more, the larger the excess and the more pixels are like it.
        weight = np.sqrt(1 + np.abs(search.neighbourhoods(some.places).excess)).clip(max=10)
        weight *= (len(found.places) / len(some.places)) ** 0.3
        features, spike = classifier.features(some), truth.take(some.places)
        every = lesson("spikes", len(weight), features, spike=spike, weight=weight)
        for start in range(0, len(weight), _A_ROW):
            yield every._replace(row={k: x[start : start + _A_ROW] for k, x in every.row.items()})


def _view(pair: Example, rng: Generator) -> tuple[Picture, Picture]:
    """Return a plane without and with noise: stars, or a part of one colour of an example."""
    source = pick(rng, {"example": 8, "stars": 2, "counts": 2, "decades": 1})
    if source == "stars":
        return stars(rng)
    colour, turns = rng.integers(pair.noisy.shape[-1]), rng.integers(4)
    clean, noisy = (np.rot90(x[0, ..., colour], turns) for x in (pair.clean, pair.noisy))
    sharpens = source == "example" and "fluorescence" not in pair.kind and min(clean.shape) > 60
    if sharpens and chance(rng, 0.3):
        # A picture that was made smaller carelessly has real detail as sharp as a spike.
        noise = (noisy - clean)[::2, ::2] * spread(rng, 0.2, 1)
        clean, noisy = clean[::2, ::2], clean[::2, ::2] + noise
    top, left = (rng.integers(max(1, length - _SIDE)) for length in clean.shape)
    clean, noisy = (x[top : top + _SIDE, left : left + _SIDE] for x in (clean, noisy))
    if source == "example":
        return clean, noisy
    return (_counts if source == "counts" else _decades)(clean, rng)


def _spoiled(noisy: Picture, sigma: Picture, rng: Generator) -> Picture:
    kinds = {
        _nothing: 7,
        _hot_or_dead: 6,
        _salt_and_pepper: 3,
        _tracks: 3,
        _fireflies: 3,
        _random_values: 1,
    }
    return pick(rng, kinds)(noisy, float(np.median(sigma[::4, ::4])) + 3e-4 * noisy.std(), rng)


def _following(
    search: Search, ridges: Candidates, truth: Picture, touched: Picture, rng: Generator
) -> Candidates:
    """Return what the finder judges next, from the spikes that it found and its few mistakes."""
    draws = rng.random(len(ridges.places))
    own = ridges.places[np.where(truth.take(ridges.places), draws < 0.95, draws < 0.01)]
    # The other colours, if there are any, have the same spikes or as many of their own. Their
    # mistakes are on the same details.
    strays = rng.integers(truth.size, size=2 * len(own))
    mistakes = ridges.places[rng.random(len(draws)) < 0.02]
    kinds = (own[:0], np.r_[np.flatnonzero(touched), mistakes], np.r_[strays, mistakes])
    others = np.setdiff1d(kinds[pick(rng, {0: 2, 1: 1, 2: 1})], own)
    spikes = np.zeros((1, *truth.shape), bool)
    spikes.put(own, True)
    beside = search.following(own, spikes).places
    places = np.union1d(beside, others)
    return Candidates(places, np.isin(places, beside), np.isin(places, others))


def loss(said: Named, batch: Named) -> Tensor:
    """The weighted cross-entropy of the verdicts."""
    each = binary_cross_entropy_with_logits(said["logit"], batch["spike"], reduction="none")
    return (each * batch["weight"]).sum(dim=1) / _A_ROW


def stars(rng: Generator) -> tuple[Picture, Picture]:
    """Return a sky of stars anywhere between the pixels, some as narrow as are to be kept."""
    sky, count = spread(rng, 1, 1000), int(spread(rng, 10, 1200))
    # Narrow stars are the ones that a spike resembles, so most are.
    widths = _NARROWEST_STAR * spread(rng, 1, pick(rng, {1.3: 2, 2.2: 1})) * rng.uniform(1, 1.1, 2)
    distances = ((np.arange(_SIDE) - rng.uniform(0, _SIDE, (count, 1))) / w for w in widths)
    y, x = (np.exp(-np.square(each).clip(max=99) / 2) for each in distances)
    heights = spread(rng, 4, 30_000) * np.exp(rng.normal(0, rng.uniform(0, 2), (count, 1)))
    light = sky + (sky**0.5 * heights * y).T @ x
    top = light.max() * (spread(rng, 0.01, 1) if chance(rng, 0.3) else 2) + 2 * sky
    return tuple(np.float32(np.minimum(each, top) / top) for each in (light, rng.poisson(light)))


def _decades(scene: Picture, rng: Generator) -> tuple[Picture, Picture]:
    """Return linear light under uneven lamps, as the mean of a few random paths in each pixel."""
    lighting = np.exp(rng.uniform(0, 3) * clouds(rng, scene.shape, spread(rng, 10, 60)))
    light = (scene.clip(0) ** rng.uniform(1, 2.4) + spread(rng, 1e-3, 0.1)) * lighting
    light, paths = light / np.quantile(light, 0.95), spread(rng, 3, 1000)
    return np.float32(light), np.float32(light * rng.gamma(paths, 1 / paths, light.shape))


def _counts(scene: Picture, rng: Generator) -> tuple[Picture, Picture]:
    """Return a scene of so few photons that most pixels have none or one."""
    light = scene.clip(0) ** rng.uniform(1, 2.2) + 1e-4
    light *= spread(rng, 0.03, 5) / light.mean()
    return light / 1000, np.float32(rng.poisson(light) / 1000)


def _nothing(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    return noisy


def _hot_or_dead(noisy: Picture, sigma: float, rng: Generator) -> Picture:
    chosen = rng.random(noisy.shape) < spread(rng, 2e-4, 0.03)
    # Faults cluster: in pairs along either axis, and now and then in threes and fours.
    for axis in (0, 1):
        if chance(rng, 0.35):
            chosen |= np.roll(chosen, 1, axis) & (rng.random(noisy.shape) < rng.uniform(0.1, 0.7))
    scatter = np.exp(rng.normal(0, rng.uniform(0, 1.2), noisy.shape))
    hot = noisy + sigma * spread(rng, 5, 200) * scatter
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
    # A rare path to a lamp brings light of any strength, or in proportion to the light around.
    scale = 10 * np.abs(blurred(noisy, 2)) if chance(rng, 0.4) else 1
    strengths = spread(rng, 0.3, 100) * np.exp(rng.normal(0, rng.uniform(0.3, 2), noisy.shape))
    return np.float32(noisy + chosen * scale * strengths)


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
