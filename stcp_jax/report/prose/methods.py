"""A paragraph for a paper's methods section, from what a run really did."""

from stcp_jax.data.panel import SITE_EFFECT, Panel
from stcp_jax.model.kinds import EVERYTHING
from stcp_jax.model.priors import LogNormal, Prior, Uniform
from stcp_jax.posterior.checks import THRESHOLD
from stcp_jax.posterior.convergence import is_monitored
from stcp_jax.report.prose.known_date import failed_placebos, since
from stcp_jax.report.prose.phrases import period
from stcp_jax.report.prose.wording import is_settled, threshold_of
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.detection import Detection, distinct_kinds
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import Result, is_forced
from stcp_jax.results.watch import Watch
from stcp_jax.text import counted, listed
from stcp_jax.version import __version__

_CHECKS = {
    "trend": "trend",
    "season": "season",
    "shares_by_time": "level shares by time",
    "shares_by_site": "level shares by site",
    "persistence": "persistence",
}


def data(panel: Panel) -> list[str]:
    cuts = ", ".join(f"{cut:g}" for cut in panel.cuts)
    binned = f", made by cutting {panel.value_name} at {cuts}" * bool(cuts)
    return [
        f"We analysed {counted(int((panel.levels > 0).sum()), 'report')} on {panel.n_levels} "
        f"ordered levels{binned}, from {counted(panel.n_sites, 'site')} at "
        f"{counted(panel.n_times, 'time point')} ({period(panel, 1, panel.n_times)})."
    ]


def model(panel: Panel) -> list[str]:
    """What every kind of result shares."""
    varying = [name for name in panel.varying.names if name != SITE_EFFECT]
    parts = ["an intercept"]
    parts += [f"slopes on {listed(panel.covariates.names, 20)}"] * bool(panel.covariates.names)
    parts += [f"site-specific slopes on {listed(varying, 20)}"] * bool(varying)
    parts += ["site effects"] * (SITE_EFFECT in panel.varying.names)
    return [
        "Following Rawat et al. (2023), each level was modelled as a bin of a latent Gaussian "
        f"value (an ordered probit): the sum of {', '.join(parts)}, two Gaussian fields with "
        f"exponential correlation in {'space and ' * panel.has_distances}time, and unit noise.",
        *["The sites have no places, and were taken to be equally far apart."]
        * (not panel.has_places),
    ]


def _distribution(prior: LogNormal | Uniform | float) -> str:
    if isinstance(prior, Uniform):
        return f"uniform on (0, {prior.upper:g})"
    if isinstance(prior, LogNormal):
        median = f"{prior.median:g}" if prior.median else "1 / the median distance"
        return f"log-normal with median {median} and log sd {prior.sd:g}"
    return f"fixed at {prior:g}"


def priors(panel: Panel, prior: Prior) -> list[str]:
    named = {
        "the fields' scales": prior.scale,
        "their spatial decays": prior.space_decay if panel.has_distances else None,
        "their temporal decays": prior.time_decay,
        "the decays of site-specific slopes": prior.slope_decay if panel.varying.names else None,
        "the gaps between cutpoints": prior.gap if panel.n_levels > 2 else None,
    }
    parts = [f"{name} {_distribution(own)}" for name, own in named.items() if own is not None]
    normal = f"N(0, {prior.coefficient_variance(panel):g})"
    first = f"each coefficient was {normal}, with covariates standardised"
    return [
        f"A priori, {first if panel.has_covariates else f'the intercept was {normal}'}; "
        f"{'; '.join(parts)}.",
        *["The second field was absent before the first change."] * (not prior.first_segment_field),
    ]


def citation(result: Result) -> list[str]:
    return [
        f"We used stcp-jax {result.versions.get('stcp-jax', __version__)} with seed "
        f"{result.settings.get('seed', 0)}. Reference: Rawat, Durrant, Simpson, Nielson, Berrett "
        "and Deb (2023), A Bayesian approach to identify changepoints in spatio-temporal ordered "
        "categorical data: An application to COVID-19 data, arXiv:2305.01906."
    ]


