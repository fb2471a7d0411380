"""What a run will cost, and the sizes at which it approximates. This does not import JAX."""

import os
from typing import NamedTuple

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.runtime.caps import require_under_caps
from stcp_jax.runtime.memory import available_bytes

# Above this many sites the sampler keeps one spatial eigenbasis for every decay.
EXACT_SAMPLER_SITES = 400
# Above this many sites the evidence comes from a spatially even subsample of this size.
EXACT_EVIDENCE_SITES = 100
# The most time points and cells of a small span, and of a tiny panel.
SMALL_SPAN_TIMES, _SMALL_SPAN_CELLS, _TINY = 32, 300, (16, 64)

# Where waiting for convergence stops, in draws a chain. Above EXACT_SAMPLER_SITES it falls with the
# number of cells, so that the fit ends within about half an hour on two cores.
MAX_DRAWS, _LEAST_MAX_DRAWS, _MOST_CELL_DRAWS = 4000, 400, 750_000_000

# The draws a chain that the sampler is allowed however much they cost, before EP takes its place.
_LEAST_BUDGET = 600
_WORTH_OF_EXACTNESS = 2  # the sampler may cost this many times what EP would, since EP is biased
# CPU seconds that add little to a fit, since compiling it takes longer.
_CHEAP_SECONDS = 20.0
_EP_PASSES, _MOST_EP_SECONDS = 1800, 3600
_SEARCH_PASSES = 2000  # a whole search costs about as much as this many over the whole panel

# On an accelerator every batch of EP's tasks has this size, so that there is one compilation.
BATCH = 16
# Spans share a few array sizes, and so compilations.
_LEAST_PADDED_LENGTH = 128

BASE_BYTES = 1.0e9
_GIGABYTE = 1e9


class Cost(NamedTuple):
    """A rough forecast for two cores: good to a factor of about three."""

    seconds: float
    bytes: float


class Stage(NamedTuple):
    """What decides the device for a part of a run."""

    # Whether it goes to an accelerator, on which small dense factorisations are likely to be slow.
    # The sizes are those at which a CPU has to approximate, and were not measured on a card.
    is_large: bool
    bytes: float  # on an accelerator
    parts: int = 1  # that several devices can share


def padded_length(n_times: int) -> int:
    return max(_LEAST_PADDED_LENGTH, 1 << (n_times - 1).bit_length())


def approximates(n_sites: int, limit: int, exact: bool | None) -> bool:
    """`exact` decides if it is given, and otherwise the size does."""
    return n_sites > limit if exact is None else not exact


def is_small(span: Panel) -> bool:
    """Whether --exact can afford an integral over ψ for each date."""
    return span.n_times <= SMALL_SPAN_TIMES and span.levels.size <= _SMALL_SPAN_CELLS


def is_tiny(panel: Panel) -> bool:
    """Whether ψ is so loosely pinned that the evidence is computed as --exact would have it.

    No such panel is long enough to be searched at the default --min-segment.
    """
    return panel.n_times <= _TINY[0] and panel.levels.size <= _TINY[1]


