"""The `links` topic: cross-correlation links of all pairs, or of one group against another."""

import numpy as np

from rtlfp import limits
from rtlfp.dsp.bands import design_band
from rtlfp.dsp.history import Health
from rtlfp.dsp.look_ahead import LookAheadFilter, described_samples, look_ahead_samples
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.base import Analyser
from rtlfp.methods.links.compute import RunTracker, correlation_peaks, link_modes
from rtlfp.methods.links.settings import LinksPlan, LinksSettings, make_plan
from rtlfp.model.channels import select
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo

_DEFAULT_CHANNELS = 512  # all pairs of more would not keep up on one core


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

    def __init__(self, reference: Reference, plan: LinksPlan, look_ahead: int) -> None:
        self.labels = reference.info.labels
        self._reference = reference
        sos = design_band(plan.band_hz, reference.info.rate_hz)
        self._filter = LookAheadFilter(sos, reference.info, plan.window, look_ahead, holds=False)
        self._health = Health(len(self.labels))

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._filter.push(signal.samples)
        self._health.push(signal)

    def window(self) -> np.ndarray:
        return np.where(self._health.clean(self._filter.span), self._filter.window(), np.nan)


class LinksAnalyser(Analyser):
    """Publishes `links`. A skipped window ends every run, since nothing is known of it."""

    settings_type = LinksSettings

    def __init__(self, settings: LinksSettings, info: SignalInfo) -> None:
        self._settings, self._rate_hz = settings, info.rate_hz
        self._plan = plan = make_plan(settings, info.rate_hz)
        self._info, self._look_ahead = info, look_ahead_samples(settings.look_ahead_s, info)
        self.window, self.step, self.notes = plan.window + self._look_ahead, plan.step, plan.notes
        if not (settings.channels or settings.against) and len(info.channels) > _DEFAULT_CHANNELS:
            raise Unsuitable(
                f"Links of all pairs of {len(info.channels)} channels would not keep up. "
                f"Select up to {_DEFAULT_CHANNELS} with channels under [links]."
            )
        self._sides = [_Side(reference, plan, self._look_ahead) for reference in _references(settings, info)]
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
        fields |= described_samples(self._info, self._fed, self._plan.window, self._look_ahead)
        return {"links": fields | {"linked": modes > 0, "mode": modes} | runs}

    def describe(self) -> Fields:
        settings = self._settings
        return {
            "labels": self._sides[0].labels,
            "column_labels": self._sides[-1].labels,
            "band_hz": list(self._plan.band_hz),
            "window_s": self._plan.window / self._rate_hz,
            "look_ahead_s": self._look_ahead / self._rate_hz,
            "step_s": self.step / self._rate_hz,
            "span_s": self._plan.span / self._rate_hz,
            "peak": settings.peak,
            "threshold": settings.threshold,
            "max_delay_s": settings.max_delay_s,
            "split_s": settings.split_s,
        }
