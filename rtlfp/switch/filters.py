"""The switch's filters in time: the bands of evidence, and a low and a high band beside them."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.dsp.bands import PASS_THROUGH, cascade, design_band, group_delay_s
from rtlfp.jit import kernel
from rtlfp.model.signal import SignalInfo

STEP_S = 0.01
LOW_BAND_HZ = (2.0, 8.0)
STIMULATION_EDGE_HZ = 60.0
BETA, LOW, HIGH = -3, -2, -1  # rows of the bank; `BETA` is the highest band of evidence


class FilterBank(NamedTuple):
    sos: np.ndarray  # (band, section, 6)
    memory: np.ndarray  # (band, section, 2, channel)
    banded: np.ndarray  # (band, channel): the newest outputs
    high_energy: np.ndarray  # (channel,): the mean square of the high band in this step
    widths_hz: np.ndarray  # (band,): the noise bandwidths; 0 for a high band that the rate has no room for
    low_share: float  # of the low band in the logarithm of the background under beta


def stride(info: SignalInfo) -> int:
    """Samples in one step of the detector: the divisor of the hop that is nearest to 10 ms."""
    divisors = [count for count in range(1, info.hop + 1) if info.hop % count == 0]
    return min(divisors, key=lambda count: abs(count / info.rate_hz - STEP_S))


@functools.lru_cache(64)
def design_evidence(band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
    """A band-pass of low order, for a short delay, and a low-pass against continuous stimulation."""
    sos = design_band(band_hz, rate_hz, order=2)
    if rate_hz <= 4 * STIMULATION_EDGE_HZ:
        return np.vstack([sos, PASS_THROUGH, PASS_THROUGH])
    return np.vstack([sos, design_band((0, STIMULATION_EDGE_HZ), rate_hz)])


@functools.lru_cache(64)
def evidence_delay_s(band_hz: tuple[float, float], rate_hz: float) -> float:
    """At the band's centre. It is kept, since the loop tells it in every `status`."""
    return group_delay_s(design_evidence(band_hz, rate_hz), math.sqrt(math.prod(band_hz)), rate_hz)


def make_bank(bands_hz: Sequence[tuple[float, float]], rate_hz: float, channels: int) -> FilterBank:
    edge_hz = min(65.0, max(0.3 * rate_hz, 45.0))
    has_high = edge_hz <= 0.4 * rate_hz
    high = scipy.signal.butter(8, edge_hz, "highpass", fs=rate_hz, output="sos") if has_high else None
    sos = [design_evidence(band, rate_hz) for band in bands_hz] + [design_band(LOW_BAND_HZ, rate_hz)]
    sos.append(np.tile([0.0, 0, 0, 1, 0, 0], (4, 1)) if high is None else high)
    edges_hz = np.array([*bands_hz, LOW_BAND_HZ, (edge_hz, rate_hz / 2 if has_high else edge_hz)])
    centres = np.log(edges_hz).mean(axis=1)
    low_share = (centres[HIGH] - centres[BETA]) / (centres[HIGH] - centres[LOW]) if has_high else 1.0
    memory, banded = np.zeros((len(sos), 4, 2, channels)), np.zeros((len(sos), channels))
    return FilterBank(np.array(sos), memory, banded, np.zeros(channels), np.diff(edges_hz)[:, 0], low_share)


@kernel
def filter_rows(samples: np.ndarray, columns: np.ndarray, stride: int, bank: FilterBank) -> None:
    """Take samples, (sample, column), that lie within one step of `stride`."""
    high = bank.banded[HIGH]
    for t in range(len(samples)):
        for band in range(len(bank.sos)):
            row = bank.banded[band]
            for c in range(len(row)):
                row[c] = samples[t, columns[c]]
            cascade(bank.sos[band], bank.memory[band], row)
        for c in range(len(high)):
            bank.high_energy[c] += high[c] ** 2 / stride


@kernel
def clear_silence(bank: FilterBank, channel: int) -> None:
    """In silence a filter's memory decays to denormal numbers, which are slow."""
    for band in range(bank.memory.shape[0]):
        for section in range(bank.memory.shape[1]):
            if abs(bank.memory[band, section, 0, channel]) < 1e-60:
                bank.memory[band, section, :, channel] = 0.0
