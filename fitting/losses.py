"""What each network is trained to make small."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

Batch = dict[str, Tensor]
# Leaving a noisy image alone does less harm than smoothing a clean one.
_CLEAN_WEIGHT = 2.0


def profile(answers: Tensor, batch: Batch) -> Tensor:
    """The mean absolute error of the log variances. It makes a doubtful profile flat."""
    gate, correction = answers.unbind(dim=2)
    errors = (1 + gate.tanh()) / 2 * batch["features"][..., 0] + correction - batch["levels"]
    errors = errors - (errors * batch["weights"]).sum(dim=1, keepdim=True)
    return (_absolute(errors, 0.1) * batch["weights"]).sum(dim=1)


def spectrum(answers: Tensor, batch: Batch) -> Tensor:
    """The errors of the log powers, of the estimate of those errors, and of the verdict."""
    logs, known = batch["logs"], batch["known"]
    errors = answers[..., :-2] - logs
    # A cell counts by its share of its level's power as well, since that is where the noise is.
    by_level = logs.unflatten(2, (-1, 16)).softmax(dim=3).flatten(2)
    finer = torch.tensor([1, 1, 0.6, 0.3]).repeat_interleave(16)
    weights = known * finer * (by_level + 1 / 16)
    weights = weights / (weights.sum(dim=2, keepdim=True) + 1e-9)
    # The root keeps hopeless examples from drowning the precision that is possible on plain ones.
    mean_error = (_absolute(errors, 0.05) * weights).sum(dim=2)
    log_error = answers[..., -2]
    doubt = _absolute(log_error - (mean_error.detach() + 0.02).log(), 0.3) * known[..., 0]
    verdict = binary_cross_entropy_with_logits(
        answers[..., -1], batch["clean"], pos_weight=torch.tensor(_CLEAN_WEIGHT), reduction="none"
    )
    each = (mean_error + 0.1).sqrt() + 0.03 * doubt + 0.15 * verdict
    return (each * batch["present"]).sum(dim=1) / batch["present"].sum(dim=1).sqrt()


def _absolute(errors: Tensor, rounded_within: float) -> Tensor:
    return smooth_l1_loss(errors, torch.zeros_like(errors), reduction="none", beta=rounded_within)
