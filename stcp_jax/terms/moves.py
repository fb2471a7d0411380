"""The events of a whole panel: those of its own posterior, and any that its tiles add."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from stcp_jax.data.panel import Panel
from stcp_jax.terms.events import COMMON, PATTERN, POSSIBLE, Edges, Event, events
from stcp_jax.terms.posterior import TermPosterior, independent_draws
from stcp_jax.terms.shapes import Shapes
from stcp_jax.terms.sites import Move
from stcp_jax.terms.tiles import Tile, TileTerm, spread_region

# A region holds the sites that are in its event's terms this often, beside the site most often in.
_REGION_SHARE = 0.4


@dataclass(frozen=True, eq=False)
class PanelEvents:
    panel: Panel
    searched: np.ndarray  # the sites that `posterior` is of
    posterior: TermPosterior
    edges: Edges
    regions: np.ndarray  # (source, site), which is empty for a slope
    covariates: np.ndarray  # (source,), or −1 for a region

    @classmethod
    def of(
        cls,
        panel: Panel,
        searched: np.ndarray,
        posterior: TermPosterior,
        from_tiles: Sequence[tuple[Tile, TileTerm]],
        rng: np.random.Generator,
    ) -> Self:
        everywhere, shapes = np.arange(panel.n_sites), Shapes.of(panel.times)
        regions = [
            np.zeros(panel.n_sites, bool)
            if region is None
            else spread_region(panel, everywhere, searched, np.flatnonzero(region))
            for region in posterior.regions
        ]
        edges = [posterior.edges]
        for tile, term in from_tiles:
            draws = independent_draws(expit(term.log_odds), posterior.n_draws, rng)
            chosen = rng.choice(len(term.shapes), len(draws), p=term.posterior)
            source = np.full(len(draws), len(regions))
            edges.append(Edges.of(shapes, draws, term.shapes[chosen], term.sizes[chosen], source))
            regions.append(spread_region(panel, tile.sites, tile.searched, term.region))
        covariates = [-1 if k is None else k for k in posterior.covariates] + [-1] * len(from_tiles)
        return cls(
            panel,
            searched,
            posterior,
            Edges.joined(edges),
            np.array(regions, bool).reshape(-1, panel.n_sites),
            np.array(covariates, int),
        )

    @cached_property
    def shapes(self) -> Shapes:
        return Shapes.of(self.panel.times)

    @cached_property
    def all_changes(self) -> list[Event]:
        return events(self.edges.where(~self.edges.is_spike), self.posterior.n_draws, least=0.0)

    @cached_property
    def changes(self) -> list[Event]:
        """Those that are possible."""
        return [event for event in self.all_changes if event.probability > POSSIBLE]

    @cached_property
    def spikes(self) -> list[Event]:
        return events(self.edges.where(self.edges.is_spike), self.posterior.n_draws)

    def covariate_of(self, edges: Edges) -> np.ndarray:
        """For each edge, the covariate whose slope it changes, or −1."""
        return np.append(self.covariates, [-1, -1])[edges.source]

    def kinds(self, event: Event) -> dict[str, float]:
        source, on_slope = event.edges.source, self.covariate_of(event.edges) >= 0
        return {
            "common": event.share(source == COMMON),
            "regional": event.share((source >= 0) & ~on_slope),
            "slope": event.share(on_slope),
            "pattern": event.share(source == PATTERN),
        }

    def kind(self, event: Event) -> str:
        """A new pattern is the vaguest account, so it stands only where no other does."""
        kinds = self.kinds(event)
        return next(
            (kind for kind, share in kinds.items() if share >= 0.5),
            max(kinds, key=kinds.__getitem__),
        )

    def covariate(self, event: Event) -> int | None:
        """The one whose slope changes, if that is likelier than not or is the event's kind."""
        if self.kinds(event)["slope"] < 0.5 and self.kind(event) != "slope":
            return None
        own = self.covariate_of(event.edges)
        return int(np.bincount(own[own >= 0]).argmax())

    def region(self, event: Event) -> np.ndarray:
        """(site,): every site, unless the event is regional."""
        if self.kind(event) != "regional":
            return np.ones(self.panel.n_sites, bool)
        source = event.edges.source
        counts = np.bincount(source[source >= 0], minlength=len(self.regions))
        weights = np.minimum(counts @ self.regions, event.present.sum())
        return weights >= _REGION_SHARE * weights.max()

    def own_edges(self, event: Event) -> Edges:
        """Those of its kind."""
        source, on_slope = event.edges.source, self.covariate_of(event.edges) >= 0
        masks = {"common": source == COMMON, "slope": on_slope, "pattern": source == PATTERN}
        return event.edges.where(masks.get(self.kind(event), (source >= 0) & ~on_slope))

    def until(self, event: Event) -> int:
        """The index of the next likely change of level or of its own kind in most of its sites."""
        inside = self.region(event)
        later = (
            other.index
            for other in self.changes
            if other.index > event.index
            and (other.probability > 0.5 or other is self.partners.get(event))
            and self.region(other)[inside].mean() >= 0.5
            and (self.kind(other) in ("common", "regional", self.kind(event)))
        )
        return min(later, default=self.panel.n_times)

    @cached_property
    def partners(self) -> dict[Event, Event]:
        """For the beginning of each episode, its end."""

        def terms(event: Event, ends: bool) -> np.ndarray:
            edges = self.own_edges(event)
            return (edges.draw * len(self.shapes.both_ways) + edges.shape)[edges.is_return == ends]

        found, endings = {}, {event: terms(event, True) for event in self.changes}
        for event in self.changes:
            begun = terms(event, False)
            shared = {
                e: np.isin(begun, ends).sum()
                for e, ends in endings.items()
                if e.index > event.index
            }
            if shared and 2 * max(shared.values()) > len(self.own_edges(event).draw):
                found[event] = max(shared, key=shared.__getitem__)
        return found

    @cached_property
    def moves(self) -> list[Move]:
        return list(map(self._move, self.changes))

    def _move(self, event: Event) -> Move:
        edges, kind = self.own_edges(event), self.kind(event)
        sign = 1 if edges.size.sum() >= 0 else -1
        edges = edges.where(sign * edges.size >= 0)
        edges = edges.where(np.unique(np.linspace(0, len(edges.draw) - 1, 300).astype(int)))
        weights = np.abs(edges.size) + 1e-9
        curves = self.shapes.both_ways.values(edges.shape) * (1 - 2 * edges.is_return[:, None])
        if kind != "regional":  # so that neither side is the one on which the sites are alike
            curves -= curves.mean(axis=1, keepdims=True)
        # Several common edges of one draw add up, and several regions' are side by side.
        count = self.own_edges(event).draw
        together = len(count) / len(np.unique(count)) if kind == "common" else 1.0
        times = np.arange(self.panel.n_times)
        return Move(
            curve=np.average(curves, axis=0, weights=weights),
            ramp=np.average(self.shapes.ramp(edges.first, edges.last), axis=0, weights=weights),
            cells=(event.index <= times) & (times < self.until(event)),
            inside=self.region(event),
            size=0.5 if kind == "pattern" else float(together * edges.size.mean()),
            covariate=self.covariate(event) if kind == "slope" else None,
            wants_shares=kind in ("regional", "pattern"),
        )
