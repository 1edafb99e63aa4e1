"""The table of methods. Each has a module of its name, with `start` and `step`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from elastica_cli.errors import SettingsError, unknown
from elastica_cli.solvers.parameters import Parameters

BACKENDS = ("auto", "native", "numpy")
# A step that is ours to choose stays this far inside the stability bound.
_STEP_MARGIN = 0.8


@dataclass(frozen=True)
class Method:
    """What is known of a method without running it."""

    name: str
    label: str
    defaults: Parameters
    """Tuned for an image in [0, 1] with noise of deviation 0.1."""
    iterations: int
    """How many iterations the defaults take to settle on such an image."""
    linearised: bool = True
    """The u step is explicit, so δ1 has a stability bound."""
    unused: tuple[str, ...] = ("r4",)
    """The keys of a preset that do not change its result."""

    def parameters(
        self, given: Parameters | Mapping[str, Any] | None = None, dimensions: float = 2
    ) -> Parameters:
        """Complete `given` with the defaults, and see that the u step is stable.

        Past the bound nothing overflows: the picture only gets worse. So a δ1 that was given is
        refused there, and one that was not is lowered. So is a default δ2 that r3 outgrows.
        """
        if not isinstance(given, Parameters | Mapping | None):
            raise SettingsError(f"parameters must be a mapping or Parameters, not {given!r}")
        k = given if isinstance(given, Parameters) else self.defaults.updated(given or {})
        bound = k.largest_delta1(dimensions)
        if not self.linearised:
            return k
        chosen = k.as_preset() if isinstance(given, Parameters) else given or {}
        if "delta2" not in chosen:
            # The n step's bound is the u step's with r3 for r2, and at worst nothing for λ.
            k = replace(k, delta2=min(k.delta2, _STEP_MARGIN * 2 / (6 * dimensions * k.r3)))
        if "delta1" not in chosen:
            return replace(k, delta1=min(k.delta1, _STEP_MARGIN * bound))
        if k.delta1 >= bound:
            raise SettingsError(
                f"delta1 = {k.delta1:g} is past the stability bound for r2 = {k.r2:g} and "
                f"lambda = {k.lambda_:g}; keep delta1 below {bound:.3g}, or lower r2"
            )
        return k


# In the baselines p waits for n, so they are fast only if n follows p freely: a weak r3, which also
# allows a long δ2. With the paper's r3 and δ2, LALM takes ten times the iterations.
_LALM = Parameters(lambda_=14, r1=35, r2=10, r3=0.01, delta1=0.015, delta2=10)
_DWH = Parameters(lambda_=14, r1=35, r2=15, r3=0.003)
_THC = Parameters(lambda_=14, r1=0.03, r2=15, r3=15, r4=0.2)
_STEPS = ("delta1", "delta2")
_CURVATURE = ("b", "r1", "r3", "r4", "gamma", "delta2", "epsilon")

METHODS = {
    method.name: method
    for method in (
        Method("ralm", "RALM", Parameters(), iterations=100),
        Method("lalm", "LALM", _LALM, iterations=60),
        Method("lalmn", "LALMn", replace(_LALM, r1=0.1), iterations=60),
        Method("dwh", "DWH", _DWH, iterations=50, linearised=False, unused=("r4", *_STEPS)),
        Method(
            "thc",
            "THC",
            _THC,
            iterations=30,
            linearised=False,
            unused=("gamma", "epsilon", *_STEPS),
        ),
        Method("rof", "ROF", Parameters(b=0), iterations=100, unused=_CURVATURE),
    )
}


def find_method(name: str) -> Method:
    """Return the method called `name`, in any letter case."""
    if (key := str(name).lower()) not in METHODS:
        raise unknown("method", name, METHODS)
    return METHODS[key]
