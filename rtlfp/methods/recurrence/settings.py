"""The `[recurrence]` table."""

from typing import Annotated

from msgspec import Meta

from rtlfp import limits
from rtlfp.methods.recurrence.compute.networks import Norm
from rtlfp.methods.recurrence.presets import PRESETS, PresetName
from rtlfp.settings.section import Band, Duration, LookAhead, ReferenceKind, Section, Selection


class RecurrenceSettings(Section):
    """The `recurrence` topic: networks of delay-embedded windows."""

    preset: Annotated[
        PresetName, Meta(description='Which paper\'s values fill the unset keys: "bands" or "complexity".')
    ] = "bands"
    channels: Annotated[Selection, Meta(description="The channels to measure. Empty: all in use.")] = ()
    reference: Annotated[ReferenceKind, Meta(description="The reference.")] = "none"
    bands_hz: Annotated[
        Annotated[tuple[Band, ...], Meta(min_length=1, max_length=limits.MAX_RECURRENCE_BANDS)] | None,
        Meta(
            description="The bands; one from 0 is a low-pass. Unset: those of the preset that fit the rate."
        ),
    ] = None
    order: Annotated[
        Annotated[int, Meta(ge=1, le=10)] | None,
        Meta(description="The order of the Butterworth filters. Unset: 4, or 3 for complexity."),
    ] = None
    delays_s: Annotated[
        tuple[Duration, ...] | None,
        Meta(
            description="The embedding delay tau: one for all bands, or one for each. Unset: the preset's "
            "for its own bands, and a quarter of the middle frequency's period for others."
        ),
    ] = None
    dim: Annotated[
        Annotated[int, Meta(ge=1, le=limits.MAX_EMBEDDING_DIM)] | None,
        Meta(description="The embedding dimension m. Unset: 3, or 5 for complexity."),
    ] = None
    rate: Annotated[
        Annotated[float, Meta(gt=0, le=1)] | None,
        Meta(
            description="The recurrence rate, which sets the threshold. Unset: 0.05, or 0.03 for complexity."
        ),
    ] = None
    window_s: Annotated[
        Duration | None, Meta(description="The window's length. Unset: 0.4, or 0.15 for complexity.")
    ] = None
    step_s: Annotated[Duration, Meta(description="The time between two live windows.")] = 0.1
    look_ahead_s: Annotated[
        LookAhead | tuple[LookAhead, ...] | None,
        Meta(
            description="How long a window waits, to be filtered as the analysis would: one time for all "
            "bands, or a list with one for each. 0: causal filters. Unset: as long as each filter rings."
        ),
    ] = None
    norm: Annotated[
        Norm, Meta(description='The distance between states: "maximum", "euclidean" or "manhattan".')
    ] = "maximum"
    theiler_s: Annotated[
        float,
        Meta(ge=0, le=limits.MAX_WINDOW_S, description="States this close in time are never linked."),
    ] = 0.0
    threads: Annotated[
        Annotated[int, Meta(ge=1, le=256)] | None,
        Meta(description="Threads that share the live work. Unset: as many as it needs, up to one a core."),
    ] = None

    def __post_init__(self) -> None:
        count = len(self.bands_hz or PRESETS[self.preset].bands)
        if self.delays_s is not None and len(self.delays_s) not in (1, count):
            raise ValueError(f"delays_s must hold one delay, or one for each of the {count} bands")
        if isinstance(self.look_ahead_s, tuple) and len(self.look_ahead_s) not in (1, count):
            raise ValueError(f"look_ahead_s must hold one time, or one for each of the {count} bands")
