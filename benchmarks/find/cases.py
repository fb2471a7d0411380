"""The study's panels, and more in which terms of other shapes are planted."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.study import cases as study
from stcp_jax.data.neighbours import nearest, positions
from stcp_jax.data.panel import Panel
from stcp_jax.model.simulation import Segment, draw_field, simulate
from stcp_jax.terms.events import Edges
from stcp_jax.terms.problem import SIZES, TERMS_EXPECTED
from stcp_jax.terms.shapes import Shapes

N_TIMES, YEAR = 60, 12
# From a generator and a blank monthly panel: what is added to the latent values, and its changes.
Plant = Callable[[np.random.Generator, Panel], tuple[np.ndarray, list[int]]]


@dataclass(frozen=True)
class Planted:
    name: str
    title: str
    replicates: int
    plant: Plant
    n_changes: int
    tolerance: int = 2
    group: str = ""

    def draw(self, replicate: int, purpose: str = "study") -> tuple[Panel, list[int]]:
        rng = np.random.default_rng([zlib.crc32(f"{purpose} {self.name}".encode()), replicate])
        panel = simulate([Segment(N_TIMES)], n_sites=study.N_SITES, seed=int(rng.integers(2**63)))
        months = np.datetime64("2015-01") + np.arange(N_TIMES)
        labels = tuple(map(str, months.astype("datetime64[D]")))
        panel = replace(panel, time_labels=labels, step_unit="month")
        added, dates = self.plant(rng, panel)
        latent = study.MIDDLE + added - added.mean() + rng.standard_normal(panel.levels.shape)
        latent += draw_field(rng, study.FIELD, panel.distances(), panel.times)
        return replace(panel, levels=1 + np.searchsorted(study.CUTPOINTS, latent)), dates


def _date(rng: np.random.Generator) -> int:
    return int(rng.integers(12, N_TIMES - 11))


def _ramp(panel: Panel, date: int, width: int = 1) -> np.ndarray:
    """(time, 1), with `date` time points before its middle."""
    return np.clip((panel.times[:, None] - date + 0.5) / width + 0.5, 0, 1)


def _gradual(size: float, width: int) -> Plant:
    def plant(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
        return size * _ramp(panel, date := _date(rng), width), [date]

    return plant


def _episode(size: float) -> Plant:
    def plant(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
        first = int(rng.integers(8, 36))
        last = first + int(rng.integers(5, 17))
        return size * (_ramp(panel, first) - _ramp(panel, last)), [first, last]

    return plant


def _spike(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    date = _date(rng)
    return -3 * (_ramp(panel, date) - _ramp(panel, date + int(rng.integers(1, 3)))), []


def _season(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    return 2 * np.sin(2 * np.pi * (panel.times[:, None] / YEAR + rng.random())), []


def _wandering(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    """A season whose timing and strength differ from year to year."""
    years = np.arange(N_TIMES // YEAR + 1) * YEAR
    early, strength = (np.interp(panel.times, years, rng.standard_normal(len(years))) for _ in "ab")
    wave = np.sin(2 * np.pi * ((panel.times + early) / YEAR + rng.random()))
    return (2 * np.exp(0.25 * strength) * wave)[:, None], []


def _uneven_season(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    """A season whose strength differs from place to place, as that of the weather does."""
    correlation = np.exp(-study.FIELD.space_decay * panel.distances())
    strength = rng.multivariate_normal(np.ones(panel.n_sites), 0.5**2 * correlation)
    return _season(rng, panel)[0] * strength, []


def _bend(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    """A smooth trend of 4 in all, which no quadratic fits."""
    u = panel.times[:, None] / N_TIMES
    return 4 * u + 0.7 * np.sin(2 * np.pi * (u + rng.random())), []


def _district(size: float) -> Plant:
    def plant(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
        points, date = positions(panel), _date(rng)
        inside = nearest(points, points[[rng.integers(panel.n_sites)]], 6)[0]
        return size * _ramp(panel, date) * np.isin(range(panel.n_sites), inside), [date]

    return plant


def _from_prior(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
    """Common terms as `find` expects them, many of which are too small to see."""
    shapes = Shapes.of(panel.times)
    chosen = rng.choice(len(shapes), rng.poisson(TERMS_EXPECTED), p=np.exp(shapes.log_prior))
    sizes = study.CUTPOINTS[1] * rng.normal(0, rng.choice(SIZES, len(chosen)))
    edges = Edges.of(shapes, 0 * chosen, chosen, sizes, 0 * chosen)
    return (sizes @ shapes.values(chosen))[:, None], edges.middle[~edges.is_spike].astype(
        int
    ).tolist()


def _both(first: Plant, second: Plant) -> Plant:
    def plant(rng: np.random.Generator, panel: Panel) -> tuple[np.ndarray, list[int]]:
        (a, dates), (b, more) = first(rng, panel), second(rng, panel)
        return a + b, dates + more

    return plant


_STEADY = "no change, but a spike, a season or a bend"
ADDED = (
    Planted("spike", "spike of 3", 25, _spike, 0, group=_STEADY),
    Planted("yearly", "season of ±2", 25, _season, 0, group=_STEADY),
    Planted("wandering", "season that wanders", 25, _wandering, 0, group=_STEADY),
    Planted("uneven", "season that differs by place", 25, _uneven_season, 0, group=_STEADY),
    Planted("bend", "trend that bends", 25, _bend, 0, group=_STEADY),
    Planted("step-1", "intercept step of 1", 30, _gradual(1, 1), 1),
    Planted("ramp", "rise of 3 over 9 steps", 30, _gradual(3, 9), 1, tolerance=4),
    Planted("episode", "episode of 2", 30, _episode(2), 2),
    Planted("season-step", "step of 2 on a season", 30, _both(_season, _gradual(2, 1)), 1),
    Planted("trend-step", "step of 2 on a trend", 30, _both(_bend, _gradual(2, 1)), 1),
    Planted(
        "season-district", "6 neighbours step by 2 on a season", 30, _both(_season, _district(2)), 1
    ),
    Planted("district", "6 neighbours step by 2", 30, _district(2), 1),
)
FROM_PRIOR = Planted("prior", "terms drawn from the prior", 120, _from_prior, 0)
CASES: dict[str, study.Case | Planted] = {
    case.name: case for case in (*study.STUDY, *ADDED, FROM_PRIOR)
}
