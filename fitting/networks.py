"""Training the networks that `elastica_cli.prior` evaluates."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, smooth_l1_loss
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

from elastica_cli import prior
from fitting.lessons import Lesson
from fitting.storing import Fit

Named = Mapping[str, Tensor]
Loss = Callable[[Named, Named], Tensor]
"""From the outputs and a batch, with `present` for the items that exist, to each example's loss."""
_LAYERS = ("first", "pool", "second", "third", "last")
_BATCH = 128


class Network(nn.Module):
    """The twin of `prior.Network`, on batches whose examples are padded to one number of items."""

    def __init__(
        self, features: Tensor, width: int, outputs: prior.Columns, together: bool
    ) -> None:
        super().__init__()
        self.outputs, self.together = outputs, together
        inputs, shared = features.shape[1], width // 3
        self.centre = features.mean(dim=0).half().float()
        self.scale = (1 / (features.std(dim=0, correction=0) + 0.1)).half().float()
        self.first, self.pool = nn.Linear(inputs, width), nn.Linear(width, shared)
        self.second, self.third = nn.Linear(width + shared, width), nn.Linear(width, width)
        self.last = nn.Linear(width + inputs, sum(outputs.values()))
        self.last.weight.data *= 0.1

    def forward(self, features: Tensor, present: Tensor) -> Named:
        x, share = (features - self.centre) * self.scale, present / present.sum(1, keepdim=True)
        own = silu(self.first(x))
        shared = silu(self.pool(own))
        if self.together:
            shared = (shared * share[..., None]).sum(1, keepdim=True)
        hidden = silu(self.second(torch.cat([own, shared.expand(-1, x.shape[1], -1)], dim=2)))
        said = self.last(torch.cat([silu(self.third(hidden)), x], dim=2))
        return prior.parted(said, self.outputs)

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as `prior.Network` takes them."""
        found = {"centre": self.centre, "scale": self.scale}
        for name in _LAYERS:
            layer = getattr(self, name)
            found |= {name: layer.weight.T, f"{name}_bias": layer.bias}
        return {name: each.detach().numpy().astype(np.float16) for name, each in found.items()}


class Committee(NamedTuple):
    """Networks whose mean answer another is to learn."""

    members: Sequence[Network]

    def loss(self, said: Named, batch: Named) -> Tensor:
        """How far the outputs are from the members' mean."""
        with torch.no_grad():
            theirs = [each(batch["features"], batch["present"]) for each in self.members]
            mean = torch.stack([_side_by_side(each) for each in theirs]).mean(dim=0)
        missed = smooth_l1_loss(_side_by_side(said), mean, reduction="none", beta=0.1)
        return (missed.sum(dim=2) * batch["present"]).sum(dim=1) / batch["present"].sum(dim=1)


