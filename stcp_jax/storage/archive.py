"""Results and checkpoints as NumPy archives: a JSON tree, and the arrays that it points to.

Nothing is pickled, and only the classes listed here are ever built from a file. The names of
their fields are part of the format, so a new field needs a default and none may be renamed.
"""

import io
import json
import zipfile
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.errors import InputError
from stcp_jax.evidence.result import Evidence
from stcp_jax.model.priors import LogNormal, Prior, Uniform
from stcp_jax.posterior.effects import Effect
from stcp_jax.posterior.slopes import Slope
from stcp_jax.results.decomposition import (
    DecomposedGroups,
    Decomposition,
    FoundChange,
    Season,
    SiteEffects,
    Spike,
    Trend,
)
from stcp_jax.results.detection import (
    Change,
    Detection,
    Finding,
    RegionSearch,
    RegionTest,
    SiteShifts,
    SpanTest,
)
from stcp_jax.results.effect import EffectEstimate, Stretch
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.watch import Alarm, Watch
from stcp_jax.storage.files import write_atomically

_INPUTS = (Panel, Covariates, Prior, LogNormal, Uniform)
_OUTPUTS = (Evidence, SpanTest, Change, Finding, Fit, Detection, Groups, Alarm, Watch)
_PLACES = (SiteShifts, RegionTest, RegionSearch)
_EFFECTS = (Effect, Stretch, EffectEstimate)
_TERMS = (Decomposition, DecomposedGroups, FoundChange, SiteEffects, Spike, Season, Trend, Slope)
_CLASSES: dict[str, type] = {
    kind.__name__: kind for kind in _INPUTS + _OUTPUTS + _PLACES + _EFFECTS + _TERMS
}


def flatten(value: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """A JSON tree that describes `value`, and its arrays by the names that the tree gives them."""
    arrays: dict[str, np.ndarray] = {}
    names: dict[int, str] = {}

    def describe(item: Any) -> Any:
        if isinstance(item, np.ndarray):
            name = names.setdefault(id(item), f"array{len(names)}")
            arrays[name] = item
            return {"array": name}
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, tuple):
            return {"tuple": [describe(part) for part in item]}
        if isinstance(item, list):
            return [describe(part) for part in item]
        if isinstance(item, dict):
            return {"dict": {key: describe(part) for key, part in item.items()}}
        if is_dataclass(item) and type(item) in _CLASSES.values():
            parts = {field.name: describe(getattr(item, field.name)) for field in fields(item)}
            return {type(item).__name__: parts}
        if item is None or isinstance(item, str | int | float):
            return item
        raise TypeError(f"A {type(item).__name__} cannot be stored.")

    return describe(value), arrays


def _build(node: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(node, list):
        return [_build(part, arrays) for part in node]
    if not isinstance(node, dict):
        return node
    ((kind, content),) = node.items()
    if kind == "array":
        return arrays[content]
    if kind == "tuple":
        return tuple(_build(content, arrays))
    parts = {key: _build(part, arrays) for key, part in content.items()}
    return parts if kind == "dict" else _CLASSES[kind](**parts)


def write_archive(path: Path, value: Any) -> None:
    tree, arrays = flatten(value)
    members: dict[str, Any] = {"tree": np.frombuffer(json.dumps(tree).encode(), np.uint8), **arrays}
    buffer = io.BytesIO()
    np.savez(buffer, **members)
    write_atomically(path, buffer.getbuffer())


def read_archive(path: Path) -> Any:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        return _build(json.loads(arrays["tree"].tobytes()), arrays)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"Cannot read {path}: the file is damaged.") from error
