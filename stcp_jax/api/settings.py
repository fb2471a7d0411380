"""The options of a run, checked before any work starts."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from datetime import date
from functools import cached_property
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, Literal, Self

import numpy as np

from stcp_jax.api import defaults
from stcp_jax.data.panel import Panel
from stcp_jax.data.vintages import count_before
from stcp_jax.errors import InputError
from stcp_jax.evidence.result import KINDS
from stcp_jax.model.kinds import EVERYTHING
from stcp_jax.model.priors import Prior
from stcp_jax.published.requirements import require_published_prior
from stcp_jax.runtime.cost import MAX_DRAWS, default_max_draws

Kappa = float | Literal["dimension"] | None


def whole(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if int(value) > most:
        raise InputError(f"{name} must be at most {most}, not {value}.")
    return int(value)


def _bayes_factor(name: str, value: Any) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 1 <= value <= sys.float_info.max):
        raise InputError(f"{name} must be a finite Bayes factor of at least 1, not {value!r}.")
    return float(value)


def _choose(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"Unknown {name} {value!r}: choose from {', '.join(choices)}.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """What `detect` and `fit` share. Their docstrings explain each option."""

    seed: int
    model: str | Prior | None
    kappa: Kappa
    method: str
    chains: int
    draws: int | None
    max_draws: int | None  # None leaves it to the size of the panel
    dtype: str
    exact: bool | None
    estimates: str | None = None

    def __post_init__(self) -> None:
        _choose("method", self.method, ("evidence", "published"))
        _choose("dtype", self.dtype, ("float64", "float32"))
        if self.estimates is not None:
            _choose("estimates", self.estimates, ("auto", "gibbs", "ep"))
        if self.estimates == "ep" and self.exact:
            raise InputError("--exact rules out --estimates ep, which is an approximation.")
        self._require_whole(seed=0, chains=1)
        for name in ("draws", "max_draws"):
            if getattr(self, name) is not None:
                self._require_whole(**{name: 10})
        if self.exact is not None:
            self._set("exact", bool(self.exact))
        if self.model is None:
            self._set("model", "paper" if self.is_published else "full")
        if self.prior and self.is_published:
            require_published_prior(self.prior)

    @classmethod
    def pick(cls, arguments: Mapping[str, Any]) -> Self:
        """The settings among a call's `arguments`."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})

    def sized_for(self, panel: Panel) -> Self:
        """With the defaults that depend on the panel filled in."""
        return replace(self, max_draws=self.max_draws or default_max_draws(panel))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _require_whole(self, **least: int) -> None:
        for name, bound in least.items():
            self._set(name, whole(f"--{name.replace('_', '-')}", getattr(self, name), bound))

    @property
    def is_published(self) -> bool:
        return self.method == "published"

    @property
    def route(self) -> str:
        """How the estimates are made: "auto", "gibbs" or "ep"."""
        if self.estimates == "ep":
            return "ep"
        samples = self.exact or self.is_published or (self.draws and not self.estimates)
        return "gibbs" if samples else self.estimates or "auto"

    @cached_property
    def prior(self) -> Prior:
        preset = Prior.preset(self.model or "")
        return preset if self.kappa is None else replace(preset, kappa=self.kappa)

    def record(self) -> dict[str, Any]:
        """The options as plain JSON values."""
        model = self.model if isinstance(self.model, str) else "custom"
        filled = {
            "model": model,
            "kappa": self.prior.kappa,
            "max_draws": self.max_draws or MAX_DRAWS,
        }
        return asdict(self) | filled

    def require_room(self, n_times: int) -> None:
        """Refuse settings that a panel of this length cannot meet."""


