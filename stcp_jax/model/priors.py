"""The prior's settings and its two presets. Importing this does not import JAX."""

import math
from dataclasses import dataclass
from typing import Literal

from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError


def _require_positive(name: str, value: object) -> None:
    if not (isinstance(value, int | float) and math.isfinite(value) and value > 0):
        raise InputError(f"The prior's {name} must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class LogNormal:
    """log x ~ N(log median, sd²). A spatial decay's median of None is 1 / median distance."""

    median: float | None
    sd: float

    def __post_init__(self) -> None:
        _require_positive("sd", self.sd)
        if self.median is not None:
            _require_positive("median", self.median)


@dataclass(frozen=True)
class Uniform:
    """x ~ Uniform(0, upper)."""

    upper: float

    def __post_init__(self) -> None:
        _require_positive("upper bound", self.upper)


@dataclass(frozen=True)
class Prior:
    """Every setting of the model. The defaults are the `full` preset.

    Attributes:
        first_segment_field: Whether V is present before the first change.
        scale: The prior of σu and σv. A number fixes them.
        space_decay: Of φus and φvs, per unit of distance.
        time_decay: Of φut and φvt, per time step.
        slope_decay: Of ω, the decay of varying slopes with distance.
        gap: Of the gap between neighbouring cutpoints.
        kappa: The prior variance of each coefficient, or "dimension" for their number in a segment.
    """

    first_segment_field: bool = True
    scale: LogNormal | Uniform | float = LogNormal(1.0, 1.0)
    space_decay: LogNormal | Uniform = LogNormal(None, 2.0)
    time_decay: LogNormal | Uniform = LogNormal(0.2, 1.5)
    slope_decay: LogNormal | Uniform = LogNormal(None, 2.0)
    gap: LogNormal | Uniform = LogNormal(1.5, 1.0)
    kappa: float | Literal["dimension"] = 64.0

    def __post_init__(self) -> None:
        if self.kappa != "dimension":
            _require_positive("kappa", self.kappa)
        if not isinstance(self.scale, LogNormal | Uniform):
            _require_positive("scale", self.scale)
        for name in ("scale", "time_decay", "gap"):
            prior = getattr(self, name)
            if isinstance(prior, LogNormal):
                _require_positive(f"median of {name}", prior.median)

    @staticmethod
    def preset(model: "str | Prior") -> "Prior":
        """The prior named "full" or "paper". A `Prior` is returned as it is."""
        if isinstance(model, Prior):
            return model
        if model not in PRESETS:
            raise InputError(f"Unknown model {model!r}: choose full or paper.")
        return PRESETS[model]

    def coefficient_variance(self, panel: Panel) -> float:
        """κ, where "dimension" is the paper's k: the number of coefficients in one segment."""
        if self.kappa == "dimension":
            return 1.0 + len(panel.covariates.names) + panel.n_sites * len(panel.varying.names)
        return float(self.kappa)


PRESETS = {
    "full": Prior(),
    "paper": Prior(
        first_segment_field=False,
        scale=1.0,
        space_decay=Uniform(3.0),
        time_decay=Uniform(3.0),
        slope_decay=Uniform(3.0),
        gap=Uniform(20.0),
    ),
}
