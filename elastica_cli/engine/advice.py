"""What the user should know of a finished run, for the command and for Python alike."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from elastica_cli.engine.plan import Plan
from elastica_cli.settings import Settings
from elastica_cli.solvers.statistics import Statistics

# The prior expects its variance to be off by this much in the logarithm: a third, either way.
_DOUBTFUL = 0.3
_UNSURE = -2.0  # The log odds that there is no noise: one chance in eight.


class Wording(NamedTuple):
    """How a caller's user would give an option."""

    spell: Callable[[str, object], str]
    """From its Python name and a value, or "" for none."""
    to_write: str
    """The words that introduce the option for another sample type."""

    def __call__(self, name: str, value: object = "") -> str:
        return self.spell(name, value)


ARGUMENTS = Wording(
    lambda name, value: (
        f"{name}={'np.float32' if name == 'dtype' else repr(value)}" if value else name
    ),
    "pass",
)


def converged(settings: Settings, total: Statistics) -> bool:
    """Return whether the solves ended as planned: on `tol`, or at the count chosen for them."""
    counted = settings.automatic and not settings.parameters.keys() & {"tol", "max_iterations"}
    return total.converged or counted


def advice(plans: Sequence[Plan], total: Statistics, option: Wording) -> Iterator[str]:
    """Yield a warning for each thing in an image's plans and results that may surprise."""
    settings = plans[0].settings
    if not converged(settings, total) and settings.parameters.get("tol") != 0:
        has_tol = "tol" in settings.parameters or not settings.automatic
        remedy = "raise max_iterations or tol" if has_tol else "set tol to stop on that instead"
        residual = f"with a residual of {total.residual:.2g}"
        yield f"stopped at max_iterations ({total.iterations}) {residual}; {remedy}"
    if total.rounding_bias:
        remedy = f"for counts this low, {option.to_write} {option('dtype', 'float32')}"
        yield f"rounding to whole numbers moved the mean by {total.rounding_bias:+.0%}; {remedy}"
    components = [component for plan in plans for component, _ in plan.work]
    if settings.denoises and not any(each.solvers for each in components):
        yield "no noise was found, so " + (
            "only defects were mended" if components else "the pixels are unchanged"
        )
    yield from hints(frozenset().union(*(plan.seen for plan in plans)), option)
    if any(component.site for component in components):
        yield "this looks like a colour mosaic, so its four sites were denoised apart"
        if settings.destripe:
            yield f"{option('destripe', True)} does not work on a mosaic; develop it first"
    noises = [component.noise for component in components if component.noise and component.doses]
    if settings.automatic and any(
        each.lowered or each.log_variance_error[0] > _DOUBTFUL or each.no_noise_logit > _UNSURE
        for each in noises
    ):
        yield (
            "the noise is hard to tell from the picture's own texture, so less was removed; "
            f"if grain stays, raise {option('strength')} or give {option('sigma')}"
        )
    if settings.stack == "volume" and not any(plan.planes.is_volume for plan in plans):
        yield f"{option('stack', 'volume')} found no depth axis, so planes were used"
    if settings.stack == "time" and not any(plan.planes.is_series for plan in plans):
        yield f"{option('stack', 'time')} found no time axis, so planes were used"
    if settings.stack == "planes" and noises and any(plan.planes.has_time for plan in plans):
        yield f"it is a time series, so {option('stack', 'time')} would remove more noise"


def hints(seen: Collection[str], option: Wording) -> Iterator[str]:
    """Yield a line for each defect that was seen, with the option that mends it."""
    if "spikes" in seen:
        yield f"it seems to have hot pixels or other spikes; try {option('despike', True)}"
    if "stripes" in seen:
        yield f"it seems to have stripes or banding; try {option('destripe', True)}"
