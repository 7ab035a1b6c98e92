"""Settings of a rest/move switch, and the model that `rtlfp calibrate` fits."""

import math
from typing import Annotated

from msgspec import Meta

from rtlfp import limits
from rtlfp.settings.section import Band, Frequency, Section, Selection

EVIDENCE_HZ = (8.0, 35.0)  # eyes lie under it and muscles over it
DEFAULT_BAND_HZ = (13.0, 30.0)

Dwell = Annotated[float, Meta(ge=0, le=limits.MAX_WINDOW_S)]
Rows = tuple[tuple[Annotated[float, Meta(ge=-1e9, le=1e9)], ...], ...]


def _check_band(band_hz: Band) -> None:
    low, high = EVIDENCE_HZ
    if not low <= band_hz[0] <= band_hz[1] - 2 <= high - 2:
        raise ValueError(f"band_hz must lie within {low:g}-{high:g} Hz, lower edge first, and be 2 Hz wide")


class Part(Section):
    """The evidence of some channels in one band."""

    band_hz: Annotated[Band, Meta(description="The band.")]
    weight: Annotated[float, Meta(ge=1e-6, le=1, description="This part's share of the evidence.")]
    channels: Annotated[tuple[str, ...], Meta(min_length=1, description="The electrodes, by label.")]
    rms_uv: Annotated[
        tuple[Annotated[float, Meta(ge=1e-30, le=1e30)], ...],
        Meta(description="Each one's amplitude in the band at rest. The matrices are in these units."),
    ]
    filters: Annotated[
        Rows,
        Meta(description="Spatial filters, one a row, whose powers add up to 1 at rest. Empty: none."),
    ] = ()
    precision: Annotated[
        Rows,
        Meta(description="The inverse covariance at rest (lower triangle), to fill in damaged channels."),
    ] = ()

    def __post_init__(self) -> None:
        _check_band(self.band_hz)
        count = len(self.channels)
        triangle = list(range(1, count + 1)) if self.filters else []
        if len(set(self.channels)) != count:
            raise ValueError("channels names an electrode twice")
        if {len(row) for row in (self.rms_uv, *self.filters)} != {count} or len(self.filters) > count:
            raise ValueError(f"rms_uv and each row of filters must have {count} values, one a channel")
        if [len(row) for row in self.precision] != triangle:
            raise ValueError(f"precision must be a triangle of {len(triangle)} rows")


class Model(Section):
    """What `rtlfp calibrate` learnt. Calibrate again rather than edit it."""

    depth: Annotated[
        float, Meta(ge=0.01, le=20, description="How far movement lowers the power (natural logarithm).")
    ] = 1.0
    spread: Annotated[
        float, Meta(ge=0.001, le=20, description="The standard deviation of the log power in one state.")
    ] = 0.5
    smoothing_s: Annotated[
        float, Meta(ge=0.005, le=1, description="The time constant over which power is averaged.")
    ] = 0.05
    confidence: Annotated[
        float, Meta(ge=0, le=10, description="The factor from the detector's log odds to those of p_move.")
    ] = 0.7
    boundary: Annotated[
        Annotated[float, Meta(ge=0.001, le=100)] | None,
        Meta(description="The fall past which the evidence speaks for move. Unset: 0.55 of the depth."),
    ] = None
    pace: Annotated[
        float, Meta(ge=0.01, le=1, description="The factor on the rate at which evidence is gathered.")
    ] = 1.0
    over_background: Annotated[
        Annotated[float, Meta(ge=-1000, le=1000)] | None,
        Meta(description="The log power at rest less the mean of the low and the high band's, at rate_hz."),
    ] = None
    rate_hz: Annotated[Frequency, Meta(description="The signal's rate in the calibration.")] = 0.0
    by_peak: Annotated[
        bool, Meta(description="Re-reference the one part's channels and weigh them by their beta peaks.")
    ] = False
    parts: Annotated[tuple[Part, ...], Meta(max_length=limits.MAX_SWITCH_PARTS)] = ()

    def __post_init__(self) -> None:
        if self.by_peak and len(self.parts) > 1:
            raise ValueError("by_peak takes one part")

    @property
    def decision_boundary(self) -> float:
        return self.boundary or 0.55 * self.depth


class SwitchSettings(Section):
    """The rest/move switch."""

    channels: Annotated[Selection, Meta(description="The electrodes to use; all if empty.")] = ()
    band_hz: Annotated[
        Band | None,
        Meta(
            description="The band whose attenuation means movement, within 8-35 Hz; a model keeps its own. "
            "Unset: 13-30 Hz, or what calibrate chooses."
        ),
    ] = None
    caution: Annotated[
        float,
        Meta(ge=0.125, le=4, description="Higher gives fewer false switches and a longer delay."),
    ] = 1.0
    min_move_s: Annotated[Dwell, Meta(description="The least time in move before rest.")] = 0.3
    min_rest_s: Annotated[Dwell, Meta(description="The least time in rest between two movements.")] = 0.2
    longest_move_s: Annotated[
        Annotated[float, Meta(ge=0, le=1e6)] | None,
        Meta(
            description="A longer move ends in unknown and a new baseline; 0 for no limit. "
            "Unset: 30, or what calibrate chooses."
        ),
    ] = None
    warm_up_s: Annotated[
        float, Meta(ge=1, le=limits.MAX_WINDOW_S, description="The time at the start that is taken as rest.")
    ] = 2.0
    adapt_s: Annotated[
        float, Meta(ge=2, le=1e6, description="The time constant with which the baseline follows drift.")
    ] = 15.0
    model: Annotated[Model | None, Meta(description="The table that calibrate writes.")] = None

    def __post_init__(self) -> None:
        if self.band_hz:
            _check_band(self.band_hz)

    @property
    def move_limit_s(self) -> float:
        return 30.0 if self.longest_move_s is None else self.longest_move_s or math.inf
