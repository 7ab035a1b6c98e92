"""Recurrence networks of delay-embedded windows, after Subramaniam et al."""

from rtlfp.compat import names_from
from rtlfp.registry import Drawing, Layer, Method, Panel, Quantity

_AXES = ("bands", "labels")
_CLUSTERING = Quantity("clustering", "Clustering C", axes=_AXES)
_TRANSITIVITY = Quantity("transitivity", "Transitivity T", axes=_AXES)
_SHOWN = (_CLUSTERING, _TRANSITIVITY, Quantity("path_length", "Path length L", "steps", _AXES))

METHOD = Method(
    "recurrence",
    f"{__name__}.live:RecurrenceAnalyser",
    title="Recurrence networks",
    settings=f"{__name__}.settings:RecurrenceSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:RecurrenceReportOptions",
    features=(_CLUSTERING, _TRANSITIVITY, Quantity("path_length", axes=_AXES)),
    panel=Panel(_SHOWN, tuple(Layer(each.field, each) for each in _SHOWN), title="Recurrence"),
    drawings=(Drawing("plot", "signal", f"{__name__}.panel:recurrence_plot"),),
)

__getattr__ = names_from(f"{__name__}.compute")
