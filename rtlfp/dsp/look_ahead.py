"""Zero-phase filtering of a stream, for a consumer that can wait a little."""

import math
from collections.abc import Callable

import numpy as np
import scipy

from rtlfp.dsp.analytic import fit_analytic
from rtlfp.dsp.bands import PASS_THROUGH, BandFilters, cascade
from rtlfp.dsp.decimate import design_anti_alias
from rtlfp.dsp.history import History
from rtlfp.dsp.notch import design_notches
from rtlfp.jit import kernel
from rtlfp.model.message import Fields
from rtlfp.model.signal import SignalInfo

MAX_TAIL_ENERGY = 1e-4  # the share of a band's impulse response that may lie beyond the default look-ahead
NOTCH_RING_CYCLES = 0.6  # in 1 / width, after which a notch rings at 15 %

_GRID_S = 0.1  # defaults are multiples of the usual step, so that all bands measure the same windows
_MAX_DEFAULT_S = 10.0
_EQUALISER_TAPS, _EQUALISER_POINTS, _FLAT_SHARE, _STOP_WEIGHT = 17, 256, 0.3, 1e-3
_NARROWED = 0.25  # of a notch's width; less would lose a drifting mains, and more would extrapolate noise
_DECAYED, _MAX_RING = 1e-12, 1 << 18


def _equaliser(factor: int) -> np.ndarray:
    """A short FIR filter with the decimator's response, taken from the first input sample of each row."""
    cycles = np.arange(_EQUALISER_POINTS) / (2 * _EQUALISER_POINTS)  # in each signal sample
    _, wanted = scipy.signal.sosfreqz(design_anti_alias(factor), cycles, fs=factor)
    weights = np.where(cycles <= _FLAT_SHARE, 1, _STOP_WEIGHT)
    wanted *= weights * np.exp(2j * np.pi * cycles * (factor - 1) / factor)
    basis = weights[:, None] * np.exp(-2j * np.pi * np.outer(cycles, range(_EQUALISER_TAPS)))
    taps = np.linalg.lstsq(np.vstack([basis.real, basis.imag]), np.r_[wanted.real, wanted.imag])[0]
    return scipy.signal.tf2sos(taps, [1])


def front_end_sections(info: SignalInfo) -> np.ndarray:
    """The sections that, run backward, cancel the phase of the front end's notches and decimator."""
    notches = design_notches(info.notches_hz, info.notch_width_hz, info.rate_hz)
    return np.vstack([notches, _equaliser(info.factor)]) if info.factor > 1 else notches


def look_ahead_samples(given_s: float | None, info: SignalInfo, sos: np.ndarray = PASS_THROUGH) -> int:
    """The look-ahead that was set, or else one that outlasts the ringing of a band and of the notches."""
    if given_s is not None:
        return info.samples(given_s) if given_s else 0
    most = info.samples(_MAX_DEFAULT_S)
    gain = np.abs(scipy.signal.sosfreqz(sos, np.linspace(0, np.pi, 2 * most + 1))[1]) ** 2
    energy = np.fft.irfft(gain) ** 2
    band = np.count_nonzero(np.cumsum(energy[most:0:-1]) > MAX_TAIL_ENERGY * energy.sum())
    notch_s = NOTCH_RING_CYCLES / info.notch_width_hz if info.notches_hz else 0
    needed_s = max(band / info.rate_hz, notch_s, _GRID_S * (info.factor > 1))
    return math.ceil(round(needed_s / _GRID_S, 6)) * info.samples(_GRID_S)


def described_samples(info: SignalInfo, stop: int, window: int, look_ahead: int | np.ndarray) -> Fields:
    """The fields that place a window which ends `look_ahead` before signal sample `stop`.

    There are none without a look-ahead, so that such messages keep the hashes that recordings hold.
    """
    if not np.any(look_ahead):
        return {}
    end = stop - look_ahead
    return {"first_sample": (end - window) * info.factor, "last_sample": end * info.factor - 1}


def design_look_ahead(
    gain: Callable[[np.ndarray], np.ndarray], info: SignalInfo, look_ahead: int
) -> np.ndarray:
    """Complex taps, centred `look_ahead` samples ago, for the analytic signal of a zero-phase band.

    They cancel the front end's phase too.
    """

    def response(frequencies: np.ndarray) -> np.ndarray:
        _, front_end = scipy.signal.sosfreqz(front_end_sections(info), frequencies, fs=info.rate_hz)
        return gain(frequencies) * front_end.conj()

    return fit_analytic(response, info.rate_hz, look_ahead / info.rate_hz, 2 * look_ahead + 1)


