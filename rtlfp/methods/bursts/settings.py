"""The `[bursts]` table."""

from typing import Annotated, Literal

from msgspec import Meta

from rtlfp.methods.api import Band, Duration, ReferenceKind, Section, Selection

BAND_HZ = (13.0, 30.0)


class BurstRule(Section):
    """What makes a burst, live and offline."""

    band_hz: Annotated[Band | None, Meta(description="The band. Unset: 13 to 30 Hz.")] = None
    percentile: Annotated[
        float, Meta(gt=0, lt=100, description="The threshold, as a percentile of the amplitude at rest.")
    ] = 75.0
    threshold_uv: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None,
        Meta(description="A fixed threshold for every channel, in place of the percentile."),
    ] = None
    min_duration_s: Annotated[Duration, Meta(description="The shortest burst.")] = 0.1
    delay_s: Annotated[
        float,
        Meta(
            ge=0.02,
            le=2,
            description="Half the filter's length. A narrow band needs more. Onsets allow for it.",
        ),
    ] = 0.12

    def __post_init__(self) -> None:
        if self.band_hz and not 0 < self.band_hz[0] < self.band_hz[1]:
            raise ValueError("band_hz must start above 0, with the lower edge first")


class BurstsSettings(BurstRule):
    """The `bursts` topic: stretches in which a band's amplitude stays over a percentile of rest."""

    channels: Annotated[Selection, Meta(description="The electrodes. Empty: all.")] = ()
    reference: Annotated[ReferenceKind, Meta(description="The reference.")] = "none"
    step_s: Annotated[
        float,
        Meta(
            ge=0.005,
            le=1,
            description="The time between two messages, or the shortest burst if that is less.",
        ),
    ] = 0.05
    rest: Annotated[
        Literal["switch", "all"],
        Meta(description='What counts as rest: what the main "switch" calls so, or "all" of the signal.'),
    ] = "switch"
    rest_s: Annotated[
        float, Meta(ge=1, le=600, description="How much of the newest rest the percentile is taken over.")
    ] = 60.0
    min_rest_s: Annotated[
        Duration, Meta(description="How much rest a channel needs before it has a threshold.")
    ] = 5.0
    rate_window_s: Annotated[
        float, Meta(ge=1, le=600, description="The time over which the burst rate is counted.")
    ] = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_rest_s > self.rest_s:
            raise ValueError("min_rest_s must not be longer than rest_s")
