"""The data themselves: maps, sites over time, and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stcp_jax.data.covariates import built_in
from stcp_jax.data.panel import Panel
from stcp_jax.report.blocks import Block, Box, Heading, Section, grid, picture
from stcp_jax.report.figures import maps, sources, timelines
from stcp_jax.report.figures.sources import Fitted

_MOST_COVARIATES = 6


def spread_out(names: Sequence[str], count: int = 4) -> list[str]:
    """A few of `names`, evenly spaced."""
    return [names[i] for i in np.unique(np.linspace(0, len(names) - 1, count).astype(int))]


def _map_times(panel: Panel, changepoints: Sequence[int]) -> list[str]:
    """The middle of each period if there are several, and otherwise of each quarter."""
    ends = [0, *changepoints, panel.n_times]
    edges = np.array(ends) if 2 < len(ends) < 8 else np.linspace(0, panel.n_times, 5)
    with_data = np.flatnonzero(panel.levels.any(axis=1))
    nearest = np.abs(with_data[:, None] - (edges[:-1] + edges[1:] - 1) / 2).argmin(axis=0)
    return [panel.time_labels[t] for t in np.unique(with_data[nearest])]


def exploration(result: Fitted) -> Section:
    panel = result.panel
    with_data = [panel.sites[i] for i in sources.north_to_south(panel) if panel.levels[:, i].any()]
    options: dict[str, Any] = {"highlight": spread_out(with_data), "height": 3.0}
    what = "level" if panel.values is None else panel.value_name
    lines = [
        picture(f"The mean {what} over all sites.", timelines.series, result, height=3.0),
        picture("Each site's level, smoothed.", timelines.window_averages, result, **options),
    ]
    names = [
        n for n in panel.covariates.names + panel.varying.names if built_in(n, panel.times) is None
    ]
    lines += [
        picture(f"The covariate {name}, by site.", timelines.covariate, result, name, **options)
        for name in names[:_MOST_COVARIATES]
    ]
    blocks: list[Block] = [grid(lines)]
    if panel.n_sites > 1:
        times = _map_times(panel, result.changepoints)
        wide = panel.n_sites > maps.MANY_SITES
        pictures = [
            picture(
                f"Levels at {time}.", maps.level_map, result, time, wide=wide, height=3.6 + wide
            )
            for time in times
        ]
        blocks += [Heading("Maps"), Box(pictures) if wide else grid(pictures)]
    return Section("The data", blocks)
