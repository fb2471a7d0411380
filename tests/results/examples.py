"""Results made up without a sampler, for testing what reads them."""

import hashlib
from dataclasses import replace

import numpy as np

from stcp_jax.evidence.result import Evidence, log_bayes_factor
from stcp_jax.model.parameters import DIMENSIONS, axis_labels
from stcp_jax.model.priors import Prior
from stcp_jax.model.simulation import Segment, simulate
from stcp_jax.posterior.checks import PredictiveChecks
from stcp_jax.results.detection import Change, Detection, SpanTest
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.search.findings import gather
from stcp_jax.search.places.locate import located
from stcp_jax.storage.archive import flatten

CENTRES = {"intercept": 1.5, "beta": 0.5, "gamma": 0.3, "field_sd": 1.4, "sigma_u": 1, "sigma_v": 1}
CENTRES |= {"phi_us": 0.005, "phi_vs": 0.03, "omega": 0.01, "phi_ut": 0.2, "phi_vt": 0.6}
CENTRES |= {"space_correlation": 0.2, "time_correlation": 0.7}


def example_panel(n_sites=8, missing=0.05):
    """60 weeks with changes after 20 and 45, four levels, one covariate of each sort and gaps."""
    by_site = [np.linspace(-1, 1, n_sites)]
    regimes = [(20, 0.0), (25, 3.0), (15, 1.0)]
    segments = [Segment(length, level, [0.5], by_site) for length, level in regimes]
    return simulate(segments, n_sites=n_sites, missing=missing)


def example_draws(panel, n_segments, n_draws, rng, n_chains=3):
    """Independent draws of every parameter, (chain, draw, ...)."""
    labels = axis_labels(panel, n_segments)
    centres = CENTRES | {"cutpoint": 1.5 * np.arange(1, panel.n_levels - 1)}
    shapes = {name: [len(labels[axis]) for axis in axes] for name, axes in DIMENSIONS.items()}
    return {
        name: centres[name] * rng.lognormal(0, 0.05, (n_chains, n_draws, *shape))
        for name, shape in shapes.items()
    }


def example_values(panel, draws, rng):
    """The last of `draws`, with fields that follow the levels."""
    values = {name: draw[:, -1] for name, draw in draws.items()}
    u, v = rng.normal(0, 0.3, (2, len(values["intercept"]), *panel.levels.shape))
    centre = np.where(panel.levels > 0, 1.5 * panel.levels - 2.25, 1.5)
    return values | {"u": u, "v": v, "mean": centre + u + v}


def example_fit(panel=None, changepoints=(20, 45), **fields):
    panel = panel or example_panel()
    rng = np.random.default_rng(0)
    draws = example_draws(panel, len(changepoints) + 1, 100, rng)
    draws["intercept"] += np.resize([-1.5, 1.5, -0.5], len(changepoints) + 1)
    draws["gamma"] += np.linspace(-1, 1, panel.n_sites) - 0.3
    values = example_values(panel, draws, rng)
    checks = PredictiveChecks(panel, changepoints)
    checks.update(values)
    defaults = {
        "panel": panel,
        "prior": Prior(),
        "changepoints": list(changepoints),
        "draws": draws,
        "present": {name: np.ones(draw.shape[2:], bool) for name, draw in draws.items()},
        "latent_mean": values["mean"].mean(axis=0),
        "latent_sd": values["mean"].std(axis=0),
        "last_values": values,
        "check_counts": checks.snapshot(),
        "settings": {"seed": 0, "model": "full", "method": "evidence", "chains": 3},
        "versions": {"stcp-jax": "0.1.0"},
    }
    return Fit(**defaults | fields)


def peaked_evidence(n_times, peaks, *, error=0.1, width=1.0, **fields):
    """Evidence that is -3 against no change, but for `peaks`: {t0: height}."""
    t = np.arange(n_times + 1)
    curve = np.full(n_times + 1, -3.0)
    for place, height in peaks.items():
        curve = np.maximum(curve, height - 0.5 * ((t - place) / width) ** 2)
    curve[[0, -1]] = 0
    curve -= 500
    errors = np.full(n_times + 1, error)
    return Evidence(curve, errors, curve, log_bayes_factor(curve), error, **fields)


def example_detection(panel=None, **fields):
    """Changes after 20 and 45 in a panel of 60 time points, and every verdict but `edge`."""
    fit = example_fit(panel)
    kinds = {"level": 22.0, "coefficients": 20.0, "covariance": -2.0, "everything": 18.0}
    whole = peaked_evidence(60, {20: 25, 45: 12}, kind_log_bf=kinds)
    later, middle = peaked_evidence(40, {25: 14}, kind_log_bf=kinds), peaked_evidence(25, {9: 1})
    tests = (
        SpanTest(start=1, end=60, verdict="change", index=20, split=20, evidence=whole),
        SpanTest(start=1, end=20, verdict="too_short", parent=0),
        SpanTest(start=21, end=60, verdict="change", index=45, split=45, evidence=later, parent=0),
        SpanTest(
            start=21,
            end=45,
            verdict="none",
            index=29,
            evidence=middle,
            parent=2,
            candidates=((29, 0.35), (23, 0.01)),
            sensitivity=((6.4, "none", 29, 0.3), (640.0, "none", 29, -2.4)),
        ),
        SpanTest(start=46, end=60, verdict="too_short", parent=2),
    )
    changes = []
    for index, start, end, evidence in [(20, 1, 45, whole), (45, 21, 60, later)]:
        weights = np.exp(-0.5 * (np.arange(61) - index) ** 2)
        changes.append(
            Change(
                index=index,
                first_index=index,
                start=start,
                end=end,
                posterior=weights / weights.sum(),
                log_bf=evidence.log_bf,
                log_bf_error=evidence.log_bf_error,
                kinds=evidence.kind_probabilities,
            )
        )
    defaults = {
        "panel": fit.panel,
        "prior": fit.prior,
        "changes": tuple(changes),
        "tests": tests,
        "fit": fit,
        "settings": fit.settings | {"min_segment": 12, "n_changepoints": None},
        "versions": fit.versions,
        "command": "stcp detect levels.csv --covariate x1 --varying z1 --out result",
    }
    result = Detection(**defaults | fields)
    return replace(result, findings=located(gather(result, {}), result.panel))


def example_groups():
    """Three single sites that finished and one that did not."""
    panel = example_panel()
    results = {panel.sites[i]: example_detection(panel.select([i])) for i in range(3)}
    return Groups(results=results, failures={panel.sites[3]: "Every observed level is 2."})


def assert_same(first, second):
    """Every field and array of two results is equal, bit for bit."""
    (tree, arrays), (other_tree, other_arrays) = (flatten(r) for r in (first, second))

    def inlined(node, arrays):
        if isinstance(node, dict) and list(node) == ["array"]:
            array = arrays[node["array"]]
            return str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).hexdigest()
        if isinstance(node, dict):
            return {key: inlined(part, arrays) for key, part in node.items()}
        return [inlined(part, arrays) for part in node] if isinstance(node, list) else repr(node)

    assert inlined(tree, arrays) == inlined(other_tree, other_arrays)
