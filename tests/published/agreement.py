"""How far apart two samplers' posterior means and sds are, in Monte Carlo standard errors."""

import numpy as np

from stcp_jax.sampler.interface import CHUNK

# Long batches, so that even the published sweep's slowest parameter forgets itself within one.
_BATCHES_A_CHAIN = 10


def kept_draws(chains, count):
    for _ in range(chains.warm_up_chunks):
        chains.advance(warm_up=True)
    chunks = [chains.advance() for _ in range(count // CHUNK)]
    return {name: np.concatenate([chunk[name] for chunk in chunks], axis=1) for name in chunks[0]}


def _mean_and_error(series):
    batches = series.reshape(len(series) * _BATCHES_A_CHAIN, -1, series.shape[-1]).mean(axis=1)
    return batches.mean(axis=0), batches.std(axis=0, ddof=1) / np.sqrt(len(batches))


def _moments(draws):
    variance, error = _mean_and_error((draws - draws.mean(axis=(0, 1))) ** 2)
    return {"mean": _mean_and_error(draws), "sd": (variance**0.5, error / (2 * variance**0.5))}


def discrepancies(first, second, present):
    """A z score for the mean and the sd of every parameter that is `present`."""
    scores = {}
    for name, mask in present.items():
        if mask.any():
            one, other = (_moments(draws[name][:, :, mask]) for draws in (first, second))
            for moment in one:
                (a, a_error), (b, b_error) = one[moment], other[moment]
                for i, z in enumerate((a - b) / np.hypot(a_error, b_error)):
                    scores[f"{moment} of {name}[{i}]"] = z
    return scores
