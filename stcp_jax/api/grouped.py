"""The same analysis for each of several panels. One that fails does not stop the rest."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from stcp_jax.api.analysis import Analysis, analyse, provenance, require_feasible
from stcp_jax.api.context import Context
from stcp_jax.api.settings import FindSettings, RunSettings
from stcp_jax.data.panel import Panel
from stcp_jax.errors import InputError, NumericalError
from stcp_jax.results.decomposition import DecomposedGroups
from stcp_jax.results.groups import Groups, folder_name
from stcp_jax.runtime.caps import exhaustion
from stcp_jax.runtime.executors import hand_out
from stcp_jax.storage.files import StorageError
from stcp_jax.text import listed

Panels = Mapping[str, Panel | InputError]  # an error stands for a group that makes no panel


def _analyse_group(panel: Panel, settings: RunSettings, context: Context) -> Analysis:
    require_feasible(panel, settings)
    return analyse(panel, settings, context)


def _outcomes(
    panels: dict[str, Panel], settings: RunSettings, context: Context
) -> Iterable[tuple[str, Callable[[], Analysis]]]:
    def job(name: str, inner: Context) -> Callable[[], Analysis]:
        return partial(_analyse_group, panels[name], settings, inner)

    if context.executor is not None and panels:
        # A worker may share neither the directory nor the terminal.
        jobs = {name: job(name, Context()) for name in panels}
        return hand_out(jobs, context.executor, context.progress, "Groups")
    return (
        (name, job(name, context.within(folder_name(name), f"{name} ({i} of {len(panels)})")))
        for i, name in enumerate(panels, start=1)
    )


def _reason(error: Exception) -> str:
    if explanation := exhaustion(error):
        return explanation[0].upper() + explanation[1:]
    foreseen = isinstance(error, InputError | NumericalError)
    return str(error) if foreseen else f"{type(error).__name__}: {error}"


def _warnings(results: dict[str, Analysis], failures: dict[str, str]) -> Iterable[str]:
    """Each distinct warning once, with the groups that it concerns."""
    concerned: dict[str, list[str]] = {}
    for name, reason in failures.items():
        concerned.setdefault(f"No result. {reason}", []).append(name)
    for name, result in results.items():
        for warning in result.warnings:
            concerned.setdefault(warning, []).append(name)
    for warning, names in concerned.items():
        yield f"{'Groups' if len(names) > 1 else 'Group'} {listed(names)}: {warning}"


def analyse_groups(panels: Panels, settings: RunSettings, context: Context) -> Groups:
    """Each group's result is the one that it would have alone, with the same seed."""
    results: dict[str, Analysis] = {}
    errors: dict[str, Exception] = {}
    waiting = {}
    for name, panel in panels.items():
        if isinstance(panel, InputError):
            errors[name] = panel
        elif kept := context.checkpoint.get(folder_name(name)):
            results[name] = kept
        else:
            waiting[name] = panel
    for name, outcome in _outcomes(waiting, settings, context):
        try:
            results[name] = outcome()
        except StorageError:
            raise
        except Exception as error:
            errors[name] = error
        else:
            context.checkpoint.put(folder_name(name), results[name])

    results = {name: results[name] for name in panels if name in results}
    failures = {name: _reason(errors[name]) for name in panels if name in errors}
    if not results:
        first = next(iter(failures))
        kind = InputError if isinstance(errors[first], InputError) else NumericalError
        raise kind(f"Every group failed. The first, {first}: {failures[first]}") from errors[first]
    warnings = tuple(_warnings(results, failures))
    whole: Any = DecomposedGroups if isinstance(settings, FindSettings) else Groups
    return whole(results=results, failures=failures, warnings=warnings, **provenance(settings))