def _as_index(panel: Panel, given: int | str) -> int:
    """A date is the first of the new regime. So is a year, or any time too large for an index."""
    if isinstance(given, int):
        as_times = (str(given), f"{given}-01-01") if given >= panel.n_times else ()
        if not any(time in panel.time_labels[1:] for time in as_times):
            return given
    if not (index := count_before(panel, given, "--changepoints")):
        raise InputError(f"--changepoints {given} leaves no time point before the change.")
    return index


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    changepoints: Iterable[Any]  # indices, and until `sized_for` also dates

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.changepoints, str) or not isinstance(self.changepoints, Iterable):
            raise InputError(f"changepoints must be a list of numbers, not {self.changepoints!r}.")
        given = list(self.changepoints)
        dates = [str(item) for item in given if isinstance(item, str | date | np.datetime64)]
        numbers = (item for item in given if not isinstance(item, str | date | np.datetime64))
        indices = sorted(whole("A changepoint", index, 1) for index in numbers)
        if repeated := [a for a, b in pairwise(indices) if a == b]:
            raise InputError(f"Changepoint {repeated[0]} is given twice.")
        if self.is_published and len(given) > 1:
            raise InputError(
                "The published method fits one changepoint at most. For the paper's model with "
                "more, use --model paper without --method."
            )
        if self.is_published and self.estimates == "ep":
            raise InputError("--method published fits by the paper's sweep, not --estimates ep.")
        if self.is_published and self.dtype != "float64":
            raise InputError("The published method runs only in float64.")
        self._set("changepoints", indices + dates)

    def sized_for(self, panel: Panel) -> Self:
        indices = [_as_index(panel, item) for item in self.changepoints]
        return replace(super().sized_for(panel), changepoints=indices)

    def require_room(self, n_times: int) -> None:
        if (last := max(self.changepoints, default=0)) >= n_times:
            raise InputError(
                f"Changepoint {last} is not inside the panel. A changepoint is the number of time "
                f"points before the change, and there are {n_times} in all."
            )


@dataclass(frozen=True, kw_only=True)
class DetectSettings(Settings):
    min_segment: int
    threshold: float
    n_changepoints: int | None
    kinds: Iterable[str] | None
    sensitivity: bool
    sweeps: int | None
    final_fit: bool
    regions: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_whole(min_segment=1)
        self._set("threshold", _bayes_factor("--threshold", self.threshold))
        if self.n_changepoints is not None:
            self._require_whole(n_changepoints=0)
        self._set("sensitivity", bool(self.sensitivity))
        self._set("final_fit", bool(self.final_fit))
        if self.regions is not None:
            _choose("choice of regions", self.regions, ("auto",))
            if self.is_published:
                raise InputError("--method published does not take --regions.")
        asked = [self.kinds] if isinstance(self.kinds, str) else self.kinds
        if not self.is_published:
            if self.sweeps is not None:
                raise InputError("--sweeps applies only to --method published.")
            self._set("kinds", _ordered_kinds(defaults.KINDS if asked is None else asked))
        elif self.sensitivity or (asked is not None and list(asked) != [EVERYTHING.name]):
            raise InputError("--method published takes neither --kinds nor --sensitivity.")
        else:
            self._set("kinds", [EVERYTHING.name])
            self._set("sweeps", defaults.SWEEPS if self.sweeps is None else self.sweeps)
            self._require_whole(sweeps=20)

    def require_room(self, n_times: int) -> None:
        # The last span to be split must be longer than two segments.
        needed = ((self.n_changepoints or 0) + 1) * self.min_segment + 1
        if self.n_changepoints and n_times < needed:
            raise InputError(
                f"--n-changepoints {self.n_changepoints} needs {needed} time points at "
                f"--min-segment {self.min_segment}, and the panel has {n_times}. Lower either."
            )


@dataclass(frozen=True, kw_only=True)
class FindSettings:
    seed: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole("--seed", self.seed, 0))

    @property
    def prior(self) -> Prior:
        return Prior()

    def sized_for(self, panel: Panel) -> Self:
        return self

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"method": "find"}


RunSettings = Settings | FindSettings


@dataclass(frozen=True, kw_only=True)
class WatchSettings:
    """None leaves an option as the watch's first call set it."""

    from_: object
    patience: float | None
    seed: int | None

    def __post_init__(self) -> None:
        if self.seed is not None:
            object.__setattr__(self, "seed", whole("--seed", self.seed, 0))
        if (patience := self.patience) is not None:
            if not (isinstance(patience, Real) and 2 <= patience <= sys.float_info.max):
                raise InputError(
                    f"--patience must be a number of time points, at least 2, not {patience!r}."
                )
            object.__setattr__(self, "patience", float(patience))


def _ordered_kinds(kinds: Iterable[str]) -> list[str]:
    asked = list(kinds) or [""]
    for kind in asked:
        _choose("kind of change", kind, (*KINDS, "all"))
    return [kind for kind in KINDS if kind in asked or "all" in asked]
