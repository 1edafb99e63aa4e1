"""The measured noise as plain data and in words, for the log, the report and `inspect`."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Field, Samples
from elastica_cli.engine.plan import Plan, patches_to_measure
from elastica_cli.noise.blocks import BANDS, RINGS
from elastica_cli.noise.model import LEVELS, NoiseModel
from elastica_cli.noise.opponent import OPPONENT_NAMES
from elastica_cli.stages.contract import Component

_RGB = ("red", "green", "blue")
# The periods in pixels at the middle of the finest ring, and of the next ring at each level.
_PERIODS = 2.4, *(3.8 * 2**level for level in range(LEVELS))
_MOST_POINTS = 32
_NOTABLE = 1.3  # A ratio that is worth a word.
_MOST_PATCHES = 8
# Shares of the contrast: less noise would not be seen, and more would have been found.
_FAINTEST, _STRONGEST = 1 / 200, 1 / 20


def describe_noise(plan: Plan) -> Iterator[dict[str, Any]]:
    """Yield the noise of each channel, in the file's units. Of colours, the first has profiles."""
    for component in plan.components:
        if (noise := component.noise) is None:
            continue
        rings = noise.spectra.reshape(component.colours, LEVELS, -1) @ BANDS @ RINGS
        powers = np.concatenate([rings[:, 0, 3:4], rings[:, :, 2]], axis=1)
        densities = (noise.unit * np.sqrt(noise.mean_factor * powers)).tolist()
        for i, (name, lags) in enumerate(zip(_names(component), noise.correlations, strict=True)):
            yield {
                "channel": name,
                "sigma": short(noise.sigmas[i], 6),
                "gain": short(noise.gain, 6),
                "correlation": round(float((lags[0] + lags[1]) / 2), 3) + 0.0,
                "grain": [_grain(lag) for lag in lags.tolist()],
                "speckle": short(noise.speckle),
                "by_period": _curve(_PERIODS, densities[i]),
                **(_profiles(noise) if i == 0 else {}),
            }


def overall_sigma(noise: Sequence[Mapping[str, Any]]) -> float | None:
    """Return the deviation over all channels, which the opponent space leaves as it is."""
    return math.hypot(*(each["sigma"] for each in noise)) / len(noise) ** 0.5 if noise else None


def trial_sigma(plan: Plan, samples: Samples) -> float | None:
    """Return a deviation to start from, as if all the finest detail were white noise.

    It is None if the regions in which noise is measured are flat.
    """
    patches = list(islice(_varied(plan, samples), _MOST_PATCHES))
    if not patches:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        contrast = _middle(np.array([np.nanmax(x) - np.nanmin(x) for x in patches]))
        bends = np.abs(np.concatenate([np.diff(x.ravel(), 2) for x in patches]))
        # The median of |N(0, 1)| is 0.6745, and a second difference has six times the variance.
        sigma = _middle(bends[bends > 0]) / (0.6745 * math.sqrt(6))
    sigma = min(max(sigma, _FAINTEST * contrast), _STRONGEST * contrast)
    if plan.dtype.kind != "f":
        # Rounding would undo the work on less than one count, but the picture may have few.
        sigma = max(sigma, min(1, contrast / 4))
    return float(f"{sigma:.2g}") if 0 < sigma < math.inf else None