class Training(NamedTuple):
    """A network's shape, and how it is fitted."""

    width: int
    outputs: prior.Columns
    loss: Loss
    epochs: int
    decay: float
    together: bool = True
    averaged: int = 0
    """The epochs over which the weights are averaged. One epoch's own are noisy where a few
    examples decide the loss, and the best of them would then be the luckiest."""
    rate: float = 3e-3
    muon: bool = False
    """Whether Muon fits the hidden layers, in place of AdamW. It finds a rough loss's minimum
    sooner, but where examples are the limit it only overfits."""
    jitter: float = 0.0
    """Noise on the features, as a share of their spread."""
    members: int = 1
    """So many are fitted from different seeds. Where examples are few, each one's answer is partly
    chance, and their mean much less so. One network then learns that mean, and is the result."""

    def __call__(self, lessons: Sequence[Lesson], unseen: Sequence[Lesson], share: float) -> Fit:
        """Fit to the lessons, and keep the weights of the epoch that does best on the unseen."""
        torch.set_num_threads(1)
        trained, tested = _by_size(lessons), _by_size(unseen)
        members = [self._best(trained, tested, seed) for seed in range(self.members)]
        network = self._pupil(Committee(members), trained, tested) if members[1:] else members[0]
        names = {"features": lessons[0].columns, "outputs": self.outputs, "together": self.together}
        return Fit(network.arrays(), names, *(self._score(network, x) for x in (trained, tested)))

    def _best(self, trained: Sequence[Named], tested: Sequence[Named], seed: int) -> Network:
        return min(self._epochs(trained, seed), key=lambda each: self._score(each, tested))

    def _pupil(
        self, committee: Committee, trained: Sequence[Named], tested: Sequence[Named]
    ) -> Network:
        """Fit to the committee. It answers for any features, so a long fit does not overfit."""
        taught = self._replace(loss=committee.loss, epochs=240, decay=0.01, muon=False, jitter=0.2)
        inputs = [{name: each[name] for name in ("features", "present")} for each in trained]
        return taught._best(inputs, tested, self.members)

    @torch.no_grad()
    def _score(self, network: Network, groups: Sequence[Named]) -> float:
        total = sum(self._total_loss(network, each).item() for each in groups)
        return total / sum(len(each["present"]) for each in groups)

    def _total_loss(self, network: Network, batch: Named) -> Tensor:
        return self.loss(network(batch["features"], batch["present"]), batch).sum()

    def _epochs(self, trained: Sequence[Named], seed: int) -> Iterator[Network]:
        torch.manual_seed(seed)
        features = torch.cat([each["features"][each["present"] > 0] for each in trained])
        network = Network(features, self.width, self.outputs, self.together)
        batches = [(each, i) for each in trained for i in range(0, len(each["present"]), _BATCH)]
        optimisers = self._optimisers(network)
        rates = [
            torch.optim.lr_scheduler.OneCycleLR(
                each,
                self.rate,
                self.epochs * len(batches) + 1,
                pct_start=0.1,
                final_div_factor=100,
                cycle_momentum=isinstance(each, torch.optim.AdamW),
            )
            for each in optimisers
        ]
        decay = 1 - 1 / (self.averaged * len(batches) or 1)
        mean = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(decay))
        for _ in range(self.epochs):
            orders = {id(each): torch.randperm(len(each["present"])) for each in trained}
            for index in torch.randperm(len(batches)):
                group, first = batches[index]
                chosen = orders[id(group)][first : first + _BATCH]
                batch = {name: each[chosen] for name, each in group.items()}
                if self.jitter:
                    batch["features"] += torch.randn_like(batch["features"]) * (
                        self.jitter / network.scale
                    )
                value = self._total_loss(network, batch)
                network.zero_grad()
                (value / _BATCH).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                for each in (*optimisers, *rates):
                    each.step()
                mean.update_parameters(network)
            yield deepcopy(mean.module)

    def _optimisers(self, network: Network) -> list[torch.optim.Optimizer]:
        hidden = [getattr(network, name).weight for name in _LAYERS[:-1] if self.muon]
        others = [each for each in network.parameters() if all(each is not x for x in hidden)]
        found = [torch.optim.AdamW(others, weight_decay=self.decay, fused=True)]
        if hidden:
            muon = torch.optim.Muon(hidden, weight_decay=self.decay, adjust_lr_fn="match_rms_adamw")
            return [*found, muon]
        return found


def _side_by_side(said: Named) -> Tensor:
    return torch.cat([each.reshape(*each.shape[:2], -1) for each in said.values()], dim=2)


def _by_size(lessons: Sequence[Lesson]) -> list[dict[str, Tensor]]:
    """Stack the lessons in a few groups of like item count, so that little is padding."""
    groups: dict[int, list[dict[str, np.ndarray]]] = {}
    for _, _, row in lessons:
        if all(np.isfinite(x).all() for x in row.values()):
            count = len(row["features"])
            size = next(n for n in (1, 3, 12, 24, 40, 56, 64, 80, 256, count) if n >= count)
            groups.setdefault(size, []).append(row | {"present": np.ones(count)})
    stacked = []
    for size, rows in groups.items():
        arrays = {k: np.zeros((len(rows), size, *x.shape[1:]), "f4") for k, x in rows[0].items()}
        for i, row in enumerate(rows):
            for k, x in row.items():
                arrays[k][i, : len(x)] = x
        stacked.append({k: torch.from_numpy(x) for k, x in arrays.items()})
    return stacked
