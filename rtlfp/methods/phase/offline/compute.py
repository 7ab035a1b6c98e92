"""The computations of `analyze phase`."""

import itertools
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import scipy

from rtlfp.errors import InputError
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.phase.compute import LagHistograms, Lags, Ranking, design_remez, rank_channels
from rtlfp.methods.phase.compute.lags import BIN_RAD
from rtlfp.methods.phase.compute.ranks import GROUP_RAD
from rtlfp.methods.phase.compute.waves import Wave, WaveFinder, phase_stride
from rtlfp.methods.phase.settings import BAND_HZ
from rtlfp.methods.study import analytic, bridged, column_shares
from rtlfp.model.geometry import ElectrodeArray
from rtlfp.model.labelled import Axes
from rtlfp.model.signal import whole_samples

Span = tuple[int, int]  # the first row, and the row after the last


def band_phase(
    samples: np.ndarray,
    rate_hz: float,
    band_hz: tuple[float, float] = BAND_HZ,
    damaged: np.ndarray | None = None,
) -> np.ndarray:
    """The Hilbert phase after a Remez band-pass that is run forward and backward.

    Parameters
    ----------
    samples
        As (sample, channel), at up to 10 kHz. NaN counts as damage.
    rate_hz, band_hz
        The sampling rate, and the band's edges.
    damaged
        Which samples cannot be trusted.

    Returns
    -------
    Radians as float32 (sample, channel). NaN within half the filter's length of damage or of an end.
    """
    taps = design_remez(band_hz, rate_hz)
    if samples.ndim != 2 or len(samples) <= len(taps):
        raise InputError(
            f"The phase filter is {len(taps) / rate_hz:.2g} s long. "
            "Give a longer signal, as samples by channels."
        )
    there_and_back, phases = np.convolve(taps, taps)[:, None], np.empty(samples.shape, np.float32)

    def fill(columns: slice) -> None:
        values, bad = bridged(samples, damaged, columns)
        padded = np.pad(values, [(len(taps) - 1,) * 2, (0, 0)], "reflect")
        angles = np.angle(analytic(scipy.signal.oaconvolve(padded, there_and_back, "valid", axes=0)))
        angles[scipy.ndimage.maximum_filter1d(bad, len(taps), axis=0, mode="constant", cval=1)] = np.nan
        phases[:, columns] = angles

    map_jobs(fill, column_shares(samples), "Filtering")
    return phases


@dataclass(frozen=True)
class SegmentLags:
    """The lags of one condition, such as movement.

    Attributes
    ----------
    segments
        The rows of each segment.
    histograms, pooled
        The phase differences of all segments together, and the lags that they give.
    rankings
        The groups and ranks of each segment by itself.
    averaged, ranking
        The circular mean of the segments' lags as (channel, channel), and its groups and ranks.
    """

    segments: Sequence[Span]
    histograms: LagHistograms
    pooled: Lags
    rankings: list[Ranking]
    averaged: Annotated[np.ndarray, Axes("channel", "other_channel", unit="rad")]
    ranking: Ranking

    @property
    def leads(self) -> np.ndarray:
        """Each channel's mean lag against the others, as (segment, channel). Over 0, it leads."""
        return np.array([ranking.lead for ranking in self.rankings])


def segment_lags(
    phases: np.ndarray,
    segments: Sequence[Span] | None = None,
    *,
    bin_rad: float = BIN_RAD,
    group_rad: float = GROUP_RAD,
) -> SegmentLags:
    """Lags, groups and ranks for each segment and on average (Patil et al.).

    Parameters
    ----------
    phases
        From `band_phase`.
    segments
        The first row and the row after the last of each. By default, all rows as one.
    bin_rad, group_rad
        The width of a histogram bin, and the largest lag within a group.
    """
    segments = [(0, len(phases))] if segments is None else list(segments)
    if not segments or not all(0 <= first < last <= len(phases) for first, last in segments):
        raise InputError(f"Give one or more segments as (first, last) rows within 0 to {len(phases)}.")
    total, adding = LagHistograms(phases.shape[1], bin_rad), threading.Lock()

    def count(segment: Span) -> np.ndarray:
        histograms = LagHistograms(phases.shape[1], bin_rad)
        histograms.add(phases[slice(*segment)])
        with adding:
            total.merge(histograms)
        return histograms.lags().lag

    lags, pooled = map_jobs(count, segments, "Phase lags"), total.lags()
    turns = sum((np.nan_to_num(np.exp(1j * lag)) for lag in lags), np.zeros(pooled.lag.shape, complex))
    averaged = np.where(np.isnan(pooled.lag), np.nan, np.angle(turns))
    rankings = [rank_channels(lag, group_rad) for lag in lags]
    return SegmentLags(segments, total, pooled, rankings, averaged, rank_channels(averaged, group_rad))


def window_waves(
    phases: np.ndarray,
    rate_hz: float,
    array: ElectrodeArray | np.ndarray,
    segments: Sequence[Span] | None = None,
    *,
    window_s: float = 1.0,
    band_hz: tuple[float, float] = BAND_HZ,
) -> dict[str, np.ndarray]:
    """The travelling wave in windows that tile each segment (after Rubino et al. 2006).

    Parameters
    ----------
    phases, rate_hz, band_hz
        What `band_phase` returned, and what it was given.
    array
        One of `rtlfp.model.geometry.find_arrays`, or every channel's x and y in mm as (channel, 2).
    segments
        As for `segment_lags`.
    window_s
        The length of a window. Windows stretch or shrink a little to fill their segment.

    Returns
    -------
    Columns with one row for each window: `onset` and `duration` in seconds, and the fields of
    `rtlfp.methods.phase.compute.waves.Wave`.
    """
    if not isinstance(array, ElectrodeArray):
        if np.shape(array) != (phases.shape[1], 2) or not np.isfinite(array).all():
            raise InputError(
                f"Give x and y in mm for each of the {phases.shape[1]} channels, as (channel, 2)."
            )
        array = ElectrodeArray("array", np.arange(len(array)), np.asarray(array, float))
    finder, stride = WaveFinder(array), phase_stride(band_hz, rate_hz)
    window = max(whole_samples(window_s, rate_hz), 3 * stride)
    known = np.flatnonzero(np.isfinite(phases).any(axis=1))
    rows = []
    for first, last in [(0, len(phases))] if segments is None else segments:
        if len(inside := known[slice(*np.searchsorted(known, [first, last]))]):
            edges = np.linspace(inside[0], inside[-1] + 1, max(1, round(len(inside) / window)) + 1).astype(
                int
            )
            rows += [
                (a / rate_hz, (b - a) / rate_hz, *finder.measure(phases[a:b:stride], rate_hz / stride))
                for a, b in itertools.pairwise(edges)
            ]
    names = ("onset", "duration", *Wave._fields)
    return dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
