"""Warnings that a change stands on less than it seems to: a spike, one time point, other sites."""

from stcp_jax.data.panel import Panel
from stcp_jax.results.detection import Span
from stcp_jax.search.findings import ADJACENT
from stcp_jax.search.shifts import WINDOW, shift
from stcp_jax.text import counted


def spike_dates(panel: Panel, spike: Span) -> str:
    first, last = (panel.time_labels[point - 1] for point in spike)
    return f"at {first}" if first == last else f"from {first} to {last}"


def spike_warning(panel: Panel, spike: Span) -> str:
    direction = shift(panel, slice(spike[0] - 1), slice(spike[0] - 1, spike[1])).direction
    moved = {"up": "rose", "down": "fell", "mixed": "moved"}[direction]
    length = counted(spike[1] - spike[0] + 1, "time point")
    return (
        f"The change {spike_dates(panel, spike)} did not last. It is a spike: the levels {moved} "
        f"for {length}, and then came back."
    )


def one_point_warning(panel: Panel, index: int) -> str | None:
    """If the change after `index` time points has a single one on either side."""
    if 1 < index < panel.n_times - 1:
        return None
    end, place = ("last", -1) if index == panel.n_times - 1 else ("first", 0)
    return (
        f"The change after {panel.time_labels[index - 1]} rests on one time point, the {end} "
        f"({panel.time_labels[place]}), so it may be a spike or a fault in the reports."
    )


def turnover_warning(panel: Panel, index: int) -> str | None:
    """If most reports on a side of the change after `index` time points are of other sites."""
    sides = panel.levels[:index][::-1] > 0, panel.levels[index:] > 0
    if not all(side.any() for side in sides):
        return None
    change = f"the change after {panel.time_labels[index - 1]}"
    if not (sides[0].any(axis=0) & sides[1].any(axis=0)).any():
        return (
            f"No site reports on both sides of {change}, so it may only be a difference between "
            "the sites that end and those that begin."
        )
    # Old and new sites may overlap a little, and the date may be a little off.
    further = [side[min(ADJACENT, len(side) // 4) :] for side in sides]
    both = further[0].any(axis=0) & further[1].any(axis=0)
    if all(2 * side[:WINDOW, both].sum() >= side[:WINDOW].sum() for side in further):
        return None
    count = f"Only {both.sum():,} of the {panel.n_sites:,} sites" if both.any() else "No site"
    return (
        f"{count} {'report' if both.sum() > 1 else 'reports'} on both sides of {change}, beyond "
        "the nearest time points, so it may partly be a difference between sites."
    )


def footing_warnings(panel: Panel, index: int, spike: Span | None) -> list[str]:
    if spike is not None:
        return [spike_warning(panel, spike)]
    return list(filter(None, (one_point_warning(panel, index), turnover_warning(panel, index))))
