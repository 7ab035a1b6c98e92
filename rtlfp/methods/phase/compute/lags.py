"""Histograms of the phase difference of every pair of channels.

All sums are whole numbers. A rolling window can therefore add its new samples and take out its old
ones for ever, and still equal a fresh count exactly.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.model.labelled import Axes

BIN_RAD = 0.025

_PI, _TURN = np.float32(np.pi), np.float32(2 * np.pi)
_UNIT = 2**14  # the length of a phasor in whole numbers
_BLOCK = 1024  # samples counted at a time
_TIE_BITS = 13  # room for the most bins that there can be
_REAL, _IMAGINARY = range(2)  # the parts of a phasor
_LAG, _MEAN_LAG, _LOCKING = range(3)  # as in `Lags`


class Lags(NamedTuple):
    """Each is float32 (channel, channel), and NaN for a pair with no sample in common."""

    # The centre of the fullest bin, positive where the row leads:
    lag: Annotated[np.ndarray, Axes("channel", "other_channel", unit="rad")]
    mean_lag: Annotated[np.ndarray, Axes("channel", "other_channel", unit="rad")]  # the circular mean
    locking: Annotated[np.ndarray, Axes("channel", "other_channel")]  # the phase-locking value, 0 to 1


@kernel
def _phasors(phases: np.ndarray) -> np.ndarray:
    """Cosine and sine as (part, channel, sample), and 0 where the phase is NaN."""
    parts = np.zeros((2, *phases.shape), np.int32)
    for c in range(len(phases)):
        for t in range(phases.shape[1]):
            if not math.isnan(phases[c, t]):
                parts[_REAL, c, t] = round(_UNIT * math.cos(phases[c, t]))
                parts[_IMAGINARY, c, t] = round(_UNIT * math.sin(phases[c, t]))
    return parts


@kernel_without_heap
def _find_bins(row: np.ndarray, column: np.ndarray, per_rad: np.float32, half: int, out: np.ndarray) -> None:
    """The bin of each wrapped difference; NaN goes to a spare bin after the last."""
    zero, last, spare = np.float32(half), np.float32(2 * half - 1), np.float32(2 * half)
    for t in range(len(row)):
        difference = row[t] - column[t]
        difference = difference - _TURN if difference >= _PI else difference
        difference = difference + _TURN if difference < -_PI else difference
        place = np.floor(difference * per_rad) + zero
        place = last if place > last else place
        out[t] = np.int32(place if place >= 0 else spare)


@kernel
def _count(
    phases: np.ndarray, per_rad: np.float32, weight: int, counts: np.ndarray, sums: np.ndarray
) -> None:
    """Add (channel, sample) phases to each pair's histogram and phasor sum, `weight` times."""
    channels, samples = phases.shape
    parts, bins, pair = _phasors(phases), np.empty(samples, np.uint32), 0
    for i in range(channels):
        for j in range(i + 1, channels):
            _find_bins(phases[i], phases[j], per_rad, counts.shape[1] // 2, bins)
            histogram = counts[pair]
            for t in range(samples):
                histogram[bins[t]] += weight
            real = imaginary = np.int64(0)
            for t in range(samples):
                real += np.int32(
                    parts[_REAL, i, t] * parts[_REAL, j, t]
                    + parts[_IMAGINARY, i, t] * parts[_IMAGINARY, j, t]
                )
                imaginary += np.int32(
                    parts[_IMAGINARY, i, t] * parts[_REAL, j, t]
                    - parts[_REAL, i, t] * parts[_IMAGINARY, j, t]
                )
            sums[pair, _REAL] += weight * real
            sums[pair, _IMAGINARY] += weight * imaginary
            pair += 1


@kernel
def _fullest(histogram: np.ndarray) -> int:
    """The fullest bin, counted from the one that starts at 0. Of equals, the nearest to 0 wins."""
    half, most, best = len(histogram) // 2, (1 << _TIE_BITS) - 1, np.int64(0)
    for b in range(2 * half):
        nearness = most - (2 * (b - half) if b >= half else 2 * (half - b) - 1)
        best = np.maximum(best, (np.int64(histogram[b]) << _TIE_BITS) | nearness)
    order = most - (int(best) & most)
    return -(order + 1) // 2 if order & 1 else order // 2


@kernel_without_heap
def _summarise(counts: np.ndarray, sums: np.ndarray, samples: int, bin_rad: float, out: np.ndarray) -> None:
    pair = 0
    for i in range(out.shape[1]):
        for j in range(i + 1, out.shape[1]):
            used = samples - counts[pair, -1]
            if used > 0:
                real, imaginary = float(sums[pair, _REAL]), float(sums[pair, _IMAGINARY])
                lag, mean = (_fullest(counts[pair]) + 0.5) * bin_rad, math.atan2(imaginary, real)
                out[_LAG, i, j], out[_LAG, j, i] = lag, -lag
                out[_MEAN_LAG, i, j], out[_MEAN_LAG, j, i] = mean, -mean
                out[_LOCKING, i, j] = out[_LOCKING, j, i] = min(
                    1.0, math.hypot(real, imaginary) / (_UNIT**2 * used)
                )
            pair += 1


def max_channels(bin_rad: float) -> int:
    """How many fit into the memory that the histograms may take."""
    return math.isqrt(
        limits.MAX_PHASE_CHANNELS**2 * math.ceil(math.pi / BIN_RAD) // math.ceil(math.pi / bin_rad)
    )


class LagHistograms:
    """The phase differences of all pairs, over whichever samples were added and not removed."""

    def __init__(self, channels: int, bin_rad: float = BIN_RAD) -> None:
        if not 0.002 <= bin_rad <= 1:
            raise InputError(f"A bin of {bin_rad:g} rad is out of range. Give 0.002 to 1.")
        half = math.ceil(math.pi / bin_rad)
        if channels > max_channels(bin_rad):
            raise InputError(
                f"Phase lags of {channels} channels in bins of {bin_rad:g} rad need too much memory. "
                f"Select at most {limits.MAX_PHASE_CHANNELS} channels, and fewer for finer bins."
            )
        pairs = channels * (channels - 1) // 2
        self.edges_rad = bin_rad * np.arange(-half, half + 1)
        self.samples = 0
        self._bin_rad = bin_rad
        self._counts = np.zeros((pairs, 2 * half + 1), np.uint32)
        self._sums = np.zeros((pairs, 2), np.int64)
        self._known = np.zeros(channels, np.int64)

    def add(self, phases: np.ndarray) -> None:
        """Count phases from -pi to pi, as (sample, channel). NaN is left out."""
        self._change(phases, 1)

    def remove(self, phases: np.ndarray) -> None:
        """Take out phases that were added."""
        self._change(phases, -1)

    def merge(self, other: "LagHistograms") -> None:
        """Add all that `other` has counted."""
        self._counts += other._counts
        self._sums += other._sums
        self._known += other._known
        self.samples += other.samples

    def clear(self) -> None:
        self.samples = self._counts[:] = self._sums[:] = self._known[:] = 0

    def histogram(self, row: int, column: int) -> np.ndarray:
        """The counts between `edges_rad` of the row's phase less the column's."""
        i, j = sorted((row, column))
        counts = self._counts[i * (2 * len(self._known) - i - 3) // 2 + j - 1, :-1]
        return counts.copy() if row < column else counts[::-1].copy()

    def lags(self) -> Lags:
        channels = len(self._known)
        out = np.full((3, channels, channels), np.nan, np.float32)
        _summarise(self._counts, self._sums, self.samples, self._bin_rad, out)
        known = np.flatnonzero(self._known)
        out[:, known, known] = [[0], [0], [1]]
        return Lags(*out)

    def _change(self, phases: np.ndarray, weight: int) -> None:
        if phases.shape[1] != len(self._known):
            raise ValueError(f"expected {len(self._known)} channels, got {phases.shape[1]}")
        for first in range(0, len(phases), _BLOCK):
            block = np.array(phases[first : first + _BLOCK].T, np.float32, order="C")
            _count(block, np.float32(1 / self._bin_rad), weight, self._counts, self._sums)
            self._known += weight * np.isfinite(block).sum(axis=1)
        self.samples += weight * len(phases)


def phase_lags(phases: np.ndarray, bin_rad: float = BIN_RAD) -> Lags:
    """The dominant phase lag of every pair of channels (Patil et al.).

    Parameters
    ----------
    phases
        Radians from -pi to pi, as (sample, channel). NaN is left out.
    bin_rad
        The width of the histogram's bins, which have an edge at 0.

    Examples
    --------
    >>> phase_lags(np.array([[0.0, 0.14], [1.0, 1.13], [2.0, 1.0]])).lag[0, 1]
    np.float32(-0.1375)
    """
    histograms = LagHistograms(phases.shape[1], bin_rad)
    histograms.add(phases)
    return histograms.lags()
