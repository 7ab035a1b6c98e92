"""Self-contained HTML reports, with their tables and figures."""

from rtlfp_replay.report.figures import (
    COLOURS,
    DIVERGING,
    GREY,
    SEQUENTIAL,
    new_figure,
    nth_colour,
    short,
    style,
)
from rtlfp_replay.report.maps import channel_ticks, draw_array, map_figure
from rtlfp_replay.report.page import Report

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
