"""Panels drawn from the model with chosen parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stcp_jax.data.distances import EARTH_RADIUS_KM, distance_matrix
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.errors import InputError
from stcp_jax.model.covariance import ar_step, site_correlation

_CENTRE_DEGREES = (43.0, -76.0)
_FIRST_WEEK = np.datetime64("2020-01-06")


@dataclass(frozen=True)
class Field:
    """A Gaussian field with covariance sd² · exp(-space_decay · km) · exp(-time_decay · steps)."""

    sd: float = 1.0
    space_decay: float = 0.01
    time_decay: float = 0.4


@dataclass(frozen=True)
class Segment:
    """One regime of a simulation.

    Attributes:
        length: Its number of time points.
        intercept, slopes: The latent mean, and its slopes on the covariates x1, x2, ...
        varying_slopes: For each of z1, z2, ..., one slope a site.
        field: Its own field V, if it has one.
    """

    length: int
    intercept: float = 1.5
    slopes: Sequence[float] = ()
    varying_slopes: Sequence[Sequence[float]] = ()
    field: Field | None = None


def draw_field(
    rng: np.random.Generator, field: Field, distances: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """One (time, site) draw, as an autoregression of spatially correlated innovations."""
    values, vectors = np.linalg.eigh(site_correlation(distances, field.space_decay))
    # The symmetric root does not depend on the signs that LAPACK gives the eigenvectors.
    root = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    draw = field.sd * rng.standard_normal((len(times), len(distances))) @ root
    coefficients, shares = ar_step(field.time_decay * np.diff(times))
    for t in range(1, len(times)):
        draw[t] = coefficients[t - 1] * draw[t - 1] + np.sqrt(shares[t - 1]) * draw[t]
    return draw


def simulate(
    segments: Sequence[Segment],
    *,
    n_sites: int = 30,
    shared_field: Field | None = Field(),
    cutpoints: Sequence[float] = (0.0, 1.5, 3.0),
    missing: float = 0.0,
    times: Sequence[int] | None = None,
    extent_km: float = 500.0,
    seed: int = 0,
) -> Panel:
    """Draw a weekly panel, with sites scattered over a square and independent normal covariates.

    Args:
        segments: The regimes, in time order.
        n_sites, extent_km: How many sites, and the side of their square.
        shared_field: U, which runs through every segment.
        cutpoints: The increasing bounds between levels on the latent scale.
        missing: The chance that a cell has no level.
        times: Week numbers, for uneven spacing.
        seed: The same seed gives the same panel.
    """
    lengths = [segment.length for segment in segments]
    if not lengths or min(lengths) < 1 or n_sites < 1:
        raise InputError("A simulation needs a site, and a time point in every segment.")
    if len({(len(s.slopes), len(s.varying_slopes)) for s in segments}) > 1:
        raise InputError("Every segment needs the same number of slopes and of varying slopes.")
    if not len(cutpoints) or np.any(np.diff(cutpoints) <= 0):
        raise InputError("The cutpoints must be one or more increasing numbers.")
    if not 0 <= missing < 1:
        raise InputError(f"The missing share must be at least 0 and below 1, not {missing}.")
    weeks = np.arange(sum(lengths)) if times is None else np.asarray(times)
    if len(weeks) != sum(lengths) or np.any(np.diff(weeks) <= 0):
        raise InputError(f"The times must be {sum(lengths)} increasing week numbers.")
    gaps, counts = np.unique(np.diff(weeks), return_counts=True)
    step = float(gaps[counts.argmax()]) if len(gaps) else 1.0
    steps = (weeks - weeks[0]) / step

    rng = np.random.default_rng(seed)
    offsets = np.degrees(rng.uniform(-0.5, 0.5, (n_sites, 2)) * extent_km / EARTH_RADIUS_KM)
    coordinates = _CENTRE_DEGREES + offsets / [1.0, np.cos(np.radians(_CENTRE_DEGREES[0]))]
    distances = distance_matrix(coordinates, coordinates, projected=False)
    shape = (len(weeks), n_sites)

    def covariates(prefix: str, count: int) -> Covariates:
        names = [f"{prefix}{j + 1}" for j in range(count)]
        return Covariates.standardise(names, rng.standard_normal((*shape, count)))

    fixed = covariates("x", len(segments[0].slopes))
    varying = covariates("z", len(segments[0].varying_slopes))
    latent = rng.standard_normal(shape)
    if shared_field is not None:
        latent += draw_field(rng, shared_field, distances, steps)
    for segment, end in zip(segments, np.cumsum(lengths), strict=True):
        part = slice(end - segment.length, end)
        by_site = np.reshape(segment.varying_slopes, (len(varying.names), n_sites)).T
        latent[part] += segment.intercept + fixed.values[part] @ np.asarray(segment.slopes)
        latent[part] += (varying.values[part] * by_site).sum(axis=-1)
        if segment.field is not None:
            latent[part] += draw_field(rng, segment.field, distances, steps[part])

    levels = 1 + np.searchsorted(cutpoints, latent)
    return Panel(
        levels=np.where(rng.random(shape) < missing, 0, levels),
        level_names=tuple(str(j + 1) for j in range(len(cutpoints) + 1)),
        sites=tuple(f"site{i + 1:0{len(str(n_sites))}d}" for i in range(n_sites)),
        coordinates=coordinates,
        projected=False,
        times=steps,
        time_labels=tuple(str(_FIRST_WEEK + 7 * week) for week in weeks),
        covariates=fixed,
        varying=varying,
        step_size=step,
        step_unit="week",
    )
