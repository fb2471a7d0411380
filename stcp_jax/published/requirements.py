"""What the published sweep can be asked for. Importing this does not import JAX."""

from collections.abc import Sequence

from stcp_jax.errors import InputError
from stcp_jax.model.priors import Prior, Uniform


def require_published_prior(prior: Prior) -> None:
    """Refuse a prior that differs from the paper's in more than κ and the upper bounds."""
    priors = (prior.space_decay, prior.time_decay, prior.slope_decay, prior.gap)
    uniform = all(isinstance(prior, Uniform) for prior in priors)
    if prior.first_segment_field or prior.scale != 1.0 or not uniform:
        raise InputError(
            "The published method needs the paper's model: unit variances, uniform priors and "
            "no second field before the change. Only kappa and the upper bounds may differ."
        )


def fixed_t0(changepoints: Sequence[int] | None, n_times: int) -> int | None:
    """The t0 that `changepoints` fixes: T for no change, and None if t0 is to be sampled."""
    if changepoints is None:
        return None
    if len(changepoints) > 1:
        raise InputError(
            f"The published sweep fits at most one changepoint, not {len(changepoints)}: "
            "use the default method with the paper's model."
        )
    if len(changepoints) and not 0 < changepoints[0] < n_times:
        raise InputError(f"Changepoint {changepoints[0]} is not between 1 and {n_times - 1}.")
    return int(changepoints[0]) if len(changepoints) else n_times
