"""Travelling waves from the phase gradient over an array, after Rubino et al. (2006)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.model.geometry import ElectrodeArray, find_arrays
from rtlfp.model.stream import Channel

WAVE_DIRECTIONALITY = 0.5  # above which a field counts as a wave

_MIN_ELECTRODES = 4  # any three phases fit a plane wave exactly
_NEAR_PITCHES = 1.5
_IN_STEP_RAD_MM = 1e-4  # over 1 km/s in beta: a smaller gradient is rounding
_FLATTEST = 0.1  # neighbours whose directions spread less than this across their line give no gradient


class Wave(NamedTuple):
    """One window of one array. All is NaN for a strip, or where too few electrodes are good."""

    direction: float = math.nan  # of -mean grad phi, in radians from +x toward +y
    speed: float = math.nan  # |mean dphi/dt| / |mean grad phi|, in m/s
    local_speed: float = math.nan  # |mean dphi/dt| / mean |grad phi|, which noise lowers
    directionality: float = math.nan  # |mean grad phi| / mean |grad phi|
    instant_share: float = math.nan  # of the window's instants that are waves by themselves


def wrap(angles: np.ndarray) -> np.ndarray:
    """The same angles, from -pi to pi."""
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))


def phase_stride(band_hz: tuple[float, float], rate_hz: float) -> int:
    """The most samples over which the band's phase advances by no more than a quarter turn."""
    return max(1, int(rate_hz / (4 * band_hz[1])))


def mean_frequency_hz(phases: np.ndarray, rate_hz: float) -> float:
    """The mean rate at which (sample, channel) phases advance, leaving out NaN."""
    steps = wrap(np.diff(phases, axis=0))
    steps = steps[np.isfinite(steps)]
    return float(steps.mean(dtype=float)) * rate_hz / (2 * np.pi) if steps.size else math.nan


def _neighbours(array: ElectrodeArray) -> np.ndarray:
    """Adjacent electrodes and, on a grid, diagonal ones, which make the gradients less noisy."""
    x_mm, y_mm = array.xy_mm.T
    distances_mm = np.triu(np.hypot(x_mm[:, None] - x_mm, y_mm[:, None] - y_mm))
    near = np.argwhere((distances_mm > 0) & (distances_mm < _NEAR_PITCHES * array.pitch_mm))
    return np.unique(np.concatenate([array.neighbours(), near]), axis=0)


class _Gradients:
    """The linear map from the phase steps between neighbours to each electrode's gradient."""

    def __init__(self, array: ElectrodeArray) -> None:
        self.pairs = _neighbours(array)
        steps_mm = array.xy_mm[self.pairs[:, 1]] - array.xy_mm[self.pairs[:, 0]]
        rows = []
        for electrode in range(len(array.xy_mm)):
            own = np.flatnonzero((self.pairs == electrode).any(axis=1))
            if len(own) > 1 and np.linalg.cond(steps_mm[own]) < 1 / _FLATTEST:
                rows.append(np.zeros((2, len(self.pairs))))
                rows[-1][:, own] = np.linalg.pinv(steps_mm[own])
        self.electrodes = len(rows)
        self._matrix = scipy.sparse.csr_array(np.reshape(rows, (2 * len(rows), len(self.pairs))))

    def __call__(self, steps_rad: np.ndarray) -> np.ndarray:
        """From (pair, instant) to (electrode, instant), as x + iy in radians for each mm."""
        parts = self._matrix @ steps_rad
        return parts[0::2] + 1j * parts[1::2]


def _directionality(gradients: np.ndarray) -> np.ndarray:
    size = np.abs(gradients).mean(axis=0)
    return np.abs(gradients.mean(axis=0)) / np.where(size > 0, size, np.nan)


class WaveFinder:
    """Measures waves on one array, over whichever of its electrodes are good."""

    transient = ("_good", "_gradients")  # a cache, which no snapshot needs

    def __init__(self, array: ElectrodeArray) -> None:
        self.array = array
        self._good: np.ndarray | None = None
        self._gradients: _Gradients | None = None

    def measure(self, phases: np.ndarray, rate_hz: float) -> Wave:
        """The wave in one window.

        Each phase step between neighbours is first averaged over the window, on the circle.

        Parameters
        ----------
        phases
            Radians as (sample, channel), for all the channels that the array was found among. An electrode
            with any NaN is left out.
        rate_hz
            The rate of the rows: over twice the band's upper edge.
        """
        phases = phases[:, self.array.indices]
        good = np.isfinite(phases).all(axis=0)
        if len(phases) < 2 or (gradients := self._gradients_over(good)) is None:
            return Wave()
        by_electrode = np.ascontiguousarray(phases[:, good].T)
        steps = wrap(by_electrode[gradients.pairs[:, 1]] - by_electrode[gradients.pairs[:, 0]])
        share = float(np.mean(_directionality(gradients(steps)) > WAVE_DIRECTIONALITY))
        field = gradients(np.arctan2(np.sin(steps).sum(axis=1), np.cos(steps).sum(axis=1)))
        mean, size = complex(field.mean()), float(np.abs(field).mean())
        if size < _IN_STEP_RAD_MM or not mean:
            return Wave(directionality=0.0, instant_share=0.0)
        rad_per_ms = 2 * np.pi * abs(mean_frequency_hz(by_electrode.T, rate_hz)) / 1000
        direction = math.atan2(-mean.imag, -mean.real)
        return Wave(direction, rad_per_ms / abs(mean), rad_per_ms / size, abs(mean) / size, share)

    def _gradients_over(self, good: np.ndarray) -> _Gradients | None:
        if self._good is None or not np.array_equal(good, self._good):
            part = ElectrodeArray(self.array.name, self.array.indices[good], self.array.xy_mm[good])
            usable = good.sum() >= _MIN_ELECTRODES and not part.is_strip
            gradients = _Gradients(part) if usable else None
            self._good, self._gradients = (
                good,
                gradients if gradients and gradients.electrodes > 1 else None,
            )
        return self._gradients


def wave_arrays(channels: Sequence[Channel]) -> list[ElectrodeArray]:
    """The arrays, with the main one first: the largest that is not a strip."""
    return sorted(find_arrays(channels), key=lambda array: (array.is_strip, -len(array.indices)))
