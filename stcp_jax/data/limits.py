"""How much data is read, and the refusal of more."""

from stcp_jax.errors import InputError

MAX_BYTES = 500_000_000  # of a file, after any decompression
MAX_ROWS = 20_000_000
MAX_COLUMNS = 16_384
MAX_FIELDS = 100_000_000  # rows × columns of a table
MAX_SITES = 10_000
MAX_TIMES = 10_000
MAX_CELLS = 20_000_000  # sites × time points, observed or not
MAX_LEVELS = 50


def require_at_most(limit: int, count: int, what: str, source: str, advice: str = "") -> None:
    if count > limit:
        raise InputError(f"{source}: {count:,} {what}, and the limit is {limit:,}{advice}.")


def require_bytes(count: int, source: str) -> None:
    if count > MAX_BYTES:
        raise InputError(
            f"{source} holds or expands to more than the limit of {MAX_BYTES / 1e6:g} MB."
        )


def require_shape(rows: int, columns: int, source: str) -> None:
    require_at_most(MAX_ROWS, rows, "rows", source)
    require_at_most(MAX_COLUMNS, columns, "columns", source)
    require_at_most(MAX_FIELDS, rows * columns, "fields (rows × columns)", source)
