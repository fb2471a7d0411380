"""The names and axes of the model's parameters."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.model.covariance import exponential
from stcp_jax.model.simulation import Field

Arrays = dict[str, np.ndarray]


class FieldNames(NamedTuple):
    """The names of one field's hyperparameters, in the order in which the kernels hold them."""

    space_decay: str
    time_decay: str
    sd: str

    def of(self, draws: Mapping[str, Any], at: Any = ()) -> Field:
        """Their values in `draws`, each indexed by `at`."""
        return Field(**{role: np.asarray(draws[name])[at] for role, name in self._asdict().items()})


SHARED = FieldNames("phi_us", "phi_ut", "sigma_u")  # of U
OWN = FieldNames("phi_vs", "phi_vt", "sigma_v")  # of each segment's V

# The axes of one draw, in the order in which tables list the parameters.
DIMENSIONS: dict[str, tuple[str, ...]] = {
    "intercept": ("segment",),
    "beta": ("segment", "covariate"),
    "cutpoint": ("boundary",),
    "field_sd": ("segment",),
    "space_correlation": ("segment",),
    "time_correlation": ("segment",),
    **dict.fromkeys([SHARED.sd, SHARED.space_decay, SHARED.time_decay], ()),
    **dict.fromkeys([OWN.sd, OWN.space_decay, OWN.time_decay], ("segment",)),
    "omega": ("segment", "varying"),
    "gamma": ("segment", "varying", "site"),
}
# Those that keep their meaning when U and V switch labels. Sampling waits for these to converge.
MONITORED = ("intercept", "beta", "cutpoint", "field_sd", "space_correlation", "time_correlation")


def field_summaries(draws: Arrays, distance: float) -> Arrays:
    """Each segment's sd of U + V, and its correlation at `distance` and over one time step."""
    u, v = SHARED.of(draws, np.s_[..., None]), OWN.of(draws)
    variance = u.sd**2 + v.sd**2

    def correlation(lag: float, of_u: float, of_v: float) -> Any:
        return (u.sd**2 * exponential(lag, of_u) + v.sd**2 * exponential(lag, of_v)) / variance

    return {
        "field_sd": np.sqrt(variance),
        "space_correlation": correlation(distance, u.space_decay, v.space_decay),
        "time_correlation": correlation(1.0, u.time_decay, v.time_decay),
    }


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
