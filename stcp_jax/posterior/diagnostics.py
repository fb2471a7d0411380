"""Rank-normalised R-hat and bulk effective sample size (Vehtari et al., 2021).

BlackJAX has both, but compiles them anew for each number of draws, and a growing run has many.
Arrays are (chain, draw, parameter). A parameter that is constant or not finite gets NaN.
"""

import numpy as np
import pandas as pd
from scipy import fft, special

from stcp_jax.data.panel import Panel
from stcp_jax.model.parameters import DIMENSIONS, Arrays, axis_labels, scalars

_BLOCK = 256  # parameters summarised at once, which bounds the memory for thousands of sites


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    pooled = draws.reshape(-1, draws.shape[-1]).T
    ranks = np.empty(pooled.shape)
    for row, values in zip(ranks, pooled, strict=True):
        _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
        row[:] = (np.cumsum(counts) - (counts - 1) / 2)[inverse]
    scores = special.ndtri((ranks.T - 0.375) / (pooled.shape[1] + 0.25))
    return np.where(np.isfinite(pooled).all(axis=1), scores, np.nan).reshape(draws.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance within chains, and the estimate of the posterior's that pools them."""
    length = chains.shape[1]
    within = chains.var(axis=1, ddof=1).mean(axis=0)
    within = np.where(np.ptp(chains, axis=1).any(axis=0), within, np.nan)
    return within, within * (length - 1) / length + chains.mean(axis=1).var(axis=0, ddof=1)


def rhat(draws: np.ndarray) -> np.ndarray:
    """The larger of split R-hat on the ranks and on the ranks of distances from the median."""
    halves = _split(draws)
    with np.errstate(invalid="ignore"):
        folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    (bulk_within, bulk), (tail_within, tail) = (
        _variances(_normal_scores(chains)) for chains in (halves, folded)
    )
    return np.sqrt(np.maximum(bulk / bulk_within, tail / tail_within))


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of the ranks, by Geyer's initial monotone sequence."""
    chains = _normal_scores(_split(draws))
    n_chains, length, _ = chains.shape
    size = fft.next_fast_len(2 * length)
    spectrum = fft.rfft(chains - chains.mean(axis=1, keepdims=True), size, axis=1)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), size, axis=0)[:length] / length
    within, pooled = _variances(chains)
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1

    n_pairs = (length - 1) // 2
    even = correlation[: 2 * n_pairs : 2]
    pairs = even + correlation[1 : 2 * n_pairs : 2]
    kept = np.logical_and.accumulate(pairs > 0)
    kept[-1] = False
    # Adding the next even lag steadies the estimate for chains that alternate.
    rest = np.where(pairs >= 0, even, np.maximum(even, 0))
    time = 2 * (np.minimum.accumulate(pairs) * kept).sum(axis=0) - 1
    time += np.take_along_axis(rest, kept.sum(axis=0, keepdims=True), axis=0)[0]
    total = n_chains * length
    return total / np.maximum(time, 1 / np.log10(total))


def summarise(draws: Arrays, present: Arrays, panel: Panel) -> pd.DataFrame:
    """One row for each scalar in `draws` that is in the model."""
    labels = axis_labels(panel, len(present["intercept"]))
    variables = [name for name in DIMENSIONS if name in draws]
    names = [scalar for name in variables for scalar in scalars(name, present[name], labels)]
    columns = np.concatenate([draws[name][:, :, present[name]] for name in variables], axis=-1)
    blocks = []
    for first in range(0, len(names), _BLOCK):
        block = columns[..., first : first + _BLOCK].astype(float)
        lower, upper = np.quantile(block, [0.025, 0.975], axis=(0, 1))
        mean, sd = block.mean(axis=(0, 1)), block.std(axis=(0, 1), ddof=1)
        blocks.append(np.column_stack([mean, sd, lower, upper, ess_bulk(block), rhat(block)]))
    table = pd.DataFrame(
        np.concatenate(blocks), columns=["mean", "sd", "lower", "upper", "ess_bulk", "rhat"]
    )
    table.insert(0, "name", [scalar.name for scalar in names])
    table.insert(1, "segment", pd.array([scalar.segment for scalar in names], dtype="Int64"))
    return table
