"""The posterior at fixed changepoints by EP: its modes, weighted draws of ψ, and whole draws."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import jax
import numpy as np

from stcp_jax.data.panel import Panel
from stcp_jax.ep.batches import Engine
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.importance.adaptive import AdaptiveSampler, Sample, laplace_mixture
from stcp_jax.ep.importance.conditional import COPIES, Conditional, Request
from stcp_jax.ep.importance.features import Contrasts
from stcp_jax.ep.importance.modes import SearchBudget, posterior_modes
from stcp_jax.ep.importance.warm_starts import WarmStarts
from stcp_jax.ep.importance.weights import systematic_counts
from stcp_jax.ep.points import Mode
from stcp_jax.ep.span_data import SpanData
from stcp_jax.errors import NumericalError
from stcp_jax.model.hyperparameters import Hyperparameters
from stcp_jax.model.inputs import Inputs
from stcp_jax.model.kinds import EVERYTHING, LEVEL
from stcp_jax.model.parameters import OWN
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.scopes import usual_promotion
from stcp_jax.sampler.naming import Named, draw_from_names, name_values, presence

_BATCH = 16  # values of ψ whose fields are in memory at once
# A mode with this share of the weight gets a chain of its own.
_WEIGHTY = 0.1
_HARDLY = 0.1  # of the visits that a mode is due


@contextmanager
def _numerics() -> Iterator[None]:
    with jax.enable_x64(), usual_promotion():
        yield


class EPPosterior:
    """Draws come in batches, named as `Chains.values` names them, with the draw as first axis."""

    def __init__(self, panel: Panel, changepoints: Sequence[int], prior: Prior) -> None:
        first, self._t0 = prior.first_segment_field, [panel.n_times, *changepoints][-1]
        if changepoints:
            has_field = (first, *[True] * len(changepoints))
            self._model = ChangeModel(panel, prior, EVERYTHING, has_field, changepoints[:-1])
        else:
            self._model = ChangeModel(panel, prior, LEVEL, (first, first))
        self._inputs = Inputs.of(panel, prior, changepoints)
        self.present = presence(panel, changepoints, prior)
        with _numerics():
            self._engine = Engine(SpanData.of(panel, prior, changepoints))
        self._contrasts = Contrasts(self._model, changepoints)
        self._conditional = Conditional(self._engine, self._model, self._inputs, changepoints)

    @cached_property
    def modes(self) -> list[Mode]:
        return self.find_modes(SearchBudget())

    def find_modes(self, budget: SearchBudget) -> list[Mode]:
        """The heaviest first. There are none if EP breaks down."""
        with _numerics():
            return posterior_modes(self._engine, self._model, self._t0, budget)

    def visits(self, draws: Named) -> np.ndarray:
        """The share of the `draws` that lie at each mode."""
        mixture, free, mirror = laplace_mixture(self.modes), self._free(draws), self._model.mirror
        images = [free] if mirror is None else [free, free[:, mirror]]
        nearest = np.max([mixture.log_terms(image) for image in images], axis=0).argmax(axis=0)
        return np.bincount(nearest, minlength=len(self.modes)) / len(free)

    def unvisited_share(self, draws: Named) -> float:
        """The weight, by Laplace's approximation, of the modes that `draws` hardly visit."""
        shares = laplace_mixture(self.modes).shares
        return float(shares[self.visits(draws) < _HARDLY * shares].sum())

    def starts(self, n_chains: int, rng: np.random.Generator, at: int | None = None) -> Named:
        """A draw for each chain: all `at` one mode, or one at each weighty mode while they last.

        Chains that cannot cross between modes then disagree, and R-hat shows it.
        """
        components, shares = laplace_mixture(self.modes)
        n_weighty = max(int(np.sum(shares >= _WEIGHTY)), 1)
        chosen = np.arange(n_chains) % n_weighty if at is None else np.full(n_chains, at)
        modes = [self.modes[index] for index in chosen]
        offsets = [components[index].offsets(rng, 1)[0] for index in chosen]
        starts = [m.start(free=m.free + offset) for m, offset in zip(modes, offsets, strict=True)]
        with _numerics():
            found = self._engine.evaluate(starts, 0.05)
        # Laplace's approximation reaches past the posterior's steep sides.
        points = [
            point if point.log_density > mode.log_density - 2 * self._model.size else mode
            for point, mode in zip(found, modes, strict=True)
        ]
        return _joined(list(self._draw([Request(p.free, p.factors, 1) for p in points], rng)))

    def sample(self, rng: np.random.Generator, enough: Callable[[Sample, int], bool]) -> Sample:
        """Weighted draws of ψ, in rounds until `enough(sample, runs of EP)` says so."""
        with _numerics():
            sampler = AdaptiveSampler(self._engine, self.modes, self._contrasts, rng)
            while True:
                sampler.advance()
                if enough(sample := sampler.sample(), sampler.n_runs):
                    return sample

    def resampled(self, sample: Sample, count: int, rng: np.random.Generator) -> Iterator[Named]:
        """`count` equally weighted draws. Those that share a ψ differ in all else."""
        counts = systematic_counts(rng, sample.log_weights, count)
        requests = [
            Request(draw.free, draw.factors, min(COPIES, copies - first))
            for draw, copies in zip(sample.draws, counts, strict=True)
            if draw.factors is not None
            for first in range(0, copies, COPIES)
        ]
        return self._draw(requests, rng)

    def redrawn(self, draws: Named, rng: np.random.Generator) -> Iterator[Named]:
        """New coefficients and fields at the ψ of each of these draws, with EP's cavities there."""
        free, model = self._free(draws), self._model
        warm, first = WarmStarts(self._contrasts), self._engine.initial(model, self._t0, free[0])
        with _numerics():
            nearby = self._engine.evaluate([first], 0.02)
        for start in range(0, len(free), _BATCH):
            warm.add(nearby)
            batch = free[start : start + _BATCH]
            pairs = zip(batch, warm.at(batch), strict=True)
            with _numerics():
                nearby = self._engine.evaluate(
                    [first._replace(free=x, approximation=near) for x, near in pairs], 0.02
                )
            if not all(np.isfinite(point.log_density) for point in nearby):
                raise NumericalError("EP broke down on this fit's draws. Try another --seed.")
            (drawn,) = self._draw([Request(p.free, p.factors, 1) for p in nearby], rng)
            cavities = np.array([point.approximation.cavities for point in nearby])
            mean, variance = cavities[:, :, : model.panel.n_times].swapaxes(0, 1)
            yield drawn | {"cavity_mean": mean, "cavity_variance": variance}

    def _free(self, draws: Named) -> np.ndarray:
        given = draw_from_names(draws, self.present)
        # Where the first segment has no V, U's values fill its place and are not read.
        own = given.log_covariance[:, -len(self.present[OWN.time_decay]) :]
        rows = zip(given.log_covariance[:, 0], own, given.log_omega, given.log_gaps, strict=True)
        return np.array([self._model.free_at(Hyperparameters(*row)) for row in rows])

    def _draw(self, requests: Sequence[Request], rng: np.random.Generator) -> Iterator[Named]:
        distance = self._inputs.typical_distance
        for first in range(0, len(requests), _BATCH):
            with _numerics():
                batch = self._conditional.draw(requests[first : first + _BATCH], rng)
            yield _joined([name_values(*drawn, self.present, distance) for drawn in batch])


def _joined(parts: list[Named]) -> Named:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
