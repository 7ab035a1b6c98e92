"""Cross-correlation links between channels, after Asher et al."""

from rtlfp.compat import names_from
from rtlfp.registry import Drawing, Method, Panel, Quantity

_PAIRS = ("labels", "column_labels")

METHOD = Method(
    "links",
    f"{__name__}.live:LinksAnalyser",
    title="Cross-correlation links",
    settings=f"{__name__}.settings:LinksSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:LinksReportOptions",
    features=(Quantity("w", "Peak height w", axes=_PAIRS),),
    derived=f"{__name__}.scalars:link_count",
    outlet=(),
    panel=Panel(),
    drawings=(Drawing("links", "links", f"{__name__}.panel:link_matrix"),),
)

__getattr__ = names_from(f"{__name__}.compute")
