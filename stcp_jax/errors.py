"""The two exceptions, and the pieces of their messages."""

import re
from collections.abc import Iterable
from contextvars import ContextVar

# The command line while the command runs, and None for a Python caller.
command_line: ContextVar[str | None] = ContextVar("command_line", default=None)

# Any other flag is its keyword, with underscores.
_IN_PYTHON = {
    "by": "a dict of panels",
    "covariate": "`covariates`",
    "from": "`from_`",
    "no-doses": "`varying=[]`",
    "scheduler": "`executor`",
    "state": "`states`",
}
_SWITCHES = (
    "carry-forward",
    "exact",
    "no-coordinates",
    "overwrite",
    "site-effects",
    "trend",
    "wide",
)
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_NUMBERS = r"-?\d+(?:[.,]\d+)*(?:e[+-]?\d+)?(?![-=\w])"
_PLACEHOLDER = r"(?:N|FILE|DIR|PERIOD|TIME)\b"
_CHOICE = r"auto|ep|excel|float64|April|gibbs|missing|mmwr|number|paper|published|\w+-first|None"
_TEXT = rf"(?:{_CHOICE})\b(?!=)|[A-Z]+(?:,[A-Z]+)+|[.,](?=[ .]|$)|\S*[=%]\S*\w"
# A user's quoted value is matched only to be passed over.
_FLAG = re.compile(
    rf"{_QUOTED}|(?<![^\s(])--(?P<flag>[a-z]+(?:-[a-z]+)*)(?![-\w/]|\.\w)"
    rf"(?:[ =](?:(?P<code>{_QUOTED}|{_NUMBERS}|{_PLACEHOLDER})|(?P<text>{_TEXT})))?"
)


def _as_keyword(match: re.Match[str]) -> str:
    flag, code, text = match.group("flag", "code", "text")
    if flag is None:
        return match[0]
    if flag in _IN_PYTHON:
        return _IN_PYTHON[flag] + match[0][2 + len(flag) :]
    if code and code[0] not in "'\"" and "," in code:
        code = f"[{code.replace(',', ', ')}]"
    value = code or (text and repr(text)) or "True" * (flag in _SWITCHES)
    return f"`{flag.replace('-', '_')}{'=' * bool(value)}{value}`"


class _Explained(Exception):
    """A message is written with the command's flags, which a Python caller reads as keywords."""

    def __str__(self) -> str:
        message = super().__str__()
        return message if command_line.get() else _FLAG.sub(_as_keyword, message)


class InputError(_Explained, ValueError):
    """The data or a setting cannot be used. The message is one line, with the cause and place."""


class NumericalError(_Explained, RuntimeError):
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
