"""`find`, `detect` and `fit`."""

from collections.abc import Iterable
from concurrent.futures import Executor
from datetime import date
from os import PathLike

from stcp_jax.api import defaults
from stcp_jax.api.grouped import Panels
from stcp_jax.api.overloads import by_panel
from stcp_jax.api.run import run
from stcp_jax.api.settings import DetectSettings, FindSettings, FitSettings, Kappa
from stcp_jax.data.panel import Panel
from stcp_jax.model.priors import Prior
from stcp_jax.results.decomposition import Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups


@by_panel
def find(
    panel: Panel | Panels,
    *,
    seed: int = 0,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Decomposition | Groups:
    """Find what changed in `panel`, when, where and how much, beside spikes, seasons and a trend.

    Returns a `Decomposition`, or `Groups` of them for a dict of panels.

    Args:
        panel: A `Panel`, or a dict of them by group. A trend or a season that it was read with is
            forced into the model, and any other is weighed.
        executor: Runs groups, or the tiles of a large panel. It does not change the result.
        seed, out, overwrite, progress: As in `fit`.
    """
    settings = FindSettings(seed=seed)
    return run(panel, settings, out=out, overwrite=overwrite, executor=executor, progress=progress)


@by_panel
def detect(
    panel: Panel | Panels,
    *,
    seed: int = 0,
    model: str | Prior | None = None,
    kappa: Kappa = None,
    method: str = "evidence",
    min_segment: int = defaults.MIN_SEGMENT,
    threshold: float = defaults.THRESHOLD,
    n_changepoints: int | None = None,
    kinds: Iterable[str] | None = None,
    regions: str | None = None,
    sensitivity: bool = False,
    sweeps: int | None = None,
    final_fit: bool = True,
    chains: int = defaults.CHAINS,
    draws: int | None = None,
    max_draws: int | None = None,
    dtype: str = "float64",
    exact: bool | None = None,
    estimates: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Detection | Groups:
    """Find the changes in `panel` by binary segmentation, and fit the model at its changepoints.

    Returns a `Detection`, or `Groups` for a dict of panels.

    Args:
        panel: A `Panel`, or a dict of them by group.
        method: "evidence", or "published" for the paper's own procedure and model.
        min_segment: The fewest time points in a segment.
        threshold: The Bayes factor that a changepoint must exceed. Findings keep their own grades.
        n_changepoints: Take this many splits, best first, whatever their verdicts.
        kinds: What may differ after a change: any of "level", "coefficients", "covariance" and
            "everything", or "all" (the default). The test averages over them and gives each one's
            probability.
        regions: "auto" also searches overlapping regions for changes in a part of the panel.
        sensitivity: Also give each verdict at κ/10 and 10κ.
        sweeps: For the published method, the sweeps of each chain under each model.
        final_fit: False stops after the search, and leaves the result's `fit` as None.
        executor: Runs groups, or one panel's spans and regions. It does not change the result.
        seed, model, kappa, chains, draws, max_draws, dtype, exact, estimates: As in `fit`.
        out, overwrite, progress: As in `fit`.
    """
    settings = DetectSettings.pick(locals())
    return run(panel, settings, out=out, overwrite=overwrite, executor=executor, progress=progress)


@by_panel
def fit(
    panel: Panel | Panels,
    changepoints: Iterable[int | str | date] = (),
    *,
    seed: int = 0,
    model: str | Prior | None = None,
    kappa: Kappa = None,
    method: str = "evidence",
    chains: int = defaults.CHAINS,
    draws: int | None = None,
    max_draws: int | None = None,
    dtype: str = "float64",
    exact: bool | None = None,
    estimates: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Fit | Groups:
    """Sample the posterior of the model with changes at `changepoints`.

    Returns a `Fit`, or `Groups` for a dict of panels.

    Args:
        panel: A `Panel`, or a dict of them by group.
        changepoints: For each change, the number of time points before it, or its first date.
        seed: The same seed gives the same result.
        model: "full" (the default), "paper" or a `Prior`.
        kappa: Replaces the model's prior variance of the coefficients; "dimension" is the paper's.
        method: "published" uses the paper's sweep and model, with one changepoint at most.
        estimates: "gibbs" samples, and "ep" weighs draws under expectation propagation. "auto"
            samples, and turns to EP if the chains will not converge. It is the default unless
            `draws` is given or `exact` is True.
        chains: How many chains to run.
        draws: Keep exactly this many draws a chain. By default, sampling goes on until R-hat is
            below 1.05 and bulk ESS above 100, or until `max_draws` a chain.
        max_draws: 4000 by default, and above 400 sites from 4000 down to 400 as the panel grows.
        dtype: "float64" or "float32", for the sampler.
        exact: True turns off the approximations for large panels and estimates by EP. False forces
            the former, and by default the size decides. The evidence of `detect` is by EP anyway.
        out: A directory for the result and for checkpoints, from which the same call resumes.
        overwrite: Replace a result, or another run's checkpoint, in `out`.
        executor: Runs groups. The result does not depend on it.
        progress: Whether to show progress on standard error; by default, only on a terminal.
    """
    settings = FitSettings.pick(locals())
    return run(panel, settings, out=out, overwrite=overwrite, executor=executor, progress=progress)
