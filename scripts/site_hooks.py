"""What `mkdocs.yml` adds to the build: equations as MathML, and a way to read our docstrings."""

import html
import logging
import re
from typing import Any

import griffe
from latex2mathml.converter import convert

_log = logging.getLogger("mkdocs.hooks")
_EQUATIONS = {
    "block": re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.S),
    "inline": re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.S),
}
_SEVERAL_NAMES = re.compile(r"^    \w+(, \w+)+(?=: )", re.M)


def _typeset(escaped: str, display: str) -> str:
    mathml = convert(html.unescape(escaped), display=display)
    if unknown := re.findall(r"\\[A-Za-z]+", mathml):
        _log.warning("Unknown commands %s in the equation %s", unknown, escaped)
    # The converter leaves no space after a function's name, or around a tilde.
    mathml = mathml.replace("<mi>log</mi>", '<mo lspace="0" rspace="0.17em">log</mo>')
    return mathml.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so a page needs no script or font from elsewhere."""
    for display, pattern in _EQUATIONS.items():
        content = pattern.sub(lambda match, display=display: _typeset(match[1], display), content)
    return content


def _join_names(obj: griffe.Object, typed: Any) -> None:
    """`typed` gives each parameter or attribute by its name."""

    def joined(match: re.Match[str]) -> str:
        names = match[0].strip().split(", ")
        types = dict.fromkeys(str(typed[name].annotation) for name in names if name in typed)
        return "    " + ",\N{NO-BREAK SPACE}".join(names) + f" ({', '.join(types)})"

    if obj.docstring:
        obj.docstring.value = _SEVERAL_NAMES.sub(joined, obj.docstring.value)


class SharedEntries(griffe.Extension):
    """Keeps `lower, upper: The interval.` as one entry. Griffe would take `upper` for a type."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        _join_names(func, func.parameters)

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        _join_names(cls, cls.members)
