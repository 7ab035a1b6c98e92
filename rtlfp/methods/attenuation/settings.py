"""The `[attenuation]` table."""

from typing import Annotated

import numpy as np
from msgspec import Meta

from rtlfp.methods.attenuation import compute
from rtlfp.settings.section import Band, Duration, LookAhead, ReferenceKind, Section, Selection, Time

BAND_HZ = (17.0, 23.0)


class FitSettings(Section):
    """The spans of the sigmoid fit, which the live and the offline analysis share."""

    epoch_s: Annotated[tuple[Time, Time], Meta(description="The span around each cue.")] = compute.EPOCH_S
    before_s: Annotated[tuple[Time, Time], Meta(description="The span of the high level.")] = compute.BEFORE_S
    after_s: Annotated[tuple[Time, Time], Meta(description="The span of the low level.")] = compute.AFTER_S
    r2_s: Annotated[tuple[Time, Time], Meta(description="The span over which R² is taken.")] = compute.R2_S
    min_r2: Annotated[
        float, Meta(le=1, description="An electrode with a poorer fit stays out of maps and statistics.")
    ] = compute.MIN_R2

    def __post_init__(self) -> None:
        compute.check_spans(self.epoch_s, self.before_s, self.after_s, self.r2_s)

    def fit(self, times_s: np.ndarray, amplitude: np.ndarray) -> compute.Sigmoids:
        return compute.fit_sigmoids(times_s, amplitude, self.before_s, self.after_s, self.r2_s)


class AttenuationSettings(FitSettings):
    """The `attenuation` topic: when beta falls at each electrode (Tobaa et al.)."""

    channels: Annotated[Selection, Meta(description="The electrodes. Empty: all.")] = ()
    reference: Annotated[ReferenceKind, Meta(description="The reference. An average shifts midpoints.")] = (
        "none"
    )
    cues: Annotated[
        tuple[str, ...], Meta(description="Labels or patterns of the markers that are go cues. Empty: all.")
    ] = ()
    spacing_s: Annotated[Duration, Meta(description="A cue this soon after the last one is ignored.")] = 0.5
    memory: Annotated[
        Annotated[int, Meta(ge=1, le=10**9)] | None,
        Meta(description="Follow changes by averaging about this many of the newest trials. Unset: all."),
    ] = None
    band_hz: Annotated[Band | None, Meta(description="The band. Unset: 17 to 23 Hz.")] = None
    delay_s: Annotated[
        float, Meta(ge=0.05, le=2, description="The least that the filter waits. Times are corrected for it.")
    ] = 0.3
    look_ahead_s: Annotated[
        LookAhead | None,
        Meta(
            description="How long the filter waits, if longer, to equal the analysis's. 0: delay_s, with the "
            "front end's delay left in. Unset: as long as the band rings."
        ),
    ] = None
    resolution_s: Annotated[
        float, Meta(gt=0, le=0.1, description="The time between two points of the average.")
    ] = 0.01
    step_s: Annotated[
        float, Meta(gt=0, le=2, description="The time between two checks for a finished epoch.")
    ] = 0.1
