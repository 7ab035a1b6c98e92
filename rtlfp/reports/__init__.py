"""Self-contained HTML reports, with their tables and figures."""

from rtlfp.reports.figures import (
    COLOURS,
    DIVERGING,
    GREY,
    SEQUENTIAL,
    new_figure,
    nth_colour,
    short,
    style,
)
from rtlfp.reports.maps import channel_ticks, draw_array, map_figure
from rtlfp.reports.page import Report

__all__ = [
    "COLOURS",
    "DIVERGING",
    "GREY",
    "SEQUENTIAL",
    "Report",
    "channel_ticks",
    "draw_array",
    "map_figure",
    "new_figure",
    "nth_colour",
    "short",
    "style",
]
