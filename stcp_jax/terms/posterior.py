"""The posterior over terms for one set of sites, from the first fit of ψ to the last draw.

1. ψ and EP's factors are fitted with no terms, and stepwise selection finds the likely ones.
2. If there are any, ψ and the factors are fitted again with them.
3. A change of pattern is tested, given those terms.
4. The chains run until each event's probability is known well enough.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.parallel import map_threads
from stcp_jax.terms.background import Background
from stcp_jax.terms.chains import N_CHAINS, compile_chains, run_chunks, spread_starts
from stcp_jax.terms.events import PATTERN, Edges, Event, events
from stcp_jax.terms.fields import Fields
from stcp_jax.terms.local import between_fits, candidates, expected_sum
from stcp_jax.terms.path import Reduced, latent_given
from stcp_jax.terms.pattern import pattern_change
from stcp_jax.terms.problem import Layout, Parts, Terms
from stcp_jax.terms.sampler import Draw
from stcp_jax.terms.shapes import CHANGE, Shapes
from stcp_jax.terms.stepwise import Stepwise

_ROUNDS = (2, 2, 2, 3, 4, 5)  # chunks of each chain
# Sampling ends once a probability's Monte Carlo error is below the first, or below its distance
# from ½ over the second.
_SMALL_ERROR, _ERRORS_FROM_HALF = 0.035, 3.5
_MOST_SPREAD = 0.25  # between two chains
_BATCHES = 4  # of each chain, for that error
_KEPT_DRAWS = 400
_POINTS_A_SLOT, _LEAST_SLOTS, _MOST_SLOTS = 16, 10, 24


@dataclass(frozen=True, eq=False)
class TermPosterior:
    """Draws are numbered chain after chain. Sizes are in bin widths."""

    fields: Fields
    n_draws: int
    edges: Edges
    covariates: Sequence[int | None]  # of each local source
    regions: Sequence[np.ndarray | None]
    options: np.ndarray  # (draw, block) of the background; a season that wanders counts
    share_full: float  # of the draws, with every slot filled
    kept: np.ndarray  # the draws that the rest are given for
    parts: Parts
    latent: tuple[np.ndarray, np.ndarray]  # each cell's mean and variance, given the mean path
    slopes: np.ndarray  # (draw, covariate): before any change, in latent units per sd

    def saved(self) -> dict[str, Any]:
        """As plain tuples and arrays, for a checkpoint."""
        return vars(self) | {"fields": self.fields.saved()}

    @classmethod
    def restored(cls, panel: Panel, prior: Prior, saved: dict[str, Any]) -> "TermPosterior":
        fields = Fields.restored(panel, prior, saved["fields"])
        rebuilt: dict[str, Any] = {
            "fields": fields,
            "edges": Edges(*saved["edges"]),
            "parts": Parts(*saved["parts"]),
        }
        return cls(**saved | rebuilt)


class Agreement(NamedTuple):
    """How well the chains agree on a probability."""

    error: float  # its Monte Carlo standard error, by batch means
    spread: float  # the largest difference between two chains

    @classmethod
    def of(cls, present: np.ndarray) -> "Agreement":
        by_chain = present.reshape(N_CHAINS, -1).mean(axis=1)
        batches = np.array([part.mean() for part in np.array_split(present, N_CHAINS * _BATCHES)])
        error = max(x.std(ddof=1) / np.sqrt(len(x)) for x in (batches, by_chain))
        return cls(float(error), float(np.ptp(by_chain)))

    @property
    def is_close(self) -> bool:
        return self.spread <= _MOST_SPREAD


def sample_terms(
    panel: Panel,
    prior: Prior,
    background: Background,
    seed: int,
    *,
    share: float = 1.0,
    report: Callable[[float, str], None] = lambda fraction, text: None,
) -> TermPosterior:
    """Needs float64. `share` is these sites' part of the prior of a regional term."""
    rng, shapes = np.random.default_rng(seed), Shapes.of(panel.times)
    n_slots = int(np.clip(panel.n_times // _POINTS_A_SLOT, _LEAST_SLOTS, _MOST_SLOTS))

    report(0.0, "fitting the fields")
    unfitted = Fields.unfitted(panel, prior)
    jobs: list[Callable[[], Any]] = [
        unfitted.fitted,
        lambda: compile_chains(
            Layout.outline(shapes, background.with_noise(background.noises[0], 1.0), n_slots)
        ),
        unfitted.compile,
    ]
    first = map_threads(lambda job: job(), jobs)[0]
    first_background = background.with_noise(*first.mean_over_sites())
    report(0.4, "selecting terms")
    local = candidates(first, shapes, np.zeros(panel.n_times), share=share)
    likely_local = expected_sum(local, shapes, panel.n_sites)
    reduced = Reduced.of(first, likely_local[:, None])
    noise = first_background.spectra(reduced.root)
    given_local = reduced.whitened @ [1, -1]
    likely = Stepwise(reduced.root, given_local, shapes, first_background, noise).likely_path(
        n_slots
    )
    fields = first
    if local or likely.common.any():
        report(0.5, "fitting the fields with the terms")
        fields = fields.refit(likely.common, likely_local)

    def lay_out(fields: Fields) -> tuple[Fields, Layout]:
        if fields is first:
            bare = reduced.without_local()
            return fields, Layout.of(bare, Terms(shapes), first_background, n_slots, noise)
        fields = fields.with_open_path(first)
        again = candidates(fields, shapes, likely.season, share=share)
        terms = Terms(shapes, between_fits(local, again))
        path = Reduced.of(fields, terms.local_columns(panel.n_sites))
        return fields, Layout.of(
            path, terms, background.with_noise(*fields.mean_over_sites()), n_slots
        )

    report(0.6, "testing the pattern")
    # Most panels have no change of pattern, so the other core gets on without one.
    jobs = [partial(pattern_change, fields), partial(lay_out, fields)]
    pattern, (fields, layout) = map_threads(lambda job: job(), jobs)
    if pattern is not None and pattern.probability > 0.5:
        fields, layout = lay_out(pattern.fields)

    report(0.8, "weighing terms")
    problem, chunks = jax.device_put(layout.problem), []
    states = run_chunks(problem, spread_starts(layout.problem, rng), rng, 1)[0]
    for n_chunks in _ROUNDS:
        states, more = run_chunks(problem, states, rng, n_chunks)
        chunks.append(more)
        draws = _flat(jax.tree.map(lambda *x: np.concatenate(x, axis=1), *chunks))
        edges, n_draws = _edges(layout, draws), len(draws.coefficients)
        if all(map(_is_settled, _changes(edges, n_draws))):
            break

    if pattern is not None:
        drawn = independent_draws(pattern.probability, n_draws, rng)
        index = rng.choice(len(pattern.dates), len(drawn), p=pattern.dates)
        steps = np.flatnonzero((shapes.kinds == CHANGE) & (np.diff(shapes.ends)[:, 0] == 1))
        shape = steps[np.searchsorted(shapes.ends[steps, 1], index)]
        own = Edges.of(shapes, drawn, shape, np.zeros(len(drawn)), np.full(len(drawn), PATTERN))
        edges = Edges.joined([edges, own])
    kept = np.linspace(0, n_draws - 1, _KEPT_DRAWS).astype(int)
    parts = layout.decompose(jax.tree.map(lambda x: x[kept], draws), rng)
    slopes = layout.reduced.slopes
    mean = slopes.mean - np.hstack([parts.path, parts.local]) @ slopes.by_term.T
    fixed = fields.regressors[:, 1:-2]
    explained = fields.bin_width * (parts.path.mean(axis=0)[:, None] + _local_mean(layout, parts))
    explained = explained + mean.mean(axis=0)[: fixed.shape[1]] @ fixed
    return TermPosterior(
        fields=fields,
        n_draws=n_draws,
        edges=edges,
        covariates=[one.covariate for one in layout.terms.local],
        regions=[one.region for one in layout.terms.local],
        options=_options(draws, background),
        share_full=float(draws.state.terms.all(axis=1).mean()),
        kept=kept,
        parts=parts,
        latent=latent_given(fields, explained),
        slopes=mean + np.sqrt(slopes.variance) * rng.standard_normal(mean.shape),
    )


def independent_draws(probability: float, n_draws: int, rng: np.random.Generator) -> np.ndarray:
    """The draws that hold a term which was weighed apart from the chains."""
    return np.sort(rng.choice(n_draws, round(probability * n_draws), replace=False))


def _flat(draws: Draw) -> Draw:
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), draws)


