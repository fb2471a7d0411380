"""The kinds of change, by what each renews. Importing this does not import JAX."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    """What is drawn afresh at a change. Options and results know a kind by its `name`."""

    name: str
    new_level: bool = False  # the intercept
    new_slopes: bool = False  # the covariates' coefficients, fixed and varying
    new_field: bool = False  # V, with its scale and decays

    def has_field(self, before: bool) -> tuple[bool, bool]:
        """Whether V is present in each regime, given whether it is before the change."""
        return before, before or self.new_field

    def acts_as(self, has_slopes: bool) -> "Kind":
        """With no covariate in use, a change of the coefficients is a change of the level."""
        return LEVEL if self == COEFFICIENTS and not has_slopes else self

    def words(self, slopes: str | None, field: str) -> str:
        """What differs after it, given a panel's words for its slopes, if any, and for V."""
        parts = ["the overall level"] if self.new_level else []
        parts += [slopes] if self.new_slopes and slopes else []
        parts += [field] if self.new_field else []
        if len(parts) == 1:
            return f"{parts[0]} alone" if self.new_level else parts[0]
        return f"{', '.join(parts[:-1])} and {parts[-1]}"


LEVEL = Kind("level", new_level=True)
COEFFICIENTS = Kind("coefficients", new_level=True, new_slopes=True)
COVARIANCE = Kind("covariance", new_field=True)
EVERYTHING = Kind("everything", new_level=True, new_slopes=True, new_field=True)
BY_NAME = {kind.name: kind for kind in (LEVEL, COEFFICIENTS, COVARIANCE, EVERYTHING)}
