"""The kinds of change, as they are shown to people."""

from stcp_jax.data.covariates import built_in
from stcp_jax.data.panel import Panel


def has_covariates(panel: Panel) -> bool:
    return bool(panel.covariates.names or panel.varying.names)


def distinct_kinds(panel: Panel, kinds: dict[str, float]) -> dict[str, float]:
    """Probabilities by kind. With no covariates, `coefficients` is `level` by another name."""
    if has_covariates(panel):
        return kinds
    merged: dict[str, float] = {}
    for kind, share in kinds.items():
        name = "level" if kind == "coefficients" else kind
        merged[name] = merged.get(name, 0.0) + share
    return merged


def kind_words(panel: Panel, kind: str) -> str:
    """What differs after a change of this kind.

    A new field V is drawn afresh, so it wins whenever sites move by unequal amounts, even if its
    scale and decays stay as they were. Hence "pattern", and not "size of the swings".
    """
    names = panel.covariates.names + panel.varying.names
    own = any(built_in(name, panel.times) is None for name in names)
    effects = "the effects of the covariates" if own else "the trend, season or site effects"
    pattern = "the pattern across sites" if panel.n_sites > 1 else "the course of the swings"
    return {
        "level": "the overall level alone",
        "coefficients": f"the overall level and {effects}",
        "covariance": pattern,
        "everything": f"the overall level{f', {effects}' * bool(names)} and {pattern}",
    }[kind]
