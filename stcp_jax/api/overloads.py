"""Tells type checkers that a panel gives one result, and a dict of panels gives `Groups`."""

from collections.abc import Callable
from typing import Concatenate, ParamSpec, Protocol, TypeVar, cast, overload

from stcp_jax.api.grouped import Panels
from stcp_jax.data.panel import Panel
from stcp_jax.results.groups import Groups

P = ParamSpec("P")
One = TypeVar("One", covariant=True)


class ByPanel(Protocol[P, One]):
    @overload
    def __call__(self, panel: Panel, *arguments: P.args, **options: P.kwargs) -> One: ...
    @overload
    def __call__(self, panel: Panels, *arguments: P.args, **options: P.kwargs) -> Groups: ...


def by_panel(function: Callable[Concatenate[Panel | Panels, P], One | Groups]) -> ByPanel[P, One]:
    """The function itself. Its own overloads would repeat every keyword twice."""
    return cast(ByPanel[P, One], function)