def _local_mean(layout: Layout, parts: Parts) -> np.ndarray:
    """(time, site): the posterior mean of the local terms' sum."""
    terms, sizes = layout.terms, parts.local.mean(axis=0)
    total = np.zeros((len(terms.shapes.times), 1))
    for source, local in enumerate(terms.local):
        curve = sizes[
            terms.pattern_of[terms.first_local :] == source
        ] @ terms.shapes.both_ways.values(local.shapes)
        total = total + curve[:, None] * local.pattern
    return total


def _options(draws: Draw, background: Background) -> np.ndarray:
    options, (block, option) = draws.state.options.copy(), background.longest_season
    options[np.isin(draws.state.form, list(background.wandering)), block] = option
    return options


def _edges(layout: Layout, draws: Draw) -> Edges:
    draw, slot = np.nonzero(draws.state.terms)
    term, terms = layout.numbers[draws.state.terms[draw, slot]], layout.terms
    size = layout.sizes(draws)[draw, slot]
    return Edges.of(terms.shapes, draw, terms.shape_of[term], size, terms.pattern_of[term])


def _changes(edges: Edges, n_draws: int) -> list[Event]:
    return events(edges.where(~edges.is_spike), n_draws)


def _is_settled(event: Event) -> bool:
    allowed = max(_SMALL_ERROR, abs(event.probability - 0.5) / _ERRORS_FROM_HALF)
    agreement = Agreement.of(event.present)
    return agreement.error <= allowed and agreement.is_close
