"""When beta falls at each electrode after a cue, after Tobaa et al."""

from rtlfp.compat import names_from
from rtlfp.registry import Arrow, Layer, Method, Panel, Quantity

_MAP = Layer(
    "bam",
    Quantity("map", "Midpoint after cue (BAM)", "ms"),
    factor=1000,
    arrow=Arrow("attenuation", "orientation", "speed", "orientation_r2", ("Spreads", "Spreads", "R²")),
    waiting="Waiting for the first cue",
)

METHOD = Method(
    "attenuation",
    f"{__name__}.live:AttenuationAnalyser",
    title="Beta attenuation",
    settings=f"{__name__}.settings:AttenuationSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:AttenuationReportOptions",
    features=(Quantity("map", "Midpoint after cue", "seconds"),),
    panel=Panel(layers=(_MAP,)),
)

__getattr__ = names_from(f"{__name__}.compute")
