"""Other changepoint packages at their defaults. Each gives indices, as `changepoints` does."""

from collections.abc import Callable

import changeforest
import numpy as np
import Rbeast
from skchange.detectors import MovingWindow

from benchmarks.study.peers import STANDARD_PENALTY, Search, every_site, site_mean
from stcp_jax.data.panel import Panel

# A panel, and the length of its season if it is known to have one.
Package = Callable[[Panel, float | None], list[int]]


def _trend_changes(panel: Panel, period: float | None) -> tuple[list[dict[str, float]], int]:
    """Rbeast's changes of trend, likeliest first, and the posterior median of their number."""
    season = {"season": "none"} if period is None else {"season": "harmonic", "period": period}
    silent = dict.fromkeys(("print_param", "print_progress", "print_warning"), False)
    trend = Rbeast.beast(site_mean(panel)[:, 0], mcmc_seed=1, quiet=True, **season, **silent).trend
    # It names the first time point after each, from 1.
    pairs = zip(np.atleast_1d(trend.cp).tolist(), np.atleast_1d(trend.cpPr).tolist(), strict=True)
    changes = [{"index": round(t) - 1, "probability": p} for t, p in pairs if np.isfinite(t)]
    # Now and then it gives NaN for that median, whatever the seed.
    return changes, round(np.nan_to_num(trend.ncp_median.item()))


def rbeast_probabilities(panel: Panel, period: float | None) -> list[dict[str, float]]:
    return _trend_changes(panel, period)[0]


def _rbeast(panel: Panel, period: float | None) -> list[int]:
    """The likeliest changes of trend, as many as the posterior median: those that it plots."""
    changes, count = _trend_changes(panel, period)
    return sorted(change["index"] for change in changes[:count])


def _changeforest(panel: Panel, period: float | None) -> list[int]:
    return list(changeforest.changeforest(every_site(panel)).split_points())


def _skchange(panel: Panel, period: float | None) -> list[int]:
    """The detector that its README begins with."""
    return MovingWindow().fit_predict(every_site(panel)).tolist()


def _pelt(panel: Panel, period: float | None) -> list[int]:
    """`ruptures` has no default penalty, so this takes Schwarz's."""
    return Search(panel, "PELT", min_segment=2).changepoints(STANDARD_PENALTY)


PACKAGES: dict[str, Package] = {
    "Rbeast": _rbeast,
    "changeforest": _changeforest,
    "skchange": _skchange,
    "PELT": _pelt,
}
