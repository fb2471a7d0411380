"""The Hessian of the log density at a mode of ψ, from differences of its gradient."""

from collections.abc import Sequence

import numpy as np

from stcp_jax.ep.batches import LEAST_PRECISION, TOLERANCE, Engine
from stcp_jax.ep.change_model import floored
from stcp_jax.ep.points import Mode, Start
from stcp_jax.ep.quasi_newton import Effort

_AFTER_HESSIAN = Effort(steps=12, first_tolerance=TOLERANCE, tolerance=TOLERANCE, enough=0.05)
_PROBE_SDS, _PROBE_TOLERANCE = 1.3, 2 * TOLERANCE
# Gains in log density: one that is worth further steps, and one that outdates the Hessian.
_WORTH_A_STEP, _OUTDATING = 0.15, 1.5


def with_hessians(engine: Engine, modes: Sequence[Mode]) -> list[Mode]:
    """Measure each Hessian and finish the search with it; again if that gains much."""
    modes, pending = list(modes), list(range(len(modes)))
    for _ in range(3):
        measured = _hessians(engine, [modes[index] for index in pending], engine.has_surrogate)
        if engine.has_surrogate:
            measured = _with_dense_ridges(engine, measured)
        for index, mode in zip(pending, measured, strict=True):
            modes[index] = mode
        short = [index for index in pending if modes[index].gain > _WORTH_A_STEP]
        starts = [_newton_step(modes[index]) for index in short]
        pending = []
        for index, end in zip(
            short, engine.search(starts, [_AFTER_HESSIAN] * len(short)), strict=True
        ):
            gained = end.log_density - modes[index].log_density
            if gained > 0:
                modes[index] = end._replace(precision=modes[index].precision, measured=True)
            if gained > _OUTDATING:
                pending.append(index)
    return modes


def _newton_step(mode: Mode) -> Start:
    step = np.linalg.solve(mode.precision, mode.gradient)
    return mode.start(free=mode.free + step / max(1.0, 2 * np.abs(step).max()))


def _hessians(engine: Engine, modes: list[Mode], surrogate: bool) -> list[Mode]:
    """From differences of the gradient, about one sd along each axis of the present guess.

    With the steps as the rows of S, and the falls in the gradient as those of D, the precision is
    S⁻¹·D, made symmetric and positive definite.
    """
    starts = [mode.start().handed_over() if surrogate else mode.start() for mode in modes]
    centres = engine.evaluate(starts, TOLERANCE / 2, surrogate)
    axes = [np.linalg.eigh(mode.precision) for mode in modes]
    steps = [_PROBE_SDS * (vectors / np.sqrt(values)).T for values, vectors in axes]
    starts = [
        c.start(free=c.free + step) for c, rows in zip(centres, steps, strict=True) for step in rows
    ]
    found = iter(engine.evaluate(starts, _PROBE_TOLERANCE, surrogate))
    measured = []
    for mode, centre, rows in zip(modes, centres, steps, strict=True):
        probes = [next(found) for _ in rows]
        if np.isinf([point.log_density for point in (centre, *probes)]).any():
            measured += _hessians(engine, [mode], False) if surrogate else [mode]
            continue
        root = np.linalg.inv(rows)
        whitened = np.array([centre.gradient - probe.gradient for probe in probes]) @ rows.T
        precision = floored(root @ floored(whitened, 0.1) @ root.T, LEAST_PRECISION)
        point = mode if surrogate else centre
        measured.append(point._replace(precision=precision, measured=True, finished=True))
    return measured


def _with_dense_ridges(engine: Engine, modes: list[Mode]) -> list[Mode]:
    """The surrogate overstates the curvature along the ridge, so dense EP measures that."""
    centres = engine.evaluate([mode.start() for mode in modes], TOLERANCE / 2)
    steps = []
    for centre in centres:
        ridge = centre.model.ridge
        step = np.linalg.solve(centre.precision, ridge if ridge.any() else centre.gradient + 1e-9)
        step *= 2 / np.sqrt(step @ centre.precision @ step)
        steps.append(step if step @ centre.gradient > 0 else -step)
    starts = [c.start(free=c.free + step) for c, step in zip(centres, steps, strict=True)]
    measured = []
    for mode, centre, probe in zip(
        modes, centres, engine.evaluate(starts, TOLERANCE / 2), strict=True
    ):
        if np.isfinite(centre.log_density + probe.log_density):
            step = probe.free - centre.free
            pull = mode.precision @ step
            kept = np.clip(step @ (centre.gradient - probe.gradient) / (step @ pull), 0.1, 3.0)
            precision = mode.precision - (1 - kept) * np.outer(pull, pull) / (step @ pull)
            mode = centre._replace(
                precision=floored(precision, LEAST_PRECISION), measured=True, finished=True
            )
        measured.append(mode)
    return measured