def default_max_draws(panel: Panel) -> int:
    if panel.n_sites <= EXACT_SAMPLER_SITES:
        return MAX_DRAWS
    return min(MAX_DRAWS, max(_LEAST_MAX_DRAWS, round(_MOST_CELL_DRAWS // panel.levels.size, -2)))


def draw_seconds(panel: Panel, n_chains: int) -> float:
    """Up to EXACT_EVIDENCE_SITES. It is nominal, so no result depends on the clock."""
    return n_chains * (2e-3 + 5e-6 * panel.levels.size)


def sampler_budget(panel: Panel, max_draws: int, draw_seconds: float) -> int:
    """The draws a chain within which the sampler must converge, from what EP would cost."""
    if max_draws != default_max_draws(panel) or panel.n_sites > EXACT_EVIDENCE_SITES:
        return max_draws
    # The filters are about half of EP's work, and its regressions take a time of their own.
    worth = _WORTH_OF_EXACTNESS * (10 + 2 * ep_cost(panel).seconds) / draw_seconds
    return min(max_draws, max(_LEAST_BUDGET, int(round(worth, -2))))


def cheap_draws(draw_seconds: float) -> int:
    return int(_CHEAP_SECONDS / draw_seconds)


def ep_step_seconds(n_sites: int, n_fields: int) -> float:
    """Of dense EP through one time point: overhead, elementwise work and matrix products.

    It is nominal, so that the choice of the surrogate is the same on every machine.
    """
    return 2e-5 + n_fields**2 * (4e-9 * n_sites**2 + 8e-11 * n_sites**3)


def ep_cost(panel: Panel) -> Cost:
    """Of the estimates by EP, which take every site and are cubic in their number."""
    n, n_fields = panel.n_sites, 2 + len(panel.varying.names)
    seconds = _EP_PASSES * panel.n_times * ep_step_seconds(n, n_fields)
    filters = 8.0 * min(os.cpu_count() or 1, 8) * 2 * (n_fields * n) ** 2
    return Cost(seconds, BASE_BYTES + 2 * panel.n_times * (filters + 2e4 * n))


def ep_is_practical(panel: Panel) -> bool:
    cost = ep_cost(panel)
    return cost.seconds < _MOST_EP_SECONDS and cost.bytes < available_bytes()


def require_ep_memory(panel: Panel) -> None:
    advice = "use --estimates gibbs in place of ep, or split the sites with --by"
    _require_bytes(panel, ep_cost(panel).bytes, advice)


def estimate(
    panel: Panel, n_chains: int = 3, *, exact: bool | None = None, search: bool = True
) -> Cost:
    """The cost of `detect`, or of `fit` if there is no `search`."""
    n, times = panel.n_sites, panel.n_times
    n_varying, columns = len(panel.varying.names), _n_columns(panel)

    fixed_basis = approximates(n, EXACT_SAMPLER_SITES, exact)
    cubic = 0.0 if fixed_basis else 4e-9 + 3e-9 * n_varying
    sweep = 2e-3 + n * times * columns * (5e-8 + 1e-10 * n) + cubic * n**3
    seconds = 30 + 500 * n_chains * sweep
    memory = sampler_stage(panel, n_chains, exact).bytes

    if search:
        n, state = _searched(panel, exact)
        seconds += 10 + _SEARCH_PASSES * times * ep_step_seconds(n, 2 + n_varying)
        memory = max(memory, min(os.cpu_count() or 1, 8) * _task_bytes(times, state))
    return Cost(seconds, BASE_BYTES + memory)


def search_stage(panel: Panel, exact: bool | None = None) -> Stage:
    """Of any work by EP. With `exact`, that takes every site."""
    n, state = _searched(panel, exact)
    return Stage(
        n >= EXACT_EVIDENCE_SITES, BATCH * _task_bytes(padded_length(panel.n_times), state)
    )


def sampler_stage(panel: Panel, n_chains: int, exact: bool | None) -> Stage:
    n = panel.n_sites
    matrices = 0 if approximates(n, EXACT_SAMPLER_SITES, exact) else 16
    matrices += 14 if matrices and panel.varying.names else 0
    chain = panel.levels.size * (40 + 6 * _n_columns(panel)) + matrices * n**2
    return Stage(n > EXACT_SAMPLER_SITES, 8.0 * (n_chains * chain + 8 * n**2), n_chains)


def _n_columns(panel: Panel) -> int:
    return 3 * (1 + len(panel.covariates.names) + len(panel.varying.names)) + panel.n_levels


def _searched(panel: Panel, exact: bool | None) -> tuple[int, int]:
    """The sites that the search takes, and the size of its filter's state."""
    n = panel.n_sites
    if approximates(n, EXACT_EVIDENCE_SITES, exact):
        n = min(n, EXACT_EVIDENCE_SITES)
    return n, (2 + len(panel.varying.names)) * n + 1 + len(panel.covariates.names)


def _task_bytes(n_times: int, state: int) -> float:
    return 8.0 * 5 * n_times * state**2


def require_memory(
    panel: Panel, n_chains: int = 3, *, exact: bool | None = None, search: bool = True
) -> None:
    """Refuse, with advice, a run that would not fit in memory."""
    needed = estimate(panel, n_chains, exact=exact, search=search).bytes
    advice = "leave out --exact, " if exact else ""
    advice += "move a covariate from --varying to --covariate, " if panel.varying.names else ""
    _require_bytes(panel, needed, f"{advice}split the sites with --by, or use fewer time points")


def require_find_memory(panel: Panel) -> None:
    """The common path takes about a hundred matrices of time × time."""
    state = (2 + len(panel.varying.names)) * min(panel.n_sites, EXACT_EVIDENCE_SITES)
    needed = BASE_BYTES + 8.0 * panel.n_times * (100 * panel.n_times + 10 * state**2)
    _require_bytes(panel, needed, "take a shorter period with --start and --end, or longer steps")


def _require_bytes(panel: Panel, needed: float, advice: str) -> None:
    require_under_caps(needed)
    if needed > (available := available_bytes()):
        raise InputError(
            f"{panel.n_sites} sites × {panel.n_times} time points need about "
            f"{needed / _GIGABYTE:.0f} GB and this machine has {available / _GIGABYTE:.0f} GB: "
            f"{advice}."
        )
