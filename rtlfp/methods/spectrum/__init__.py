"""Power spectra, the beta peak and spectrograms."""

from rtlfp.compat import names_from
from rtlfp.registry import Method, Quantity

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
)

__getattr__ = names_from(f"{__name__}.compute")
