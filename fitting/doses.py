"""The rule for λ and for the DCT filter, fitted to the errors that the stages really leave."""

from collections.abc import Callable
from functools import cache

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad, smooth_l1_loss

from elastica_cli.arrays.layout import Field
from elastica_cli.dosing import dose, scheduled
from elastica_cli.dosing.dose import CHOICES, FACTORS, LAMBDAS, Dose
from elastica_cli.dosing.solvers import Solver, on_schedule
from elastica_cli.filters.pyramid import Pyramid
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.model import LEVELS
from elastica_cli.stages.refine import Refine, Refinement
from elastica_cli.stages.solve import SMOOTHING_POWER, Solve, Solves
from fitting.lessons import Lesson, lesson
from fitting.networks import Named
from fitting.trial import Trial, shares, tempered, trial

# The DCT filter is smooth in its strength, so a polynomial on Chebyshev nodes gives any result.
# The schedule is not, and a mixture of its results has less error than any real one. So its nodes
# are close where λ mostly lies, and it is their errors that are interpolated.
_LAMBDAS = np.array([LAMBDAS[0], 5, 7, 9.5, 12.5, 16, 21, 29, 45, *np.geomspace(90, LAMBDAS[1], 3)])
_NODES = {
    "solved": 2 * np.log(_LAMBDAS / LAMBDAS[0]) / np.log(LAMBDAS[1] / LAMBDAS[0]) - 1,
    "refined": np.cos(np.pi * np.arange(5) / 4),
}
_SIDE = 160
_HARM = 4  # How many times more a dB counts where the result is worse than the input.
_WITHOUT_NOISE = 0.3
"""The weight of an example without noise. A denoiser is given fewer of those than the measurement
needs to learn them."""


def dose_lessons(seed: int) -> list[Lesson]:
    """Return those of any example."""
    return _dose_lessons(trial([30, seed], _SIDE))


def grainy_texture_lessons(seed: int) -> list[Lesson]:
    """Return those of a texture whose own grain no measurement can tell from the noise.

    So without a flat area, the measurement is only the most that the noise can be.
    """
    return _dose_lessons(trial([32, seed], _SIDE, "grainy texture"))