def _refilling(info: SignalInfo) -> np.ndarray:
    """The sections that turn each notch into two narrow ones, which leave less of a line off centre."""
    wide, narrow = (
        design_notches(info.notches_hz, share * info.notch_width_hz, info.rate_hz) for share in (1, _NARROWED)
    )
    zeros = narrow[:, :3] / narrow[:, :1]
    return np.vstack([np.hstack([above, narrow[:, 3:]]) for above in (wide[:, 3:], zeros)])


def _decay_samples(sos: np.ndarray, left: float) -> float:
    """After how many samples this share of a state is left."""
    radius = max(np.abs(np.roots(section[3:])).max(initial=0.5) for section in sos)
    return math.log(left) / math.log(min(radius, 1 - 1e-9))


def _turning_matrix(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """The map from the forward state and the newest sample to the state that the backward pass starts in.

    That is its state after running back through a future in which the input holds its newest value.
    """
    length = min(int(_decay_samples(backward, _DECAYED)), _MAX_RING)
    causes = np.eye(2 * len(forward) + 1)
    held, states = np.tile(causes[-1], (length, 1)), causes[:-1].reshape(len(forward), 2, -1)
    future = scipy.signal.sosfilt(forward, held, axis=0, zi=states)[0]
    at_rest = np.zeros((len(backward), 2, len(causes)))
    return scipy.signal.sosfilt(backward, future[::-1], axis=0, zi=at_rest)[1].reshape(-1, len(causes))


@kernel
def _run_backward(
    rows: np.ndarray, causes: np.ndarray, turning: np.ndarray, sos: np.ndarray, out: np.ndarray
) -> None:
    """Filter `rows` from the last to the first, and keep as many of the first as `out` holds."""
    channels = rows.shape[1]
    memory, row = np.zeros((len(sos), 2, channels)), np.empty(channels)
    for i in range(len(turning)):
        state = memory[i // 2, i % 2]
        for j in range(len(causes)):
            for c in range(channels):
                state[c] += turning[i, j] * causes[j, c]
    for t in range(len(rows) - 1, -1, -1):
        for c in range(channels):
            row[c] = rows[t, c]
        cascade(sos, memory, row)
        if t < len(out):
            for c in range(channels):
                out[t, c] = row[c]


class LookAheadFilter:
    """One band of the window that ends `look_ahead` samples ago.

    Samples are filtered forward as they come. When the window is asked for, the band and the front end's
    filters run backward over the look-ahead and the window. A look-ahead of 0 gives the causal band.

    Beyond the newest sample, the signal is taken to hold its level while the band rings out, and each mains
    line to go on at its amplitude and drift. That level is taken half-way through the band's sections, past
    its low-pass, so that a strong line above the band does not end in a step.
    For a band that is slower than the signal's own drift, its mean of 0 is the better guess: `holds=False`.
    """

    def __init__(
        self, sos: np.ndarray, info: SignalInfo, window: int, look_ahead: int, *, holds: bool = True
    ) -> None:
        channels = len(info.channels)
        self.span = window + look_ahead  # the newest samples, which must all be good
        self._window, self._forward = window, BandFilters([sos], channels)
        self._history, self._level = History(self.span, channels), np.zeros((1, channels))
        self._look_ahead, self._holds = look_ahead, holds
        if look_ahead:
            refilling, both = _refilling(info), np.vstack([sos, front_end_sections(info)])
            self._half = len(sos) // 2
            self._refilled = BandFilters([np.vstack([sos[: self._half], refilling])], channels)
            acting = (both != PASS_THROUGH).any(axis=1)
            self._backward = both[acting] if acting.any() else sos
            # A section's inverse has numerator and denominator swapped, and the negative of its state.
            self._turning = _turning_matrix(
                np.vstack([np.roll(refilling[::-1], 3, axis=1), sos[self._half :]]), self._backward
            )

    def settling(self, left: float) -> float:
        """After how many samples only this share is left of a start in mid-signal."""
        running = (self._forward, self._refilled) if self._look_ahead else (self._forward,)
        return max(_decay_samples(filters.state[0][0], left) for filters in running)

    def push(self, samples: np.ndarray) -> None:
        self._history.push(self._forward.process(samples)[0])
        if self._look_ahead and len(samples):
            self._level[:] = self._refilled.process(samples)[0, -1] * self._holds

    def window(self, channels: np.ndarray | None = None) -> np.ndarray:
        """As float32 (sample, channel), of all channels or of those whose rising indices are given."""
        rows = self._history.window()
        if not self._look_ahead:
            return rows if channels is None else rows[:, channels]
        notches, band = (each.memory[0, self._half :] for each in (self._refilled, self._forward))
        causes = np.vstack([*-notches[::-1], *band, self._level])
        if channels is not None and len(channels) < rows.shape[1]:
            rows, causes = rows.take(channels, axis=1), causes.take(channels, axis=1)
        out = np.empty((self._window, rows.shape[1]), np.float32)
        _run_backward(rows, causes, self._turning, self._backward, out)
        return out
