"""Recurrence networks of delay-embedded windows, after Subramaniam et al."""

from rtlfp.compat import names_from
from rtlfp.registry import Method, Quantity

METHOD = Method(
    "recurrence",
    f"{__name__}.live:RecurrenceAnalyser",
    title="Recurrence networks",
    settings=f"{__name__}.settings:RecurrenceSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:RecurrenceReportOptions",
    features=(
        Quantity("clustering", "Clustering C", axes=("bands", "labels")),
        Quantity("transitivity", "Transitivity T", axes=("bands", "labels")),
        Quantity("path_length", "Path length L", axes=("bands", "labels")),
    ),
)

__getattr__ = names_from(f"{__name__}.compute")
