"""Training the networks that `elastica_cli.noise.prior` evaluates, and storing them."""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from elastica_cli.noise import prior

Row = dict[str, np.ndarray]
"""One example. Each array has a first axis of items, and `features` is the network's input."""
Loss = Callable[[Tensor, dict[str, Tensor]], Tensor]
"""From the answers and a batch, with `present` for the items that exist, to each example's loss."""
_LAYERS = ("first", "pool", "second", "third", "last")
_HELD_OUT = 0.04


class Network(nn.Module):
    """The twin of `prior.evaluate`, on batches whose examples are padded to one number of items."""

    def __init__(self, features: Tensor, width: int, answers: int, together: bool) -> None:
        super().__init__()
        self.together = together
        inputs, shared = features.shape[1], width // 3
        self.centre = features.mean(dim=0).half().float()
        self.scale = (1 / (features.std(dim=0) + 0.1)).half().float()
        self.first, self.pool = nn.Linear(inputs, width), nn.Linear(width, shared)
        self.second, self.third = nn.Linear(width + shared, width), nn.Linear(width, width)
        self.last = nn.Linear(width + inputs, answers)
        self.last.weight.data *= 0.1

    def forward(self, features: Tensor, present: Tensor) -> Tensor:
        x, share = (features - self.centre) * self.scale, present / present.sum(1, keepdim=True)
        own = silu(self.first(x))
        shared = silu(self.pool(own))
        if self.together:
            shared = (shared * share[..., None]).sum(1, keepdim=True)
        hidden = silu(self.second(torch.cat([own, shared.expand(-1, x.shape[1], -1)], dim=2)))
        return self.last(torch.cat([silu(self.third(hidden)), x], dim=2))

    def load(self, weights: prior.Weights) -> None:
        """Take over what `arrays` gave."""
        self.centre, self.scale = torch.tensor(weights["centre"]), torch.tensor(weights["scale"])
        for name in _LAYERS:
            layer = getattr(self, name)
            layer.weight.data = torch.tensor(weights[name].T.copy())
            layer.bias.data = torch.tensor(weights[f"{name}_bias"])

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as `prior.evaluate` takes them."""
        found = {"centre": self.centre, "scale": self.scale}
        for name in _LAYERS:
            layer = getattr(self, name)
            found |= {name: layer.weight.T, f"{name}_bias": layer.bias}
        return {name: each.detach().numpy().astype(np.float16) for name, each in found.items()}


def train(
    rows: Sequence[Row],
    width: int,
    answers: int,
    loss: Loss,
    epochs: int,
    decay: float,
    together: bool,
    start: prior.Weights | None = None,
) -> Network:
    """Fit a network with AdamW, and print its loss on examples that were held out."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    held = int(_HELD_OUT * len(rows))
    tested, trained = _by_size(rows[:held]), _by_size(rows[held:])
    features = torch.cat([each["features"][each["present"] > 0] for each in trained])
    network = Network(features, width, answers, together)
    if start:
        network.load(start)
    batches = [(each, i) for each in trained for i in range(0, len(each["present"]), 128)]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser,
        1e-3 if start else 3e-3,
        epochs * len(batches),
        pct_start=0.05,
        final_div_factor=100,
    )

    def losses(batch: dict[str, Tensor]) -> Tensor:
        return loss(network(batch["features"], batch["present"]), batch)

    def unseen() -> float:
        with torch.no_grad():
            return sum(losses(each).sum().item() for each in tested) / held

    print(f"  at the start: held out {unseen():.4f}", flush=True)
    for epoch in range(1, epochs + 1):
        orders, total = {id(each): torch.randperm(len(each["present"])) for each in trained}, 0.0
        for index in torch.randperm(len(batches)):
            group, first = batches[index]
            chosen = orders[id(group)][first : first + 128]
            value = losses({name: each[chosen] for name, each in group.items()}).sum()
            optimiser.zero_grad()
            (value / 128).backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            schedule.step()
            total += value.item()
        if epoch % max(1, epochs // 5) == 0:
            print(
                f"  epoch {epoch}: {total / (len(rows) - held):.4f}, held out {unseen():.4f}",
                flush=True,
            )
    if start:
        # Halfway between two fits is steadier than either.
        network.load({name: (start[name] + x) / 2 for name, x in network.arrays().items()})
        print(f"  halfway back: held out {unseen():.4f}")
    return network


def store(name: str, network: Network) -> None:
    """Put a network into the package's data file, beside the others."""
    old = np.load(prior.FILE) if prior.FILE.exists() else None
    kept = (
        {}
        if old is None
        else {n: {k: old[n][k] for k in old[n].dtype.names} for n in old.dtype.names}
    )
    kept[name] = network.arrays()
    layout = [
        (n, [(k, "<f2", x.shape) for k, x in each.items()]) for n, each in sorted(kept.items())
    ]
    packed = np.zeros((), layout)
    for n, each in kept.items():
        for k, x in each.items():
            packed[n][k] = x
    np.save(prior.FILE, packed)
    prior.weights.cache_clear()


def _by_size(rows: Sequence[Row]) -> list[dict[str, Tensor]]:
    """Stack the rows in a few groups of like item count, so that little is padding."""
    groups: dict[int, list[Row]] = {}
    for row in rows:
        count = len(row["features"])
        groups.setdefault(next(n for n in (1, 3, 12, 32, 80, count) if n >= count), []).append(row)
    stacked = []
    for size, members in groups.items():
        first = members[0] | {"present": np.ones(1)}
        arrays = {
            k: np.zeros((len(members), size, *x.shape[1:]), np.float32) for k, x in first.items()
        }
        for i, row in enumerate(members):
            for k, x in (row | {"present": np.ones(len(row["features"]))}).items():
                arrays[k][i, : len(x)] = x
        stacked.append({k: torch.from_numpy(x) for k, x in arrays.items()})
    return stacked
