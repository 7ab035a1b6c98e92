"""Phase lags between channels, after Patil et al., and travelling waves."""

from rtlfp.compat import names_from
from rtlfp.registry import Method, Quantity

_SPEED = Quantity("speed", "Wave speed", "m/s", (), "wave")
_DIRECTIONALITY = Quantity("directionality", "Directionality", "", (), "wave")

METHOD = Method(
    "phase",
    f"{__name__}.live:PhaseAnalyser",
    title="Phase lags and waves",
    settings=f"{__name__}.settings:PhaseSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:PhaseReportOptions",
    topics=("phase", "wave"),
    features=(Quantity("frequency_hz", "Mean frequency", "Hz", ()), _SPEED, _DIRECTIONALITY),
    outlet=(
        Quantity("lead", unit="radians"),
        Quantity("rank"),
        Quantity("group"),
        Quantity("direction", unit="radians", axes=(), topic="wave"),
        _SPEED,
        _DIRECTIONALITY,
    ),
)

__getattr__ = names_from(f"{__name__}.compute")