def in_words(noise: Mapping[str, Any]) -> str:
    """Describe one channel of `describe_noise`. Records of version 0.1 hold too little."""
    if "grain" not in noise:
        return ""
    tall, wide = noise["grain"]
    words = [f"grain of {(tall + wide) / 2:.1f} pixels"]
    if max(tall, wide) < 1.15:
        words = ["white, with a grain of 1 pixel"]
    elif max(tall, wide) > _NOTABLE * min(tall, wide):
        words = [f"streaks {wide:.1f} pixels wide and {tall:.1f} tall"]
    if noise["speckle"]:
        words.append(f"speckle of {noise['speckle']:.0%} of the signal")
    if curve := noise.get("by_brightness"):
        sigmas = [sigma for _, sigma in curve]
        where = ("shadows", "mid-tones", "highlights")[3 * sigmas.index(max(sigmas)) // len(sigmas)]
        # The curve leaves out the darkest and brightest blocks, which the overall sigma includes.
        ends = f"from {min(*sigmas, noise['sigma']):.3g} to {max(*sigmas, noise['sigma']):.3g}"
        words.append(f"sigma {ends} with brightness, most in the {where}")
    if grid := noise.get("by_position"):
        row, column = (
            3 * (2 * at + 1) // (2 * n)
            for at, n in zip(
                np.unravel_index(np.argmax(grid), np.shape(grid)), np.shape(grid), strict=True
            )
        )
        where = f"{('top', '', 'bottom')[row]} {('left', '', 'right')[column]}".strip() or "centre"
        words.append(
            f"varies {np.max(grid) / np.min(grid):.1f}-fold in the frame, most at the {where}"
        )
    if curve := noise.get("by_plane"):
        factors = [factor for _, factor in curve]
        words.append(f"varies {max(factors) / min(factors):.1f}-fold between planes")
    return "; ".join(words)


def short(number: float, digits: int = 3) -> float:
    """Round to so many significant digits."""
    return float(f"{number:.{digits}g}")


def _varied(plan: Plan, samples: Samples) -> Iterator[Field]:
    """Yield a colour of each measured patch that is not flat, with NaN where it is hidden."""
    planes = plan.planes
    for regions in patches_to_measure(planes, plan.settings):
        # Every eighth comes first, so that the first few are spread over the image.
        for region in (r for k in range(_MOST_PATCHES) for r in regions[k::_MOST_PATCHES]):
            patch = planes.unpack(samples[region])
            visible = planes.visible(patch)
            for colour in planes.colours:
                values = patch[colour][visible[colour]]
                if values.size and values.min() < values.max():
                    yield np.where(visible[colour], patch[colour].astype(np.float64), np.nan)
                    break


def _middle(values: Field) -> float:
    """Return a median, or 0 of no values. NumPy's own imports its masked arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2]) if len(values) else 0.0


def _names(component: Component) -> list[str]:
    planes, first, names = component.planes, component.samples.start, [""]
    if component.site:
        names = [f"mosaic row {component.site[0] + 1}, column {component.site[1] + 1}"]
    elif component.colours == 3:
        names = list(OPPONENT_NAMES)
    elif len(planes.colours) > 1:
        names = [_RGB[first] if planes.layout.rgb and first < 3 else f"band {first + 1}"]
    prefix = f"channel {component.channel + 1}" if planes.channel_count > 1 else ""
    return [f"{prefix} {name}".strip() or "grey" for name in names]


def _grain(correlation: float) -> float:
    """Return the width at half height of a Gaussian autocorrelation, and at least a pixel."""
    return round(2 * math.sqrt(-1 / math.log2(min(max(correlation, 1 / 16), 0.99))), 1)


def _profiles(noise: NoiseModel) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if noise.growth or noise.by_brightness:
        even = np.linspace(*noise.span, 9)
        x = noise.growth.inverse(even) if noise.growth else even
        variance = noise.variances[0] * noise.by_light(x)
        levels, sigmas = noise.origin + noise.unit * x, noise.unit * np.sqrt(variance)
        found["by_brightness"] = _curve(levels.tolist(), sigmas.tolist())
    if noise.by_position is not None:
        found["by_position"] = [[short(x, 2) for x in row] for row in np.exp(noise.by_position / 2)]
    if noise.by_plane:
        numbers = noise.by_plane[0][:: math.ceil(len(noise.by_plane[0]) / _MOST_POINTS)]
        found["by_plane"] = _curve(numbers + 1, noise.plane_deviations(numbers))
    return found


def _curve(xs: Any, ys: Any) -> list[list[float]]:
    return [[short(x, 6), short(y)] for x, y in zip(xs, ys, strict=True)]
