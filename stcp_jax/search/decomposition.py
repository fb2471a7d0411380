"""From the events of a panel to what `find` says of them: sizes, places and effects."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtr

from stcp_jax.data.panel import SITE_EFFECT
from stcp_jax.posterior.effects import INTERVAL, Effect, effects_between
from stcp_jax.posterior.fit_effects import usual_steps
from stcp_jax.posterior.slopes import Slope, slope_from_draws
from stcp_jax.results.decomposition import NAMED, FoundChange, Season, SiteEffects, Spike, Trend
from stcp_jax.results.detection import Direction
from stcp_jax.terms.background import Background
from stcp_jax.terms.events import COMMON, Edges, Event
from stcp_jax.terms.moves import PanelEvents
from stcp_jax.terms.posterior import Agreement
from stcp_jax.terms.sites import Move, SiteMoves

# A site that stays at an outer level may move on the hidden scale. It is named only if it shows.
_LEAST_LEVELS = 0.05
_MOST_CELLS = 400  # that stand for all in an effect


class Teller:
    """`order` gives, for each site of `events`, its position in the user's panel."""

    def __init__(self, events: PanelEvents, background: Background, order: np.ndarray) -> None:
        self.events, self.panel, self.posterior = events, events.panel, events.posterior
        self._background, self._order, self._fields = background, order, events.posterior.fields
        self._width, self._cutpoints = self._fields.bin_width, self._fields.cutpoints
        self._mean, variance = self.posterior.latent
        self._scale, self._seen = np.sqrt(1 + variance), self._fields.panel.levels > 0
        path = self.posterior.parts.path
        self._path_doubt = self._width * (path - path.mean(axis=0))

    def tell(self, by_site: Sequence[SiteMoves | None]) -> dict[str, Any]:
        """The fields of a `Decomposition` that inference gives."""
        events = self.events
        changes = list(map(self._change, events.changes, events.moves, by_site))
        by_date = [e.probability * e.dates(self.panel.n_times) for e in events.all_changes]
        noise = self._width * self.posterior.parts.noise.mean(axis=0)
        levels = 1 + self._shares(self._mean - noise[:, None], self._scale).sum(axis=-1)
        return {
            "findings": tuple(change for change in changes if change.probability > 0.5),
            "possible": tuple(change for change in changes if change.probability <= 0.5),
            "spikes": tuple(self._spike(e) for e in events.spikes if e.probability > 0.5),
            "seasons": tuple(self._seasons()),
            "trend": self._trend(),
            "slopes": tuple(self._slopes()),
            "components": self._components(),
            "fitted": np.ma.masked_array(levels, ~self._seen).mean(axis=1).filled(np.nan),
            "change_probability": np.minimum(sum(by_date, np.zeros(self.panel.n_times + 1)), 1),
            "n_draws": self.posterior.n_draws,
            "converged": all(Agreement.of(e.present).is_close for e in events.changes),
        }

    def _names(self, mask: np.ndarray) -> tuple[str, ...]:
        sites = np.flatnonzero(mask)
        return tuple(self.panel.sites[i] for i in sites[np.argsort(self._order[sites])])

    def _change(self, event: Event, move: Move, sites: SiteMoves | None) -> FoundChange:
        events, panel, index = self.events, self.panel, event.index
        kind, covariate = events.kind(event), events.covariate(event)
        moved, shifts, sign = np.zeros(panel.n_sites, bool), SiteEffects(), np.sign(move.size)
        concerned = move.inside
        if sites is not None:
            shows = (np.abs(sites.levels) >= _LEAST_LEVELS) & self._could_show(event)
            probability = sites.probability * shows
            moved = probability >= NAMED
            back = np.argsort(self._order)
            own = (x[back] for x in (sites.levels, sites.error, probability))
            shifts = SiteEffects(np.arange(panel.n_sites), *own)
            if kind != "common" and (along := moved & (sign * sites.levels > 0)).any():
                concerned = along if kind == "regional" else concerned
        if sites is not None and move.wants_shares:
            weights = (
                concerned
                * (panel.levels[move.cells] > 0).sum(axis=0)
                * sites.shares.any(axis=(1, 2, 3))
            )
            effects = (
                effects_between(*np.average(sites.shares, 0, weights)) if weights.any() else ()
            )
        else:
            effects = self._effects(event, move)
        first, _, last = np.clip(event.timing, 0, panel.n_times - 1).astype(int)
        begun = (start.index for start, end in events.partners.items() if end is event)
        return FoundChange(
            index=index,
            last_before=panel.time_labels[index - 1],
            first_after=panel.time_labels[index],
            steps_taken=max(1, round(np.median(panel.times[last] - panel.times[first]))),
            probability=event.probability,
            probability_error=Agreement.of(event.present).error,
            direction="mixed" if kind == "pattern" else _direction(sign),
            kind=kind,  # type: ignore[arg-type]
            kinds=events.kinds(event),
            posterior=event.dates(panel.n_times),
            effects=effects,
            until=events.until(event),
            region=self._names(move.inside | moved) if kind == "regional" else None,
            sites=self._names(moved),
            shifts=shifts,
            covariate=None
            if covariate is None
            else (panel.covariates.names + panel.varying.names)[covariate],
            ends_episode=next(begun, None),
        )

    def _could_show(self, event: Event) -> np.ndarray:
        """(site,): whether it reports on both sides, and not always at one level."""
        levels = self.panel.levels[: self.events.until(event)]
        lowest = np.where(levels > 0, levels, np.inf).min(axis=0)
        before, after = (side.any(axis=0) for side in np.split(levels, [event.index]))
        return before & after & (levels.max(axis=0) > lowest)

    def _spike(self, event: Event) -> Spike:
        edges = self.events.own_edges(event)
        forms, counts = np.unique(
            np.column_stack([edges.first, edges.last]), axis=0, return_counts=True
        )
        first, last = forms[counts.argmax()].tolist()
        is_regional = self.events.kind(event) == "regional"
        return Spike(
            index=first + 1,
            first=self.panel.time_labels[first + 1],
            steps_taken=last - first,
            probability=event.probability,
            direction=_direction(edges.size.sum()),
            region=self._names(self.events.region(event)) if is_regional else None,
        )

    def _shares(self, latent: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """(..., level − 1): the chance of each level above the lowest, or a higher one."""
        return ndtr((latent[..., None] - self._cutpoints) / scale[..., None])

    def _cells(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Reports at these time points: all, or some at even ranks of their latent mean."""
        time, site = np.nonzero(self._seen & times[:, None])
        ranks = (np.arange(min(len(time), _MOST_CELLS)) + 0.5) * max(1, len(time) / _MOST_CELLS)
        chosen = np.argsort(self._mean[time, site])[ranks.astype(int)]
        return time[chosen], site[chosen]

    def _between(self, cells: tuple, draws: np.ndarray, high: Any, low: Any) -> tuple[Effect, ...]:
        """The effect of adding (draw, cell) `high` to the latent mean, against adding `low`."""
        if not len(cells[0]) or not len(draws):
            return ()
        latent = self._mean[cells] + self._path_doubt[np.ix_(draws, cells[0])]
        shares = (self._shares(latent + x, self._scale[cells]).mean(axis=1) for x in (high, low))
        return effects_between(*shares)

    def _among_kept(self, edges: Edges) -> tuple[Edges, np.ndarray]:
        """The edges of the draws whose path was kept, and their places among those."""
        edges = edges.where(np.isin(edges.draw, self.posterior.kept))
        return edges, np.searchsorted(self.posterior.kept, edges.draw)

    def _effects(self, event: Event, move: Move) -> tuple[Effect, ...]:
        """Of its terms in the chains' draws, which carry the doubt about its date and width."""
        events, n_sources = self.events, len(self.posterior.regions)
        edges, rows = self._among_kept(event.edges.where(event.edges.source < n_sources))
        time, site = cells = self._cells(move.cells)
        patterns = np.zeros((n_sources + 2, len(time)))
        patterns[COMMON] = 1.0
        for source, covariate in enumerate(self.posterior.covariates):
            inside = events.regions[source, events.searched][site]
            patterns[source] = (
                inside if covariate is None else self._fields.covariates[time, covariate, site]
            )
        values = events.shapes.ramp(edges.first, edges.last)[:, time] * patterns[edges.source]
        draws, rows = np.unique(rows, return_inverse=True)
        added = np.zeros((len(draws), len(time)))
        np.add.at(added, rows, self._width * edges.size[:, None] * values)
        return self._between(cells, draws, 0.0, -added)

    def _components(self) -> dict[str, np.ndarray]:
        parts, edges = self.posterior.parts, self.posterior.edges
        edges, rows = self._among_kept(edges.where(edges.is_spike & (edges.source == COMMON)))
        spikes = np.zeros_like(parts.terms)
        np.add.at(spikes, rows, edges.size[:, None] * self.events.shapes.values(edges.shape))
        changes = parts.terms - spikes
        draws = {
            "path": parts.path,
            "changes": changes - changes[:, :1],
            "spikes": spikes,
            "season": parts.season,
            "trend": parts.blocks[:, 0],
            "noise": parts.noise,
        }
        return {
            name: np.vstack([x.mean(axis=0), np.quantile(x, INTERVAL, axis=0)])
            for name, x in draws.items()
        }

    def _option(self, block: int, option: int) -> tuple[float, np.ndarray]:
        """Its probability, and its (draw, time) values in the kept draws that have it."""
        chosen = self.posterior.options[:, block] == option
        return float(chosen.mean()), self.posterior.parts.blocks[chosen[self.posterior.kept], block]

    def _in_levels(self, curves: np.ndarray, high: np.ndarray, low: np.ndarray) -> np.ndarray:
        """(draw,): how far the mean level differs with a component at `high` and at `low`."""
        time, _ = cells = self._cells(np.ones(self.panel.n_times, bool))
        rest = self._mean[cells] - self._width * curves.mean(axis=0)[time]
        grid = np.linspace(curves.min(), curves.max(), 25)
        levels = (
            self._shares(rest + self._width * grid[:, None], self._scale[cells])
            .sum(axis=2)
            .mean(axis=1)
        )
        return np.interp(high, grid, levels) - np.interp(low, grid, levels)

    def _trend(self) -> Trend:
        probability, curves = self._option(0, len(self._background.blocks[0]) - 1)
        if not len(curves):
            return Trend(probability=probability, size=0.0, lower=0.0, upper=0.0)
        sizes = self._in_levels(curves, curves[:, -1], curves[:, 0])
        lower, upper = np.quantile(sizes, INTERVAL).tolist()
        return Trend(probability=probability, size=float(sizes.mean()), lower=lower, upper=upper)

    def _seasons(self) -> list[Season]:
        seasons = []
        for block, options in enumerate(self._background.blocks):
            for k, option in enumerate(options):
                if option.period is not None:
                    probability, curves = self._option(block, k)
                    size = 0.0
                    if len(curves):
                        usual = curves.mean(axis=0)
                        size = float(self._in_levels(curves, usual.max(), usual.min()))
                    seasons.append(Season(period=option.period, probability=probability, size=size))
        return sorted(seasons, key=lambda season: -season.probability)

    def _slopes(self) -> list[Slope]:
        panel, events, slopes = self.panel, self.events, []
        groups = [(g, j) for g in (panel.covariates, panel.varying) for j in range(len(g.names))]
        edges, rows = self._among_kept(self.posterior.edges)
        for k, (group, j) in enumerate(groups):
            values = self._fields.covariates[:, k]
            if group.names[j] == SITE_EFFECT or not values.any():
                continue
            own = events.covariate_of(edges) == k
            by_time = np.tile(self.posterior.slopes[:, k, None], panel.n_times)
            ramps = events.shapes.ramp(edges.first[own], edges.last[own])
            np.add.at(by_time, rows[own], self._width * edges.size[own, None] * ramps)
            cuts = [
                e.index for e in events.changes if e.probability > 0.5 and events.covariate(e) == k
            ]
            segments = np.searchsorted(cuts, np.arange(panel.n_times), side="right")
            step, yes_no = float(usual_steps(group)[j]), bool(group.is_yes_no[j])
            for segment in np.unique(segments).tolist():
                per_unit = by_time[:, segments == segment].mean(axis=1) / group.scale[j]
                cells = self._cells(segments == segment)
                # From no to yes, or from the value that each cell had to one step higher.
                low = -(group.centre[j] + group.scale[j] * values[cells]) * yes_no
                added = (per_unit[:, None] * x for x in (low + step, low))
                effects = self._between(cells, np.arange(len(per_unit)), *added)
                slopes.append(slope_from_draws(panel, group, j, segment, per_unit, effects))
        return slopes


def _direction(size: float) -> Direction:
    return "up" if size > 0 else "down"
