"""Phase lags between channels, after Patil et al., and travelling waves."""

from rtlfp.compat import names_from
from rtlfp.registry import Arrow, Drawing, Layer, Method, Panel, Quantity

_SPEED = Quantity("speed", "Wave speed", "m/s", (), "wave")
_DIRECTIONALITY = Quantity("directionality", "Directionality", "", (), "wave")

_WAVE = Arrow(
    "wave", "array_direction", "array_speed", "array_directionality", ("Wave", "Weak wave", "directionality")
)

METHOD = Method(
    "phase",
    f"{__name__}.live:PhaseAnalyser",
    title="Phase lags and waves",
    settings=f"{__name__}.settings:PhaseSettings",
    offline=f"{__name__}.offline.report:run",
    options=f"{__name__}.offline.report:PhaseReportOptions",
    topics=("phase", "wave"),
    features=(
        Quantity("frequency_hz", "Mean frequency", "Hz", ()),
        Quantity("locking", "Phase locking", axes=("labels", "labels")),
        _SPEED,
        _DIRECTIONALITY,
    ),
    outlet=(
        Quantity("lead", unit="radians"),
        Quantity("rank"),
        Quantity("group"),
        Quantity("direction", unit="radians", axes=(), topic="wave"),
        _SPEED,
        _DIRECTIONALITY,
    ),
    panel=Panel(
        layers=(Layer("lead", Quantity("lead", "Lead", "rad"), zero="around"),),
        arrow=_WAVE,
        on_demand=("phase", "wave"),
    ),
    drawings=(Drawing("lags", "phase", f"{__name__}.panel:lag_matrix"),),
)

__getattr__ = names_from(f"{__name__}.compute")
