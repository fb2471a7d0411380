"""The simulated panels. Each depends only on its case and its replicate's number."""

import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from stcp_jax.api.defaults import MIN_SEGMENT
from stcp_jax.data.panel import Panel
from stcp_jax.model.simulation import Field, Segment, draw_field, simulate

N_SITES = 30
CUTPOINTS = (0.0, 1.5, 3.0)
# Steps straddle these, so that neither side of a change is pushed into the end levels.
MIDDLE, SLOPE = 1.5, 0.5
PERIOD = 26
FIELD = Field(sd=1.0, space_decay=0.01, time_decay=0.4)
SECOND_FIELD = Field(sd=2.0, space_decay=0.05, time_decay=0.2)

NO_CHANGE, OUTSIDE, SEVERAL = "no change", "outside the model", "several changes"
FIELD_CHANGE = "a second field appears or vanishes"

# What stands in for the model's noise, from a generator and the (time, site) grid of weeks.
Noise = Callable[[np.random.Generator, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Case:
    name: str
    title: str
    replicates: int
    regimes: tuple[Segment, ...]  # their lengths are drawn
    target: str = ""
    group: str = ""  # the cases of a group also get a row together, which has their target
    tolerance: int = 2  # how many steps from a planted date count as finding it
    n_times: int = 60
    shared_field: Field = FIELD
    missing: float = 0.0
    noise: Noise | None = None
    period: float | None = None  # of a season, for the one peer that is told it

    @property
    def n_changes(self) -> int:
        return len(self.regimes) - 1

    def draw(self, replicate: int, purpose: str = "study") -> tuple[Panel, list[int]]:
        """A panel and its changepoints. Another `purpose` gives independent panels."""
        rng = np.random.default_rng([zlib.crc32(f"{purpose} {self.name}".encode()), replicate])
        dates = _draw_dates(rng, self.n_times, self.n_changes)
        lengths = np.diff([0, *dates, self.n_times]).tolist()
        panel = simulate(
            [replace(regime, length=n) for regime, n in zip(self.regimes, lengths, strict=True)],
            n_sites=N_SITES,
            shared_field=self.shared_field,
            cutpoints=CUTPOINTS,
            missing=self.missing,
            seed=int(rng.integers(2**63)),
        )
        if self.noise is not None:
            latent = MIDDLE + SLOPE * panel.covariates.values[..., 0]
            latent += draw_field(rng, self.shared_field, panel.distances(), panel.times)
            latent += self.noise(rng, np.broadcast_to(panel.times[:, None], latent.shape))
            panel = replace(panel, levels=1 + np.searchsorted(CUTPOINTS, latent))
        return panel, dates


def _draw_dates(rng: np.random.Generator, n_times: int, count: int) -> list[int]:
    """Uniform over all the placements that leave every segment its least length."""
    slack = n_times - (count + 1) * MIN_SEGMENT
    bars = np.sort(rng.choice(slack + count, count, replace=False))
    return [int(bar) - k + (k + 1) * MIN_SEGMENT for k, bar in enumerate(bars)]


def _regime(level: float = 0.0, slope: float = 0.0, field: Field | None = None) -> Segment:
    return Segment(0, MIDDLE + level, (SLOPE + slope,), field=field)


def _levels(*offsets: float) -> tuple[Segment, ...]:
    return tuple(map(_regime, offsets))


def _slope_step(size: float) -> tuple[Segment, ...]:
    return _regime(slope=-size / 2), _regime(slope=size / 2)


def _trend(rng: np.random.Generator, weeks: np.ndarray) -> np.ndarray:
    return rng.standard_normal(weeks.shape) + 3 * (weeks / weeks.max() - 0.5)


def _season(rng: np.random.Generator, weeks: np.ndarray) -> np.ndarray:
    return rng.standard_normal(weeks.shape) + np.sin(2 * np.pi * (weeks / PERIOD + rng.random()))


def _site_effects(rng: np.random.Generator, weeks: np.ndarray) -> np.ndarray:
    return rng.standard_normal(weeks.shape) + rng.standard_normal(weeks.shape[1])


def _heavy_tails(rng: np.random.Generator, weeks: np.ndarray) -> np.ndarray:
    return rng.standard_t(3, weeks.shape)


_ONE, _TWO = (_regime(),), (_regime(field=SECOND_FIELD),)
_MIXED = (_regime(-1.5, -0.25), _regime(1.5, -0.25), _regime(1.5, 0.25))
_PERSISTENT, _LOUD = replace(FIELD, time_decay=0.05), replace(FIELD, sd=3.0)

GROUP_TARGETS = {NO_CHANGE: "2% or less", FIELD_CHANGE: "90%", SEVERAL: "85%"}
STUDY = (
    Case("one-field", "one field", 50, _ONE, group=NO_CHANGE),
    Case("two-fields", "two fields", 50, _TWO, group=NO_CHANGE),
    Case("persistent", "φt = 0.05", 50, _ONE, group=NO_CHANGE, shared_field=_PERSISTENT),
    Case("loud", "field of sd 3", 50, _ONE, group=NO_CHANGE, shared_field=_LOUD),
    Case("step-3", "intercept step of 3", 40, _levels(-1.5, 1.5), "90%"),
    Case("slope", "slope step of 0.5", 40, _slope_step(0.5), "90%"),
    Case("step-2", "intercept step of 2", 40, _levels(-1, 1), "70%"),
    Case("appears", "second field appears", 20, _ONE + _TWO, group=FIELD_CHANGE, tolerance=3),
    Case("vanishes", "second field vanishes", 20, _TWO + _ONE, group=FIELD_CHANGE, tolerance=3),
    Case("up-down", "intercept up 3, down 3", 14, _levels(-1.5, 1.5, -1.5), group=SEVERAL),
    Case("up-up", "intercept up 3, up 3", 12, _levels(-3, 0, 3), group=SEVERAL),
    Case("up-slope", "intercept up 3, slope up 0.5", 12, _MIXED, group=SEVERAL),
    Case("up-down-up", "intercept up 3, down 3, up 3", 12, _levels(-1.5, 1.5) * 2, group=SEVERAL),
    Case("trend", "linear trend of 3 in all", 25, _ONE, group=OUTSIDE, noise=_trend),
    Case("season", "26-week cycle of ±1", 25, _ONE, group=OUTSIDE, noise=_season, period=PERIOD),
    Case("site-effects", "site effects of sd 1", 25, _ONE, group=OUTSIDE, noise=_site_effects),
    Case("heavy-tails", "Student noise, 3 d.f.", 25, _ONE, group=OUTSIDE, noise=_heavy_tails),
)

_PLAIN = (
    Case("80-step-4", "intercept step of 4", 5, _levels(-2, 2), n_times=80),
    Case("80-slope", "slope step of 0.7", 5, _slope_step(0.7), n_times=80),
    Case("80-appears", "second field appears", 5, _ONE + _TWO, n_times=80),
    Case("80-vanishes", "second field vanishes", 5, _TWO + _ONE, n_times=80),
)
ACCEPTANCE = (
    Case("80-one-field", "one field", 5, _ONE, n_times=80),
    Case("80-two-fields", "two fields", 5, _TWO, n_times=80),
    *_PLAIN,
    *(
        replace(case, name=f"{case.name}-missing", title=f"{case.title}, 10% missing", missing=0.1)
        for case in _PLAIN
    ),
)

CASES = {case.name: case for case in (*STUDY, *ACCEPTANCE)}
SETS = {"study": STUDY, "acceptance": ACCEPTANCE}


def named(names: Iterable[str]) -> list[Case]:
    """The cases that these names of cases or of sets stand for, each once."""
    return list(dict.fromkeys(case for name in names for case in SETS.get(name) or [CASES[name]]))


def interleave(cases: Iterable[Case], share: float = 1.0) -> list[tuple[Case, int]]:
    """Cases and replicates, ordered so that every beginning holds the cases in proportion."""
    due = {
        (case, replicate): (replicate + 0.5) / case.replicates
        for case in cases
        for replicate in range(round(share * case.replicates))
    }
    return sorted(due, key=due.__getitem__)
