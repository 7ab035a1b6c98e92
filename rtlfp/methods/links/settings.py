"""The `[links]` table, and what it comes to at one sampling rate."""

from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from rtlfp.dsp.bands import check_band, fits
from rtlfp.errors import InputError, Unsuitable
from rtlfp.model.signal import whole_samples
from rtlfp.settings.section import Band, Duration, LookAhead, ReferenceKind, Section, Selection

BAND_HZ = (0.1, 80.0)
_MIN_RATE_HZ = 100.0  # for the default band
_MIN_SAMPLES = 16


class LinkRule(Section):
    """What makes a link, live and offline."""

    band_hz: Annotated[
        Band | None, Meta(description="The band. Unset: 0.1 to 80 Hz, or up to what the rate allows.")
    ] = None
    window_s: Annotated[Duration, Meta(description="The length of a window.")] = 2.5
    step_s: Annotated[Duration, Meta(description="The time between two windows.")] = 1.875
    span_s: Annotated[
        Duration | None, Meta(description="The largest lag searched, each way. Unset: half the window.")
    ] = None
    peak: Annotated[
        Literal["highest", "absolute"],
        Meta(description="Whether the peak is the highest R or the highest |R|."),
    ] = "highest"
    threshold: Annotated[float, Meta(gt=0, le=1000, description="A link needs a w above this.")] = 4.5
    max_delay_s: Annotated[Duration, Meta(description="A link needs a delay of at most this.")] = 0.05

    def __post_init__(self) -> None:
        if self.span_s and self.span_s >= self.window_s:
            raise ValueError("span_s must be shorter than window_s")


class LinksSettings(LinkRule):
    """The `links` topic: pairs whose cross-correlation peak stands out (Asher et al.)."""

    channels: Annotated[
        Selection, Meta(description="The rows. Empty: every electrode that is not in `against`.")
    ] = ()
    against: Annotated[
        Selection, Meta(description="The columns, for one group against another. Empty: all pairs of rows.")
    ] = ()
    reference: Annotated[
        ReferenceKind, Meta(description="The reference, taken within the rows and within the columns.")
    ] = "none"
    split_s: Annotated[
        Duration,
        Meta(description="A link with a shorter delay is of the first mode, any other of the second."),
    ] = 0.01
    look_ahead_s: Annotated[
        LookAhead,
        Meta(
            description="How long a window waits, to be filtered as the analysis would. 0: a causal filter."
        ),
    ] = 4.0


@dataclass(frozen=True)
class LinksPlan:
    """The settings as they apply at one rate. Sizes are in samples."""

    band_hz: tuple[float, float]
    window: int
    step: int
    span: int
    notes: tuple[str, ...]


def make_plan(settings: LinkRule, rate_hz: float) -> LinksPlan:
    band_hz, notes = settings.band_hz or BAND_HZ, []
    if not settings.band_hz and not fits(band_hz, rate_hz):
        if rate_hz < _MIN_RATE_HZ:
            raise Unsuitable(
                f"Links need a rate of {_MIN_RATE_HZ:g} Hz or more, not {rate_hz:g} Hz. "
                "Set their band to run them anyway."
            )
        band_hz = (band_hz[0], 0.45 * rate_hz)
        notes.append(f"At {rate_hz:g} Hz the band of the links ends at {band_hz[1]:g} Hz, not at 80 Hz.")
    check_band(band_hz, rate_hz)
    window = whole_samples(settings.window_s, rate_hz)
    if window < _MIN_SAMPLES:
        raise InputError(f"A window of {window} samples is too short for links. Lengthen it.")
    span = min(whole_samples(settings.span_s, rate_hz), window - 1) if settings.span_s else window // 2
    return LinksPlan(band_hz, window, whole_samples(settings.step_s, rate_hz), span, tuple(notes))