def _search(result: Detection) -> list[str]:
    settings = result.settings
    if settings.get("method") == "published":
        how = f"the published procedure, with {settings.get('sweeps')} sweeps a chain"
    else:
        tested = dict.fromkeys(settings.get("kinds") or [EVERYTHING.name], 0.0)
        kinds = ", ".join(distinct_kinds(result.panel, tested))
        how = (
            "expectation propagation (EP), an approximation, averaged over dates and over these "
            f"kinds of change: {kinds}"
        )
    rule = f"where the Bayes factor exceeded {threshold_of(result):,.12g}"
    if is_forced(result):
        rule = f"at the {settings['n_changepoints']} best dates, whatever the evidence"
    approximations = (test.evidence.approximation for test in result.tests if test.evidence)
    regions = result.regions
    return [
        f"Changes were sought by binary segmentation, which split the series {rule}, into "
        f"segments of at least {settings.get('min_segment')} time points. The Bayes factors were "
        f"computed by {how}.",
        *dict.fromkeys(filter(None, approximations)),
        *([f"We also searched {counted(regions.n_regions, 'region')}."] if regions else []),
    ]


def _estimation(fit: Fit) -> list[str]:
    n_chains, n_draws = fit.draws["intercept"].shape[:2]
    if fit.weights_ess is not None:
        return [
            "The posterior was approximated by EP, with importance sampling of the "
            f"hyperparameters (effective sample size {fit.weights_ess:.0f}, Pareto k "
            f"{fit.pareto_k:.2f})."
        ]
    main = fit.summary()[is_monitored(fit.summary())]
    return [
        f"The posterior was sampled by Markov chain Monte Carlo, in {counted(n_chains, 'chain')} "
        f"of {n_draws:,} draws after warm-up (among the main quantities, R-hat at most "
        f"{main['rhat'].max():.2f} and effective sample size at least "
        f"{main['ess_bulk'].min():.0f}).",
        *filter(None, [fit.approximation]),
    ]


def _checks(fit: Fit) -> list[str]:
    if fit.checks is None or fit.checks.replicates < 2 / THRESHOLD:
        return []
    table = fit.checks.table()
    names = table["check"].map(_CHECKS)
    failed = ", ".join(names[~table["passed"]])
    outcome = f"failed for {failed}" if failed else "all passed"
    return [f"Posterior predictive checks ({', '.join(names)}) {outcome} at p = {THRESHOLD:g}."]


def _fit(fit: Fit) -> list[str]:
    dates = [fit.panel.time_labels[index - 1] for index in fit.changepoints]
    renewed = "coefficients" if fit.panel.has_covariates else "intercept"
    changes = (
        f"The {renewed} and one field were renewed after {listed(dates, 20)}, and these "
        "dates were treated as known. An effect compares the expected share of reports at a "
        "level or above with that had the segment before gone on."
    )
    return [
        changes if dates else "The model was fitted with no change.",
        *_estimation(fit),
        *["The convergence targets were not met."] * (not fit.converged),
        *_checks(fit),
    ]


def _groups(groups: Groups) -> list[str]:
    opening = f"Each of {counted(len(groups.results), 'group')} was analysed on its own."
    if not groups.results:
        return [opening]
    parts = list(groups.results.values())
    first = max(parts, key=lambda part: part.panel.n_sites)
    fits = [fit for part in parts if (fit := part.fit if isinstance(part, Detection) else part)]
    by_ep = sum(fit.weights_ess is not None for fit in fits)
    routes = (
        f"The posterior was sampled by Markov chain Monte Carlo in {len(fits) - by_ep}, and "
        f"approximated by expectation propagation in {by_ep}."
    )
    return [
        opening,
        *model(first.panel),
        *priors(first.panel, first.prior),
        *(_search(first) if isinstance(first, Detection) else []),
        *[routes] * bool(fits),
        *["Not every group met the convergence targets."] * (not is_settled(groups)),
    ]


def _watch(watch: Watch) -> list[str]:
    return [
        f"After {counted(watch.history, 'time point')} of history, a change was monitored by the "
        "Shiryaev–Roberts statistic, with marginal likelihoods approximated by expectation "
        f"propagation. An alarm was raised when it exceeded {watch.patience:,.12g}."
    ]


