"""Prediction on New York, by the ranked probability score, beside two simple rules.

    python benchmarks/prediction.py ny_weekly.csv [--folds 2] [--draws 600]

The score is the mean squared error of the cumulative level probabilities: 0 is perfect. A rule
that names one level is also scored as probabilities, those that followed its answer in the
fitted data, since the score would otherwise punish it for being sure.
"""

import argparse
import logging

import numpy as np
import pandas as pd

import stcp_jax as stcp
from stcp_jax.data.covid import covid_panel

HELD_OUT, AHEAD = 12, 4


def ranked_probability_score(probabilities: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """One score for each entry of `levels`; `probabilities` has a last axis more."""
    at_most = levels[..., None] <= np.arange(1, probabilities.shape[-1])
    return ((probabilities.cumsum(axis=-1)[..., :-1] - at_most) ** 2).mean(axis=-1)


def followed(answers: np.ndarray, truths: np.ndarray, n_levels: int) -> np.ndarray:
    """(answer, level): how often each level was the truth when a rule gave each answer."""
    counts = np.full((n_levels, n_levels), 0.5)
    np.add.at(counts, (answers - 1, truths - 1), 1)
    return counts / counts.sum(axis=1, keepdims=True)


def scores(
    table: pd.DataFrame, answers: np.ndarray, learned: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """(forecaster, time, site) scores of the model, the rule, and the rule as probabilities."""
    n_levels = learned.shape[-1]
    model = table.filter(like="p_").to_numpy().reshape(*truth.T.shape, n_levels).swapaxes(0, 1)
    forecasts = (model, np.eye(n_levels)[answers - 1], learned)
    return np.array([ranked_probability_score(forecast, truth) for forecast in forecasts])


def fitted(panel: stcp.Panel, draws: int) -> stcp.Fit:
    fit = stcp.fit(panel, draws=draws)
    print(f"Fitted {panel.n_sites} counties × {panel.n_times} weeks; converged: {fit.converged}")
    return fit


def new_counties(panel: stcp.Panel, held: np.ndarray, draws: int) -> np.ndarray:
    seen, new = panel.select(np.setdiff1d(np.arange(panel.n_sites), held)), panel.select(held)
    cells = pd.DataFrame(np.repeat(new.coordinates, new.n_times, axis=0), columns=["lat", "lon"])
    cells["site"] = np.repeat(new.sites, new.n_times)
    cells["time"] = np.tile(new.time_labels, new.n_sites)
    for group in (new.covariates, new.varying):
        raw = group.centre + group.scale * group.values
        cells[list(group.names)] = raw.swapaxes(0, 1).reshape(len(cells), -1)

    distances = panel.distances() + np.diag(np.full(panel.n_sites, np.inf))
    distances[:, held] = np.inf
    nearest = panel.levels[:, distances.argmin(axis=1)]
    learned = followed(np.delete(nearest, held, axis=1), seen.levels, panel.n_levels)
    answers = nearest[:, held]
    return scores(
        fitted(seen, draws).predict(cells, draws=60), answers, learned[answers - 1], new.levels
    )


def last_weeks(panel: stcp.Panel, draws: int) -> np.ndarray:
    seen = panel.span(1, panel.n_times - AHEAD)
    # The coming weeks' deaths and doses would not be known yet.
    table = fitted(seen, draws).predict(ahead=AHEAD, carry_forward=True, draws=60)
    last = seen.levels[-1]
    learned = [
        followed(seen.levels[:-lag], seen.levels[lag:], panel.n_levels)[last - 1]
        for lag in range(1, AHEAD + 1)
    ]
    return scores(table, np.tile(last, (AHEAD, 1)), np.array(learned), panel.levels[-AHEAD:])


def row(task: str, scored: np.ndarray) -> str:
    by_county = scored.mean(axis=1)
    gain = by_county[2] - by_county[0]
    means = " | ".join(f"{mean:.4f}" for mean in by_county.mean(axis=1))
    error = gain.std(ddof=1) / np.sqrt(len(gain))
    return f"| {task} | {means} | {gain.mean():+.4f} ± {error:.4f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weekly", help="the weekly table of New York's counties")
    parser.add_argument("--folds", type=int, default=2, choices=range(1, 6))
    parser.add_argument("--draws", type=int, default=600)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    panel = covid_panel(weekly=options.weekly)
    order = np.random.default_rng(0).permutation(panel.n_sites)
    folds = order[: options.folds * HELD_OUT].reshape(options.folds, HELD_OUT)
    counties = np.concatenate([new_counties(panel, held, options.draws) for held in folds], axis=2)
    print("| Task | Model | Rule | Rule as probabilities | Gain on that ± se over counties |")
    print(row(f"{folds.size} held-out counties; rule: the nearest county", counties), flush=True)
    print(row(f"last {AHEAD} weeks; rule: the last level seen", last_weeks(panel, options.draws)))


if __name__ == "__main__":
    main()
