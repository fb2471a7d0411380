"""Runs the README's example and the tutorials, and writes their output and pictures into the docs.

    python scripts/refresh_docs.py [PAGE ...]    # by default the README and every tutorial

A tutorial's `python` blocks run in order, in one namespace and an empty directory. A `text` block
that follows one directly holds what it prints. Each picture that the page shows is a file that
its code saves.
"""

import io
import re
import subprocess
import sys
import textwrap
from contextlib import chdir, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib
from PIL import Image

import stcp_jax as stcp

ROOT = Path(__file__).resolve().parents[1]
README = ROOT / "README.md"
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
_OUTPUT = r"```text\n.*?```\n"
_CODE_AND_OUTPUT = re.compile(rf"(```python\n(.*?)```\n)(?:\n{_OUTPUT})?", re.S)
_WIDTH, _COLOURS = 92, 96


def _as_block(printed: str) -> str:
    lines = (
        textwrap.fill(line, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
        for line in printed.splitlines()
    )
    return "```text\n" + "\n".join(lines) + "\n```\n"


def pictures(text: str) -> list[str]:
    """The files that a page shows, relative to the page."""
    return re.findall(r"!\[[^\]]*\]\(([^)]+)\)", text)


def run_tutorial(text: str) -> tuple[str, dict[str, Any]]:
    """The page with fresh output, and the names that its code made. Pictures are saved in `.`."""
    names: dict[str, Any] = {}

    def run(match: re.Match[str]) -> str:
        with redirect_stdout(io.StringIO()) as printed:
            exec(match[2], names)
        return match[1] + ("\n" + _as_block(printed.getvalue()) if printed.getvalue() else "")

    matplotlib.use("agg")
    return _CODE_AND_OUTPUT.sub(run, text), names


def _run_example(text: str) -> str:
    command = [sys.executable, "-m", "stcp_jax", "find", "--example", "--quiet"]
    printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout
    stcp.plot.decomposition(stcp.load("stcp-example")).figure.savefig("demo.png", dpi=90)
    return re.sub(_OUTPUT, lambda _: _as_block(printed), text, count=1, flags=re.S)


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    with TemporaryDirectory() as scratch, chdir(scratch):
        text = _run_example(text) if page == README else run_tutorial(text)[0]
        for name in pictures(text):
            with Image.open(Path(name).name) as image:
                # A palette makes the file about a third of the size.
                small = image.convert("RGB").quantize(_COLOURS, Image.Quantize.MAXCOVERAGE)
            small.save(page.parent / name, optimize=True)
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [README, *TUTORIALS]:
        refresh(path)
        print(f"Refreshed {path.relative_to(ROOT)}")
