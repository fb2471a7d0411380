"""What `fit` returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.model.parameters import DIMENSIONS, Arrays, axis_labels
from stcp_jax.model.priors import Prior
from stcp_jax.posterior.checks import PredictiveChecks
from stcp_jax.posterior.diagnostics import summarise
from stcp_jax.posterior.effects import Effect
from stcp_jax.posterior.fit_effects import summarised
from stcp_jax.posterior.slopes import Slope, slopes_of
from stcp_jax.results.result import Result

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Fit(Result):
    """The posterior of the model at fixed changepoints.

    Attributes:
        panel, prior, changepoints: What was fitted.
        draws: By name, (chain, draw, ...) arrays. `posterior` gives them with named axes.
        present: Shaped like one draw; False where the entry is not in this model.
        latent_mean, latent_sd: The (time, site) posterior mean and sd of x'θ + U + V.
        last_values: Each chain's last draw, with the fields u, v and mean.
        check_counts: What `checks` accumulated.
        share_draws: What `effects` and `slopes` summarise.
        converged: Whether the estimates can be relied on.
        approximation: What was approximated, if anything.
        weights_ess, pareto_k: If the estimates are by EP, the effective number of the importance
            weights and the shape of their tail. The draws are then resampled, and not chains.
        mode_shares: If each mode was sampled by chains of its own, the weights that EP gave them.
    """

    panel: Panel
    prior: Prior
    changepoints: list[int]
    draws: Arrays
    present: Arrays
    latent_mean: np.ndarray
    latent_sd: np.ndarray
    last_values: Arrays
    check_counts: Arrays = field(default_factory=dict)
    converged: bool = True
    approximation: str | None = None
    weights_ess: float | None = None
    pareto_k: float | None = None
    share_draws: Arrays = field(default_factory=dict)
    mode_shares: tuple[float, ...] = ()

    @property
    def segments(self) -> list[tuple[int, int]]:
        """The first and last time point of each segment, counted from 1."""
        ends = [*self.changepoints, self.panel.n_times]
        return list(zip([1, *(end + 1 for end in self.changepoints)], ends, strict=True))

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws with named axes. An entry that is not in this model is NaN."""
        import xarray as xr

        variables = {
            name: (("chain", "draw", *axes), np.where(self.present[name], self.draws[name], np.nan))
            for name, axes in DIMENSIONS.items()
            if self.present[name].any()
        }
        n_chains, n_draws = self.draws["intercept"].shape[:2]
        labels = axis_labels(self.panel, len(self.segments))
        labels |= {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
        dataset = xr.Dataset(variables)
        return dataset.assign_coords({axis: labels[str(axis)] for axis in dataset.dims})

    @cached_property
    def checks(self) -> PredictiveChecks | None:
        """The posterior predictive checks."""
        if not self.check_counts:
            return None
        checks = PredictiveChecks(self.panel, self.changepoints)
        checks.restore(self.check_counts)
        return checks

    @cached_property
    def effects(self) -> dict[int, tuple[Effect, ...]]:
        """By changepoint: the shares in the segment after it, against those had it not come.

        A fit that was stored without its `share_draws` has none.
        """
        shares = self.share_draws
        return {
            index: summarised(shares["changes"][:, k]) if shares else ()
            for k, index in enumerate(self.changepoints)
        }

    @cached_property
    def slopes(self) -> tuple[Slope, ...]:
        """Each slope per unit of its covariate, and as an effect on the shares."""
        return tuple(slopes_of(self.panel, self.draws, self.present, self.share_draws))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        table = summarise(self.draws, self.present, self.panel)
        if self.weights_ess is not None:
            table = table.assign(ess_bulk=self.weights_ess, rhat=np.nan)
        return table

    def summary(self) -> pd.DataFrame:
        """Each parameter's mean, sd, central 95% interval, bulk ESS and R-hat.

        By EP, the ESS is that of the importance weights, and R-hat is NaN.
        """
        return self._summary.copy()

    def predict(
        self,
        cells: pd.DataFrame | str | PathLike[str] | None = None,
        *,
        ahead: int = 0,
        carry_forward: bool = False,
        draws: int = 120,
        seed: int = 0,
        progress: Callable[[float], None] | None = None,
        site: str | Sequence[str] | None = None,
        time: str | Sequence[str] | None = None,
        lat: str | None = None,
        lon: str | None = None,
        x: str | None = None,
        y: str | None = None,
        date_format: str | None = None,
        decimal: str | None = None,
    ) -> pd.DataFrame:
        """The probability of each level, by default at the panel's missing cells.

        Returns `site`, `time`, `p_LEVEL` for each level, `most_likely`, and `error`, the largest
        Monte Carlo standard error of the row's probabilities.

        Args:
            cells: A table or file of sites and times, with coordinates for new sites and raw
                covariate values where the panel has none. Without times, each site is predicted at
                every time point of the panel, or at those `ahead`.
            ahead: Predict this many time steps past the panel's end.
            carry_forward: Fill an unknown covariate with the site's last known value.
            draws: How many posterior draws to average.
            seed: The same seed gives the same table.
            progress: Is called with the share that is done.
            site, time, lat, lon, x, y, date_format, decimal: As in `read_panel`, for `cells`.
        """
        arguments = dict(locals())
        from stcp_jax.posterior.prediction import FitParts, predict

        del arguments["self"]
        parts = FitParts(
            self.panel,
            self.changepoints,
            self.prior,
            self.present,
            self.draws,
            self.last_values,
            is_weighted=self.weights_ess is not None or bool(self.mode_shares),
            is_exact=self.approximation is None,
        )
        return predict(parts, **arguments)

    def to_arviz(self, draws: int = 300, *, seed: int = 0) -> Any:
        """The posterior with the data, replicates and a log likelihood that `arviz.loo` can use.

        Args:
            draws: About how many to keep in all. Each costs a run of EP.
            seed: The same seed gives the same replicates.
        """
        from stcp_jax.api.comparison import to_arviz

        return to_arviz(self, draws, seed)

    def __repr__(self) -> str:
        n_chains, n_draws = self.draws["intercept"].shape[:2]
        return f"<Fit: changepoints {self.changepoints}, {n_chains} chains of {n_draws} draws>"
