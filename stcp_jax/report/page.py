"""report.html: one file that needs no network and runs no script."""

import html
import re
from typing import Any

import jinja2
import matplotlib.style

from stcp_jax.report.blocks import Section, Text
from stcp_jax.report.prose.decomposition import headline as find_headline
from stcp_jax.report.prose.known_date import headline as effect_headline
from stcp_jax.report.prose.methods import methods
from stcp_jax.report.prose.watching import headline as watch_headline
from stcp_jax.report.sections import (
    changes,
    decomposition,
    exploration,
    groups,
    known_date,
    opening,
    places,
    search,
    trust,
    watching,
)
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups
from stcp_jax.results.watch import Watch
from stcp_jax.text import printable
from stcp_jax.version import __version__

# Text stays text, for the browser to draw; the salt makes the same result give the same bytes.
_LOOK: dict[str, Any] = {"svg.fonttype": "none", "svg.hashsalt": "stcp", "axes.labelsize": 9.5}


def _text(text: str) -> str:
    """Text as safe HTML, in which no date or flag breaks at its hyphens."""
    escaped = html.escape(printable(text))
    return re.sub(r"\d{4}-\d\d-\d\d|--[a-z-]{1,20}", r'<span class="whole">\g<0></span>', escaped)


def _sections(result: Detection | Fit) -> list[Section]:
    fit = result.fit if isinstance(result, Detection) else result
    sections = [opening.overview(result)]
    if isinstance(result, Detection):
        sections += places.sections(result)
    if fit is not None and fit.changepoints:
        sections.append(changes.what_changed(fit))
    if isinstance(result, Detection):
        sections.append(search.tests(result))
    if fit is not None:
        sections += [changes.periods(fit), trust.trust(fit)]
    return [*sections, exploration.exploration(result)]


def render(result: Decomposition | Detection | Fit | Groups | Watch | EffectEstimate) -> str:
    """The page's HTML. It looks the same whatever Matplotlib style the caller has set."""
    with matplotlib.style.context(["default", _LOOK]):
        if isinstance(result, Decomposition | DecomposedGroups):
            headline, summary = find_headline(result), decomposition.summary(result)
            sections = decomposition.sections(result)
        elif isinstance(result, Groups):
            headline, summary = groups.headline(result), groups.summary(result)
            sections = groups.sections(result)
        elif isinstance(result, EffectEstimate):
            headline, summary = effect_headline(result), known_date.summary(result)
            sections = known_date.sections(result)
        elif isinstance(result, Watch):
            headline, summary = watch_headline(result), watching.summary(result)
            sections = watching.sections(result)
        else:
            headline, summary = opening.headline(result), opening.summary(result)
            sections = _sections(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stcp_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "printable": printable,
        "text": _text,
        "kind": lambda block: type(block).__name__,
    }
    return environment.get_template("page.html").render(
        headline=headline,
        summary=summary,
        sections=[*sections, Section("Methods", [Text(methods(result))]), trust.repetition(result)],
        version=__version__,
    )
