"""Two-way fixed effects with errors clustered by site, from linearmodels."""

import numpy as np
import pandas as pd

from tests.terms.known_date.panels import LEVEL, Planted


def fixed_effects(planted: Planted) -> tuple[float, float, float]:
    """The effect on the share at `LEVEL` or above, and the ends of its 95% interval."""
    from linearmodels import PanelOLS

    panel = planted.panel
    index = pd.MultiIndex.from_product([panel.sites, range(panel.n_times)])
    high, treated = (
        pd.Series(np.ravel(values.T), index, float, name)
        for name, values in (("high", panel.levels >= LEVEL), ("after", planted.treatment.after))
    )
    model = PanelOLS(high, treated, entity_effects=True, time_effects=True)
    fit = model.fit(cov_type="clustered", cluster_entity=True, group_debias=True)
    return float(fit.params.iloc[0]), *fit.conf_int().iloc[0].tolist()
