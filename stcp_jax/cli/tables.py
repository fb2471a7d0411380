"""A result as tables on standard output."""

import math

import pandas as pd

from stcp_jax.cli.terminal import say, show_table
from stcp_jax.posterior.convergence import is_monitored
from stcp_jax.report.prose.sampling import weight_diagnostics
from stcp_jax.report.prose.wording import odds
from stcp_jax.results.detection import Detection, SpanTest, distinct_kinds
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.result import is_forced
from stcp_jax.storage.summary import dates, group_records
from stcp_jax.text import counted, ranges


def _number(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def _share(value: float | None) -> str:
    """A probability, which is never rounded to certainty."""
    if value is not None and not 0.001 <= value <= 0.999:
        return ">0.999" if value > 0.5 else "<0.001"
    return _number(value, ".3f")


def _span(test: SpanTest) -> str:
    return f"{test.start}-{test.end}"


def _show_tests(result: Detection) -> None:
    def last_before(index: int | None) -> str | None:
        return dates(result.panel, index)["last_before"]

    depths: list[int] = []
    for test in result.tests:
        depths.append(0 if test.parent is None else depths[test.parent] + 1)
    forced = is_forced(result)
    show_table(
        "Tests" + (" (? = within numerical error)" * any(t.uncertain for t in result.tests)),
        ["span", "verdict", "best>", "last before", "log BF>", "error>", "odds>"]
        + ["split at>"] * forced,
        (
            [" " * depth + _span(test), test.verdict + "?" * test.uncertain, test.index]
            + [last_before(test.index), _number(test.log_bf, ".2f")]
            + [_number(test.log_bf_error, ".2f"), odds(test.log_bf)]
            + [test.split] * forced
            for test, depth in zip(result.tests, depths, strict=True)
        ),
    )
    show_table(
        "Best candidates where no change is decisive",
        ["span", "index>", "last before", "P(date), if there is a change>"],
        (
            [_span(test), index, last_before(index), _share(share)]
            for test in result.tests
            if test.verdict == "none"
            for index, share in test.candidates
        ),
    )
    show_table(
        "Where each chain put the change",
        ["span", "chain>", "index>", "last before"],
        (
            [_span(test), chain, index, last_before(index) if inside else "no change"]
            for test in result.tests
            for chain, index in enumerate(test.chain_indices, start=1)
            for inside in [test.start <= index < test.end]
        ),
    )
    show_table(
        "Verdicts under other priors",
        ["span", "kappa>", "verdict", "best>", "log BF>"],
        (
            [_span(test), f"{kappa:g}", verdict, index, _number(log_bf, ".2f")]
            for test in result.tests
            for kappa, verdict, index, log_bf in test.sensitivity
        ),
    )


def _show_changes(result: Detection) -> None:
    spread = "95% of the draws" if result.tests[0].chain_indices else "95% credible set"
    show_table(
        "Changepoints",
        ["index>", "last before", "first after", spread, "dated within", "log BF>"],
        (
            [
                *dates(result.panel, change.index).values(),
                ranges(change.credible_set),
                f"{change.start}-{change.end}",
                _number(change.log_bf, ".2f"),
            ]
            for change in result.changes
        ),
    )
    kinds = {change.index: distinct_kinds(result.panel, change.kinds) for change in result.changes}
    kinds |= {finding.index: finding.kinds for finding in result.findings if finding.region is None}
    if compared := {index: kinds[index] for index in sorted(kinds) if len(kinds[index]) > 1}:
        show_table(
            "What changed: the probability of each kind",
            ["index>", *(f"{kind}>" for kind in next(iter(compared.values())))],
            ([index, *map(_share, shares.values())] for index, shares in compared.items()),
        )


def _show_findings(result: Detection) -> None:
    regional = result.regions is not None
    show_table(
        "Findings",
        ["index>", "last before", "grade", "odds>", "direction", "size>", "95% set", "counted"]
        + ["region>", "moved>"] * regional,
        (
            [
                f.index,
                f.last_before,
                f.grade,
                odds(f.log_bf),
                f.direction,
                _number(f.size, "+.2f"),
                ranges(f.credible_set),
                "yes" if f.counted else "no",
            ]
            + [len(f.region) if f.region else "all", len(f.sites)] * regional
            for f in result.findings
        ),
    )


def _show_estimates(fit: Fit, in_full: bool) -> None:
    summary = fit.summary()
    summary = summary if in_full else summary[is_monitored(summary)]
    by_site = summary["name"].str.startswith("gamma[")
    n_chains, n_draws = fit.draws["intercept"].shape[:2]
    spans = {k: f"{k} ({start}-{end})" for k, (start, end) in enumerate(fit.segments, start=1)}
    title = f"Estimates, from {counted(n_chains, 'chain')} of {n_draws} draws"
    columns = ["parameter", "segment", "mean>", "sd>", "2.5%>", "97.5%>", "ESS>", "R-hat>"]
    if fit.weights_ess is not None:
        title, columns = f"Estimates, by EP (weights: {weight_diagnostics(fit)})", columns[:-2]
    show_table(
        title,
        columns,
        (
            [
                name,
                "all" if pd.isna(segment) else spans[segment],
                *(f"{value:#.3g}".rstrip(".") for value in estimates),
                f"{ess:.0f}",
                f"{rhat:.2f}",
            ][: len(columns)]
            for name, segment, *estimates, ess, rhat in summary[~by_site].itertuples(index=False)
        ),
    )
    if by_site.any():
        say(f"The {by_site.sum():,} slopes by site (gamma) are in parameters.csv.")


def _show_groups(groups: Groups) -> None:
    rows = []
    for record in group_records(groups):
        part = groups.results.get(record["group"])
        whole = part.tests[0] if isinstance(part, Detection) else None
        changes = [f"{c['index']} ({c['last_before']})" for c in record["changepoints"]]
        found = ", ".join(changes) or ("none" if part else "")
        evidence = [whole.verdict, whole.index, _number(whole.log_bf, ".2f")] if whole else []
        if whole:
            evidence.append(", ".join(f"{f['index']} ({f['grade']})" for f in record["findings"]))
        rows.append([record["group"], record["status"].replace("_", " "), found, *evidence])
    headers = ["group", "status", "changepoints", "first test", "best>", "log BF>", "findings"]
    show_table("Groups", headers[: max(map(len, rows))], rows)


def show_tables(result: Detection | Fit | Groups, in_full: bool = True) -> None:
    """Only `in_full` are the single fields' parameters shown."""
    if isinstance(result, Groups):
        say(counted(len(result.results) + len(result.failures), "group"))
        _show_groups(result)
    else:
        panel, labels = result.panel, result.panel.time_labels
        say(
            f"{counted(panel.n_sites, 'site')}, {counted(panel.n_times, 'time point')} "
            f"({labels[0]} to {labels[-1]}), {panel.n_levels} levels"
        )
        if isinstance(result, Detection):
            _show_findings(result)
            _show_tests(result)
            _show_changes(result)
        if fit := result.fit if isinstance(result, Detection) else result:
            _show_estimates(fit, in_full)
