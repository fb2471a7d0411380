"""Growing panels, and a statistic with no model in it, for the tests of the watch."""

import numpy as np
import pandas as pd

from stcp_jax.data.panel import Panel
from stcp_jax.data.vintages import as_known
from stcp_jax.evidence.result import Evidence, log_bayes_factor

SITES = ("a", "b", "c", "d")


def frame_of(means):
    """Weekly levels at four sites, two of which lie one level above these."""
    weeks = pd.date_range("2021-01-04", periods=len(means), freq="7D").strftime("%Y-%m-%d")
    rows = [
        (site, week, 40.0 + s, -75.0, mean + (s + t) % 2, np.sin(s + t * t))
        for t, (week, mean) in enumerate(zip(weeks, means, strict=True))
        for s, site in enumerate(SITES)
    ]
    return pd.DataFrame(rows, columns=["site", "time", "lat", "lon", "level", "x"])


def panel_of(means, **options):
    return Panel.from_frame(frame_of(means), **options)


class MeanShift:
    """A step in the mean level under Gaussian noise. `spans` lists the steps taken."""

    spans = []  # noqa: RUF012

    def __init__(self, panel, patience=None, seed=None):
        self.panel = panel

    def quick(self, span, restarted, carried):
        self.spans.append(span)
        # As with the real one, the estimate depends a little on where its search starts.
        steps = 1 + (carried["steps"] if carried else 0)
        return self.full(span, restarted).log_posterior[1:-1] + 1e-6 * steps, {"steps": steps}

    def full(self, span, restarted):
        levels = as_known(self.panel, span[1]).span(*span).levels
        means = levels.sum(axis=1) / np.maximum((levels > 0).sum(axis=1), 1)
        n = len(means)
        scores = [
            10 * t * (n - t) / n * (means[:t].mean() - means[t:].mean()) ** 2 - 3
            for t in range(1, n)
        ]
        curve = np.array([0.0, *scores, 0.0])
        return Evidence(curve, None, curve, log_bayes_factor(curve), 0.0, {"level": 0.0})

    def moved(self, span, index):
        return SITES[:2]
