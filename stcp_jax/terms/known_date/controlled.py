"""An effect on treated sites, against control sites.

    f = common path + site effects + x'β + centred fields + the groups' drift + d

The effect d is a ramp from each site's date, plus each site's own step, plus a random walk in the
time since the date. The treated sites may also drift from the controls with no effect at all. How
wide the ramp is, and how large each part, is averaged over.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import chdtrc, softmax

from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.data.treatment import Treatment
from stcp_jax.ep.factors import LEAST_PRECISION, Factors
from stcp_jax.model.priors import Prior
from stcp_jax.terms.fields import Fields
from stcp_jax.terms.known_date.cells import CellDraws, field_deviations
from stcp_jax.terms.known_date.ramps import SIZE, ramps
from stcp_jax.terms.known_date.regression import Grid, GridRegression

# Prior sds in bin widths, with their chances. A walk's is that of where it ends.
_BY_SITE = {0.0: 0.4, 0.25: 0.35, 0.7: 0.25}
_BY_LAG = {0.0: 0.8, 0.3: 0.12, 1.0: 0.08}
_DRIFT = {0.0: 0.85, 0.4: 0.1, 1.0: 0.05}
_VAGUE = 2.0
_WALK_TERMS = 8
_PLACEBO_DRAWS = 400
# The sizes of the columns, and ψ given them, are fitted in turn until the former move this little.
_MOST_ROUNDS, _SETTLED = 5, 0.2
_FIRST_WIDTH, _LEAST_SITE_SD = 1.5, 0.1
_COLUMN_BLOCK = 16  # designs of about one size share a compilation


def _walk(position: np.ndarray) -> np.ndarray:
    """(time, term, site): the leading terms of Brownian motion on [0, 1] (Karhunen and Loève)."""
    frequencies = np.pi * (np.arange(_WALK_TERMS)[:, None] + 0.5)
    return np.sqrt(2) * np.sin(frequencies * position[:, None]) / frequencies


def _by_site(values: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """(time, column, site): a column for each of the `sites`, with its own `values`."""
    return values[:, None] * np.eye(len(sites))[sites]


@dataclass(frozen=True, eq=False)
class _Design:
    """Columns are (time, column, site)."""

    panel: Panel
    treatment: Treatment

    @cached_property
    def _parts(self) -> tuple[np.ndarray, Grid]:
        panel, treatment = self.panel, self.treatment
        lags = np.where(treatment.after, treatment.elapsed(panel.times) + 1, 0)
        longest = lags[panel.levels > 0].max()
        shapes, chances = ramps(lags, longest)
        one_ramp = Grid(SIZE * np.eye(len(chances)), np.log(chances))
        through = np.outer((panel.times - panel.times[0]) / np.ptp(panel.times), treatment.treated)
        columns = [
            shapes.swapaxes(0, 1),
            _by_site(1.0 * treatment.after, treatment.treated),
            _walk(np.minimum(lags / longest, 1)),
            _walk(through),
        ]
        grid = one_ramp.beside(Grid.shared(treatment.treated.sum(), _BY_SITE))
        grid = grid.beside(Grid.shared(_WALK_TERMS, _BY_LAG))
        return np.concatenate(columns, axis=1), grid.beside(Grid.shared(_WALK_TERMS, _DRIFT))

    @property
    def columns(self) -> np.ndarray:
        """The effect's, and then the drift's."""
        return self._parts[0]

    @property
    def grid(self) -> Grid:
        return self._parts[1]

    @property
    def no_effect(self) -> Grid:
        absent = Grid.fixed(np.zeros(self.columns.shape[1] - _WALK_TERMS))
        return absent.beside(Grid.shared(_WALK_TERMS, _DRIFT))

    def nuisance(self, site_sd: float, width: float) -> np.ndarray:
        """The site effects, and then the means of the treatment by site and by time.

        With those, it does not matter which sites were treated or when (Mundlak, 1978).
        """
        after = 1.0 * self.treatment.after
        means = np.broadcast_arrays(after.mean(axis=0), after.mean(axis=1, keepdims=True), after)
        vague = np.stack([means[0] > 0, means[0], means[1] / means[1].max()], axis=1)
        sites = _by_site(np.ones(after.shape), np.ones(self.panel.n_sites, bool))
        return np.concatenate([site_sd * sites, _VAGUE * width * vague], axis=1)


def _with_columns(panel: Panel, prior: Prior, columns: np.ndarray) -> tuple[Panel, Prior]:
    """With further covariates, whose coefficients have a prior sd of 1."""
    kappa, old = prior.coefficient_variance(panel), panel.covariates
    padded = np.pad(columns, ((0, 0), (0, -columns.shape[1] % _COLUMN_BLOCK), (0, 0)))
    count = padded.shape[1]
    covariates = Covariates(
        (*old.names, *(f"({k})" for k in range(count))),
        np.concatenate([old.values, padded.swapaxes(1, 2) / np.sqrt(kappa)], axis=-1),
        np.append(old.centre, np.zeros(count)),
        np.append(old.scale, np.ones(count)),
    )
    return replace(panel, covariates=covariates), replace(prior, kappa=kappa)


@dataclass(frozen=True, eq=False)
class Controlled:
    """The fields, fitted beside the site effects and the effect itself."""

    design: _Design
    fields: Fields
    site_sd: float

    @classmethod
    def fit(cls, panel: Panel, prior: Prior, treatment: Treatment) -> Self:
        design, seen = _Design(panel, treatment), panel.levels > 0
        by_site = panel.levels.sum(axis=0)[seen.any(axis=0)] / seen.sum(axis=0)[seen.any(axis=0)]
        site_sd, width = _FIRST_WIDTH * max(by_site.std(), 0.3), _FIRST_WIDTH
        weights, fields = softmax(design.grid.log_prior), None
        for _ in range(_MOST_ROUNDS):
            typical = width * np.sqrt(weights @ design.grid.sds**2)[:, None] * design.columns
            columns = np.concatenate([design.nuisance(site_sd, width), typical], axis=1)
            extended, fixed_prior = _with_columns(panel, prior, columns)
            if fields is None:
                fields = Fields.unfitted(extended, fixed_prior).fitted()
            else:
                fields = replace(fields, panel=extended).at_best([fields.mode.start()])
            model, old = cls(design, fields, site_sd), np.array([site_sd, width])
            (weights, site_sd), width = model._refitted_sizes(), fields.bin_width
            if np.abs(np.log([site_sd, width] / old)).max() < _SETTLED:
                break
        return model

    def _regression(self, columns: np.ndarray) -> GridRegression:
        """For coefficients in bin widths."""
        fields, width = self.fields, self.fields.bin_width
        own = fields.regressors[:, : 1 + len(self.design.panel.covariates.names)]
        nuisance = [self.design.nuisance(self.site_sd, width), np.sqrt(fields.data.kappa) * own]
        return GridRegression(
            fields.gains, fields.observations, np.concatenate(nuisance, axis=1), width * columns
        )

    @cached_property
    def _main(self) -> GridRegression:
        return self._regression(self.design.columns)

    def _refitted_sizes(self) -> tuple[np.ndarray, float]:
        """The grid's posterior, and a step towards the likeliest sd of sites (MacKay, 1992)."""
        grid, regression = self.design.grid, self._main
        weights = softmax(regression.log_posterior(grid))
        coefficients = regression.moments(np.sqrt(weights @ grid.sds**2) + 1e-6)[0]
        n = self.design.panel.n_sites
        mean, variance = (x[:n] for x in regression.nuisance_moments(coefficients))
        factor = np.sqrt(mean @ mean / max(n - variance.sum(), 1e-9))
        return weights, max(factor * self.site_sd, _LEAST_SITE_SD * self.fields.bin_width)

    def _cell_draws(
        self,
        regression: GridRegression,
        coefficients: np.ndarray,
        columns: np.ndarray,
        cells: np.ndarray,
        rng: np.random.Generator,
    ) -> CellDraws:
        """The term is the first of the `coefficients`, one for each of the `columns`."""
        added = coefficients[:, : columns.shape[1]] @ columns.swapaxes(0, 1)[:, cells]
        mean = regression.latent_means(coefficients, cells, rng)
        deviations = field_deviations(self.fields, rng, with_common=True)
        return CellDraws.of(self.fields, cells, mean, deviations, added)

    def estimate(self, count: int, rng: np.random.Generator) -> CellDraws:
        design, regression = self.design, self._main
        cells = design.treatment.after & (design.panel.levels > 0)
        coefficients = regression.draw(design.grid, count, rng)
        own = design.columns[:, :-_WALK_TERMS]
        return self._cell_draws(regression, coefficients, own, cells, rng)

    def log_bf(self) -> float:
        """Of an effect against none, with the groups free to drift apart under both."""
        design, regression = self.design, self._main
        return regression.log_evidence(design.grid) - regression.log_evidence(design.no_effect)

    def placebo(self, earlier: int, rng: np.random.Generator) -> CellDraws:
        """With every date so many time points `earlier`, and no report after a real one."""
        panel, treatment, mode = self.design.panel, self.design.treatment, self.fields.mode
        hidden = np.zeros(mode.factors.precision.shape, bool)
        hidden[: panel.n_times] = treatment.after
        precision = np.where(hidden, LEAST_PRECISION, mode.factors.precision)
        factors = Factors(precision, precision * mode.factors.observations)  # type: ignore[arg-type]
        untreated = replace(panel, levels=np.where(treatment.after, 0, panel.levels))
        model = replace(
            self,
            design=_Design(untreated, treatment.earlier(earlier)),
            fields=replace(self.fields, mode=mode._replace(factors=factors)),
        )
        return model.estimate(_PLACEBO_DRAWS, rng)

    def event_study(
        self, bins: np.ndarray, count: int, rng: np.random.Generator
    ) -> tuple[CellDraws, float]:
        """Each bin of treated cells against bin −1, and the p-value of no difference before that.

        `bins` is (time, site). The p-value is twice the lesser of two Wald tests: that every lead
        is 0, and that the leads have no slope.
        """
        treatment = self.design.treatment
        cells = treatment.treated & (self.design.panel.levels > 0)
        labels = np.setdiff1d(bins[cells], [-1])
        by_bin = 1.0 * ((bins[:, None] == labels[:, None]) & treatment.treated)
        columns = np.concatenate([by_bin, _by_site(treatment.after, treatment.treated)], axis=1)
        # The sites' own steps sum to 0, so that each lag is their mean.
        own = columns[:, len(labels) :]
        own -= own.mean(axis=1, keepdims=True)
        sds = np.append(np.full(len(labels), 2 * _VAGUE), np.full(own.shape[1], 0.25))
        regression, leads = self._regression(columns), np.flatnonzero(labels < 0)
        coefficients = regression.draw(Grid.fixed(sds), count, rng)
        draws = self._cell_draws(regression, coefficients, columns, cells, rng)
        if not len(leads):
            return draws, np.nan
        mean, covariance = regression.moments(sds)
        pulls = np.linalg.solve(
            covariance[np.ix_(leads, leads)], np.c_[mean[leads], labels[leads] + 1]
        )
        slope = (mean[leads] @ pulls[:, 1]) ** 2 / ((labels[leads] + 1) @ pulls[:, 1])
        p_values = chdtrc(len(leads), mean[leads] @ pulls[:, 0]), chdtrc(1, slope)
        return draws, float(min(2 * min(p_values), 1))
