"""The files of a result directory: writing them, and reading a result back."""

import io
import json
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from stcp_jax.errors import InputError
from stcp_jax.results.decomposition import DecomposedGroups, Decomposition
from stcp_jax.results.detection import Detection
from stcp_jax.results.effect import EffectEstimate
from stcp_jax.results.fit import Fit
from stcp_jax.results.groups import Groups, folder_name
from stcp_jax.results.result import Result
from stcp_jax.results.watch import Watch
from stcp_jax.search.findings import gather
from stcp_jax.search.places.locate import located
from stcp_jax.storage import decomposition, known_date, tables
from stcp_jax.storage.archive import read_archive, write_archive
from stcp_jax.storage.files import write_atomically, write_table
from stcp_jax.storage.summary import FORMAT, summary_text
from stcp_jax.version import __version__

SUMMARY, ARCHIVE, POSTERIOR, REPORT = "summary.json", "result.npz", "posterior.nc", "report.html"
FILES = (
    SUMMARY,
    ARCHIVE,
    POSTERIOR,
    REPORT,
    *(f"{name}.csv" for name in tables.NAMES + decomposition.NAMES),
)
GROUPS, CHECKPOINT = "groups", "stcp-checkpoint"


def files_of_result(directory: Path) -> tuple[str, ...]:
    """Those of `FILES` that the result there can have. Any other of that name is the user's."""
    try:
        summary = json.loads((directory / SUMMARY).read_bytes())
        is_find, is_effect = (
            summary["settings"].get("method") == "find",
            summary["kind"] == "effect",
        )
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        is_find = is_effect = False
    others: tuple[str, ...] = () if is_find else decomposition.NAMES
    others += () if is_effect else tuple(set(known_date.NAMES) - {"effects"})
    return tuple(name for name in FILES if name.removesuffix(".csv") not in others)


def group_directory(directory: Path, group: str) -> Path:
    return directory / GROUPS / folder_name(group)


def _netcdf(fit: Fit) -> memoryview:
    posterior = fit.posterior.assign_attrs(
        inference_library="stcp-jax",
        inference_library_version=fit.versions.get("stcp-jax", __version__),
    )
    if fit.weights_ess is not None:
        posterior.attrs |= {"resampled_ess": fit.weights_ess, "resampled_pareto_k": fit.pareto_k}
    # HDF5 strings end at a null character.
    for axis, labels in list(posterior.coords.items()):
        if labels.dtype.kind == "U":
            posterior[axis] = [label.replace("\0", "\\x00") for label in labels.values]
    # Built in memory, since HDF5 does not recover cleanly from a full disk.
    buffer = io.BytesIO()
    posterior.to_netcdf(buffer, group="posterior", engine="h5netcdf")  # type: ignore[call-overload]
    return buffer.getbuffer()


def write_files(result: Result, directory: Path) -> None:
    """Write every file but the report."""
    if isinstance(result, Groups):
        for group, part in result.results.items():
            write_files(part, group_directory(directory, group))
        write_archive(directory / ARCHIVE, (replace(result, results={}), list(result.results)))
    else:
        write_archive(directory / ARCHIVE, (result, []))
    fit = result.fit if isinstance(result, Detection) else result
    if isinstance(fit, Fit):
        write_atomically(directory / POSTERIOR, _netcdf(fit))
    if isinstance(result, Decomposition | DecomposedGroups):
        tidy, content = decomposition.tidy_tables(result), decomposition.content(result)
    else:
        tidy, content = tables.tidy_tables(result), None
    for name, table in tidy.items():
        write_table(directory / f"{name}.csv", table)
    write_atomically(directory / SUMMARY, summary_text(result, content))


def read_summary(directory: Path) -> dict[str, Any]:
    """The content of summary.json, if this release knows its format."""
    path = directory / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
        number = int(summary["format"])
    except OSError as error:
        if (directory / CHECKPOINT).exists():
            raise InputError(
                f"The run in {directory} has not finished. Run the same command again to resume it."
            ) from error
        raise InputError(f"No result in {directory}: {SUMMARY}: {error.strerror}.") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not from stcp-jax.") from error
    if number > FORMAT:
        raise InputError(
            f"{directory} is in result format {number}, and stcp-jax {__version__} reads up to "
            f"format {FORMAT}. Upgrade stcp-jax to open it."
        )
    return summary


def load(
    directory: str | PathLike[str],
) -> Decomposition | Detection | Fit | Groups | Watch | EffectEstimate:
    """Restore the result that a run or `save` wrote to `directory`."""
    directory = Path(directory).expanduser()
    summary = read_summary(directory)
    match read_archive(directory / ARCHIVE):
        case (Groups() as result, list(groups)):
            parts: dict[str, Any] = {
                name: load(group_directory(directory, name)) for name in groups
            }
            return replace(result, results=parts)
        case (Detection() as result, _) if "findings" not in summary:
            # Stored before there were findings. Its tests hold all that they need.
            return replace(result, findings=located(gather(result, {}), result.panel))
        case (Detection() as result, _) if any("sites" not in f for f in summary["findings"]):
            return replace(result, findings=located(result.findings, result.panel))
        case (Decomposition() | Detection() | Fit() | Watch() | EffectEstimate() as result, _):
            return result
    raise InputError(f"{directory / ARCHIVE} does not hold a result.")
