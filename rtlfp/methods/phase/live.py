"""The `phase` and `wave` topics: rolling phase lags, their totals by state, and travelling waves."""

import itertools

import numpy as np
import scipy

from rtlfp.dsp.history import History
from rtlfp.dsp.look_ahead import described_samples, design_look_ahead, look_ahead_samples
from rtlfp.dsp.reference import Reference
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.base import Analyser
from rtlfp.methods.phase.compute import LagHistograms, PhaseFilter, design_causal, design_remez, rank_channels
from rtlfp.methods.phase.compute.lags import BIN_RAD, max_channels
from rtlfp.methods.phase.compute.waves import Wave, WaveFinder, mean_frequency_hz, phase_stride, wave_arrays
from rtlfp.methods.phase.settings import BAND_HZ, MAX_CHANNELS_AT_STEP, STEP_S, PhaseSettings
from rtlfp.model.message import Fields
from rtlfp.model.signal import MOVE, REST, STATE_NAMES, Signal, SignalInfo

_MIN_RATE_HZ = 60.0  # for the default band


def _band(settings: PhaseSettings, info: SignalInfo) -> tuple[float, float]:
    if not settings.band_hz and info.rate_hz < _MIN_RATE_HZ:
        raise Unsuitable(
            f"Phase lags at 15-25 Hz need a rate of {_MIN_RATE_HZ:g} Hz or more, not {info.rate_hz:g} Hz. "
            "Set a lower band_hz under [phase]."
        )
    return settings.band_hz or BAND_HZ


def _reference(settings: PhaseSettings, info: SignalInfo) -> Reference:
    reference = Reference(settings.reference, info, settings.channels)
    if len(reference.info.channels) < 2:
        error = InputError if settings.channels else Unsuitable
        raise error("Phase lags need two channels, and there is one. Select more.")
    return reference


def _taps(given_s: float | None, band_hz: tuple[float, float], info: SignalInfo) -> np.ndarray:
    """With a look-ahead, they stand for the analysis's Remez filter, run both ways, and Hilbert transform."""
    if given_s == 0:
        return design_causal(band_hz, info.rate_hz)
    remez = design_remez(band_hz, info.rate_hz)
    look_ahead = len(remez) - 1 if given_s is None else look_ahead_samples(given_s, info)

    def gain(frequencies: np.ndarray) -> np.ndarray:
        return np.abs(scipy.signal.freqz(remez, worN=frequencies, fs=info.rate_hz)[1]) ** 2

    return design_look_ahead(gain, info, look_ahead)


