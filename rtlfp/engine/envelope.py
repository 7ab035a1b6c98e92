"""The `envelope` topic: causal amplitude and phase of one band."""

import dataclasses

import numpy as np

from rtlfp.dsp.analytic import AnalyticFilter, design_analytic
from rtlfp.dsp.bands import BandFilters, fits
from rtlfp.dsp.history import Health
from rtlfp.dsp.reference import Reference
from rtlfp.errors import Unsuitable
from rtlfp.model.message import Fields
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings.tables import EnvelopeSettings

DEFAULT_BAND_HZ = (17.0, 23.0)


class Envelope:
    """A channel is NaN for as long as a fault or a gap lies within the filter."""

    def __init__(self, settings: EnvelopeSettings, info: SignalInfo) -> None:
        if settings.band_hz is None and not fits(DEFAULT_BAND_HZ, info.rate_hz):
            raise Unsuitable(f"its band reaches the Nyquist frequency of a {info.rate_hz:g} Hz signal")
        self._band_hz, self._delay_s = settings.band_hz or DEFAULT_BAND_HZ, settings.delay_s
        self._reference = Reference(settings.reference, info)
        taps = design_analytic(self._band_hz, info.rate_hz, settings.delay_s, settings.length_s)
        channels = len(self._reference.info.channels)
        self._filter, self._health, self._length = AnalyticFilter(taps, channels), Health(channels), len(taps)
        self._own_notches: tuple[BandFilters, np.ndarray] | None = None

    def use_notches(self, sos: np.ndarray, unnotched: np.ndarray) -> None:
        """Take each hop's samples from this buffer and through these notches, in place of the signal's."""
        self._own_notches = BandFilters([sos], unnotched.shape[1]), unnotched

    def process(self, signal: Signal) -> Fields:
        """The fields at the newest sample."""
        if self._own_notches:
            notches, unnotched = self._own_notches
            signal = dataclasses.replace(signal, samples=notches.process(unnotched[: len(signal)])[0])
        signal = self._reference.process(signal)
        self._filter.push(signal.samples)
        self._health.push(signal)
        value = self._filter.value()
        value[~self._health.clean(min(self._length, signal.stop))] = np.nan
        return {"amplitude": np.abs(value).astype(np.float32), "phase": np.angle(value).astype(np.float32)}

    def describe(self) -> Fields:
        return {"labels": self._reference.info.labels, "band_hz": self._band_hz, "delay_s": self._delay_s}
