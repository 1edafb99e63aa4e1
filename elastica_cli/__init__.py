"""Image denoising with Euler's elastica model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from elastica_cli.errors import ElasticaError, ElasticaWarning, ImageError, SettingsError

if TYPE_CHECKING:
    from elastica_cli.api.denoising import denoise
    from elastica_cli.api.labelled import denoise_xarray
    from elastica_cli.api.noise import Noise, estimate_noise
    from elastica_cli.api.solving import solve
    from elastica_cli.solvers.loop import Iteration, Result
    from elastica_cli.solvers.parameters import Parameters

__version__ = "0.2.0"
__all__ = [
    "ElasticaError",
    "ElasticaWarning",
    "ImageError",
    "Iteration",
    "Noise",
    "Parameters",
    "Result",
    "SettingsError",
    "denoise",
    "denoise_xarray",
    "estimate_noise",
    "solve",
]

# Imported on first use, so that `elastica --help` does not wait for NumPy.
_MODULES = {
    "denoise": "api.denoising",
    "denoise_xarray": "api.labelled",
    "estimate_noise": "api.noise",
    "Noise": "api.noise",
    "solve": "api.solving",
    "Iteration": "solvers.loop",
    "Result": "solvers.loop",
    "Parameters": "solvers.parameters",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
