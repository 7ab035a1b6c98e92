"""The `attenuation` topic: the running cue-aligned average with its fits, and a fit at each switch."""

import fnmatch

import numpy as np

from rtlfp.dsp.analytic import design_analytic, zero_phase_gain
from rtlfp.dsp.bands import design_band, fits
from rtlfp.dsp.history import History
from rtlfp.dsp.look_ahead import described_samples, design_look_ahead, look_ahead_samples
from rtlfp.dsp.reference import Reference
from rtlfp.errors import Unsuitable
from rtlfp.methods.attenuation import compute
from rtlfp.methods.attenuation.settings import BAND_HZ, AttenuationSettings
from rtlfp.methods.base import Analyser
from rtlfp.model.geometry import Plane, find_arrays
from rtlfp.model.message import Fields
from rtlfp.model.signal import MOVE, REST, UNKNOWN, Signal, SignalInfo

LATE_S = 2.0  # by which a cue's marker may trail the end of its epoch
_CHANNELS_AT_ONCE = 64


class AttenuationAnalyser(Analyser):
    """Sends a message when the epoch of a cue, or of a switch from rest to move, has gone by.

    Results wait for the end of the epoch anyway, so the filter may take its time and come close to the
    zero-phase one. Between epochs, samples are only stored.
    """

    settings_type = AttenuationSettings

    def __init__(self, settings: AttenuationSettings, info: SignalInfo) -> None:
        self._band_hz = settings.band_hz or BAND_HZ
        if not settings.band_hz and not fits(BAND_HZ, info.rate_hz):
            raise Unsuitable(
                f"Beta does not fit a rate of {info.rate_hz:g} Hz. Set band_hz under [attenuation]."
            )
        self._settings, self._reference = settings, Reference(settings.reference, info, settings.channels)
        self._info = info = self._reference.info
        self.window = self.step = info.samples(settings.step_s)
        sos = design_band(self._band_hz, info.rate_hz)
        look_ahead = look_ahead_samples(settings.look_ahead_s, info, sos)
        self._stride = info.samples(settings.resolution_s)
        self._delay = max(info.samples(settings.delay_s), look_ahead)
        self._look_ahead = self._delay if look_ahead else 0
        first, last = (
            round(time_s * info.rate_hz / self._stride) * self._stride for time_s in settings.epoch_s
        )
        self._times_s = np.arange(first, last + 1, self._stride) / info.rate_hz
        self._span = (first - self._delay, last + self._delay + 1)  # the samples that an epoch needs
        if look_ahead:
            self._taps = design_look_ahead(zero_phase_gain(sos, info.rate_hz), info, self._delay)
        else:
            delay_s, length_s = self._delay / info.rate_hz, (2 * self._delay + 1) / info.rate_hz
            self._taps = design_analytic(self._band_hz, info.rate_hz, delay_s, length_s)
        self._arrays = find_arrays(info.channels)
        channels = len(info.channels)
        kept = self._span[1] - min(self._span[0], 0) + self.step + info.samples(LATE_S)
        self._samples, self._bad = History(kept, channels), History(kept, channels, bool)
        self._bad.push(np.ones((kept, channels), bool))  # whatever came before the first sample
        self._position, self._state, self._last_cue = 0, UNKNOWN, -np.inf
        self._cues: list[int] = []  # samples whose epochs are still open
        self._switches: list[int] = []
        self._mean, self._counts = np.zeros((len(self._times_s), channels)), np.zeros(channels, np.int64)
        self._trials, self._new_trial, self._new_switch = 0, False, -1
        self._newest = 0  # the latest cue or switch whose epoch is in the results
        self._blank = self._mean * np.nan
        self._fits: compute.Sigmoids | None = settings.fit(self._times_s, self._blank)

    def feed(self, signal: Signal) -> None:
        signal = self._reference.process(signal)
        self._samples.push(signal.samples)
        self._bad.push((signal.faults != 0) | signal.gaps[:, None])
        earlier = np.append(self._state, signal.states[:-1])
        self._switches += (
            signal.start + np.flatnonzero((earlier == REST) & (signal.states == MOVE))
        ).tolist()
        self._position, self._state = signal.stop, int(signal.states[-1])
        for marker in signal.markers:
            self._take_marker(marker.label, self._info.signal_sample(marker.sample))
        if self._position % self.step == 0:
            cues, switches = self._finished(self._cues), self._finished(self._switches)
            trials = [cue for cue in cues if self._add_trial(cue)]
            self._new_trial, self._new_switch = bool(trials), max(switches, default=-1)
            self._newest = max([*trials, *switches], default=0)

    def _take_marker(self, label: str, sample: int) -> None:
        settings = self._settings
        wanted = any(label == cue or fnmatch.fnmatchcase(label, cue) for cue in settings.cues or ["*"])
        if wanted and abs(sample - self._last_cue) >= self._info.samples(settings.spacing_s):
            self._cues.append(sample)
            self._last_cue = sample

    def _finished(self, waiting: list[int]) -> list[int]:
        """Take out the samples whose epochs have gone by."""
        finished = [sample for sample in waiting if sample + self._span[1] <= self._position]
        waiting[:] = [sample for sample in waiting if sample + self._span[1] > self._position]
        return finished

    def _epoch(self, sample: int) -> np.ndarray:
        """The amplitude around a sample as (time, channel); NaN for a channel with any damage in it."""
        samples, amplitude = self._samples.window(), self._blank.copy()
        start, stop = (sample + offset - self._position + len(samples) for offset in self._span)
        if start < 0:
            return amplitude
        size = 1 << (self._span[1] - self._span[0] - 1).bit_length()
        response, whole = np.fft.fft(self._taps, size), slice(len(self._taps) - 1, stop - start, self._stride)
        for first in range(0, samples.shape[1], _CHANNELS_AT_ONCE):
            share = slice(first, first + _CHANNELS_AT_ONCE)
            rows = np.array(samples[start:stop, share].T, float, order="C")
            amplitude[:, share] = np.abs(np.fft.ifft(np.fft.fft(rows, size) * response)[:, whole]).T
        amplitude[:, self._bad.window()[start:stop].any(axis=0)] = np.nan
        return amplitude

    def _add_trial(self, cue: int) -> bool:
        amplitude = self._epoch(cue)
        if not (good := np.isfinite(amplitude[0])).any():
            return False
        self._counts += good
        weights = np.minimum(self._counts[good], self._settings.memory or np.inf)
        self._mean[:, good] += (amplitude - self._mean)[:, good] / weights
        self._trials, self._fits = self._trials + 1, None
        return True

    def measure(self) -> dict[str, Fields]:
        switched = self._new_switch >= 0
        if not (self._new_trial or switched):
            return {}
        average = np.where(self._counts > 0, self._mean, np.nan)
        self._fits = self._fits or self._settings.fit(self._times_s, average)
        single = self._settings.fit(self._times_s, self._epoch(self._new_switch) if switched else self._blank)
        fields = {
            "new_trial": self._new_trial,
            "trials": self._trials,
            "counts": self._counts.astype(np.int32),
            "times_s": self._times_s.copy(),
            "average": average.astype(np.float32),
            **{name: values.copy() for name, values in self._fits._asdict().items()},
            **self._map(self._fits),
            "switch_sample": self._info.input_sample(self._new_switch) if switched else -1,
            "switch_midpoint": single.midpoint,
            "switch_slope": single.slope,
            "switch_r2": single.r2,
            **{f"switch_{name}": value for name, value in self._map(single).items()},
        }
        start, stop = self._span
        length = stop - start - 2 * self._delay
        return {
            "attenuation": fields
            | described_samples(self._info, self._newest + stop, length, self._look_ahead)
        }

    def _map(self, sigmoids: compute.Sigmoids) -> Fields:
        """The trusted midpoints, and their plane on each array."""
        bam = sigmoids.trusted(self._settings.min_r2)
        planes = [array.fit(bam) for array in self._arrays] or [Plane(np.full(2, np.nan), np.nan, np.nan)]
        return {
            "map": bam,
            "orientation": np.array([plane.direction_rad for plane in planes]),
            "speed": np.array([plane.speed_m_s for plane in planes]),
            "orientation_r2": np.array([plane.r2 for plane in planes]),
        }

    def describe(self) -> Fields:
        return {
            "labels": self._info.labels,
            "band_hz": list(self._band_hz),
            "cues": list(self._settings.cues),
            "arrays": [array.name for array in self._arrays],
            "look_ahead_s": self._look_ahead / self._info.rate_hz,
            "filter_delay_s": self._delay / self._info.rate_hz,
        }
