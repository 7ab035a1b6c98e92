"""Beta bursts. This method uses nothing but the interface that plug-ins have."""

from rtlfp.registry import Method, Quantity

METHOD = Method(
    "bursts",
    f"{__name__}.live:BurstsAnalyser",
    title="Beta bursts",
    settings=f"{__name__}.settings:BurstsSettings",
    offline=f"{__name__}.offline:run",
    options=f"{__name__}.offline:BurstsReportOptions",
    features=(
        Quantity("bursting", "In a burst"),
        Quantity("rate", "Burst rate", "Hz"),
        Quantity("threshold", "Burst threshold", "µV"),
    ),
)
