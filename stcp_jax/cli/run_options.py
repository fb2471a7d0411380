"""The flags that say what to compute and how."""

from dataclasses import dataclass
from typing import Annotated

from stcp_jax.api import defaults
from stcp_jax.cli.flag_groups import flags_under

_model, _search, _sampling, _run = map(flags_under, ("Model", "Search", "Sampling", "Run"))


@dataclass(frozen=True, kw_only=True)
class RunFlags:
    out: Annotated[
        str | None, _run("Where the result goes. A stopped run resumes from it.", "DIR")
    ] = None
    overwrite: Annotated[bool, _run("Replace what is in DIR.", None, "--overwrite")] = False
    seed: Annotated[int, _run("The same seed gives the same result.", "N")] = 0
    quiet: Annotated[bool, _run("Show no progress.", None, "--quiet")] = False
    verbose: Annotated[
        bool, _run("On a terminal, also show the tables and every warning.", None, "--verbose")
    ] = False
    scheduler: Annotated[
        str | None, _run("Hand groups, spans and regions to this Dask scheduler.", "ADDRESS")
    ] = None
    cache: Annotated[
        str | None,
        _run("Where compiled kernels are kept, or off. Also the variable STCP_CACHE.", "DIR|off"),
    ] = None


@dataclass(frozen=True, kw_only=True)
class FitFlags(RunFlags):
    model: Annotated[str | None, _model("The priors; full by default.", "full|paper")] = None
    method: Annotated[
        str, _model("published is the paper's procedure and model.", "evidence|published")
    ] = "evidence"
    kappa: Annotated[
        str | None, _model("The coefficients' prior variance; 64 by default.", "NUMBER|dimension")
    ] = None
    estimates: Annotated[
        str | None,
        _sampling(
            "auto, the default without --draws, turns to EP if the chains will not converge.",
            "auto|gibbs|ep",
        ),
    ] = None
    chains: Annotated[int, _sampling("How many chains to run.", "N")] = defaults.CHAINS
    draws: Annotated[
        int | None, _sampling("Keep exactly this many draws a chain, converged or not.", "N")
    ] = None
    max_draws: Annotated[
        int | None,
        _sampling(
            "Stop waiting for convergence at this many; 4000, or fewer on large panels.", "N"
        ),
    ] = None
    dtype: Annotated[str, _sampling("The sampler's precision.", "float64|float32")] = "float64"
    exact: Annotated[
        bool, _sampling("Turn off the approximations for large panels.", None, "--exact")
    ] = False


@dataclass(frozen=True, kw_only=True)
class DetectFlags(FitFlags):
    min_segment: Annotated[int, _search("The fewest time points in a segment.", "N")] = (
        defaults.MIN_SEGMENT
    )
    threshold: Annotated[
        float, _search("The Bayes factor that a changepoint must exceed.", "BF")
    ] = defaults.THRESHOLD
    n_changepoints: Annotated[
        int | None, _search("Take the K best splits, whatever their verdicts.", "K")
    ] = None
    kinds: Annotated[
        str | None,
        _search(
            "What may change: any of level, coefficients, covariance and everything, or all; "
            f"{','.join(defaults.KINDS)} by default.",
            "A,B",
        ),
    ] = None
    regions: Annotated[
        str | None, _search("Also search regions, for changes in a part of the map.", "auto")
    ] = None
    sensitivity: Annotated[
        bool, _search("Also give each verdict at kappa/10 and 10 kappa.", None, "--sensitivity")
    ] = False
    sweeps: Annotated[
        int | None,
        _search(f"Sweeps a chain for --method published; {defaults.SWEEPS} by default.", "N"),
    ] = None
    no_fit: Annotated[bool, _search("Skip the final fit.", None, "--no-fit")] = False
