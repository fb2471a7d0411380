"""The page of a watch: its alarms, and the statistic against its threshold."""

from stcp_jax.report.blocks import Block, Section, Table, Text, picture
from stcp_jax.report.figures import style, timelines
from stcp_jax.report.figures import watching as figures
from stcp_jax.report.prose import phrases, wording
from stcp_jax.report.prose import watching as prose
from stcp_jax.report.sections.opening import warning_boxes
from stcp_jax.results.watch import Alarm, Watch

_NAMED_SITES = 12


def _story(watch: Watch, alarm: Alarm) -> str:
    kind = max(alarm.kinds, key=alarm.kinds.__getitem__)
    story = (
        f"Alarm on {alarm.raised_on}: {prose.change(watch.panel, alarm, _NAMED_SITES)} "
        f"{wording.likely_dates(watch.panel, alarm.credible_set)} "
        f"Likeliest to have changed: {wording.kind_words(watch.panel, kind)}."
    )
    return " ".join([story, *prose.since_then(watch)])


def summary(watch: Watch) -> list[Block]:
    meaning = (
        f"{phrases.extent(watch.panel)} Those up to {watch.panel.time_labels[watch.history - 1]} "
        "are history, and raise no alarm. If nothing changes and the model holds, false alarms "
        f"come at least {watch.patience:,.12g} time points apart on average. An alarm says when, "
        "not why."
    )
    latest = [Text(_story(watch, alarm), "finding") for alarm in watch.alarms[-1:]]
    return [*latest, *warning_boxes(watch, True), Text(meaning, "note")]


def _crossings(watch: Watch) -> list[Section]:
    outcomes = [
        *((alarm, "Alarm") for alarm in watch.alarms),
        *((alarm, "Withdrawn after a revision") for alarm in watch.all_withdrawn),
        *((c, f"No alarm, as {prose.SILENCES[c.silence]}") for c in watch.crossings if c.silence),
    ]
    outcomes.sort(key=lambda pair: (-pair[0].raised_at, -pair[0].index))
    rows = [
        [
            alarm.raised_on,
            f"{outcome}: {prose.change(watch.panel, alarm, _NAMED_SITES)} The statistic was "
            f"{prose.statistic(alarm.log_statistic)}.",
        ]
        for alarm, outcome in outcomes
    ]
    return [Section("Changes found", [Table(["On", "What"], rows, numeric=False)])] if rows else []


def sections(watch: Watch) -> list[Section]:
    caption = (
        "The evidence for a change, summed over its possible dates, as it stood at each time "
        "point. When it passes the threshold, the watch starts afresh from the change."
    )
    statistic = picture(caption, figures.statistic, watch, height=3.2, wide=True)
    caption = "The share of sites at each level. Darker is higher."
    caption += " A black line is a change." * bool(watch.crossings)
    shares = picture(caption, figures.shares, watch, height=3.0, wide=True)
    caption = (
        f"Every report: a row for each site{', from north to south' * watch.panel.has_extent}."
    )
    height = style.rows_height(watch.panel.n_sites)
    levels = picture(caption, timelines.levels, watch.panel, height=height, wide=True)
    return [
        Section("The statistic over time", [statistic]),
        *_crossings(watch),
        Section("Levels over time", [shares, levels]),
    ]
