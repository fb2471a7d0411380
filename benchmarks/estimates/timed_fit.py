"""One fit in a process of its own: `timed_fit.py FILE CHANGEPOINTS OPTIONS`, the last two in JSON.

This is a script, so that it can run against the baseline's package. It writes probe.json.
"""

import json
import sys
from pathlib import Path

import stcp_jax as stcp
from stcp_jax.data.covid import covid_panel


def described(fit: stcp.Fit) -> dict:
    summary = fit.summary()
    names = summary["name"] + summary["segment"].map(lambda k: f" {k}", na_action="ignore").fillna(
        ""
    )
    return {
        "converged": bool(fit.converged),
        "draws": fit.posterior.sizes["draw"],
        "weights_ess": getattr(fit, "weights_ess", None),
        "mode_shares": getattr(fit, "mode_shares", ()),
        "pareto_k": getattr(fit, "pareto_k", None),
        **{
            column: dict(zip(names, summary[column], strict=True))
            for column in ("mean", "sd", "ess_bulk", "rhat")
        },
    }


def read(path: str) -> stcp.Panel:
    with open(path) as file:
        is_panel = "level" in file.readline().strip().split(",")
    return stcp.read_panel(path) if is_panel else covid_panel(weekly=path, states=["NY"])


if __name__ == "__main__":
    path, changepoints, options = sys.argv[1], *map(json.loads, sys.argv[2:])
    fit = stcp.fit(read(path), changepoints, progress=False, **options)
    Path("probe.json").write_text(json.dumps(described(fit)))
