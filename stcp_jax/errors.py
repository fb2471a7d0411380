"""The two exceptions, and the pieces of their messages."""

from collections.abc import Iterable


class InputError(ValueError):
    """The data or a setting cannot be used. The message is one line, with the cause and place."""


class NumericalError(RuntimeError):
    """A computation gave no usable numbers, also when tried again. The message is one line."""


def shown(value: object) -> str:
    """A user's value as it goes into a message: quoted, short, with no control character."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(values: Iterable[object], most: int = 6) -> str:
    """The first few of a user's values, for a message."""
    items = list(values)
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(shown, items[:most])) + rest


def one_line(text: object) -> str:
    """Text, such as a path or another library's complaint, made safe for a message."""
    return "".join(c if c.isprintable() else " " for c in str(text)).strip()
