"""How far the cross-correlation peak of every pair stands out in one window.

Each channel is transformed once. A pair then costs one product of spectra and one inverse transform.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.errors import InputError
from rtlfp.jit import kernel, kernel_without_heap

_BATCH = 16  # pairs transformed at a time, so that they stay in the cache
_LANES = 64  # separate running sums, which vectorise without reordering any arithmetic
_SUM, _SQUARES, _HIGH, _LOW = (k * _LANES for k in range(4))  # where each begins in `lanes`
_W, _DELAY, _R, _ANTIPHASE = range(4)  # the columns of a result


class Peaks(NamedTuple):
    """Each is (row, column). A pair with a flat or non-finite channel has NaN."""

    w: np.ndarray  # float32: the peak's height over the mean of R, in standard deviations of R
    delay: np.ndarray  # float32: the peak's lag in samples, positive where the row leads
    r: np.ndarray  # float32: the correlation at the peak, with its sign
    antiphase: np.ndarray  # bool: the deepest trough of R outdoes its highest peak


def _spectra(window: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum of each channel at zero mean and unit energy, and whether it has one."""
    values = np.array(window.T, np.float64, order="C")
    values[~np.isfinite(values).all(axis=1)] = 0
    usable = np.ptp(values, axis=1) > 0
    values -= values.mean(axis=1, keepdims=True)
    values /= np.sqrt(np.where(usable, np.square(values).sum(axis=1), 1))[:, None]
    return scipy.fft.rfft(values.astype(np.float32), size), usable


@kernel_without_heap
def _cross_spectra(rows: np.ndarray, columns: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    for p in range(len(pairs)):
        row, column, product = rows[pairs[p, 0]], columns[pairs[p, 1]], out[p]
        for k in range(len(row)):
            product[k] = row[k].conjugate() * column[k]


@kernel
def _gather(r: np.ndarray, lanes: np.ndarray) -> None:
    """Add `r` to the lanes' running sums, sums of squares, highest and lowest values."""
    for first in range(0, len(r), _LANES):
        part = r[first : first + _LANES]
        for k in range(len(part)):
            value = part[k]
            lanes[_SUM + k] += value
            lanes[_SQUARES + k] += value * value
            lanes[_HIGH + k] = max(lanes[_HIGH + k], value)
            lanes[_LOW + k] = min(lanes[_LOW + k], value)


@kernel_without_heap
def _describe(r: np.ndarray, absolute: bool, lanes: np.ndarray, out: np.ndarray) -> None:
    """Write w, the lag, the peak and the anti-phase flag of `r`, whose middle is lag 0."""
    lanes[:_HIGH], lanes[_HIGH:_LOW], lanes[_LOW:] = 0, -2, 2
    _gather(r, lanes)
    total = squares = 0.0
    high = low = 0
    for k in range(_LANES):
        total += lanes[_SUM + k]
        squares += lanes[_SQUARES + k]
        high = k if lanes[_HIGH + k] > lanes[_HIGH + high] else high
        low = k if lanes[_LOW + k] < lanes[_LOW + low] else low
    highest, lowest, mean = lanes[_HIGH + high], lanes[_LOW + low], total / len(r)
    at, peak = (low, lowest) if absolute and -lowest > highest else (high, highest)
    while at + _LANES < len(r) and r[at] != peak:
        at += _LANES
    spread = math.sqrt(max(squares / len(r) - mean * mean, 0.0))
    out[_W] = (abs(peak) - mean) / spread if spread > 0 else np.nan
    out[_DELAY], out[_R], out[_ANTIPHASE] = at - len(r) // 2, peak, -lowest > highest


@kernel
def _describe_all(correlations: np.ndarray, span: int, absolute: bool, out: np.ndarray) -> None:
    lanes = np.empty(4 * _LANES, np.float32)
    for p in range(len(correlations)):
        _describe(correlations[p, : 2 * span + 1], absolute, lanes, out[p])


def correlation_peaks(
    rows: np.ndarray, columns: np.ndarray | None = None, *, span: int | None = None, absolute: bool = False
) -> Peaks:
    """The peak of each pair's normalised cross-correlation R, and its standard score w (Asher et al.).

    Parameters
    ----------
    rows, columns
        One window as (sample, channel). Without `columns`, all channels are paired with each other
        and the diagonal is NaN.
    span
        The largest lag in samples, each way. By default half the window.
    absolute
        Take the highest |R| in place of the highest R.
    """
    length = len(rows)
    span = length // 2 if span is None else span
    if not 1 <= span < length or (columns is not None and len(columns) != length):
        raise InputError(
            f"Lags of {span} samples do not fit windows of {length}. Give longer, equal windows."
        )
    size = 2 * scipy.fft.next_fast_len(-(-(length + span) // 2), real=True)
    first, first_usable = _spectra(rows, size)
    second, second_usable = (first, first_usable) if columns is None else _spectra(columns, size)
    # Delaying the columns by `span` puts lags -span to span at the start of the circular result.
    second = second * np.exp(-2j * np.pi * span / size * np.arange(size // 2 + 1)).astype(np.complex64)
    wanted = np.outer(first_usable, second_usable)
    pairs = np.ascontiguousarray(np.argwhere(np.triu(wanted, 1) if columns is None else wanted))

    found, products = np.empty((len(pairs), 4), np.float32), np.empty((_BATCH, size // 2 + 1), np.complex64)
    for start in range(0, len(pairs), _BATCH):
        batch = pairs[start : start + _BATCH]
        _cross_spectra(first, second, batch, products)
        _describe_all(scipy.fft.irfft(products[: len(batch)], size), span, absolute, found[start:])

    out = np.full((4, *wanted.shape), np.nan, np.float32)
    out[:, pairs[:, 0], pairs[:, 1]] = found.T
    if columns is None:
        found[:, _DELAY] = 0 - found[:, _DELAY]
        out[:, pairs[:, 1], pairs[:, 0]] = found.T
    return Peaks(out[_W], out[_DELAY], out[_R], out[_ANTIPHASE] == 1)