def _dose_lessons(case: Trial | None) -> list[Lesson]:
    """Filter an example at every strength and level."""
    if not case:
        return []
    case.tile.estimate = list(case.tile.noisy)
    levels = min(LEVELS, (min(case.truth[0].shape) // SIDE).bit_length())

    def planned(stage, factor: float, count: int):
        return case.planned(stage, [Dose((1,) * count, (factor,) * levels, 0)] * len(case.channels))

    solve = planned(Solve, 1, levels)
    refiners = [planned(Refine, x, 1) for x in dose.log_interpolate(_NODES["refined"], FACTORS)]
    channels = [_errors(case, channel, levels, solve, refiners) for channel in case.channels]
    row = {name: [each[name] for each in channels] for name in channels[0]}
    features = dose.features(case.noise, case.component.size)
    return [lesson("doses", len(channels), features, input=case.before, unseen=case.unseen, **row)]


def _errors(
    case: Trial, channel: int, levels: int, solve: Solve, refiners: list[Refine]
) -> dict[str, Field]:
    tile, region, truth = case.tile, case.region, case.truth[channel]
    noisy = Pyramid(tile.noisy[channel], region, tile.visible)
    smoothing = None if tile.variance is None else Pyramid(tile.variance**SMOOTHING_POWER, region)

    def parts(results: Callable[[int, bool], list[Field]], count: int) -> Field:
        """Return the errors of so many results for each of the `CHOICES`."""
        found = np.zeros((CHOICES, count, *truth.shape), np.float32)
        for level in range(levels):
            found[level] = case.part(channel, level, results(level, False), False)
            if level + 1 < levels:
                found[LEVELS + level] = case.part(channel, level, results(level, True), True)
        return found.reshape(-1, *truth.shape)

    def solved_with(level: int, octave: bool) -> list[Field]:
        coarseness = scheduled.coarseness(case.noise.spectra[channel, level])
        results, solvers = [], list(solve.solvers[channel])
        for lambda_ in _LAMBDAS.tolist():
            task = scheduled.Task(lambda_, coarseness, 2, octave)
            solvers[level] = Solver(*on_schedule(task, 1), *solvers[level][2:])
            results.append(Solves(solve, solvers, noisy, smoothing, region).solved(level, _go_on))
        return results

    errors = parts(solved_with, len(_LAMBDAS))
    solved = case.products(channel, errors)
    pilot_error = errors[_best_parts(solved, levels)].sum(axis=0)
    tile.estimate[channel] = truth + pilot_error
    refinements = [Refinement(each, tile, region) for each in refiners]
    refined = cache(lambda level: [each.wiener(channel, level) for each in refinements])
    errors = parts(lambda level, octave: refined(level), len(refiners))
    return {
        "solved": solved,
        "refined": case.products(channel, [*errors, pilot_error]),
        "possible": np.arange(LEVELS) < levels,
    }


def _go_on() -> None:
    """Nothing interrupts a solve."""


def _best_parts(products: Field, levels: int) -> list[int]:
    """Return the parts whose sum has the least error, found one level at a time."""
    count, candidates, rows = len(_LAMBDAS), [], products.tolist()

    def error(chosen: list[int]) -> float:
        return sum(rows[i][k] for i in chosen for k in chosen)

    for smallest in range(levels):
        firsts = [count * i for i in (*range(LEVELS, LEVELS + smallest), smallest)]
        chosen = [first + count // 2 for first in firsts]
        for i, first in 2 * [*enumerate(firsts)]:
            chosen = min(
                ([*chosen[:i], first + k, *chosen[i + 1 :]] for k in range(count)), key=error
            )
        candidates.append(chosen)
    # As in use, a further level has to be worth its time.
    return min(candidates, key=lambda chosen: error(chosen) * 1.04 ** len(chosen))


# For each smallest level, which parts are summed.
_USED = torch.cat([torch.eye(LEVELS), torch.ones(LEVELS, LEVELS).tril(-1)[:, :-1]], dim=1)


def _linear_shares(places: Tensor, nodes: Field) -> Tensor:
    """Return the weights on the two rising nodes around each place."""
    starts, widths = (torch.tensor(x).float() for x in (nodes[:-1], np.diff(nodes)))
    passed = ((places[..., None] - starts) / widths).clamp(0, 1)
    return pad(passed, (1, 0), value=1) - pad(passed, (0, 1))


def _averaged_away(mix: Tensor, products: Tensor) -> Tensor:
    """Return how much less error a mixture of neighbouring λ has than those have on average."""
    own, joint = (products.diagonal(offset, -2, -1) for offset in (0, 1))
    apart = own[..., :-1] + own[..., 1:] - 2 * joint
    neighbours = torch.arange(1, own.shape[-1]) % len(_LAMBDAS) > 0
    return (mix[..., :-1] * mix[..., 1:] * (apart * neighbours)[:, :, None]).sum(dim=3)


def loss(said: Named, batch: Named) -> Tensor:
    """The dB of error with any number of levels, more if it exceeds the input's, and the gains'."""
    present, possible, total = batch["present"][..., None], batch["possible"], 0
    floor = batch["unseen"][..., None]
    before = (batch["input"][..., None] + floor).sum(dim=1)
    for name, places, gains in (
        ("solved", said["lambdas"].tanh(), said["solver_gains"]),
        ("refined", said["factors"].tanh(), said["dct_gains"]),
    ):
        weigh = _linear_shares if name == "solved" else shares
        mix = (_USED[..., None] * weigh(places, _NODES[name])[:, :, None]).flatten(3)
        if name == "refined":
            blend = ((1 + said["blend"].tanh()) / 2)[..., None, None].expand(-1, -1, LEVELS, 1)
            mix = torch.cat([(1 - blend) * mix, blend], dim=3)
        errors = ((mix @ batch[name]) * mix).sum(dim=3).clamp(min=0) + floor
        if name == "solved":
            errors = errors + _averaged_away(mix, batch[name])
        after = errors.sum(dim=1)
        decibels = 10 * (after / before).log10()
        each = 10 * ((errors + 1e-15) / (batch["input"][..., None] + floor + 1e-15)).log10()
        cost = (
            tempered(decibels)
            + _HARM * tempered(decibels + 0.02).relu()
            + (tempered(each) * present).sum(1) / present.sum(1) / 2
        )
        if name == "solved":
            unrefined = (decibels.detach() + 1e4 * (1 - possible[:, 0])).amin(dim=1, keepdim=True)
        else:
            cost = cost + (decibels - unrefined - 0.1).relu()
        # The numbers of levels that come near the best are those that will be used.
        weights = (-4 * decibels.detach() - 1e4 * (1 - possible[:, 0])).softmax(dim=1)
        weights = weights + 0.15 * possible[:, 0]
        total = total + (cost * weights).sum(dim=1) / weights.sum(dim=1)
        gained = (each[..., :1] - each[..., 1:]).detach()
        missed = smooth_l1_loss(gains, gained, reduction="none", beta=0.1) * possible[..., 1:]
        total = total + 0.2 * missed.sum(dim=(1, 2)) / present.sum(dim=(1, 2))
    return total * torch.where(batch["input"].sum(dim=1) > 1e-9, 1, _WITHOUT_NOISE)
