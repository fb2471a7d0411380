"""Bayesian changepoints in spatio-temporal ordered categorical data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from stcp_jax.version import __version__ as __version__

if TYPE_CHECKING:
    from stcp_jax import plot as plot
    from stcp_jax import sampler as sampler
    from stcp_jax.api.comparison import compare as compare
    from stcp_jax.api.effect import effect as effect
    from stcp_jax.api.public import detect as detect
    from stcp_jax.api.public import find as find
    from stcp_jax.api.public import fit as fit
    from stcp_jax.api.watching import watch as watch
    from stcp_jax.data.panel import Panel as Panel
    from stcp_jax.data.reading import read_panel as read_panel
    from stcp_jax.errors import InputError as InputError
    from stcp_jax.errors import NumericalError as NumericalError
    from stcp_jax.model.priors import LogNormal as LogNormal
    from stcp_jax.model.priors import Prior as Prior
    from stcp_jax.model.priors import Uniform as Uniform
    from stcp_jax.model.simulation import Field as Field
    from stcp_jax.model.simulation import Segment as Segment
    from stcp_jax.model.simulation import simulate as simulate
    from stcp_jax.results.decomposition import Decomposition as Decomposition
    from stcp_jax.results.detection import Detection as Detection
    from stcp_jax.results.effect import EffectEstimate as EffectEstimate
    from stcp_jax.results.fit import Fit as Fit
    from stcp_jax.results.groups import Groups as Groups
    from stcp_jax.results.watch import Watch as Watch
    from stcp_jax.runtime.cache import enable_compilation_cache as enable_compilation_cache
    from stcp_jax.storage.directory import write_report as write_report
    from stcp_jax.storage.layout import load as load

# Each name is imported on first use, so that nothing waits for JAX or Matplotlib needlessly.
_MODULES = ("plot", "reference", "sampler")
_HOMES = {
    "Decomposition": "results.decomposition",
    "Detection": "results.detection",
    "EffectEstimate": "results.effect",
    "Field": "model.simulation",
    "Fit": "results.fit",
    "Groups": "results.groups",
    "InputError": "errors",
    "LogNormal": "model.priors",
    "NumericalError": "errors",
    "Panel": "data.panel",
    "Prior": "model.priors",
    "Segment": "model.simulation",
    "Uniform": "model.priors",
    "Watch": "results.watch",
    "compare": "api.comparison",
    "detect": "api.public",
    "effect": "api.effect",
    "enable_compilation_cache": "runtime.cache",
    "find": "api.public",
    "fit": "api.public",
    "load": "storage.layout",
    "read_panel": "data.reading",
    "simulate": "model.simulation",
    "watch": "api.watching",
    "write_report": "storage.directory",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES, "__version__"])
