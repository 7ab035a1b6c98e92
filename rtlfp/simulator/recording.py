"""The simulation as a recording: the noises put together, tile by tile."""

import contextlib
import functools
import math
import threading
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import ThreadpoolController

from rtlfp.files.recording import Recording
from rtlfp.model.stream import Block, Channel, Marker, StreamInfo
from rtlfp.simulator.noise import Background, Beta, ReferenceNoise, read_tiles
from rtlfp.simulator.scenario import Scenario, parse_scenario
from rtlfp.simulator.truth import Truth

CUE = "go"
ENDLESS = 2**53  # samples
_HUM = ((1, 1.0), (2, 0.2), (3, 0.3))  # harmonics of the mains, and their relative amplitudes
_SINC_TAPS = 16
_WIDE_BAND = 0.1  # the amplifier's own noise at high rates, relative to the background
_NOISY, _CLIP_AT = 10.0, 0.3  # a noisy channel's size and a clipped one's rails, relative to a good one
_WHITE = 4  # keeps white noise apart from the other kinds in the seed
_thread_pools = functools.cache(ThreadpoolController)  # finding the libraries takes milliseconds
_limiting = threading.Lock()  # the limit is the whole process's


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """BLAS rounds by its number of threads, and every process must make the same samples."""
    with _limiting, _thread_pools().limit(limits=1, user_api="blas"):
        yield


def _interpolator(factor: int) -> np.ndarray:
    """A windowed sinc as (phase, tap), for `factor` samples from each one."""
    distance = np.arange(factor)[:, None] / factor + _SINC_TAPS // 2 - 1 - np.arange(_SINC_TAPS)
    return (np.sinc(distance) * np.cos(np.pi * distance / _SINC_TAPS) ** 2).astype(np.float32)


