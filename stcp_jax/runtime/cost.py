"""What a run will cost, and the sizes at which it approximates. This does not import JAX."""

import os
from pathlib import Path
from typing import NamedTuple

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError
from stcp_jax.runtime.caps import require_under_caps

# Above this many sites the sampler keeps one spatial eigenbasis for every decay.
EXACT_SAMPLER_SITES = 400
# Above this many sites the evidence comes from a spatially even subsample of this size.
EXACT_EVIDENCE_SITES = 100
# The most time points and cells of a small span, and of a tiny panel.
_SMALL, _TINY = (32, 300), (16, 64)

# Where waiting for convergence stops, in draws a chain. Above EXACT_SAMPLER_SITES it falls with the
# number of cells, so that the fit ends within about half an hour on two cores.
MAX_DRAWS, _LEAST_MAX_DRAWS, _MOST_CELL_DRAWS = 4000, 400, 750_000_000

# Up to EXACT_EVIDENCE_SITES, estimates by EP cost about as much as this many draws a chain.
_DRAWS_WORTH_EP = 600
_EP_PASSES, _MOST_EP_SECONDS = 1800, 3600

BASE_BYTES = 1.0e9
_GIGABYTE = 1e9


class Cost(NamedTuple):
    """A rough forecast for two cores: good to a factor of about three."""

    seconds: float
    bytes: float


def approximates(n_sites: int, limit: int, exact: bool | None) -> bool:
    """`exact` decides if it is given, and otherwise the size does."""
    return n_sites > limit if exact is None else not exact


def is_small(span: Panel) -> bool:
    """Whether --exact can afford an integral over ψ for each date."""
    return span.n_times <= _SMALL[0] and span.levels.size <= _SMALL[1]


def is_tiny(panel: Panel) -> bool:
    """Whether ψ is so loosely pinned that the evidence is computed as --exact would have it.

    No such panel is long enough to be searched at the default --min-segment.
    """
    return panel.n_times <= _TINY[0] and panel.levels.size <= _TINY[1]


def default_max_draws(panel: Panel) -> int:
    if panel.n_sites <= EXACT_SAMPLER_SITES:
        return MAX_DRAWS
    return min(MAX_DRAWS, max(_LEAST_MAX_DRAWS, round(_MOST_CELL_DRAWS // panel.levels.size, -2)))


def sampler_budget(panel: Panel, max_draws: int) -> int:
    """The draws a chain within which the sampler must converge, if EP can take its place."""
    is_default = max_draws == default_max_draws(panel)
    return _DRAWS_WORTH_EP if is_default and panel.n_sites <= EXACT_EVIDENCE_SITES else max_draws


def ep_cost(panel: Panel) -> Cost:
    """Of the estimates by EP, which take every site and are cubic in their number."""
    n, state = panel.n_sites, (2 + len(panel.varying.names)) * panel.n_sites
    seconds = _EP_PASSES * panel.n_times * (2e-5 + 8e-11 * state**2 * n)
    filters = 8.0 * min(os.cpu_count() or 1, 8) * 2 * state**2
    return Cost(seconds, BASE_BYTES + 2 * panel.n_times * (filters + 2e4 * n))


def ep_is_practical(panel: Panel) -> bool:
    cost = ep_cost(panel)
    return cost.seconds < _MOST_EP_SECONDS and cost.bytes < available_bytes()


def require_ep_memory(panel: Panel) -> None:
    if (needed := ep_cost(panel).bytes) > (available := available_bytes()):
        raise InputError(
            f"--estimates ep needs about {needed / _GIGABYTE:.0f} GB for {panel.n_sites} sites × "
            f"{panel.n_times} time points, and this machine has {available / _GIGABYTE:.0f} GB. "
            "Use --estimates gibbs, or split the sites with --by."
        )


def estimate(
    panel: Panel, n_chains: int = 3, *, exact: bool | None = None, search: bool = True
) -> Cost:
    """The cost of `detect`, or of `fit` if there is no `search`."""
    n, times = panel.n_sites, panel.n_times
    n_varying, n_fixed = len(panel.varying.names), 1 + len(panel.covariates.names)
    columns = 3 * (n_fixed + n_varying) + panel.n_levels

    fixed_basis = approximates(n, EXACT_SAMPLER_SITES, exact)
    cubic = 0.0 if fixed_basis else 4e-9 + 3e-9 * n_varying
    sweep_seconds = 2e-3 + n * times * columns * (5e-8 + 1e-10 * n) + cubic * n**3
    seconds = 30 + 500 * n_chains * sweep_seconds
    matrices = 0 if fixed_basis else 16 + (14 if n_varying else 0)
    memory = 8.0 * (n_chains * (n * times * (40 + 6 * columns) + matrices * n**2) + 8 * n**2)

    if search:
        if approximates(n, EXACT_EVIDENCE_SITES, exact):
            n = min(n, EXACT_EVIDENCE_SITES)
        state = (2 + n_varying) * n + n_fixed
        seconds += 10 + 1200 * times * (6e-5 + 2e-10 * state**2 * n)
        memory = max(memory, 8.0 * min(os.cpu_count() or 1, 8) * 5 * times * state**2)
    return Cost(seconds, BASE_BYTES + memory)


def available_bytes() -> float:
    """The machine's memory, or the container's limit if that is lower; infinite if unknown."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        return float("inf")
    try:
        return min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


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
