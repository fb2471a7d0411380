"""The likely common terms, by stepwise selection, so that ψ can be fitted with them.

It draws nothing at random. So every seed samples one and the same posterior, and a panel that is
reversed in time or in its levels gets the mirror image of it.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from stcp_jax.terms.background import LEVEL_SD, NOISE_SDS, Background, NoiseSpectra
from stcp_jax.terms.discs import log_bayes_factors
from stcp_jax.terms.events import POSSIBLE
from stcp_jax.terms.problem import SIZES, TERMS_EXPECTED
from stcp_jax.terms.shapes import Shapes

_LEAST_LOG_ODDS = np.log(POSSIBLE / (1 - POSSIBLE))
_ALIKE = 0.5  # the squared correlation from which two shapes tell of one term
_MOST_ROUNDS = 6


class _Term(NamedTuple):
    shape: int
    size: float  # its prior sd
    log_prior: float  # with that of the like shapes that it stands for


class _Model(NamedTuple):
    terms: tuple[_Term, ...]
    noise: tuple[int, int]  # the form and the variance
    options: tuple[int, ...]
    log_posterior: float = -np.inf


class LikelyPath(NamedTuple):
    """Posterior means in bin widths, given the selected terms. Both are 0 if nothing is."""

    common: np.ndarray  # (time,): the terms, the trend and the seasons
    season: np.ndarray


class Stepwise:
    """The path c has the log likelihood −|root' c − whitened|² / 2."""

    def __init__(
        self,
        root: np.ndarray,
        whitened: np.ndarray,
        shapes: Shapes,
        background: Background,
        noise: NoiseSpectra,
    ) -> None:
        self._root, self._whitened, self._shapes = root, whitened, shapes
        self._background, self._noise = background, noise
        self._under = cache(self._under_noise)

    def likely_path(self, most_terms: int) -> LikelyPath:
        """Slow noise can hide several terms from a search that adds one at a time. So further
        searches begin with as many as the least noise calls for, and drop them: one beside the
        likeliest trend and seasons, and one beside all of them."""
        bare, blocks = self._with_best_background(()), self._background.blocks
        all_on = tuple(k or len(block) - 1 for k, block in zip(bare.options, blocks, strict=True))
        full = (
            self._with_best_terms(_Model((), (0, 0), options), most_terms)
            for options in dict.fromkeys([bare.options, all_on])
        )
        found = (self._climbed(model, most_terms) for model in (bare, *full))
        return self._path(max(found, key=lambda model: model.log_posterior))

    def _climbed(self, model: _Model, most_terms: int) -> _Model:
        model = self._with_best_background(model.terms) if model.terms else model
        for _ in range(_MOST_ROUNDS):
            terms = self._with_best_terms(model, most_terms).terms
            is_settled = {term.shape for term in terms} == {term.shape for term in model.terms}
            if is_settled and not terms:
                break
            model = self._with_best_background(terms)
            if is_settled:
                break
        return model

    def _with_best_terms(self, model: _Model, most_terms: int) -> _Model:
        """Each term is chosen again given the others, and then more are added."""
        for old in model.terms:
            model = model._replace(terms=tuple(term for term in model.terms if term is not old))
            model = model._replace(terms=model.terms + self._best_term(model))
        while len(model.terms) < most_terms and (new := self._best_term(model)):
            model = model._replace(terms=model.terms + new)
        return model

    def _best_term(self, model: _Model) -> tuple[_Term, ...]:
        """One, or none if it is unlikely."""
        shapes, (precision, _, norms) = self._shapes, self._under(model.noise)
        explained, residual, _ = self._regressed(model)
        overlaps = shapes.linear(_centred(np.vstack([residual, explained])).T)
        pull, overlaps = overlaps[:, 0], overlaps[:, 1:]
        information = np.maximum(norms - np.einsum("sk,sk->s", overlaps, overlaps), 1e-12)
        heights = shapes.log_prior + log_bayes_factors(pull, information, SIZES)
        best = heights.argmax()
        with_best = shapes.linear(_centred(precision @ _centred(shapes.values(best))))
        covariances = with_best - overlaps @ overlaps[best]
        alike = covariances**2 >= _ALIKE * information * information[best]
        alike[best] = True
        log_odds = logsumexp(heights[alike]) + np.log(TERMS_EXPECTED)
        if log_odds < _LEAST_LOG_ODDS:
            return ()
        spreads = 1 + SIZES**2 * information[best]
        by_size = ((SIZES * pull[best]) ** 2 / spreads - np.log(spreads)) / 2
        return (_Term(int(best), SIZES[by_size.argmax()], log_odds - by_size.max()),)

    def _with_best_background(self, terms: tuple[_Term, ...]) -> _Model:
        """Of every noise with every choice of trend and seasons."""
        blocks, noise = self._background.blocks, self._noise
        always = self._term_columns(terms)
        parts = [always, *(option.columns for block in blocks for option in block)]
        places = iter(np.split(np.arange(sum(map(len, parts))), np.cumsum(list(map(len, parts)))))
        first, by_option = next(places), [[next(places) for _ in block] for block in blocks]
        columns = np.vstack([always, *map(_centred, parts[1:])]) @ self._root
        rotated = np.vstack([columns, self._whitened]) @ noise.rotations
        grams = np.array(
            [
                (x / spreads[:, None]) @ x.T
                for x, spreads in zip(rotated, noise.spreads, strict=True)
            ]
        )
        # The coefficients' prior. The data's row gets it too, so that its pivot is never zero.
        grams += np.eye(len(columns) + 1)

        def best_noise(options: tuple[int, ...]) -> _Model:
            kept = np.concatenate(
                [first, *(x[k] for x, k in zip(by_option, options, strict=True)), [-1]]
            )
            pivots = np.linalg.cholesky(grams[..., kept[:, None], kept]).diagonal(axis1=2, axis2=3)
            heights = noise.log_weights - np.log(pivots[..., :-1]).sum(2) - pivots[..., -1] ** 2 / 2
            form = logsumexp(heights, axis=1).argmax()
            log_prior = sum(term.log_prior for term in terms)
            log_prior += sum(np.log(x[k].probability) for x, k in zip(blocks, options, strict=True))
            best = int(form), int(heights[form].argmax())
            return _Model(terms, best, options, logsumexp(heights) + log_prior)

        choices = product(*(range(len(block)) for block in blocks))
        return max(map(best_noise, choices), key=lambda model: model.log_posterior)

    def _under_noise(self, noise: tuple[int, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the noise integrated out: the precision of the rest of the path, the data's pull on
        it, and each shape's information."""
        rotation, spreads = self._noise.rotations[noise[0]], self._noise.spreads[noise]
        basis = self._root @ rotation
        precision = (basis / spreads) @ basis.T
        norms = self._shapes.quadratic(_centred(_centred(precision).T))
        return precision, basis @ (self._whitened @ rotation / spreads), norms

    def _term_columns(self, terms: tuple[_Term, ...]) -> np.ndarray:
        """(1 + term, time): the level and the terms, each times its prior sd."""
        columns = (term.size * _centred(self._shapes.values(term.shape)) for term in terms)
        return np.vstack([np.full(len(self._root), LEVEL_SD), *columns])

    def _chosen_columns(self, model: _Model) -> list[np.ndarray]:
        """Those of the terms, of the trend and of each season."""
        chosen = zip(self._background.blocks, model.options, strict=True)
        return [self._term_columns(model.terms), *(_centred(x[k].columns) for x, k in chosen)]

    def _regressed(self, model: _Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What the model's columns take from the precision, as rows whose outer products do; the
        pull that is left; and the posterior mean of their coefficients."""
        precision, pull, _ = self._under(model.noise)
        columns = np.vstack(self._chosen_columns(model))
        weighted = columns @ precision
        root = np.linalg.inv(np.linalg.cholesky(weighted @ columns.T + np.eye(len(columns))))
        coefficients = root.T @ (root @ (columns @ pull))
        return root @ weighted, pull - coefficients @ weighted, coefficients

    def _path(self, model: _Model) -> LikelyPath:
        _, residual, coefficients = self._regressed(model)
        groups, (form, variance) = self._chosen_columns(model), model.noise
        coefficients[0] = 0.0  # the level
        sizes = np.split(coefficients, np.cumsum(list(map(len, groups))))
        parts = np.array([size @ group for size, group in zip(sizes, groups, strict=False)])
        season = parts[2:].sum(axis=0)
        if form in self._background.wandering:
            wandering = NOISE_SDS[variance] ** 2 * self._background.wandering[form] @ residual
            season += _centred(wandering)
        return LikelyPath(parts[:2].sum(axis=0) + season, season)


def _centred(paths: np.ndarray) -> np.ndarray:
    return paths - paths.mean(axis=-1, keepdims=True)
