"""Draws by parameter, as one column for each scalar."""

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.model.parameters import DIMENSIONS, axis_labels, scalars

Named = dict[str, np.ndarray]


def columns(draws: Named, present: Named, panel: Panel) -> tuple[list[str], np.ndarray]:
    """The names of the scalars that are `present`, and their values along a last axis."""
    labels = axis_labels(panel, len(present["intercept"]))
    variables = [variable for variable in DIMENSIONS if variable in draws]
    names = [
        name if segment is None else f"{name} {segment}"
        for variable in variables
        for name, segment in scalars(variable, present[variable], labels)
    ]
    return names, np.concatenate([draws[v][..., present[v]] for v in variables], axis=-1)


def variable_of(name: str) -> str:
    return name.partition("[")[0].partition(" ")[0]
