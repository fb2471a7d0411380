"""One span's data and prior, as the kernels take them."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from stcp_jax.data.panel import Panel
from stcp_jax.model.inputs import Inputs, pad_time
from stcp_jax.model.log_priors import LogPriors
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.cost import padded_length


class SpanData(NamedTuple):
    """Padded in time beyond `length`, with missing cells."""

    levels: Int[Array, "time site"]  # 0 where missing
    fixed: Float[Array, "coefficient time site"]  # the intercept's is first
    loadings: Float[Array, "time field site"]  # 1 for U and V, then the varying covariates
    gaps: Float[Array, " time"]  # since the point before
    length: Int[Array, ""]
    distances: Float[Array, "site site"]
    priors: LogPriors
    kappa: Float[Array, ""]

    @classmethod
    def of(cls, panel: Panel, prior: Prior, changepoints: Sequence[int] = ()) -> Self:
        """Covariates are left out where they are constant between fixed `changepoints`."""
        inputs = Inputs.of(panel, prior, changepoints)
        length = padded_length(panel.n_times)
        fields = np.ones((panel.n_times, 2, panel.n_sites))
        parts = (
            pad_time(inputs.levels, length),
            np.ascontiguousarray(pad_time(inputs.fixed, length).transpose(2, 0, 1)),
            pad_time(np.concatenate([fields, inputs.varying.swapaxes(1, 2)], axis=1), length),
            pad_time(np.nan_to_num(inputs.gaps, posinf=0.0), length),
            np.int32(panel.n_times),
            inputs.distances,
            inputs.priors,
            inputs.kappa,
        )
        return cls(*parts)  # type: ignore[arg-type]

    def trimmed(self, n_rows: int) -> Self:
        """With less padding, which pays for a compilation of its own over thousands of runs."""
        rows = slice(max(n_rows, int(self.length)))
        return self._replace(
            levels=self.levels[rows],
            fixed=self.fixed[:, rows],
            loadings=self.loadings[rows],
            gaps=self.gaps[rows],
        )

    @property
    def inside(self) -> Bool[Array, "time 1"]:
        """Whether a row belongs to the span."""
        return (jnp.arange(len(self.gaps)) < self.length)[:, None]
