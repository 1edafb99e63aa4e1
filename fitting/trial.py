"""An example made ready for the filters, and the errors of their results at each level.

A joined result is a sum of one part from each level. So each level is filtered at a few strengths
only, and the inner products of those parts' errors give the error of any mixture.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.planes import Planes
from elastica_cli.dosing.dose import Dose
from elastica_cli.engine.components import treated
from elastica_cli.filters.pyramid import Pyramid, doubled
from elastica_cli.noise.colours import apply_shear
from elastica_cli.noise.measure import given_noise, measure_noise
from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.opponent import to_opponent
from elastica_cli.noise.sample import Sample, sample_regions
from elastica_cli.settings import Settings
from elastica_cli.stages.bound import Bound
from elastica_cli.stages.colour import Colour
from elastica_cli.stages.contract import Component, Stage, Tile
from elastica_cli.stages.normalise import Normalise
from elastica_cli.stages.plateaus import Plateaus
from elastica_cli.stages.stabilise import Stabilise
from elastica_cli.stages.uneven import Uneven
from fitting.draws import chance
from fitting.examples import Example, Subject, example

_UNSEEN, _OF_THE_NOISE = 0.6 / 255, 0.12
"""An error does not matter below both: in a scene from 0 to 1, and as a share of the noise."""
_UNDONE = 0.5 / 3 / 255
"""A picture without noise should come back exactly. Rounding to 8 bits undoes an error whose three
deviations are within half a step."""
_HOPELESS = 1.5  # In dB of harm.
_SETTINGS = Settings(effort="good")


class Trial:
    """A part of an example, after the stages that come before the solver."""

    def __init__(self, component: Component, clean: Field, noisy: Field, region: tuple) -> None:
        self.component, self.noise, self.region = component, component.noise, region
        self.tile = tile = Tile(0, region, region, noisy, None, "result", lambda done: None)
        self.channels = range(self.noise.channels)
        for stage in (Normalise, Plateaus, Bound, Stabilise, Uneven, Colour):
            if planned := self.planned(stage, [Dose((1,), (1,), 0)] * len(self.channels)):
                planned.apply(tile, region)
        self.truth, weight = _target(self.noise, clean, noisy)
        weight *= self.noise.unit * (1 if tile.visible is None else tile.visible)
        # The errors of the channels are about independent, and each goes back along its own column.
        back = np.eye(3) if self.noise.shear is None else np.linalg.inv(self.noise.shear)
        self._weights = [weight * length for length in np.linalg.norm(back, axis=0).tolist()]
        self.before = [
            self.products(c, [tile.noisy[c] - self.truth[c]]).item() for c in self.channels
        ]
        """Each channel's squared error in the input."""
        unseen = min(_UNSEEN**2, max(_OF_THE_NOISE**2 * np.mean(self.before), 1e-10))
        self.unseen = np.full(len(self.channels), unseen if (clean != noisy).any() else _UNDONE**2)
        """A squared error that does not matter."""

    def planned(self, stage: type[Stage], doses: Sequence[Dose]):
        """Return a stage with the given doses."""
        return stage.plan(treated(self.component, _SETTINGS, tuple(doses)), _SETTINGS)

    def part(self, channel: int, level: int, results: Sequence[Field], octave: bool) -> Field:
        """Return a level's errors at the full size: all of them, or those of its finest octave."""
        clean = Pyramid(self.truth[channel], self.region, self.tile.visible)
        areas = clean.areas(self.region, [0] * (level + 2))
        outer, below = areas[level].outer, areas[-1].outer
        errors = np.array(results) - clean.at(level, outer)
        if octave:
            smaller = Pyramid(errors, outer, clean.visible(level, outer)).at(1, below)
            errors -= doubled(smaller, below, outer)
        return clean.enlarged(errors, areas[:-1])

    def products(self, channel: int, errors: Sequence[Field]) -> Field:
        """Return the mean products of errors, in the units of the file."""
        rows = (np.asarray(errors) * self._weights[channel]).reshape(len(errors), -1)
        return rows @ rows.T / rows.shape[1]


def trial(seed: list[int], side: int, subject: Subject = "any") -> Trial | None:
    """Measure an example's noise, or now and then give it. Return None if it has none."""
    rng = np.random.default_rng([seed[0] + 1, seed[1]])
    pair = example(seed, stacked=0, subject=subject)
    if pair.kind.startswith(("gaussian", "photons")) and chance(rng, 0.2):
        # As one colour of a mosaic, whose detail is as sharp as its pixels.
        pair = Example(pair.kind, *(x[:, ::2, ::2, :1] for x in pair[1:]))
    planes = Planes(pair.noisy.shape, pair.layout)
    given = pair.kind.startswith(("gaussian", "grain", "camera")) and chance(rng, 0.2)
    regions = sample_regions(planes, 0, 16 if given else 64)
    sample = Sample.of(planes, regions, [pair.noisy[region] for region in regions])
    sigmas = [float(np.std(pair.noisy - pair.clean))] * len(sample.patches)
    noise = given_noise(sample, sigmas) if given and sigmas[0] else measure_noise(sample)
    if noise is None or not noise.detail:
        return None
    starts = (8 * int(rng.integers(max(1, (length - side) // 8))) for length in sample.size)
    region = tuple(slice(at, min(n, at + side)) for at, n in zip(starts, sample.size, strict=True))
    clean, noisy = (np.moveaxis(x[0][region], -1, 0) for x in (pair.clean, pair.noisy))
    return Trial(Component(planes, 0, slice(0, len(noisy)), noise=noise), clean, noisy, region)


def shares(places: Tensor, nodes: Field) -> Tensor:
    """Return the weights on the results at some nodes that give the result at other places."""
    polynomials = torch.tensor(np.linalg.inv(np.vander(nodes, increasing=True))).float()
    return places[..., None] ** torch.arange(len(nodes)) @ polynomials


def tempered(decibels: Tensor) -> Tensor:
    """Return gains as they are, and harm in proportion only up to about `_HOPELESS`.

    A few examples that the measurement got all wrong would otherwise decide the whole rule.
    """
    return decibels.clamp(max=0) + _HOPELESS * (decibels.relu() / _HOPELESS).log1p()


def _target(noise: NoiseModel, clean: Field, noisy: Field) -> tuple[Field, Field]:
    """Return what the filters should give, and what an error there comes to in the file."""
    x, f = ((each - noise.origin) / noise.unit for each in (clean, noisy))
    weight = np.ones_like(x[0])
    if noise.growth:
        weight = np.sqrt(noise.growth.variance(x).mean(axis=0))
        # A few lamps must not decide for the scene.
        weight = np.minimum(weight, 3 * np.median(weight))
        x, f = noise.growth.forward(x), noise.growth.forward(f)
        # The transform darkens noisy values on average, which its inverse makes up for.
        order = np.array_split(np.argsort(x, axis=None), 12)
        means = np.array([[each.flat[part].mean() for part in order] for each in (x, f - x)])
        x = x + np.interp(x, *means).astype(np.float32)
    x = to_opponent(x) if len(x) == 3 else x
    if noise.shear is not None:
        apply_shear(x, noise.shear)
    return x, weight
