"""What the user should know of a finished run, for the command and for Python alike."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from elastica_cli.arrays.layout import Samples
from elastica_cli.arrays.planes import FEWEST_BANDS
from elastica_cli.engine.describe import trial_sigma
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
    to_set: str
    """A solver's parameter, with places for its key and its value."""

    def __call__(self, name: str, value: object = "") -> str:
        return self.spell(name, value)


ARGUMENTS = Wording(
    lambda name, value: (
        f"{name}={'np.float32' if name == 'dtype' else repr(value)}" if value else name
    ),
    "pass",
    "parameters={{'{}': {}}}",
)
UNCHANGED = "the pixels are unchanged"
_HARD_TO_TELL = "the noise is hard to tell from the picture's own texture"
_REASONS = {
    "bands": "its planes show the same scene",
    "time": "it is a time series",
    "volume": "its planes are close enough to be a volume",
}
_AMPLE_ITERATIONS = 2000


def converged(settings: Settings, total: Statistics) -> bool:
    """Return whether the solves ended as planned: on `tol`, or at the count chosen for them."""
    counted = settings.automatic and not settings.parameters.keys() & {"tol", "max_iterations"}
    return total.converged or counted


def advice(
    plans: Sequence[Plan],
    inputs: Sequence[Samples],
    total: Statistics,
    option: Wording,
    *,
    unchanged: bool,
) -> Iterator[str]:
    """Yield a warning for each thing in an image's plans and results that may surprise.

    Of each plan's input, only the regions that it measured are read.
    """
    settings = plans[0].settings
    yield from outcome_advice(settings, total, option)
    components = [component for plan in plans for component, _ in plan.work]
    if settings.denoises and not any(each.solvers for each in components):
        yield f"{why_idle(plans)}, so " + (
            (UNCHANGED if unchanged or not components else "only defects were mended")
            + unless_noisy(plans, inputs, option)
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
            f"{_HARD_TO_TELL}, so less was removed; "
            f"if grain stays, raise {option('strength')} or give {option('sigma')}"
        )
    if settings.stack == "volume" and not any(plan.planes.is_volume for plan in plans):
        yield f"{option('stack', 'volume')} found no depth axis, so planes were used"
    if settings.stack == "time" and not any(plan.planes.is_series for plan in plans):
        yield f"{option('stack', 'time')} found no time axis, so planes were used"
    if settings.stack == "bands" and noises:
        yield from _bands_apart(plans, option)
    for mode, reason in _REASONS.items():
        if noises and any(mode in plan.gains for plan in plans):
            yield f"{reason}, so {option('stack', mode)} would remove more noise"
            break


def _bands_apart(plans: Sequence[Plan], option: Wording) -> Iterator[str]:
    if all(plan.planes.band_axis is None for plan in plans):
        found = f"found fewer than {FEWEST_BANDS} bands"
    elif not any(plan.runs for plan in plans):
        found = "found too little that the bands have in common"
    else:
        return
    yield f"{option('stack', 'bands')} {found}, so they were treated apart"


def outcome_advice(settings: Settings, total: Statistics, option: Wording) -> Iterator[str]:
    """Yield those of the warnings that need the results."""
    if not converged(settings, total) and settings.parameters.get("tol") != 0:
        remedy = _to_converge(settings, total, option)
        residual = f"with a residual of {total.residual:.2g}"
        yield f"stopped at max_iterations ({total.iterations}) {residual}; {remedy}"
    if total.rounding_bias:
        remedy = f"for counts this low, {option.to_write} {option('dtype', 'float32')}"
        yield f"rounding to whole numbers moved the mean by {total.rounding_bias:+.0%}; {remedy}"


def _to_converge(settings: Settings, total: Statistics, option: Wording) -> str:
    if settings.automatic and "tol" not in settings.parameters:
        return f"drop max_iterations, or confirm it with {option.to_set.format('tol', 0)}"
    if total.iterations < _AMPLE_ITERATIONS:
        return f"allow more with {option.to_set.format('max_iterations', _AMPLE_ITERATIONS)}"
    # By now the residual oscillates, and more iterations would not lower it.
    return f"stop sooner with {option.to_set.format('tol', f'{2 * total.residual:.2g}')}"


def why_idle(plans: Sequence[Plan]) -> str:
    """Say why plans remove no noise."""
    is_measured = any(component.noise for plan in plans for component in plan.components)
    return _HARD_TO_TELL if is_measured else "no noise was found"


def unless_noisy(plans: Sequence[Plan], inputs: Sequence[Samples], option: Wording) -> str:
    """Return the remedy for noise that was not found, as the end of a sentence, if there is one."""
    pairs = [pair for pair in zip(plans, inputs, strict=True) if pair[0].dtype.kind != "b"]
    sigma = next(filter(None, (trial_sigma(*pair) for pair in pairs)), None)
    return sigma_remedy(sigma, option) if pairs else ""


def sigma_remedy(sigma: float | None, option: Wording) -> str:
    """Word that remedy, with a value to start from if there is one."""
    remedy = "; if you see noise, give its standard deviation"
    if not sigma:
        return f"{remedy} with {option('sigma')}"
    is_whole = sigma.is_integer() and sigma < 1e7
    return f"{remedy}, as in {option('sigma', int(sigma) if is_whole else sigma)}"


def noisy_alpha(remedy: str) -> str:
    """Warn of a fourth stain that is taken for transparency."""
    return (
        "its alpha channel looks like data, but is kept as it is and hides the pixels "
        f"where it is 0; to denoise it like the other channels, {remedy}"
    )


def hints(seen: Collection[str], option: Wording) -> Iterator[str]:
    """Yield a line for each defect that was seen, with the option that mends it."""
    if "spikes" in seen:
        yield f"it seems to have hot pixels or other spikes; try {option('despike', True)}"
    if "stripes" in seen:
        yield f"it seems to have stripes or banding; try {option('destripe', True)}"
