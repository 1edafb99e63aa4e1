"""What a denoising measured, in the words of the log, the trace and the report."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

from elastica_cli.batch.request import Request
from elastica_cli.pipeline.colour import OPPONENT_NAMES
from elastica_cli.pipeline.plan import Plan
from elastica_cli.pipeline.scores import decibels
from elastica_cli.pipeline.statistics import Statistics

_RGB = ("red", "green", "blue")


def describe_noise(plan: Plan) -> Iterator[dict[str, Any]]:
    """Yield the noise model of each channel that has one, in the file's units."""
    planes = plan.planes
    for index, recipes in enumerate(plan.recipes):
        for recipe in recipes:
            if (noise := recipe.noise) is None:
                continue
            first, names = recipe.samples.start, [""]
            if len(recipe.samples) == 3:
                names = list(OPPONENT_NAMES)
            elif len(planes.colours) > 1:
                names = [_RGB[first] if planes.layout.rgb and first < 3 else f"band {first + 1}"]
            prefix = f"channel {index + 1}" if planes.channel_count > 1 else ""
            for name, channel, sigma in zip(names, noise.channels, noise.sigmas, strict=True):
                yield {
                    "channel": f"{prefix} {name}".strip() or "grey",
                    "sigma": _short(sigma),
                    "gain": _short(noise.gain),
                    "correlation": round(channel.neighbour_correlation, 3) + 0.0,
                }


def overall_sigma(noise: Sequence[dict[str, Any]]) -> float | None:
    """Return the deviation over all channels, which the opponent space leaves as it is."""
    return math.hypot(*(each["sigma"] for each in noise)) / len(noise) ** 0.5 if noise else None


def log_facts(
    plans: Sequence[Plan], statistics: Statistics, request: Request, span: float
) -> dict[str, Any]:
    """Return the columns that tell how an image was solved."""
    settings = request.settings
    noise = [each for plan in plans for each in describe_noise(plan)]
    solves = [k.as_preset() for plan in plans for k in plan.each_parameters()]
    sigma = overall_sigma(noise)
    if sigma is None and request.added_noise:
        sigma = span * math.sqrt(request.added_noise.variance)
    # The first channel's parameters, and for each channel those in which it differs.
    resolved = request.choices() | {"data_range": span, "noise": noise}
    if solves:
        varied = [key for key in solves[0] if any(k[key] != solves[0][key] for k in solves)]
        resolved |= {"parameters": solves[0], "given": sorted(settings.parameters)}
        resolved |= (
            {"channels": [{key: k[key] for key in varied} for k in solves]} if varied else {}
        )
    height, width = plans[0].planes.spatial_shape[-2:]
    counted = settings.automatic and not settings.parameters.keys() & {"tol", "max_iterations"}
    return {
        "backend": plans[0].backend,
        "width": width,
        "height": height,
        "sigma": sigma,
        "lambda": solves[0]["lambda"] if solves else None,
        "iterations": statistics.iterations,
        "converged": statistics.converged or counted,
        "residual": statistics.residual if solves else None,
        "energy": statistics.energy if solves else None,
        "settings": json.dumps(resolved, separators=(",", ":")),
    }


def trace_rows(statistics: Statistics, span: float) -> Iterator[dict[str, Any]]:
    """Yield a row for each iteration, with None for what is not known."""
    for number, step in enumerate(statistics.trace, 1):
        row = {
            "energy": step.energy,
            "residual": step.residual,
            "normal_norm": step.normals / step.samples,
            "psnr": decibels(step.squared_error / step.samples, span),
        }
        yield {"iteration": number} | {k: None if math.isnan(v) else v for k, v in row.items()}


def _short(number: float) -> float:
    return float(f"{number:.6g}")
