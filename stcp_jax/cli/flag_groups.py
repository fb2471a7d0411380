"""Lets several commands share one definition of their flags."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from itertools import takewhile
from typing import Any

import typer
from typer.core import TyperCommand

from stcp_jax.errors import InputError, shown


def flags_under(heading: str) -> Any:
    """A maker of flags that the help lists under `heading`."""

    def flag(text: str, metavar: str | None = None, *names: str) -> Any:
        return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=heading)

    return flag


class Command(TyperCommand):
    """A command that refuses a second value for a flag, which would replace the first."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        valued: dict[str, Any] = {
            name: flag
            for flag in self.params
            for name in flag.opts
            if not getattr(flag, "is_flag", True)
        }
        given: dict[Any, str] = {}
        words = iter(takewhile("--".__ne__, args))
        for word in words:
            name, equals, value = word.partition("=")
            if name in valued:
                flag, value = valued[name], value if equals else next(words, "")
                if not flag.multiple and given.setdefault(flag, value) != value:
                    raise InputError(
                        f"{name} is given more than once, as {shown(given[flag])} and as "
                        f"{shown(value)}. Give it once; a list takes commas."
                    )
        return super().parse_args(ctx, args)


def expand_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """Show Typer each field of a dataclass parameter as a flag, and pass the filled dataclass."""
    groups: dict[str, Any] = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command, eval_str=True).parameters.items():
        if isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flags += inspect.signature(parameter.annotation, eval_str=True).parameters.values()
        else:
            flags.append(parameter)

    @functools.wraps(command)
    def expanded(**given: Any) -> Any:
        filled = {
            name: group(**{flag: given.pop(flag) for flag in inspect.signature(group).parameters})
            for name, group in groups.items()
        }
        return command(**given, **filled)

    keywords = [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    expanded.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    expanded.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return expanded
