"""The names and axes of the model's parameters."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stcp_jax.data.panel import Panel

Arrays = dict[str, np.ndarray]

# The axes of one draw, in the order in which tables list the parameters.
DIMENSIONS: dict[str, tuple[str, ...]] = {
    "intercept": ("segment",),
    "beta": ("segment", "covariate"),
    "cutpoint": ("boundary",),
    "field_sd": ("segment",),
    "space_correlation": ("segment",),
    "time_correlation": ("segment",),
    "sigma_u": (),
    "phi_us": (),
    "phi_ut": (),
    "sigma_v": ("segment",),
    "phi_vs": ("segment",),
    "phi_vt": ("segment",),
    "omega": ("segment", "varying"),
    "gamma": ("segment", "varying", "site"),
}
# Those that keep their meaning when U and V switch labels. Sampling waits for these to converge.
MONITORED = ("intercept", "beta", "cutpoint", "field_sd", "space_correlation", "time_correlation")


class Scalar(NamedTuple):
    """One number of a draw."""

    name: str  # such as "gamma[doses,Albany]"
    segment: int | None


def axis_labels(panel: Panel, n_segments: int) -> dict[str, np.ndarray]:
    """The labels along each axis in `DIMENSIONS`."""
    return {
        "segment": np.arange(1, n_segments + 1),
        "covariate": np.array(panel.covariates.names, dtype=str),
        "varying": np.array(panel.varying.names, dtype=str),
        "site": np.array(panel.sites, dtype=str),
        "boundary": np.arange(2, panel.n_levels),
    }


def scalars(variable: str, present: np.ndarray, labels: dict[str, np.ndarray]) -> Iterator[Scalar]:
    """The entries of `variable` that are `present`, in the order of `draw[present]`."""
    for position in np.argwhere(present):
        at = {axis: labels[axis][i] for axis, i in zip(DIMENSIONS[variable], position, strict=True)}
        segment = at.pop("segment", None)
        subscript = f"[{','.join(map(str, at.values()))}]" if at else ""
        yield Scalar(variable + subscript, None if segment is None else int(segment))
