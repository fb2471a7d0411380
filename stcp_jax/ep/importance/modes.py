"""The modes of ψ at fixed changepoints.

A regional U with local Vs and a local U with regional Vs are separate modes. So are those in which
the V before a change, or the one after it, accounts for the jump.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from stcp_jax.ep.batches import Engine
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.hessians import with_hessians
from stcp_jax.ep.modes import FIELD_STARTS, alike, distinct, find_modes, leading
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.quasi_newton import Effort

# A mode this far below the highest cannot make it up by being wider.
_OUT_OF_REACH = 10.0
_NEGLIGIBLE_MASS = 7.0
_FOLLOWED = 4


class SearchBudget(NamedTuple):
    """How widely the modes are sought."""

    field_starts: int = len(FIELD_STARTS)  # the first two are tried either way round
    rounds: int = 3  # of rearranging the fields of the best modes so far


def posterior_modes(
    engine: Engine, model: ChangeModel, t0: int, budget: SearchBudget
) -> list[Mode]:
    """Those that carry weight, the heaviest first. There are none if EP breaks down."""
    pairs = list(FIELD_STARTS[: budget.field_starts])
    if model.new_field:
        pairs += [pair[::-1] for pair in pairs[:2]]
    starts = [engine.initial(model, t0, model.free_near(*pair)) for pair in pairs]
    engine.compile(starts[0], profiles=False)
    modes = leading(find_modes(engine, starts), _OUT_OF_REACH)
    sources: list[Mode] = []
    for _ in range(budget.rounds if model.new_field else 0):
        new = [m for m in leading(modes, 4.0) if not any(alike(m.free, s) for s in sources)][:2]
        sources += new
        starts = [start for mode in new for start in _rearranged(mode)]
        starts = [start for start in starts if not any(alike(start.free, m) for m in modes)]
        modes = leading(find_modes(engine, _promising(engine, starts, modes), modes), _OUT_OF_REACH)
    modes = sorted(distinct(with_hessians(engine, modes)), key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE_MASS]


def _rearranged(mode: Mode) -> Iterator[Start]:
    """With U's label switched with a V's, and with Vs copied or swapped across each change."""
    model = mode.model
    values = model.expand(mode.free)
    regimes = np.flatnonzero(model.has_field).tolist()
    options = [values.switched(regime) for regime in regimes]
    for pair in pairwise(regimes):
        for taken in (pair[::-1], pair[:1] * 2, pair[1:] * 2):
            own = values.own.copy()
            own[list(pair)] = values.own[list(taken)]
            options.append(values._replace(own=own))
    guess = model.precision_guess(mode.t0)
    for option in options:
        yield mode.start(free=model.free(option), precision=guess)


def _promising(engine: Engine, starts: list[Start], modes: list[Mode]) -> list[Start]:
    if not starts:
        return []
    top = modes[0].log_density
    found = distinct(engine.search(starts, [Effort(0, 1.0, 1.0, floor=top - 60)] * len(starts)))
    hopeful = [point for point in found if point.log_density + 5 * point.gain > top - _OUT_OF_REACH]
    return [point.start() for point in hopeful[:_FOLLOWED]]
