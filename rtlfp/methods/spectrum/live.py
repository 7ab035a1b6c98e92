"""The `spectrum` topic: rolling multitaper power and the beta peak."""

import numpy as np
from msgspec.structs import replace

from rtlfp.dsp.bands import PASS_THROUGH, check_band, fits
from rtlfp.dsp.history import Health
from rtlfp.dsp.look_ahead import LookAheadFilter, described_samples, look_ahead_samples
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.base import Analyser
from rtlfp.methods.spectrum.common import RunningSpectra, shows_peak_better
from rtlfp.methods.spectrum.compute import (
    BETA_SEARCH_HZ,
    Spectrum,
    beta_peak,
    decibels,
    multitaper,
    pooled,
    slepian_tapers,
)
from rtlfp.methods.spectrum.settings import SpectrumSettings
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo

_MAX_BINS = 1024  # of a spectrum in `status`


class SpectrumAnalyser(Analyser):
    """Each message depends on its own window alone."""

    settings_type = SpectrumSettings

    def __init__(self, settings: SpectrumSettings, info: SignalInfo) -> None:
        self._settings, self._reference = settings, Reference(settings.reference, info, settings.channels)
        self._info = info = self._reference.info
        self._length, self._look_ahead = (
            info.samples(settings.window_s),
            look_ahead_samples(settings.look_ahead_s, info),
        )
        self.window, self.step = self._length + self._look_ahead, info.samples(settings.step_s)
        try:
            slepian_tapers(self._length, settings.time_bandwidth, settings.tapers)
        except InputError as error:
            raise (Unsuitable if replace(settings, look_ahead_s=None) == SpectrumSettings() else InputError)(
                str(error)
            ) from None
        if settings.search_hz != BETA_SEARCH_HZ:
            check_band(settings.search_hz, info.rate_hz)
        elif not fits(BETA_SEARCH_HZ, info.rate_hz):
            self.notes = (
                f"At {info.rate_hz:g} Hz the beta peak is sought only under {info.rate_hz / 2:g} Hz.",
            )
        frequencies_hz = np.fft.rfftfreq(self._length, 1 / info.rate_hz)
        self._frequencies_hz = frequencies_hz[frequencies_hz <= settings.highest_hz + 1e-9]
        self._running = RunningSpectra(info.rate_hz)
        self._history = LookAheadFilter(PASS_THROUGH, info, self._length, self._look_ahead)
        self._health, self._stop = Health(len(info.channels)), 0

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._history.push(signal.samples)
        self._health.push(signal)
        self._stop = signal.stop

    def measure(self) -> dict[str, Fields]:
        settings, window = self._settings, self._history.window()
        frequencies_hz, power = multitaper(
            window, self._info.rate_hz, settings.time_bandwidth, settings.tapers
        )
        good = self._health.clean(self.window)
        spectrum = Spectrum(frequencies_hz, np.where(good, power, np.nan))
        self._running.add(window, good)
        each, whole = (
            beta_peak(s, settings.search_hz, settings.slope_hz) for s in (spectrum, pooled(spectrum))
        )
        fields = {
            "frequencies_hz": self._frequencies_hz.copy(),
            "power": np.minimum(spectrum.power[: len(self._frequencies_hz)], 3e38).astype(
                np.float32, order="C"
            ),
            "peak_hz": each.frequency_hz,
            "peak_db": each.height_db,
            "exponent": each.exponent,
            "beta_hz": float(whole.frequency_hz),
            "beta_db": float(whole.height_db),
        }
        return {
            "spectrum": fields | described_samples(self._info, self._stop, self._length, self._look_ahead)
        }

    def findings(self) -> Fields:
        """The recent spectrum and peaks without a common component, for as long as one hides them."""
        search, without = (
            (self._settings.search_hz, self._settings.slope_hz),
            self._running.without.spectrum(),
        )
        if not self._running.dominated or not shows_peak_better(
            without, self._running.whole.spectrum(), *search
        ):
            return {}
        peak, shown = beta_peak(median := pooled(without), *search), min(len(self._frequencies_hz), _MAX_BINS)
        fields = {
            "median_db": decibels(median.power[:shown]),
            "peak_hz": beta_peak(without, *search).frequency_hz,
            "beta_hz": peak.frequency_hz,
            "beta_db": peak.height_db,
        }
        return {"without_common": {name: np.round(values, 1).tolist() for name, values in fields.items()}}

    def describe(self) -> Fields:
        return {
            "labels": self._info.labels,
            "window_s": self._length / self._info.rate_hz,
            "look_ahead_s": self._look_ahead / self._info.rate_hz,
            "step_s": self.step / self._info.rate_hz,
            "smoothing_hz": self._settings.time_bandwidth * self._info.rate_hz / self._length,
        }
