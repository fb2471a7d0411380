"""A watch in plain words, for the terminal and the report."""

import math
from collections.abc import Sequence
from itertools import chain

from stcp_jax.data.panel import Panel
from stcp_jax.data.vintages import Revision
from stcp_jax.report.prose.footing import footing_warnings, spike_dates
from stcp_jax.results.watch import Alarm, Watch
from stcp_jax.runtime.cost import EXACT_EVIDENCE_SITES
from stcp_jax.search.shifts import WINDOW, Shift, shift
from stcp_jax.search.watching import spike_at
from stcp_jax.text import counted, listed

SILENCES = {
    "history": "it lies in the history",
    "repeat": "it belongs to the change before",
    "old": "it lies too far back",
}


def cautions(panel: Panel) -> tuple[str, ...]:
    subsample = (
        f"The statistic is that of {EXACT_EVIDENCE_SITES} of the {panel.n_sites:,} sites, spread "
        "evenly, so it can miss a change in a small region."
    )
    return (*panel.notes, *[subsample] * (panel.n_sites > EXACT_EVIDENCE_SITES))


def revised(panel: Panel, revision: Revision) -> str:
    time = panel.time_labels[min(revision.unchanged, panel.n_times - 1)]
    what = f"The data no longer hold {listed(revision.gone, 3)}. " * bool(revision.gone)
    if revision.site:
        what += f"{counted(revision.n_cells, 'earlier report')} changed, the first at {time} "
        return f"{what}({revision.site}). The watch was worked out again from there."
    return f"{what or 'The times have changed. '}The watch was worked out again from {time}."


def footing(watch: Watch, alarms: Sequence[Alarm]) -> tuple[str, ...]:
    """What these alarms may rest on, other than a lasting change."""
    each = (footing_warnings(watch.panel, alarm.index, spike_at(watch, alarm)) for alarm in alarms)
    return tuple(dict.fromkeys(chain(*each)))


def statistic(log_value: float) -> str:
    if log_value > math.log(1e6):
        return "over a million"
    return f"{float(f'{math.exp(log_value):.2g}'):,.7g}"


def movement(alarm: Alarm | Shift) -> str:
    if alarm.direction == "mixed":
        return "in no common direction"
    size = abs(alarm.size)
    return f"{alarm.direction} {size:.{1 if size >= 1 else 2}f} levels on average"


def change(panel: Panel, alarm: Alarm, most: int = 3) -> str:
    """Since when, which way and where."""
    since = f"a change since {alarm.first_after}, {movement(alarm)}."
    if alarm.silence or panel.n_sites == 1:
        return since
    if not alarm.sites:
        return f"{since} No single site clearly moved."
    return (
        f"{since} {len(alarm.sites):,} of {panel.n_sites:,} sites moved: "
        f"{listed(alarm.sites, most)}."
    )


def since_then(watch: Watch) -> list[str]:
    """Where levels stand soon after an alarm, when the statistic has too little to go on."""
    n_times = watch.panel.n_times
    if not (watch.alarms and 0 < n_times - watch.alarms[-1].raised_at <= WINDOW):
        return []
    if spike_at(watch, watch.alarms[-1]):
        return []
    index = watch.alarms[-1].index
    began = max((c.index for c in watch.crossings if c.index < index), default=0)
    now = shift(watch.panel, slice(began, index), slice(n_times - 1, n_times))
    if now.direction == "mixed":
        return []
    return [f"Against the time before that change, the latest reports are {movement(now)}."]


def _continued(watch: Watch) -> Alarm | None:
    """A further step of the last change, if the latest time point showed one."""
    latest = (c for c in watch.crossings if c.raised_at == watch.panel.n_times)
    return next((crossing for crossing in latest if crossing.silence == "repeat"), None)


def status(watch: Watch) -> str:
    """The one line that a call ends with."""
    panel, new = watch.panel, watch.new_alarms
    last_time, value = panel.time_labels[-1], watch.log_statistic[-1]
    if new:
        sentences = [f"ALARM on {new[-1].raised_on}: {change(panel, new[-1])}"]
    elif watch.finished:
        sentences = [f"No new alarm: no report after {last_time}."]
    elif panel.n_times == watch.history:
        sentences = [f"No alarm: {counted(watch.history, 'time point')} taken as history."]
        if watch.crossings:
            sentences.append(f"It last changed after {watch.crossings[-1].last_before}.")
    else:
        sentences = [f"No {'new ' * bool(watch.alarms)}alarm up to {last_time}."]
        if math.isnan(value):
            sentences.append("The statistic could not be computed there.")
        elif value <= math.log(watch.patience):
            sentences.append(
                f"The statistic is {statistic(value)}, against {watch.patience:,.12g}."
            )
    if watch.alarms and not new:
        last = watch.alarms[-1]
        sentences.append(
            f"The last alarm was on {last.raised_on}, for a change since {last.first_after}."
        )
    recent = [alarm for alarm in watch.alarms[-1:] if panel.n_times - alarm.raised_at <= WINDOW]
    sentences += [*footing(watch, new[-1:] or recent), *since_then(watch)]
    if step := _continued(watch):
        sentences.append(f"The last change went on from {step.first_after}, {movement(step)}.")
    if earlier := [f"{alarm.raised_on} (since {alarm.first_after})" for alarm in new[:-1]]:
        sentences.append(f"Also raised on {listed(earlier, 4)}.")
    if withdrawn := [alarm.raised_on for alarm in watch.newly_withdrawn]:
        sentences.append(f"Revised data withdraw the alarm of {listed(withdrawn, 4)}.")
    return " ".join(sentences)


def headline(watch: Watch) -> str:
    last_time = watch.panel.time_labels[-1]
    if not watch.alarms:
        return f"No alarm up to {last_time}"
    last = watch.alarms[-1]
    if last.raised_on == last_time:
        if spike := spike_at(watch, last):
            return f"Alarm: a spike {spike_dates(watch.panel, spike)}"
        return f"Alarm: a change since {last.first_after}"
    return f"No new alarm up to {last_time}"
