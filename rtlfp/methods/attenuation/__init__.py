"""When beta falls at each electrode after a cue, after Tobaa et al."""

from rtlfp.compat import names_from
from rtlfp.registry import Method, Quantity

METHOD = Method(
    "attenuation",
    f"{__name__}.live:AttenuationAnalyser",
    title="Beta attenuation",
    settings=f"{__name__}.settings:AttenuationSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:AttenuationReportOptions",
    features=(Quantity("map", "Midpoint after cue", "seconds"),),
)

__getattr__ = names_from(f"{__name__}.compute")
