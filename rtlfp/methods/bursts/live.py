"""The `bursts` topic: which channels are in a burst now, and each burst as it ends."""

import numpy as np

from rtlfp.methods.api import REST, Analyser, Fields, History, Reference, Signal, SignalInfo, Unsuitable, fits
from rtlfp.methods.bursts.compute import BurstTracker, band_amplitude, design_taps, known_percentile
from rtlfp.methods.bursts.settings import BAND_HZ, BurstsSettings

_UPDATE_S = 1.0  # between two updates of the thresholds


class BurstsAnalyser(Analyser):
    """All work is done in `feed`, a step at a time, so a skipped message changes no later one.

    A step is no longer than the shortest burst, so at most one ends in it on each channel.
    """

    settings_type = BurstsSettings

    def __init__(self, settings: BurstsSettings, info: SignalInfo) -> None:
        if not settings.band_hz and not fits(BAND_HZ, info.rate_hz):
            raise Unsuitable(f"Beta does not fit a rate of {info.rate_hz:g} Hz. Set band_hz under [bursts].")
        self._settings, self._reference = settings, Reference(settings.reference, info, settings.channels)
        self._info = info = self._reference.info
        channels, min_length = len(info.channels), info.samples(settings.min_duration_s)
        self._band_hz, self._delay = settings.band_hz or BAND_HZ, info.samples(settings.delay_s)
        self._taps = design_taps(self._band_hz, info.rate_hz, self._delay)
        self.step = min(info.samples(settings.step_s), min_length)
        self.window = 2 * self._delay + self.step
        self._samples, self._bad = History(self.window, channels), History(self.window, channels, bool)
        self._states = History(self._delay + 1, (), np.uint8)
        self._rest = History(self._steps(settings.rest_s), channels, np.float64)  # one amplitude a step
        self._rest.push(np.full(self._rest.window().shape, np.nan))
        self._threshold = np.full(channels, settings.threshold_uv or np.nan)
        self._tracker = BurstTracker(channels, min_length)
        self._recent = History(self._steps(settings.rate_window_s), (2, channels), bool)  # ended, observed
        self._fed = self._steps_done = 0
        self._fields: Fields = {}

    def _steps(self, duration_s: float) -> int:
        return max(1, round(duration_s * self._info.rate_hz / self.step))

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._samples.push(signal.samples)
        self._bad.push((signal.faults != 0) | signal.gaps[:, None])
        self._states.push(signal.states)
        self._fed += len(signal)
        if self._fed >= self.window and (signal.stop - self.window) % self.step == 0:
            self._advance(signal.stop)

    def _advance(self, stop: int) -> None:
        amplitude = band_amplitude(self._samples.window(), self._bad.window(), self._taps)
        ended = self._tracker.push(amplitude, self._threshold)
        self._steps_done += 1
        origin = stop - self._delay - self._steps_done * self.step  # the tracker's sample 0
        rate_hz, channels = self._info.rate_hz, amplitude.shape[1]
        onset, (duration_s, peak_uv) = np.full(channels, -1, np.int64), np.full((2, channels), np.nan)
        onset[ended.channel] = (origin + ended.onset + 1) * self._info.factor - 1
        duration_s[ended.channel], peak_uv[ended.channel] = ended.length / rate_hz, ended.peak_uv
        known = np.isfinite(amplitude[-1] + self._threshold)
        self._recent.push(np.array([[onset >= 0, known]]))
        self._fields = {
            "amplitude": amplitude[-1].copy(),
            "threshold": self._threshold.copy(),
            "bursting": self._tracker.ongoing > 0,
            "ongoing_s": np.where(known, self._tracker.ongoing / rate_hz, np.nan),
            "onset": onset,
            "duration_s": duration_s,
            "peak": peak_uv,
        }
        if not self._settings.threshold_uv:
            self._learn(amplitude[-1:])

    def _learn(self, amplitude: np.ndarray) -> None:
        """The amplitude goes with the state at the moment that it describes, one filter delay ago."""
        settings = self._settings
        if settings.rest == "all" or self._states.window()[0] == REST:
            self._rest.push(amplitude)
        if self._steps_done % self._steps(_UPDATE_S) == 0:
            min_count = self._steps(settings.min_rest_s)
            self._threshold = known_percentile(self._rest.window(), settings.percentile, min_count)

    def measure(self) -> dict[str, Fields]:
        count, observed = self._recent.window().sum(axis=0)
        rate_hz = count / np.where(observed, observed * self.step / self._info.rate_hz, np.nan)
        return {"bursts": self._fields | {"rate": rate_hz}}

    def describe(self) -> Fields:
        settings, rate_hz = self._settings, self._info.rate_hz
        return {
            "labels": self._info.labels,
            "band_hz": list(self._band_hz),
            "percentile": settings.percentile,
            "min_duration_s": settings.min_duration_s,
            "step_s": self.step / rate_hz,
            "delay_s": self._delay / rate_hz,
        }