class _RollingLags:
    """The newest window's phases, counted only when asked for."""

    def __init__(self, window: int, channels: int, bin_rad: float) -> None:
        self._window = window
        self._phases = History(window + window // 2, channels)
        self._histograms = LagHistograms(channels, bin_rad)
        self._uncounted = window

    def push(self, phases: np.ndarray) -> None:
        self._phases.push(phases)
        self._uncounted += len(phases)

    def phases(self) -> np.ndarray:
        return self._phases.window()[-self._window :]

    def histograms(self) -> LagHistograms:
        phases, fresh = self._phases.window(), self._uncounted
        if fresh > self._window // 2:
            self._histograms.clear()
            self._histograms.add(self.phases())
        elif fresh:
            self._histograms.remove(phases[-self._window - fresh : -self._window])
            self._histograms.add(phases[-fresh:])
        self._uncounted = 0
        return self._histograms


class _Total:
    """The lags over every sample so far of one state of the switch."""

    def __init__(self, state: int, settings: PhaseSettings, info: SignalInfo) -> None:
        self.histograms = LagHistograms(len(info.channels), settings.bin_rad)
        self._name, self._group_rad, self._rate_hz = STATE_NAMES[state], settings.group_rad, info.rate_hz
        self._summary: dict[str, np.ndarray] = {}
        self._summarised = -1

    def fields(self) -> Fields:
        if self._summarised != self.histograms.samples:
            lag = self.histograms.lags().lag
            self._summary = {"lag": lag} | rank_channels(lag, self._group_rad)._asdict()
            self._summarised = self.histograms.samples
        fields = {f"{self._name}_{name}": values.copy() for name, values in self._summary.items()}
        return fields | {f"{self._name}_s": self._summarised / self._rate_hz}


class PhaseAnalyser(Analyser):
    """Publishes `phase`, and `wave` where electrodes have positions.

    Its `window` includes the filter's length, so the first message already covers a whole one.
    """

    settings_type = PhaseSettings

    def __init__(self, settings: PhaseSettings, info: SignalInfo) -> None:
        self._settings, self._band_hz = settings, _band(settings, info)
        self._reference = _reference(settings, info)
        self._info = info = self._reference.info
        channels = len(info.channels)
        most = max(MAX_CHANNELS_AT_STEP, max_channels(min(settings.bin_rad, BIN_RAD)))
        if not settings.channels and channels > most:
            raise Unsuitable(
                f"Phase lags of all pairs of {channels} channels would not keep up. "
                f"Select up to {most} with channels under [phase]."
            )
        taps = _taps(settings.look_ahead_s, self._band_hz, info)
        self._filter = PhaseFilter(taps, channels)
        self._look_ahead, self._stop = 0 if settings.look_ahead_s == 0 else self._filter.delay, 0
        self._length = info.samples(settings.window_s)
        step_s = settings.step_for(channels)
        self.window, self.step = self._length + len(taps) - 1, info.samples(step_s)
        if step_s != (settings.step_s or STEP_S):
            self.notes = (f"With {channels} channels, phase lags and waves come every {step_s:g} s.",)
        self._totals = {state: _Total(state, settings, info) for state in (MOVE, REST)}
        self._rolling = _RollingLags(self._length, channels, settings.bin_rad)
        self._finders = [WaveFinder(array) for array in wave_arrays(info.channels)]
        self._pending: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._late_states = np.zeros(self._filter.delay, np.uint8)

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._stop = signal.stop
        bad = (signal.faults != 0) | signal.gaps[:, None]
        self._pending.append((signal.samples.copy(), bad, signal.states.copy()))
        if (signal.stop - self.window) % self.step == 0:
            self._absorb()

    def _absorb(self) -> None:
        """Filter what is pending and add it to the totals. A whole step at a time costs far less."""
        if not self._pending:
            return
        samples, bad, states = (np.concatenate(parts) for parts in zip(*self._pending, strict=True))
        self._pending = []
        phases = self._filter.process(samples, bad)
        self._rolling.push(phases)
        # Each phase goes with the state at the moment that it describes, one filter delay ago.
        states, self._late_states = np.split(np.concatenate([self._late_states, states]), [len(states)])
        for first, last in itertools.pairwise([0, *np.flatnonzero(np.diff(states)) + 1, len(states)]):
            if total := self._totals.get(states[first]):
                total.histograms.add(phases[first:last])

    def measure(self) -> dict[str, Fields]:
        self._absorb()
        phases = self._rolling.phases()
        bad = np.isnan(phases).any(axis=0)
        lags = self._rolling.histograms().lags()
        for values in lags:
            values[bad] = values[:, bad] = np.nan
        stride = phase_stride(self._band_hz, self._info.rate_hz)
        sparse, sparse_hz = np.where(bad, np.nan, phases[::stride]), self._info.rate_hz / stride
        frequency_hz = mean_frequency_hz(sparse, sparse_hz)
        fields = lags._asdict() | rank_channels(lags.lag, self._settings.group_rad)._asdict()
        fields["frequency_hz"] = frequency_hz
        fields["ms_per_rad"] = 1000 / (2 * np.pi * frequency_hz) if frequency_hz else np.nan
        for total in self._totals.values():
            fields |= total.fields()
        place = described_samples(self._info, self._stop, self._length, self._look_ahead)
        if not self._finders:
            return {"phase": fields | place}
        waves = _wave_fields([finder.measure(sparse, sparse_hz) for finder in self._finders])
        return {"phase": fields | place, "wave": waves | place}

    def describe(self) -> Fields:
        rate_hz = self._info.rate_hz
        return {
            "labels": self._info.labels,
            "arrays": [finder.array.name for finder in self._finders],
            "band_hz": list(self._band_hz),
            "window_s": self._length / rate_hz,
            "step_s": self.step / rate_hz,
            "delay_s": self._filter.delay / rate_hz,
            "look_ahead_s": self._look_ahead / rate_hz,
            "bin_rad": self._settings.bin_rad,
            "group_rad": self._settings.group_rad,
        }


def _wave_fields(waves: list[Wave]) -> Fields:
    """Plain numbers for the main array, and each again as a vector over all arrays."""
    vectors = np.array(waves, np.float32).T
    return waves[0]._asdict() | {f"array_{name}": vectors[k].copy() for k, name in enumerate(Wave._fields)}
