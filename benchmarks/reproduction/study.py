"""The data, and searches and fits of it that are each computed once and kept on disk."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from stcp_jax.api.analysis import analyse
from stcp_jax.api.context import Context
from stcp_jax.api.public import detect, fit
from stcp_jax.api.scoring import Scorer
from stcp_jax.api.settings import DetectSettings
from stcp_jax.data.covid.recipe import CovidData
from stcp_jax.data.panel import Covariates, Panel
from stcp_jax.results.detection import Detection, SpanTest
from stcp_jax.results.provenance import data_hash
from stcp_jax.search.segmentation import Span
from stcp_jax.search.verdicts import judge
from stcp_jax.storage.checkpoint import Checkpoint

METHODS: dict[str, dict[str, Any]] = {
    "published": {"method": "published"},
    "paper model": {"model": "paper"},
    "full model": {},
}


class Study:
    def __init__(self, data: CovidData, folder: Path) -> None:
        self.data, self.panel = data, data.panel()
        self._kept = Checkpoint(folder / "kept")

    def remember(self, panel: Panel, name: str, compute: Callable[[], Any]) -> Any:
        kept = self._kept.within(data_hash(panel)[-12:])
        if (value := kept.get(name)) is None:
            kept.put(name, value := compute())
        return value

    def search(self, method: str, seed: int = 0, n_changepoints: int | None = None) -> Detection:
        """What `detect` gives, without its final fit."""
        settings, context = self._search_setup(self.panel, method, seed)
        result = analyse(self.panel, replace(settings, n_changepoints=n_changepoints), context)
        assert isinstance(result, Detection)
        return result

    def test(self, panel: Panel, method: str, span: Span) -> SpanTest:
        """One span's test, as a search with seed 0 would have it."""
        settings, context = self._search_setup(panel, method, 0)
        return judge(*span, Scorer(panel, settings, context)([span])[0], settings.min_segment)

    def estimates(
        self, panel: Panel, changepoints: Sequence[int], method: str, **options: Any
    ) -> pd.DataFrame:
        """The summary of a fit, with segment 0 for what the segments share."""

        def compute() -> dict[str, list]:
            summary = fit(panel, changepoints, **METHODS[method], **options).summary()
            return summary.fillna({"segment": 0}).to_dict("list")

        name = " ".join(map(str, ["fit", method, *changepoints, *options, *options.values()]))
        return pd.DataFrame(self.remember(panel, name, compute)).set_index(["name", "segment"])

    def _search_setup(self, panel: Panel, method: str, seed: int) -> tuple[DetectSettings, Context]:
        options = {**(detect.__kwdefaults__ or {}), **METHODS[method]}
        if method != "published":
            options["kinds"] = ("everything",)  # the change that the paper tests
        settings = DetectSettings.pick(options | {"seed": seed, "final_fit": False})
        kept = self._kept.within(data_hash(panel)[-12:]).within(f"{method} {seed}")
        return settings, Context(kept)


def fitted_span(panel: Panel, span: Span) -> Panel:
    """The weeks of one of Table 3's fits. The paper drops vaccination from the first."""
    part = panel.span(*span)
    if span[0] > 1:
        return part
    return replace(part, varying=Covariates.standardise([], part.varying.values[..., :0]))
