"""`solve`: one solver on one array, with no noise model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from elastica_cli.api.arrays import looks_like_colour, warn
from elastica_cli.errors import SettingsError
from elastica_cli.presets import load_preset
from elastica_cli.solvers import loop
from elastica_cli.solvers.loop import Iteration, Result
from elastica_cli.solvers.methods import METHODS, Method, find_method
from elastica_cli.solvers.parameters import Parameters

_FAR_FROM_UNIT_RANGE = 16
_PENALTIES = ("r1", "r2", "r3")


class _Unnamed(str):
    """The default method, which gives way to a preset's."""


_RALM = _Unnamed("ralm")


def solve(
    f: ArrayLike,
    method: str = _RALM,
    parameters: Parameters | Mapping[str, Any] | None = None,
    callback: Callable[[Iteration], object] | None = None,
    *,
    config: str | Path | None = None,
    backend: str = "auto",
) -> Result:
    """Run one solver on a grey float image or volume in [0, 1].

    Parameters
    ----------
    f
        The noisy image, with two or three axes. It is not changed.
    method
        `ralm`, `lalm`, `lalmn`, `dwh`, `thc` or `rof`.
    parameters
        A `Parameters`, or a mapping with some of a preset's keys, such as `{"lambda": 13}`.
        The rest take the method's defaults. `Parameters()` has those of RALM, and
        `Parameters.of(method)` those of any.
    callback
        Called with an `Iteration` after each one.
    config
        A preset's file, or the name of a bundled one. It gives the method, unless one is named,
        and the keys that `parameters` lacks.
    backend
        `native` is the compiled kernel, and `auto` takes it where it exists; else `numpy`.
        Both compute in the precision of f.

    Returns
    -------
    Result
        The restored image `u`, and how the run ended.

    References
    ----------
    Zhang, Deng, Zhang and Li, "Restricted Linearized Augmented Lagrangian Method for Euler's
    Elastica Model", https://arxiv.org/abs/1908.01429

    Examples
    --------
    >>> noisy = np.random.default_rng(0).normal(0.5, 0.1, (64, 64))
    >>> result = solve(noisy, "ralm", {"lambda": 8})
    >>> result.converged, bool(result.u.std() < 0.02)
    (True, True)
    """
    if config is not None:
        preset = load_preset(config)
        if not isinstance(parameters, Mapping | None):
            raise SettingsError("beside config, parameters must be a mapping of the keys to change")
        parameters = {**preset.values, **(parameters or {})}
        if method is _RALM:
            method = preset.method or method
        elif preset.method not in (None, find_method(method).name):
            warn(f"{preset.name} was tuned for {preset.method}, not {method}; drop one of the two")
    chosen, image = find_method(method), np.asarray(f)
    if isinstance(parameters, Parameters) and _has_penalties_of_ralm(parameters, chosen):
        warn(
            f"these are the penalties of RALM, on which {chosen.label} is slow or oversmooths; "
            f"use Parameters.of({chosen.name!r}, ...), or a mapping"
        )
    if looks_like_colour(image.shape):
        warn(f"the shape {image.shape} is solved as a volume; for colour, solve each channel")
    result = loop.solve(image, chosen.name, parameters, callback, backend=backend)
    span = float(image.max()) - float(image.min())
    if span > _FAR_FROM_UNIT_RANGE and result.parameters.lambda_ == chosen.defaults.lambda_:
        advice = "the default parameters suit [0, 1], and denoise takes any range"
        warn(f"the values span {span:.4g}; {advice}")
    return result


def _has_penalties_of_ralm(given: Parameters, method: Method) -> bool:
    ours, own, ralm = (
        [getattr(each, key) for key in _PENALTIES]
        for each in (given, method.defaults, METHODS["ralm"].defaults)
    )
    return ours == ralm != own
