"""The look of every figure, and its way into a picture. Matplotlib loads only when one is drawn."""

import contextlib
import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours and these two colour maps stay distinct in every common kind of colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
GREY = "#777777"

_DPI = 130
_STYLE: dict[Any, Any] = {
    "font.size": 10.5,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "image.cmap": SEQUENTIAL,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "lines.linewidth": 1.6,
    "text.parse_math": False,  # a label such as $1_a$ is text
}


def nth_colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


@contextlib.contextmanager
def style() -> Iterator[None]:
    """Make figures within this block. Their text is never read as mathematics, so write τ and R² as such."""
    import matplotlib.style
    from cycler import cycler

    with matplotlib.style.context(["default", _STYLE | {"axes.prop_cycle": cycler(color=COLOURS)}]):
        yield


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (4.8, 3.4), **options: Any
) -> tuple["Figure", np.ndarray]:
    """A figure and its axes as (row, column). `size` is a panel's, in inches; `options` go to `subplots`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def short(label: str, most: int = 24) -> str:
    """A user's label, cut to fit a tick or a legend."""
    label = " ".join(label.split())
    label = label if len(label) <= most else label[: most - 1] + "…"
    return " " + label if label.startswith("_") else label  # a legend leaves out what starts with _


def render(figure: "Figure") -> bytes:
    """The figure as a PNG picture."""
    from matplotlib import ticker

    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        if isinstance(axis.get_major_formatter(), ticker.LogFormatter):  # it would write mathematics
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() == "log" and high < 300 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
            axis.set_minor_formatter(ticker.NullFormatter())
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        figure.savefig(picture, format="png", dpi=_DPI, metadata={"Software": None})
    return picture.getvalue()