class Simulation(Recording):
    """A simulated recording in float32 microvolts, with its `truth`.

    Samples depend on the scenario and their index alone. One without end lists no `markers`; they come
    with its blocks.
    """

    def __init__(self, name: str, scenario: Scenario) -> None:
        self.truth = truth = Truth(scenario)
        channels = tuple(
            Channel(str(k + 1), position_mm=(x, y, 0.0), group=truth.groups[k], number=k + 1)
            for k, (x, y) in enumerate(truth.positions_mm.tolist())
        )
        self.info = StreamInfo(f"sim:{name}", float(scenario.rate), channels, mains_hz=float(scenario.mains))
        self.endless = math.isinf(scenario.seconds)
        self.length = ENDLESS if self.endless else max(1, round(scenario.seconds * scenario.rate))
        self.markers = () if self.endless else self._cues(0, self.length)
        self._scenario = scenario
        self._factor = max(1, int(scenario.rate // 1000))  # the field is made near 1 kHz, then interpolated
        self._slow_hz = scenario.rate / self._factor
        self._slow_tile = max(256 // self._factor, _SINC_TAPS)
        with _one_blas_thread():
            self._background, self._beta = Background(truth, self._slow_hz), Beta(truth, self._slow_hz)
        self._reference = ReferenceNoise(truth, self._slow_hz)
        self._sinc = _interpolator(self._factor)
        self._pickup = np.random.default_rng(0).uniform(0.5, 1.5, scenario.channels).astype(np.float32)
        self._tiles = functools.lru_cache(2)(self._tile)

    def __reduce__(self) -> tuple[type, tuple[str, Scenario]]:
        return Simulation, (self.info.name.removeprefix("sim:"), self._scenario)

    def read(self, start: int, stop: int) -> np.ndarray:
        return read_tiles(self._tiles, self._slow_tile * self._factor, start, min(stop, self.length))

    def block(self, start: int, stop: int) -> Block:
        block = super().block(start, stop)
        if self.endless:
            block.markers = self._cues(start, stop)
        return block

    def _cues(self, start: int, stop: int) -> tuple[Marker, ...]:
        rate_hz = self.info.rate_hz
        cues_s, ends_s = (times.tolist() for times in self.truth.trials(start / rate_hz, stop / rate_hz))
        cues = (
            Marker(CUE, round(c * rate_hz), c, round(e - c, 9)) for c, e in zip(cues_s, ends_s, strict=True)
        )
        return tuple(cue for cue in cues if start <= cue.sample < stop)

    def _field(self, start: int, stop: int) -> np.ndarray:
        """The brain's part, at the slow rate."""
        samples = self._background.read(start, stop)
        if self._scenario.reference:
            samples += self._reference.read(start, stop)
        if self._scenario.beta:
            samples += self._beta.read(start, stop) * self.truth.beta_scale(
                np.arange(start, stop) / self._slow_hz
            )
        return samples

    @_one_blas_thread()
    def _tile(self, number: int) -> np.ndarray:
        start, stop = number * self._slow_tile, (number + 1) * self._slow_tile
        rng = np.random.default_rng([self._scenario.seed, _WHITE, number])
        if self._factor == 1:
            samples = self._field(start, stop)
        else:
            slow = self._field(start - _SINC_TAPS // 2 + 1, stop + _SINC_TAPS // 2)
            neighbours = sliding_window_view(np.ascontiguousarray(slow), _SINC_TAPS, axis=0).transpose(
                0, 2, 1
            )
            samples = (self._sinc @ neighbours).reshape(-1, slow.shape[1])
            samples += _WIDE_BAND * self._scenario.noise * rng.standard_normal(samples.shape, np.float32)
        times_s = self.stamps(start * self._factor, stop * self._factor)
        samples += self._hum(times_s)[:, None] * self._pickup
        self._damage(samples, times_s, rng)
        return np.ascontiguousarray(samples)

    def _hum(self, times_s: np.ndarray) -> np.ndarray:
        hum = np.zeros(len(times_s), np.float32)
        for harmonic, size in _HUM:
            if (frequency_hz := harmonic * self._scenario.mains) < self.info.rate_hz / 2:
                hum += self._scenario.hum * size * np.sin(2 * np.pi * frequency_hz * times_s)
        return hum

    def _damage(self, samples: np.ndarray, times_s: np.ndarray, rng: np.random.Generator) -> None:
        scenario, truth = self._scenario, self.truth
        usual_uv = math.hypot(scenario.noise, scenario.beta)
        if scenario.drift != 1:
            samples *= truth.gain(times_s).astype(np.float32)[:, None]
        for channel, kind in truth.broken.items():
            if kind == "flat":
                samples[:, channel] = 0
            elif kind == "noisy":
                white = rng.standard_normal(len(samples)) * math.sqrt(self._factor)
                samples[:, channel] = _NOISY * (usual_uv * white + self._hum(times_s))
            else:
                samples[:, channel] = samples[:, channel].clip(-_CLIP_AT * usual_uv, _CLIP_AT * usual_uv)
        if truth.lost:
            samples[np.searchsorted(times_s, truth.lost_at_s) :, list(truth.lost)] = (
                0 if scenario.lose_as == "zero" else np.nan
            )


def simulate(scenario: str = "utah", *, endless: bool = False) -> Simulation:
    """Simulate a recording. Nothing is computed until samples are read.

    Parameters
    ----------
    scenario
        `NAME[,key=value...]`, such as `utah,seconds=30,seed=1`. The names are `utah`, `rest`, `ecog`,
        `wave`, `links` and `noise`.
    endless
        Whether a scenario that gives no `seconds` runs without end, instead of for a minute.

    Returns
    -------
    Simulation
        A `Recording`: `read(start, stop)` gives float32 µV as (sample, channel). Its markers `go` are the
        movements, and `truth` holds what was put in. docs/simulator.md gives the model and its keys.

    Raises
    ------
    InputError
        If a name, key or value is not allowed.

    Examples
    --------
    >>> recording = simulate("utah,seconds=10,channels=16")
    >>> recording.read(0, recording.length).shape, [marker.label for marker in recording.markers]
    ((10000, 16), ['go', 'go'])
    """
    return Simulation(*parse_scenario(scenario, math.inf if endless else Scenario().seconds))
