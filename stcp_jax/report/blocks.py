"""The parts that a page is built from. The template escapes all of their text."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG

from stcp_jax.report.figures import style

_DOTS_PER_INCH = 170  # of the parts that are drawn as pixels, such as maps and heatmaps


@dataclass(frozen=True)
class Text:
    text: str
    look: str = ""  # a class of the style sheet


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Command:
    text: str


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    strong: Sequence[bool] = ()  # which rows stand out
    numeric: bool = True  # whether the columns after the first hold numbers


@dataclass(frozen=True)
class Picture:
    """An SVG image as a data address, with a second one for phones where that reads better."""

    caption: str
    source: str
    narrow_source: str | None = None


@dataclass(frozen=True)
class Box:
    """Blocks that belong together. With a title they are folded away under it."""

    blocks: "Sequence[Block]"
    look: str = ""
    title: str | None = None


Block = Text | Heading | Command | Table | Picture | Box


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


def _image(draw: Callable[..., Axes], size: tuple[float, float], *args: Any, **options: Any) -> str:
    ax = style.new_axes(size)
    ax.figure.set_dpi(_DOTS_PER_INCH)
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        # Text stays text, so the browser's fonts show the scripts that Matplotlib's lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw(*args, ax=ax, **options)
        # Unlike savefig, this draws the figure only once.
        canvas = FigureCanvasSVG(ax.get_figure(root=True))
        canvas.print_svg(buffer, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


def picture(
    caption: str,
    draw: Callable[..., Axes],
    *args: Any,
    height: float = style.SQUARE[1],
    wide: bool = False,
    **options: Any,
) -> Picture:
    """The figure `draw(*args, **options)`, for half of the page or, if `wide`, for all of it."""
    narrow = _image(draw, (style.SQUARE[0], height), *args, **options)
    if wide:
        return Picture(caption, _image(draw, (style.WIDE[0], height), *args, **options), narrow)
    return Picture(caption, narrow)


def grid(blocks: Sequence[Block]) -> Box:
    """Two columns where there is room."""
    return Box(blocks, "grid")
