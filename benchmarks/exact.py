"""Exact L(t) of a tiny panel by dense integration, beside the values that the tests hold.

    python -m benchmarks.exact tests/evidence/checks/tiny_gaps.json [--draws 60000] [--out FILE]

The JSON file names the model, and the panel is the CSV file beside it. `--out` writes a new file
of the same form. Of the package this uses only the reader and the prior's settings.

Given the hyperparameters ψ and the date t, the latent values of all cells are one Gaussian vector
π ~ N(0, Σ), and the levels say that it lies in a box. So

    L(t) = log ∫ P(lower(ψ) < π ≤ upper(ψ) | ψ, t) p(ψ) dψ.

The GHK simulator (Hajivassiliou, McFadden and Ruud, 1996) estimates the probability without bias,
and importance sampling takes the integral. The weights have a heavy tail, so with few draws a
value can lie further off than its standard error says.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri, softmax
from scipy.stats import multivariate_normal

from stcp_jax import LogNormal, Panel, Prior, Uniform, read_panel

_PATHS = 16  # of GHK, for each draw of ψ
_CHUNK = 250  # covariance matrices that are held at once
_PILOTS = 2
_FROM_PRIOR = 0.2  # this share of the draws bounds the weights (Hesterberg, 1995)


def log_box_probability(
    covariance: np.ndarray, lower: np.ndarray, upper: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """GHK, for a stack of (cell, cell) covariances and of (cell,) bounds.

    With π = C·e and C lower triangular, each e is drawn in turn from the interval that keeps its
    cell in the box. A path's weight is the product of those intervals' probabilities.
    """
    factor, (count, n_cells) = np.linalg.cholesky(covariance), lower.shape
    normals, log_weights = np.zeros((count, n_cells, _PATHS)), np.zeros((count, _PATHS))
    for i in range(n_cells):
        mean, sd = (factor[:, i, None, :i] @ normals[:, :i])[:, 0], factor[:, i, i, None]
        a, b = (lower[:, i, None] - mean) / sd, (upper[:, i, None] - mean) / sd
        # Mirrored into the left tail, where Φ keeps its digits.
        sign = np.where(a > -b, -1.0, 1.0)
        below = ndtr(np.minimum(sign * a, sign * b))
        mass = np.maximum(ndtr(np.maximum(sign * a, sign * b)) - below, 1e-300)
        normals[:, i] = sign * ndtri(below + mass * rng.uniform(1e-12, 1, mass.shape))
        log_weights += np.log(mass)
    return logsumexp(log_weights, axis=1) - np.log(_PATHS)


class DenseModel:
    """A change of everything after `t0` time points, with ψ as standard normal scores z."""

    def __init__(self, panel: Panel, prior: Prior, t0: int) -> None:
        if panel.varying.names:
            raise ValueError("Varying slopes are not integrated here.")
        times, sites = np.nonzero(panel.levels)
        self._prior, self._levels, self._n_gaps = (
            prior,
            panel.levels[times, sites],
            panel.n_levels - 2,
        )
        distances = panel.distances()
        self._usual_decay = 1 / np.median(distances[distances > 0])
        self._distances = distances[np.ix_(sites, sites)]
        self._lags = np.abs(np.subtract.outer(panel.times[times], panel.times[times]))

        after = times >= t0
        design = np.column_stack([np.ones(len(times)), panel.covariates.values[times, sites]])
        regression = design @ design.T * np.equal.outer(after, after)
        self._constant = prior.coefficient_variance(panel) * regression + np.eye(len(times))
        # The cells of U, of V before the change, and of V after it, which lie in time order.
        cut = int(np.sum(~after))
        fields = [(0, len(times)), (0, cut * prior.first_segment_field), (cut, len(times))]
        self._fields = [slice(start, end) for start, end in fields if end > start]
        self.size = 3 * len(self._fields) + self._n_gaps

    def _quantile(self, prior: LogNormal | Uniform | float, z: np.ndarray) -> np.ndarray:
        if isinstance(prior, LogNormal):
            return (prior.median or self._usual_decay) * np.exp(prior.sd * z)
        return prior.upper * ndtr(z) if isinstance(prior, Uniform) else np.full(z.shape, prior)

    def log_likelihood(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each row of `z`, the log of an unbiased estimate of p(y | ψ, t)."""
        prior, covariance = self._prior, np.tile(self._constant, (len(z), 1, 1))
        for k, cells in enumerate(self._fields):
            scale, space, time = (
                self._quantile(setting, z[:, 3 * k + j, None, None])
                for j, setting in enumerate([prior.scale, prior.space_decay, prior.time_decay])
            )
            apart = space * self._distances[cells, cells] + time * self._lags[cells, cells]
            covariance[:, cells, cells] += scale**2 * np.exp(-apart)
        gaps = self._quantile(prior.gap, z[:, self.size - self._n_gaps :])
        cutpoints = np.pad(gaps.cumsum(axis=1), ((0, 0), (1, 0)))
        edges = np.pad(cutpoints, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        lower, upper = edges[:, self._levels - 1], edges[:, self._levels]
        return log_box_probability(covariance, lower, upper, rng)


def log_evidence(model: DenseModel, draws: int, rng: np.random.Generator) -> tuple[float, float]:
    """L(t) and its standard error. Pilot runs fit the proposal, and their draws do not count."""
    prior = proposal = multivariate_normal(np.zeros(model.size))
    for count in [draws // 4] * _PILOTS + [draws]:
        from_prior = rng.random((count, 1)) < _FROM_PRIOR
        z = np.where(from_prior, prior.rvs(count, rng), proposal.rvs(count, rng))
        chunks = np.array_split(z, 1 + count // _CHUNK)
        log_weights = np.concatenate([model.log_likelihood(chunk, rng) for chunk in chunks])
        ratio = np.exp(proposal.logpdf(z) - prior.logpdf(z))
        log_weights -= np.log(_FROM_PRIOR + (1 - _FROM_PRIOR) * ratio)
        # Tempered, so that a few heavy draws leave the proposal too wide and not too narrow.
        shares = softmax(log_weights / 2)
        proposal = multivariate_normal(shares @ z, np.cov(z.T, aweights=shares))
    error = softmax(log_weights).std(ddof=1) * np.sqrt(draws)
    return float(logsumexp(log_weights) - np.log(draws)), float(error)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("check", type=Path)
    parser.add_argument("--draws", type=int, default=60_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--out", type=Path)
    options = parser.parse_args()
    if options.out and options.out.exists():
        parser.error(f"{options.out} exists, and exact values are never overwritten.")

    check = json.loads(options.check.read_text())
    covariates = ["x"] if check["covariate_x"] else []
    panel = read_panel(options.check.with_suffix(".csv"), covariates=covariates)
    prior, rng = Prior.preset(check["model"]), np.random.default_rng(options.seed)
    found = [
        log_evidence(DenseModel(panel, prior, t0), options.draws, rng)
        for t0 in range(panel.n_times + 1)
    ]
    values, errors = np.round(found, 3).T.tolist()
    if options.out:
        new = check | {"log_evidence": values, "standard_error": errors}
        options.out.write_text(json.dumps(new) + "\n")

    print("| t | L(t) | Stored | Difference, in standard errors |\n|---|---|---|---|")
    stored = zip(check.get("log_evidence", ()), check.get("standard_error", ()), strict=True)
    for t0, (old, old_error) in enumerate(stored):
        new, error = found[t0]
        score = (new - old) / np.hypot(error, old_error)
        print(f"| {t0} | {new:.2f} ± {error:.2f} | {old:.2f} ± {old_error:.2f} | {score:+.1f} |")


if __name__ == "__main__":
    main()