def _effect_design(result: EffectEstimate) -> list[str]:
    treatment = result.treatment
    if not treatment.has_controls:
        return [
            f"The mean over sites had a model of its own: an effect {since(result)}, as a ramp of "
            "1 to 13 time steps with a Gaussian size (prior sd 1.3 bin widths), and a level, a "
            "trend, seasons, autoregressive noise and an unknown number of other changes, which "
            "were averaged over by Markov chain Monte Carlo. There were no control sites."
        ]
    n_treated = int(treatment.treated.sum())
    return [
        f"We compared {counted(n_treated, 'treated site')} with "
        f"{counted(result.panel.n_sites - n_treated, 'control')}, allowing for site effects, for "
        "movement common to all sites, and for a random drift between the groups. The effect "
        f"{since(result)} was a ramp of 1 to 13 time steps with a Gaussian size (prior sd 1.3 "
        "bin widths), which could differ by site and change with the time since the date; "
        "these forms were averaged over."
    ]


def _effect_checks(result: EffectEstimate) -> list[str]:
    told = []
    if result.parallel_before is not None:
        outcome = "did not reject" if result.parallel_before else "rejected"
        told.append(
            f"Wald tests on the leads of an event study {outcome} parallel trends before the date "
            f"(p = {result.parallel_p_value:.2g})."
        )
    if result.placebos:
        told.append(
            f"The interval excluded zero at {len(failed_placebos(result))} of "
            f"{counted(len(result.placebos), 'placebo date')}."
        )
    return told + ["EP did not fully converge."] * (not result.converged)


def _effect(result: EffectEstimate) -> list[str]:
    panel, within = result.panel, result.settings.get("within")
    end = panel.time_labels[result.running[-1].last - 1]
    until = f"for {counted(within, 'time point')}" if within else f"to {end}"
    return [
        *data(panel),
        *result.approximations,
        *model(panel),
        *_effect_design(result),
        *priors(panel, result.prior),
        "The likelihood was approximated by expectation propagation (EP), with the fields' "
        "hyperparameters and the cutpoints at their posterior mode. We report the expected share "
        f"of the treated sites' reports at a level or above, from the date {until}, less that "
        "without the effect, with its central 95% posterior interval.",
        *_effect_checks(result),
    ]


def _terms(result: Decomposition) -> list[str]:
    """Its settings are the same for every group."""
    return [
        *model(result.panel),
        "The fields were centred over the sites. The mean over sites had a model of its own: a "
        "level, a smooth trend, harmonic seasons at the calendar's periods, autoregressive noise, "
        "and an unknown number of ramps, episodes and spikes. Such terms could also act on a "
        "compact set of sites or on a covariate's slope, and one field could be renewed once. A "
        "term's size was Gaussian, in widths of a level.",
        *priors(result.panel, result.prior),
        "The likelihood was approximated by expectation propagation (EP), with the fields' "
        "hyperparameters and the cutpoints at their posterior mode. The terms were averaged over "
        "by Markov chain Monte Carlo, in three chains. We report changes with a posterior "
        "probability over 0.5, and their effect on the expected share of reports at a level or "
        "above, with central 95% intervals.",
    ]


def _decomposition(result: Decomposition | DecomposedGroups) -> list[str]:
    if isinstance(result, DecomposedGroups):
        parts = list(result.results.values())
        opening = [f"Each of {counted(len(parts), 'group')} was analysed on its own."]
    else:
        parts, opening = [result], data(result.panel)
    return [
        *opening,
        *_terms(max(parts, key=lambda part: part.panel.n_sites)),
        *dict.fromkeys(part.approximation for part in parts if part.approximation),
        *["The chains did not agree on every change."] * any(not p.converged for p in parts),
    ]


def methods(result: Result) -> str:
    """A new kind of result adds a case here, and may use the public pieces above."""
    match result:
        case Decomposition() | DecomposedGroups():
            sentences = _decomposition(result)
        case Groups():
            sentences = _groups(result)
        case EffectEstimate():
            sentences = _effect(result)
        case Watch(panel=panel):
            sentences = [*data(panel), *model(panel), *priors(panel, Prior()), *_watch(result)]
        case Fit(panel=panel, prior=prior):
            sentences = [*data(panel), *model(panel), *priors(panel, prior), *_fit(result)]
        case Detection(panel=panel, prior=prior, fit=fit):
            sentences = [*data(panel), *model(panel), *priors(panel, prior), *_search(result)]
            sentences += _fit(fit) if fit else []
        case _:
            raise TypeError(f"A {type(result).__name__} has no methods paragraph.")
    return " ".join([*sentences, *citation(result)])
