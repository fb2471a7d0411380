"""What changed at each changepoint, and what each period is like."""

import numpy as np

from stcp_jax.data.panel import SITE_EFFECT, Panel
from stcp_jax.report import differences
from stcp_jax.report.blocks import Block, Box, Heading, Section, Table, Text, grid, picture
from stcp_jax.report.figures import estimates, maps
from stcp_jax.report.prose import phrases
from stcp_jax.report.prose.fit_effects import change_effect, fitted_slope
from stcp_jax.report.prose.phrases import number
from stcp_jax.report.sections.effect_tables import level_table
from stcp_jax.results.fit import Fit

_MOST_DRAWN = 8  # changes or periods; beyond these the page gives tables alone
_MOST_MAPS = 12


def glossary(panel: Panel) -> Box:
    terms = {"Baseline": "Where a site stands on that scale."}
    if panel.has_covariates:
        terms = {
            "Baseline": "Where a site stands on that scale with yes/no covariates at no, and the "
            "others at their mean.",
            "Effect": "How far it moves from no to yes, or when a covariate rises by one of its "
            "own units, or by as many as the row says.",
        }
    terms |= {
        "Size of swings": "The standard deviation (sd) of the rises and falls that nearby "
        "places and times share.",
        "Reach": "The distance, or the time, at which the swings' correlation is one half.",
        "95% interval": "The range that holds the true value with 95% probability.",
    }
    scale = Text(
        "The model reads each level as a band on a hidden scale, whose unit is the typical "
        "size of the noise in one report."
    )
    table = Table(["Term", "Meaning"], list(terms.items()), numeric=False)
    return Box([scale, table], title="What these terms mean")


def _with_unit(fit: Fit, name: str) -> str:
    units = {
        differences.RANGE_IN_SPACE: "unit of x and y" if fit.panel.projected else "km",
        differences.RANGE_IN_TIME: phrases.time_unit(fit.panel),
    }
    return f"{name} ({units[name]})" if name in units else name


def _with_interval(middle: float, lower: float, upper: float, sign: str = "") -> str:
    if np.isnan(middle):
        return "left out"
    return f"{number(middle, sign)} ({number(lower, sign)}\xa0to\xa0{number(upper, sign)})"


def difference_blocks(fit: Fit, change: int) -> list[Block]:
    """A sentence and a table for one changepoint, counted from 0."""
    table = differences.differences(fit, change)
    moves = [
        f"the {name[0].lower()}{name[1:]} {'rose' if row.difference > 0 else 'fell'}"
        for name, row in table[table["clear"]].iterrows()
    ]
    sentence = (
        f"Clear differences: {'; '.join(moves)}."
        if moves
        else ("No single quantity differs clearly between the two periods.")
    )
    rows = [
        [
            _with_unit(fit, name),
            number(row.before),
            number(row.after),
            _with_interval(row.difference, row.lower, row.upper, "+"),
        ]
        for name, row in table.iterrows()
    ]
    header = ["", "Before", "After", "Difference (95%\xa0interval)"]
    return [Text(sentence), Table(header, rows, table["clear"].tolist())]


def what_changed(fit: Fit) -> Section:
    blocks: list[Block] = [
        Text(
            "The period before each changepoint beside the period after it, taking the dates as "
            "known. A difference is clear, and in bold, where its 95% interval excludes zero. "
            "The pattern across sites can change, with other sites standing high, while the size "
            "and reach of the swings stay as they were."
        ),
        glossary(fit.panel),
    ]
    for k, index in enumerate(fit.changepoints):
        sentence, table = difference_blocks(fit, k)
        before, after = fit.panel.time_labels[index - 1 : index + 1]
        blocks.append(Heading(f"Between {before} and {after}"))
        if effects := fit.effects[index]:
            blocks += [*map(Text, change_effect(fit, (index,))), level_table(fit.panel, effects)]
        blocks.append(sentence)
        if k < _MOST_DRAWN:
            caption = "Differences on the hidden scale, with 95% intervals."
            table = grid([table, picture(caption, estimates.differences, fit, k + 1, height=2.6)])
        blocks.append(table)
    return Section("What changed", blocks)


def period_table(fit: Fit) -> Table:
    columns = [differences.segment_quantities(fit, k) for k in range(len(fit.segments))]
    rows = [
        [
            _with_unit(fit, name),
            *(_with_interval(*differences.interval(column[name])) for column in columns),
        ]
        for name in columns[0]
    ]
    return Table(["", *(phrases.period(fit.panel, *segment) for segment in fit.segments)], rows)


def _slope_blocks(fit: Fit) -> list[Block]:
    told = [Text(fitted_slope(fit, slope)) for slope in fit.slopes if slope.effects]
    return [Heading("What the covariates go with"), *told] if told else []


def periods(fit: Fit) -> Section:
    names = [phrases.period(fit.panel, *segment) for segment in fit.segments]
    blocks: list[Block] = [
        Text("The model's estimates (posterior medians), with 95% intervals."),
        *([] if fit.changepoints else [glossary(fit.panel)]),
        period_table(fit),
        *_slope_blocks(fit),
        Heading("How alike nearby places and times are"),
        Text("Correlation on the hidden scale, noise included: 0 is unrelated and 1 is identical."),
        grid(
            [
                picture(name, estimates.correlation, fit, k + 1, height=3.0)
                for k, name in enumerate(names[:_MOST_DRAWN])
            ]
        ),
    ]
    shown = np.argwhere(fit.present["gamma"].any(axis=-1).T)[:_MOST_MAPS]
    if len(shown) and fit.panel.n_sites > 1:
        covariates = fit.panel.varying.names
        subjects = ["Site effects" if name == SITE_EFFECT else name for name in covariates]
        pictures = [
            picture(f"{subjects[h]}, {names[k]}", maps.coefficient_map, fit, covariates[h], k + 1)
            for h, k in shown
        ]
        note = "Red raises the level and blue lowers it. Hatched sites' 95% intervals exclude zero."
        blocks += [Heading("Effects that differ by site"), Text(note), grid(pictures)]
    return Section("Each period" if fit.changepoints else "The fitted model", blocks)
