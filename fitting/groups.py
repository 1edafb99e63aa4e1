"""The rule for the group filter's strength, and for how much of the other filters to mix in."""

import numpy as np
import torch
from torch import Tensor

from elastica_cli.dosing import dose
from elastica_cli.noise.model import LEVELS
from elastica_cli.stages.refine import Refine, Refinement
from elastica_cli.stages.solve import Solve
from fitting.lessons import Lesson, lesson
from fitting.networks import Named
from fitting.trial import shares, tempered, trial

_NODES = np.linspace(-1, 1, 4)
_SIDE = 128
_HARM = 11  # How many times more a dB counts where the result is worse than the DCT filter's.


def group_lessons(seed: int) -> list[Lesson]:
    """Filter an example at each strength, from the pilot that it would really get."""
    if not (case := trial([40, seed], _SIDE)):
        return []
    tile, size = case.tile, case.component.size
    doses = dose.choose_doses(case.noise, size, LEVELS)
    case.planned(Solve, doses).apply(tile, case.region)
    grouped = []
    for factor in dose.log_interpolate(_NODES, dose.GROUP_FACTORS).tolist():
        stage = case.planned(Refine, [d._replace(group_factors=(factor,) * 2) for d in doses])
        work = Refinement(stage, tile, case.region)
        grouped.append([work.grouped(level) for level in range(len(stage.whitenings))])
    products = []
    for c, own in enumerate(doses):
        # The pilot, the levels that only the DCT filter takes, and each filter at the first two.
        errors = np.zeros((2 + 2 * (1 + len(_NODES)), *case.truth[c].shape), np.float32)
        errors[0] = tile.estimate[c] - case.truth[c]
        for level in range(len(own.factors)):
            results = [work.wiener(c, level), *(each[level][c] for each in grouped if level < 2)]
            parts = case.part(c, level, results, level + 1 < len(own.factors))
            first = 2 + level * len(results) if level < 2 else 1
            errors[first : first + len(results)] += parts
        products.append(case.products(c, errors))
    truths = {"products": products, "blend": [each.blend for each in doses], "unseen": case.unseen}
    return [lesson("groups", len(doses), dose.group_features(doses, case.noise, size), **truths)]


def loss(said: Named, batch: Named) -> Tensor:
    """The dB of error against the DCT filter's, and more where it exceeds that."""
    places = said["factors"].tanh()

    def errors(dct_share: Tensor, blend: Tensor) -> Tensor:
        grouped = (1 - dct_share[..., None, None]) * shares(places, _NODES)
        levels = torch.cat([dct_share[..., None, None].expand(-1, -1, 2, 1), grouped], dim=3)
        mix = torch.cat([torch.ones_like(blend[..., None]), levels.flatten(2)], dim=2)
        mix = torch.cat([blend[..., None], (1 - blend[..., None]) * mix], dim=2)
        squared = ((mix[:, :, None] @ batch["products"])[:, :, 0] * mix).sum(dim=2)
        return squared.clamp(min=0) + batch["unseen"] + 1e-15

    dct_share, blend = ((1 + said[name].tanh()) / 2 for name in ("dct_share", "blend"))
    best, good = errors(dct_share, blend), errors(torch.ones_like(blend), batch["blend"])
    decibels = 10 * (best.sum(dim=1) / good.sum(dim=1)).log10()
    each = 10 * (best / good).log10().sum(dim=1) / batch["present"].sum(dim=1)
    return tempered(decibels) + _HARM * tempered(decibels - 0.05).relu() + tempered(each) / 2
