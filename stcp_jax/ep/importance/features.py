"""What the data can tell about ψ: the variances of a few contrasts of the latent values.

The posterior of ψ bends, since either field can supply a given variance. In the logs of those
variances the likelihood is nearly quadratic, and EP's cavities are nearly linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from stcp_jax.data.distances import median_distance
from stcp_jax.ep.change_model import ChangeModel


class Features(NamedTuple):
    """Each has the points as its first axis."""

    within: Float[np.ndarray, "point segment 9"]  # three lags in space by three in time
    jumps: Float[np.ndarray, "point 3*(segment-1)"]  # across each changepoint, by lag in space
    gaps: Float[np.ndarray, "point gap"]  # the logs of the gaps between cutpoints
    slopes: Float[np.ndarray, "point slope"]  # by segment, varying covariate and two lags in space

    def flat(self) -> Float[np.ndarray, "point feature"]:
        return np.hstack([part.reshape(len(part), -1) for part in self])


class Contrasts:
    """The features of one model's free vectors."""

    def __init__(self, model: ChangeModel, changepoints: Sequence[int]) -> None:
        panel, self._model = model.panel, model
        distances = panel.distances()
        typical = median_distance(distances)
        nearest = np.where(distances > 0, distances, typical).min(axis=1)
        self._lags = np.array([np.median(nearest), typical])
        self._lengths = np.diff([0, *changepoints, panel.n_times])

    def __call__(self, free: Float[np.ndarray, "point free"]) -> Features:
        lengths, n_sites = self._lengths, self._model.panel.n_sites
        logs = self._model.logs(free)
        own = logs.own[:, : len(lengths)]
        fields = np.exp([np.broadcast_to(logs.shared[:, None], own.shape), own])
        in_space, in_time, scale = np.moveaxis(fields, -1, 0)  # each (field, point, segment)
        scale[1] *= self._model.has_field[: len(lengths)]

        apart = -np.expm1(-in_space[..., None] * self._lags)
        space = np.concatenate([apart, 1 - apart[..., 1:] + 1 / n_sites], axis=-1)
        space *= scale[..., None] ** 2
        step, stretch = -np.expm1(-in_time), -np.expm1(-in_time * np.sqrt(lengths))
        time = np.stack([step, stretch, np.exp(-in_time * lengths / 3) + 1 / lengths], axis=-1)
        within = (space[..., None] * time[..., None, :]).sum(axis=0)
        jumps = space[1, :, 1:] + space[1, :, :-1] + 2 * (space * step[..., None])[0, :, 1:]
        slopes = -np.expm1(-np.exp(logs.slope_decays[:, : len(lengths), :, None]) * self._lags)
        return Features(
            np.log1p(within).reshape(len(free), len(lengths), -1),
            np.log1p(jumps).reshape(len(free), -1),
            logs.gaps,
            np.log(slopes + 1e-5).reshape(len(free), -1),
        )
