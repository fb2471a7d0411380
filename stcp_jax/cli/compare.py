"""`stcp compare`."""

from typing import Annotated

import typer

from stcp_jax.cli import terminal
from stcp_jax.cli.analyse import use_cache


def compare(
    directories: Annotated[
        list[str],
        typer.Argument(metavar="DIR DIR...", help="Results of fit or detect on the same levels."),
    ],
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same result.")] = 0,
    quiet: Annotated[bool, typer.Option("--quiet", help="Show no progress.")] = False,
    cache: Annotated[
        str | None, typer.Option(metavar="DIR|off", help="Where compiled kernels are kept.")
    ] = None,
) -> None:
    """Rank fitted models by how they predict left-out reports, and by their evidence."""
    from stcp_jax.api import comparison
    from stcp_jax.report.prose.comparison import cautions, verdicts

    use_cache(cache)
    table = comparison.compare(directories, seed=seed, progress=not quiet)
    for sentence in verdicts(table):
        terminal.say(sentence, hanging=True)
    numbers = ("elpd_loo", "elpd_difference", "elpd_error", "log_evidence", "log_bf")
    terminal.show_table(
        "Models, best first",
        ["result", "elpd LOO>", "behind>", "error>", "log evidence>", "log BF>", "error>"],
        (
            [row["name"], *(f"{row[key]:z.1f}" for key in (*numbers, "log_evidence_error"))]
            for row in table.to_dict("records")
        ),
    )
    for caution in cautions(table):
        terminal.tell(f"Warning: {caution}")
