"""The `[phase]` table."""

from typing import Annotated

from msgspec import Meta

from rtlfp.methods.phase.compute.lags import BIN_RAD
from rtlfp.methods.phase.compute.ranks import GROUP_RAD
from rtlfp.settings.section import Band, Duration, LookAhead, ReferenceKind, Section, Selection

BAND_HZ = (15.0, 25.0)
STEP_S, LONG_STEP_S = 0.1, 1.0
MAX_CHANNELS_AT_STEP = 192  # the cost and the messages grow with the number of pairs


class PhaseSettings(Section):
    """The `phase` and `wave` topics: the phase lag of each pair (Patil et al.), and travelling waves."""

    channels: Annotated[Selection, Meta(description="The electrodes to pair. Empty: all.")] = ()
    reference: Annotated[
        ReferenceKind, Meta(description="The reference. A common average distorts lags and waves.")
    ] = "none"
    band_hz: Annotated[Band | None, Meta(description="The band. Unset: 15 to 25 Hz.")] = None
    window_s: Annotated[Duration, Meta(description="The length of the rolling window.")] = 1.0
    step_s: Annotated[
        Duration | None,
        Meta(description="The time between two windows. Unset: 0.1, or 1 for all of over 192 channels."),
    ] = None
    look_ahead_s: Annotated[
        LookAhead | None,
        Meta(
            description="How long a window waits, to be filtered as the analysis would. 0: a filter of half "
            "the length, which is 0.2 s late. Unset: as far as the analysis's filter reaches, mostly 0.4."
        ),
    ] = None
    bin_rad: Annotated[
        float, Meta(ge=0.002, le=1, description="The width of a histogram bin. One edge lies at 0.")
    ] = BIN_RAD
    group_rad: Annotated[
        float, Meta(ge=0, le=3.2, description="No two channels of a group lag by more than this.")
    ] = GROUP_RAD

    def step_for(self, channels: int) -> float:
        """The step in seconds, with so many channels in use."""
        return self.step_s or (STEP_S if self.channels or channels <= MAX_CHANNELS_AT_STEP else LONG_STEP_S)
