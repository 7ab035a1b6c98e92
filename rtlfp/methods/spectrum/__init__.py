"""Power spectra, the beta peak and spectrograms."""

from rtlfp.compat import names_from
from rtlfp.registry import Drawing, Method, Panel, Quantity

METHOD = Method(
    "spectrum",
    f"{__name__}.live:SpectrumAnalyser",
    title="Spectra and spectrograms",
    settings=f"{__name__}.settings:SpectrumSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:SpectrumReportOptions",
    features=(
        Quantity("peak_hz", "Beta peak", "Hz"),
        Quantity("peak_db", "Its height", "dB"),
        Quantity("exponent", "1/f exponent"),
    ),
    derived=f"{__name__}.scalars:band_power",
    panel=Panel(on_demand=("spectrum",)),
    drawings=(Drawing("spectrum", "spectrum", f"{__name__}.panel:spectrum_chart"),),
)

__getattr__ = names_from(f"{__name__}.compute")
