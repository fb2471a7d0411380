"""Convergence, predictive checks, and what it takes to repeat the run."""

import json

import pandas as pd

from stcp_jax.posterior.checks import THRESHOLD
from stcp_jax.posterior.convergence import MAX_PARETO_K, is_monitored
from stcp_jax.report.blocks import Block, Box, Command, Heading, Section, Table, Text, grid, picture
from stcp_jax.report.figures import diagnostics
from stcp_jax.report.prose.checks import check_warnings
from stcp_jax.report.prose.phrases import number
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.provenance import data_hash
from stcp_jax.results.result import Result
from stcp_jax.text import counted

_BY_SITE = "Slopes by site are in parameters.csv."


def _parameter_table(fit: Fit) -> list[Block]:
    summary = fit.summary()
    by_site = summary["name"].str.startswith("gamma[")
    columns = {"mean": "Mean", "sd": "sd", "lower": "2.5%", "upper": "97.5%"}
    if fit.weights_ess is None:
        columns |= {"ess_bulk": "ESS", "rhat": "R-hat"}
    rows = [
        [
            row["name"],
            "all" if pd.isna(row["segment"]) else str(row["segment"]),
            *(number(row[column], keep_small=True) for column in columns),
        ]
        for row in summary[~by_site].to_dict("records")
    ]
    table = Table(["Parameter", "Period", *columns.values()], rows)
    return [table, Text(_BY_SITE, "small")] if by_site.any() else [table]


def _of_weights(fit: Fit) -> tuple[str, Box]:
    sentence = (
        f"The estimates come from weighted draws, which are worth {fit.weights_ess:.0f} "
        f"independent ones (ESS). Their Pareto k, which is above {MAX_PARETO_K} when a few draws "
        f"carry too much weight, is {fit.pareto_k:.2f}."
    )
    return sentence, Box(_parameter_table(fit), title="Every parameter")


def _of_chains(fit: Fit) -> tuple[str, Box]:
    summary = fit.summary()
    main = summary[is_monitored(summary)]
    slowest = main.sort_values("ess_bulk", na_position="first").iloc[0]
    segment = None if pd.isna(slowest["segment"]) else int(slowest["segment"])
    n_chains, n_draws = fit.draws["intercept"].shape[:2]
    sentence = (
        f"The estimates come from {counted(n_chains, 'separate run')} (chains) of "
        f"{counted(n_draws, 'draw')}. Among the main quantities the largest R-hat, which is 1 "
        f"when the chains agree, is {number(main['rhat'].max(skipna=False))}, and the fewest "
        f"effectively independent draws (ESS) is {slowest['ess_bulk']:.0f}."
    )
    caption = (
        f"The main quantity that settled slowest, {slowest['name']}"
        f"{f' in period {segment}' if segment else ''}. The chains should overlap like noise."
    )
    trace = picture(
        caption, diagnostics.trace, fit, slowest["name"], segment, height=2.2, wide=True
    )
    return sentence, Box([trace, *_parameter_table(fit)], title="The chains, and every parameter")


def _convergence(fit: Fit) -> list[Block]:
    sentence, box = _of_chains(fit) if fit.weights_ess is None else _of_weights(fit)
    verdict = (
        "Yes." if fit.converged else "Not fully, so treat the estimates and intervals as rough."
    )
    return [
        Heading("Did the computation settle?"),
        Text(f"{verdict} {sentence}"),
        *map(Text, filter(None, [fit.approximation])),
        box,
    ]


def _predictive_checks(fit: Fit) -> list[Block]:
    checks = fit.checks
    if checks is None or not checks.replicates:
        return []
    heading = Heading("Does the model match the data?")
    if checks.replicates < 2 / THRESHOLD:
        return [
            heading,
            Text("The run was too short to tell. More --draws would allow the checks."),
        ]
    table = checks.table()
    rows = [
        [row.question, "passed" if row.passed else "failed", f"{row.p_value:.3f}"]
        for row in table.itertuples()
    ]
    verdict = "Yes, in the ways tested." if table["passed"].all() else "Not in every way."
    some = checks.panel.n_sites < fit.panel.levels.any(axis=0).sum()
    pictures = [
        picture(f"The mean level by {by}.", diagnostics.check, fit, by, height=2.8)
        for by in ("time", "site")[: checks.panel.n_sites]
    ]
    return [
        heading,
        Text(
            f"{verdict} The data{f' of {checks.panel.n_sites} random sites' if some else ''} were "
            f"compared with {checks.replicates:,} data sets made up by the fitted model. A check "
            f"fails where under {THRESHOLD:.0%} of those (the p-value) are as extreme as the data."
        ),
        Table(["Check", "Result", "p-value"], rows, (~table["passed"]).tolist()),
        *(Text(advice) for advice in check_warnings(checks)),
        grid(pictures),
    ]


def trust(fit: Fit) -> Section:
    return Section("Checks", _convergence(fit) + _predictive_checks(fit))


def repetition(result: Result) -> Section:
    blocks: list[Block] = [Text("This result was made from Python.")]
    if result.command:
        blocks = [Text("This command made the result:"), Command(result.command)]
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for name, value in (result.settings | result.versions).items()
    ]
    if isinstance(result, Decomposition | Detection | Fit | EffectEstimate):
        rows += [[f"prior: {name}", str(value)] for name, value in vars(result.prior).items()]
        rows.append(["SHA-256 of the data", data_hash(result.panel)])
    blocks.append(
        Box([Table(["Name", "Value"], rows, numeric=False)], title="Settings and versions")
    )
    return Section("Repeating the run", blocks)
