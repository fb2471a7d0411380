"""How much is spent on the evidence of one span."""

import math
from typing import NamedTuple, Self

from stcp_jax.ep.modes import NEGLIGIBLE
from stcp_jax.runtime.cost import SMALL_SPAN_TIMES


class Budget(NamedTuple):
    """A depth says how far below the top of its kind's curve a date may lie and still count."""

    effort: int  # the multiple of the usual budget
    rows: int | None  # to which the span is padded, if it gets a compilation of its own
    least_share: float  # at which `everything` counts, since its L(t) is reported
    check_depth: float  # for a check by dense EP
    most_checks: int  # in a round, for the kind that leads; the others get half
    node_depth: float  # for a node, at which ψ is fitted
    node_reach: tuple[float, float]  # how near another node makes one needless, without V and with
    node_rounds: int
    integral_depth: float  # at which a node gets an integral whatever its offset's error
    mode_depth: float  # of the modes that an integral starts from
    integral_error: float  # to which every integral is brought, whatever its weight
    wide: bool  # whether the integrals also propose from the prior
    batches: int
    draw_tolerance: float  # of EP
    weightless: float  # how far a draw's log weight may lie below the mean before EP gives it up

    @classmethod
    def for_bayes_factor(cls, effort: int) -> Self:
        """Enough for the Bayes factor and the likeliest dates."""
        return cls(
            effort=effort,
            rows=None,
            least_share=0.1,
            check_depth=4 + math.log(effort),
            most_checks=2,
            node_depth=2 + math.log(effort),
            # Without a new V, the best ψ hardly moves with the date.
            node_reach=(math.inf, 2.0 if effort == 1 else 1.2),
            node_rounds=1 + effort,
            integral_depth=-math.inf,
            mode_depth=3.0,
            integral_error=math.inf,
            wide=False,
            batches=2 * effort,
            draw_tolerance=0.05,  # looser than a mode's, which leaves a draw about a tenth too low
            weightless=3.0,
        )

    @classmethod
    def for_every_date(cls, effort: int) -> Self:
        """Each L(t) that carries weight gets an integral of its own."""
        return cls(
            effort=effort,
            rows=SMALL_SPAN_TIMES,
            least_share=1.0,
            check_depth=NEGLIGIBLE + 2,
            most_checks=2 * SMALL_SPAN_TIMES,
            node_depth=NEGLIGIBLE + 1,
            node_reach=(0.1, 0.1),
            node_rounds=SMALL_SPAN_TIMES,
            integral_depth=NEGLIGIBLE + 1,
            mode_depth=NEGLIGIBLE,
            integral_error=0.1 / math.sqrt(effort),
            wide=True,
            batches=10 * effort,
            draw_tolerance=0.005,
            weightless=math.inf,
        )
