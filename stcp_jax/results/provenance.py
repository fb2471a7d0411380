"""What identifies a run: its data and the software that computed it."""

import hashlib
import json
import platform
from collections.abc import Mapping
from importlib.metadata import version

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.version import __version__


def software_versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("jax", "jaxlib", "blackjax", "numpy", "scipy")}
    return {"stcp-jax": __version__, "python": platform.python_version(), **packages}


def data_hash(data: Panel | Mapping[str, Panel]) -> str:
    """SHA-256 of everything that the model reads from a panel, or from named panels."""
    if not isinstance(data, Panel):
        hashes = {name: data_hash(panel) for name, panel in data.items()}
        return hashlib.sha256(json.dumps(hashes, sort_keys=True).encode()).hexdigest()
    labels = [data.level_names, data.sites, data.time_labels, bool(data.projected)]
    numbers = [data.levels, data.coordinates, data.times]
    for covariates in (data.covariates, data.varying):
        labels.append(covariates.names)
        numbers += [covariates.values, covariates.centre, covariates.scale]
    digest = hashlib.sha256(json.dumps(labels).encode())
    for array in numbers:
        # NaN has many bit patterns, and zero has two.
        digest.update((np.where(np.isnan(array), np.inf, array) + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
