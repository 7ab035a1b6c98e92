"""The `links` topic: cross-correlation links of all pairs, or of one group against another."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from rtlfp import limits
from rtlfp.analysers.base import Analyser, Unsuitable
from rtlfp.dsp.bands import BandFilters, check_band, design_band, fits
from rtlfp.dsp.history import Health, History
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError
from rtlfp.methods.links import RunTracker, correlation_peaks, link_modes
from rtlfp.model.channels import select
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo, whole_samples
from rtlfp.settings.section import Band, Duration, ReferenceKind, Section, Selection

BAND_HZ = (0.1, 80.0)
_LOWEST_RATE_HZ = 100.0  # for the default band
_DEFAULT_CHANNELS = 256  # all pairs of more would not keep up on one core
_FEWEST_SAMPLES = 16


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
        if rate_hz < _LOWEST_RATE_HZ:
            raise Unsuitable(
                f"Links need a rate of {_LOWEST_RATE_HZ:g} Hz or more, not {rate_hz:g} Hz. "
                "Set their band to run them anyway."
            )
        band_hz = (band_hz[0], 0.45 * rate_hz)
        notes.append(f"At {rate_hz:g} Hz the band of the links ends at {band_hz[1]:g} Hz, not at 80 Hz.")
    check_band(band_hz, rate_hz)
    window = whole_samples(settings.window_s, rate_hz)
    if window < _FEWEST_SAMPLES:
        raise InputError(f"A window of {window} samples is too short for links. Lengthen it.")
    span = min(whole_samples(settings.span_s, rate_hz), window - 1) if settings.span_s else window // 2
    return LinksPlan(band_hz, window, whole_samples(settings.step_s, rate_hz), span, tuple(notes))


def _references(settings: LinksSettings, info: SignalInfo) -> list[Reference]:
    """What selects the rows and, if they differ, the columns."""
    selections = [settings.channels]
    if settings.against:
        columns = set(select(info.channels, settings.against))
        rows = [
            info.labels[index] for index in select(info.channels, settings.channels) if index not in columns
        ]
        if not rows:
            raise InputError("Under [links], `against` takes every channel. Leave some for the rows.")
        selections = [tuple(rows), settings.against]
    references = [Reference(settings.reference, info, selection) for selection in selections]
    count = [len(reference.info.channels) for reference in references]
    if count == [1]:
        error = InputError if settings.channels else Unsuitable
        raise error("Links need two channels, and there is one. Select more.")
    if count[0] * count[-1] > limits.MAX_LINK_PAIRS:
        error = InputError if settings.channels or settings.against else Unsuitable
        raise error(
            f"Links of {count[0]} by {count[-1]} channels are too many. Select channels under [links]."
        )
    return references


class _Side:
    """The newest window of the rows, or of the columns."""

    def __init__(self, reference: Reference, plan: LinksPlan) -> None:
        self.labels = reference.info.labels
        self._reference = reference
        self._filter = BandFilters([design_band(plan.band_hz, reference.info.rate_hz)], len(self.labels))
        self._history = History(plan.window, len(self.labels))
        self._health = Health(len(self.labels))

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._history.push(self._filter.process(signal.samples)[0])
        self._health.push(signal)

    def window(self) -> np.ndarray:
        samples = self._history.window()
        return np.where(self._health.clean(len(samples)), samples, np.nan)


class LinksAnalyser(Analyser):
    """Publishes `links`. A skipped window ends every run, since nothing is known of it."""

    settings_type = LinksSettings

    def __init__(self, settings: LinksSettings, info: SignalInfo) -> None:
        self._settings, self._rate_hz = settings, info.rate_hz
        self._plan = plan = make_plan(settings, info.rate_hz)
        self.window, self.step, self.notes = plan.window, plan.step, plan.notes
        if not (settings.channels or settings.against) and len(info.channels) > _DEFAULT_CHANNELS:
            raise Unsuitable(
                f"Links of all pairs of {len(info.channels)} channels would not keep up. "
                f"Select up to {_DEFAULT_CHANNELS} with channels under [links]."
            )
        self._sides = [_Side(reference, plan) for reference in _references(settings, info)]
        self._runs = RunTracker((len(self._sides[0].labels), len(self._sides[-1].labels)))
        self._fed = self._measured = 0

    def feed(self, signal: Signal) -> None:
        for side in self._sides:
            side.feed(signal)
        self._fed = signal.stop

    def measure(self) -> dict[str, Fields]:
        settings = self._settings
        windows = [side.window() for side in self._sides]
        peaks = correlation_peaks(*windows, span=self._plan.span, absolute=settings.peak == "absolute")
        delay_s = (peaks.delay.astype(float) / self._rate_hz).astype(np.float32)
        modes = link_modes(peaks.w, delay_s, settings.threshold, settings.max_delay_s, settings.split_s)
        if self._fed - self._measured != self.step:
            self._runs.push(np.zeros_like(modes))
        self._runs.push(modes)
        self._measured = self._fed
        fields = {"w": peaks.w, "delay": delay_s, "r": peaks.r, "antiphase": peaks.antiphase & (modes > 0)}
        runs = {"lifetime": self._runs.lifetime.copy(), "run_mode": self._runs.mode.copy()}
        return {"links": fields | {"linked": modes > 0, "mode": modes} | runs}

    def describe(self) -> Fields:
        settings = self._settings
        return {
            "labels": self._sides[0].labels,
            "column_labels": self._sides[-1].labels,
            "band_hz": list(self._plan.band_hz),
            "window_s": self.window / self._rate_hz,
            "step_s": self.step / self._rate_hz,
            "span_s": self._plan.span / self._rate_hz,
            "peak": settings.peak,
            "threshold": settings.threshold,
            "max_delay_s": settings.max_delay_s,
            "split_s": settings.split_s,
        }
