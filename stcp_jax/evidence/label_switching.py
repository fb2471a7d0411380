"""Which field runs through the changes, in a fit at fixed changepoints.

A regional U with local Vs and a local U with regional Vs are separate modes, and on a large panel
no chain crosses between them. Chains left to find their own would weight the modes by luck. So the
modes are weighed here, by EP and Laplace's approximation, and the chains start around the heaviest.
"""

from collections.abc import Sequence
from dataclasses import replace

import jax
import numpy as np
from scipy.special import softmax

from stcp_jax.data.panel import Panel
from stcp_jax.ep.batches import Engine
from stcp_jax.ep.change_model import ChangeModel
from stcp_jax.ep.hessians import with_hessians
from stcp_jax.ep.modes import FIELD_STARTS, distinct, find_modes, leading
from stcp_jax.ep.points import Mode
from stcp_jax.ep.span_data import SpanData
from stcp_jax.evidence.subsample import within_reach
from stcp_jax.model.hyperparameters import SCALE, Hyperparameters
from stcp_jax.model.kinds import EVERYTHING
from stcp_jax.model.priors import Prior
from stcp_jax.runtime.compiling import jit
from stcp_jax.runtime.scopes import usual_promotion
from stcp_jax.sampler.start import Centre

# A mode this far below the highest cannot make it up by being wider.
_OUT_OF_REACH = 15.0
# A rival is worth a warning if it has this much weight, lies this far off in squared sd, and
# differs this much in the log of the overall scale or of a segment's field sd.
_RIVAL_SHARE, _RIVAL_DISTANCE, _RIVAL_DIFFERENCE = 0.1, 100.0, 0.15

_constrained = jit(Hyperparameters.constrained)


def heaviest_mode(
    panel: Panel, changepoints: Sequence[int], prior: Prior, exact: bool | None = None
) -> tuple[Centre | None, tuple[str, ...]]:
    """Where to start the chains, if that matters, and a warning if another mode has weight too."""
    # Without a change the two modes are mirror images, and without a first V there is only one.
    if not changepoints or not prior.first_segment_field:
        return None, ()
    prior = replace(prior, kappa=prior.coefficient_variance(panel))
    panel, has_field = within_reach(panel, exact)[0], (True,) * (1 + len(changepoints))
    model = ChangeModel(panel, prior, EVERYTHING, has_field, changepoints[:-1])
    with jax.enable_x64(), usual_promotion():
        modes = _modes(Engine(SpanData.of(panel, prior, changepoints)), model, changepoints[-1])
        centres = [_centre(mode) for mode in modes]
    if not modes:
        return None, ()

    shares = softmax([mode.log_mass for mode in modes])
    for mode, centre, share in zip(modes[1:], centres[1:], shares[1:], strict=True):
        apart = modes[0].squared_distance(mode.free) > _RIVAL_DISTANCE
        differs = np.abs(_log_sizes(centre) - _log_sizes(centres[0])).max() > _RIVAL_DIFFERENCE
        if share > _RIVAL_SHARE and apart and differs:
            warning = (
                f"The posterior has a second mode, with about {share:.0%} of its weight, in which "
                "the other field runs through the changes. The estimates describe the first mode, "
                "so their intervals are too narrow."
            )
            return centres[0], (warning,)
    return centres[0], ()


def _modes(engine: Engine, model: ChangeModel, t0: int) -> list[Mode]:
    """Heaviest first, from a regional and a local field either way round."""
    regional, local = FIELD_STARTS[0]
    frees = model.free_near(regional, local), model.free_near(local, regional)
    starts = [engine.initial(model, t0, free) for free in frees]
    engine.compile(starts[0], profiles=False)
    modes = leading(find_modes(engine, starts), _OUT_OF_REACH)
    if len(modes) > 1:
        modes = distinct(with_hessians(engine, modes))
    return sorted(modes, key=lambda mode: -mode.log_mass)


def _centre(mode: Mode) -> Centre:
    logs = jax.device_get(_constrained(mode.model.expand(mode.free), mode.model.priors))
    return Centre(np.vstack([logs.shared, logs.own]), logs.gaps)  # type: ignore[arg-type]


def _log_sizes(centre: Centre) -> np.ndarray:
    log_variances = 2 * np.asarray(centre.log_covariance)[:, SCALE]
    return np.append(np.logaddexp(log_variances[0], log_variances[1:]) / 2, centre.log_gaps)
