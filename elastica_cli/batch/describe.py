"""Plans and their statistics, in the terms of the log, the trace and `inspect`."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from elastica_cli.arrays.opponent import OPPONENT_NAMES
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.request import Request
from elastica_cli.engine.plan import Plan
from elastica_cli.files.registry import GENERAL
from elastica_cli.scoring.scores import decibels
from elastica_cli.solvers.backends import choose_backend
from elastica_cli.stages.statistics import Statistics

_RGB = ("red", "green", "blue")


def describe_noise(plan: Plan) -> Iterator[dict[str, Any]]:
    """Yield the noise model of each channel that has one, in the file's units."""
    planes = plan.planes
    for component, _ in plan.work:
        if (noise := component.noise) is None:
            continue
        first, names = component.samples.start, [""]
        if component.colours == 3:
            names = list(OPPONENT_NAMES)
        elif len(planes.colours) > 1:
            names = [_RGB[first] if planes.layout.rgb and first < 3 else f"band {first + 1}"]
        prefix = f"channel {component.channel + 1}" if planes.channel_count > 1 else ""
        for name, sigma, correlation in zip(names, noise.sigmas, noise.correlations, strict=True):
            yield {
                "channel": f"{prefix} {name}".strip() or "grey",
                "sigma": _short(sigma),
                "gain": _short(noise.gain),
                "correlation": round(correlation, 3) + 0.0,
            }


def overall_sigma(noise: Sequence[dict[str, Any]]) -> float | None:
    """Return the deviation over all channels, which the opponent space leaves as it is."""
    return math.hypot(*(each["sigma"] for each in noise)) / len(noise) ** 0.5 if noise else None


def outcome_of(plans: Sequence[Plan], statistics: Statistics, request: Request) -> Outcome:
    """Return how an image was solved, and warnings of what the user may not expect."""
    settings, span = request.settings, plans[0].settings.data_range or 1.0
    noise = [each for plan in plans for each in describe_noise(plan)]
    solves = [k.as_preset() for plan in plans for k in plan.parameters]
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
    converged = statistics.converged or counted
    return Outcome(
        "ok",
        list(_warnings(plans, statistics, converged)),
        backend=choose_backend(settings.backend, settings.method),
        width=width,
        height=height,
        sigma=sigma,
        lambda_=solves[0]["lambda"] if solves else None,
        iterations=statistics.iterations,
        converged=converged,
        residual=statistics.residual if solves else None,
        energy=statistics.energy if solves else None,
        settings=resolved,
    )


def _warnings(plans: Sequence[Plan], total: Statistics, converged: bool) -> Iterator[str]:
    settings = plans[0].settings
    if not converged and settings.parameters.get("tol") != 0:
        has_tol = "tol" in settings.parameters or not settings.automatic
        advice = "raise max_iterations or tol" if has_tol else "set tol to stop on that instead"
        residual = f"with a residual of {total.residual:.2g}"
        yield f"stopped at max_iterations ({total.iterations}) {residual}; {advice}"
    if total.rounding_bias:
        advice = f"for counts this low, write {GENERAL.title} with --dtype float32"
        yield f"rounding to whole numbers moved the mean by {total.rounding_bias:+.0%}; {advice}"
    if not total.samples and settings.strength and settings.sigma != 0:
        yield "no noise was found, so the pixels are unchanged"
    if settings.stack == "volume" and all(len(plan.planes.spatial) == 2 for plan in plans):
        yield "--stack volume found no depth axis, so planes were used"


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
