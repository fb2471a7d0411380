"""The exponential covariance, in space and in time, for NumPy's arrays and for JAX's.

    Cov(f[t, s], f[t', s']) = σ² · R[s, s'] · exp(−φt · |t − t'|)
    R[s, s'] = (1 − ε) · exp(−φs · distance) + ε · [s = s']

The nugget ε lets sites share a location, and leaves the variance at σ². Importing this does not
import JAX.
"""

from typing import Any

import numpy as np


def _namespace(array: Any) -> Any:
    return array.__array_namespace__() if hasattr(array, "__array_namespace__") else np


def nugget(dtype: Any) -> float:
    """ε: enough for R to be factorised in this precision."""
    return 1e-8 if dtype == np.float64 else 2e-5


def exponential(lags: Any, decay: Any) -> Any:
    """The correlation at these distances or times apart, before any nugget."""
    rates = decay * lags
    return _namespace(rates).exp(-rates)


def cross_correlation(distances: Any, decay: Any) -> Any:
    """R between two sets that have no site in common."""
    return (1 - nugget(distances.dtype)) * exponential(distances, decay)


def site_correlation(distances: Any, decay: Any) -> Any:
    """R, from (..., site, site) distances."""
    shared = cross_correlation(distances, decay)
    own = _namespace(shared).eye(distances.shape[-1], dtype=distances.dtype)
    return shared + nugget(distances.dtype) * own


def ar_step(rates: Any) -> tuple[Any, Any]:
    """c and 1 − c², where f[t] = c · f[t−1] + N(0, (1 − c²) · σ²R) and `rates` is φt × the gap.

    These are the AR(1) coefficient and the innovation's share of the variance.
    """
    xp = _namespace(rates)
    return xp.exp(-rates), -xp.expm1(-2 * rates)


def ar_spectrum(decay: Any, cosines: Any) -> Any:
    """The spectral density in time at unit variance, given the cosine of each frequency."""
    c, share = ar_step(decay)
    return share / (1 - 2 * c * cosines + c**2)
