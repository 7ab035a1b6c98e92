"""Gaussian noise of a given spectrum, of which any stretch can be made without the ones before it.

Each frame is drawn in the frequency domain from a seed of its own. Frames overlap by half under a sine
window, whose squares add up to 1, so the variance is constant.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from rtlfp.simulator.truth import Truth

FRAME_S = 2.0
KNEE_HZ = 1.0  # under which the background's spectrum levels off
_BACKGROUND, _BETA, _REFERENCE = 2, 3, 5  # keep them apart in the seed


def read_tiles(tile: Callable[[int], np.ndarray], size: int, start: int, stop: int) -> np.ndarray:
    """Rows `start` to `stop` of an array that `tile(number)` gives in pieces of `size` rows."""
    numbers = range(start // size, max(stop - 1, start) // size + 1)
    return np.concatenate([tile(k)[max(start - k * size, 0) : max(stop - k * size, 0)] for k in numbers])


def _complex_normal(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    return rng.standard_normal((rows, 2 * columns), np.float32).view(np.complex64)


class Noise:
    """The frames, and the power spectrum that scales them. Subclasses relate the channels."""

    def __init__(self, truth: Truth, rate_hz: float, kind: int) -> None:
        self._seed, self._channels = [truth.scenario.seed, kind], truth.scenario.channels
        self._size = 1 << math.ceil(math.log2(FRAME_S * rate_hz))
        self._frequencies_hz = np.fft.rfftfreq(self._size, 1 / rate_hz)
        self._window = np.sin(np.pi * (np.arange(self._size) + 0.5) / self._size).astype(np.float32)
        self._lead = kind * self._size // 4  # the two kinds of noise need their new frames in different reads
        self._frames = functools.lru_cache(2)(self._frame)
        self._halves = functools.lru_cache(2)(self._half)

    def read(self, start: int, stop: int) -> np.ndarray:
        """Float32 microvolts as (sample, channel). `start` may lie a little before 0."""
        return read_tiles(self._halves, self._size // 2, start + self._lead, stop + self._lead)

    def _amplitudes(self, power: np.ndarray, rms_uv: float) -> np.ndarray:
        """What to multiply complex normal numbers by, for a spectrum of this shape and size."""
        power[[0, -1]] = 0
        return (rms_uv * self._size / 2 * np.sqrt(power / power.sum())).astype(np.float32)

    def _spectrum(self, rng: np.random.Generator) -> np.ndarray:
        """One frame as (channel, frequency); missing high frequencies are 0."""
        raise NotImplementedError

    def _frame(self, number: int) -> np.ndarray:
        return (
            np.fft.irfft(self._spectrum(np.random.default_rng([*self._seed, number])), self._size)
            * self._window
        )

    def _half(self, number: int) -> np.ndarray:
        middle = self._size // 2
        return (self._frames(number)[:, middle:] + self._frames(number + 1)[:, :middle]).T


class Background(Noise):
    """1/f noise, independent between channels but for the links."""

    def __init__(self, truth: Truth, rate_hz: float) -> None:
        super().__init__(truth, rate_hz, _BACKGROUND)
        self._links, self._coupling = truth.links, truth.scenario.coupling
        power = np.maximum(self._frequencies_hz, KNEE_HZ) ** -truth.scenario.exponent
        self._scale = self._amplitudes(power, truth.scenario.noise)

    def _spectrum(self, rng: np.random.Generator) -> np.ndarray:
        spectrum = _complex_normal(rng, self._channels, len(self._scale))
        for leader, follower, delay_s in self._links:
            delayed = spectrum[leader] * np.exp(-2j * np.pi * self._frequencies_hz * delay_s)
            spectrum[follower] = (
                self._coupling * delayed + math.sqrt(1 - self._coupling**2) * spectrum[follower]
            )
        spectrum *= self._scale
        return spectrum


class ReferenceNoise(Noise):
    """1/f noise of the reference electrode, which every channel holds alike."""

    def __init__(self, truth: Truth, rate_hz: float) -> None:
        super().__init__(truth, rate_hz, _REFERENCE)
        self._scale = self._amplitudes(
            1 / np.maximum(self._frequencies_hz, KNEE_HZ), truth.scenario.reference
        )

    def _spectrum(self, rng: np.random.Generator) -> np.ndarray:
        return np.tile(_complex_normal(rng, 1, len(self._scale)) * self._scale, (self._channels, 1))


class Beta(Noise):
    """Narrow-band noise, part shared by the array and part local, that travels as a plane wave."""

    def __init__(self, truth: Truth, rate_hz: float) -> None:
        super().__init__(truth, rate_hz, _BETA)
        scenario = truth.scenario
        power = 0.5 ** ((2 * (self._frequencies_hz - scenario.peak) / scenario.width) ** 2)
        used = self._frequencies_hz <= scenario.peak + 2 * scenario.width
        travel = np.exp(-2j * np.pi * truth.wave_delays_s[:, None] * self._frequencies_hz[used])
        self._scale = (travel * self._amplitudes(power, scenario.beta)[used]).astype(np.complex64)
        x_mm, y_mm = truth.positions_mm.T
        local = np.exp(-np.hypot(x_mm[:, None] - x_mm, y_mm[:, None] - y_mm) / scenario.local_mm)
        shared = np.full((self._channels, 1), math.sqrt(scenario.shared))
        mixing = np.hstack([shared, math.sqrt(1 - scenario.shared) * np.linalg.cholesky(local)])
        self._mixing = mixing.astype(np.float32)

    def _spectrum(self, rng: np.random.Generator) -> np.ndarray:
        sources = rng.standard_normal((self._channels + 1, 2 * self._scale.shape[1]), np.float32)
        return (self._mixing @ sources).view(np.complex64) * self._scale
