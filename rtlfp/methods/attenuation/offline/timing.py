"""From samples and cues to each electrode's average amplitude and its sigmoid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from rtlfp.dsp.bands import design_band
from rtlfp.errors import InputError
from rtlfp.methods.attenuation.compute import Sigmoids
from rtlfp.methods.attenuation.settings import FitSettings
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.spectrum.common import peak_spectrum
from rtlfp.methods.spectrum.compute import (
    BETA_SEARCH_HZ,
    SLOPE_BAND_HZ,
    Peak,
    Spectrum,
    beta_peak,
    pooled,
    welch,
)
from rtlfp.methods.spectrum.settings import check_peak_bands
from rtlfp.methods.study import (
    analytic,
    as_channels,
    as_onsets,
    bridged,
    column_shares,
    fitting,
    mean_known,
    offsets,
    zero_phase,
)
from rtlfp.model.geometry import ElectrodeArray
from rtlfp.model.labelled import Axes, Labels
from rtlfp.settings.section import Band, Frequency

USED, SLOW, CUT_OFF, DAMAGED = "used", "slow", "cut off", "damaged"
_FOLDS = 10  # groups of trials for the jackknife
_COARSE_S = 0.01  # the resolution of single trials and of the jackknife


class Timing(FitSettings):
    """The numbers of the analysis. The defaults are the paper's."""

    peak_hz: Annotated[
        Frequency | None, Meta(description="The centre of the band. Unset: the spectrum's beta peak.")
    ] = None
    search_hz: Annotated[Band, Meta(description="Where the beta peak is sought.")] = BETA_SEARCH_HZ
    slope_hz: Annotated[Band, Meta(description="Where the 1/f slope under it is fitted.")] = SLOPE_BAND_HZ
    half_width_hz: Annotated[float, Meta(ge=0.1, le=100, description="The band's reach to each side.")] = 3.0
    order: Annotated[int, Meta(ge=1, le=10, description="The order of the Butterworth filter.")] = 4
    slow_percentile: Annotated[
        float, Meta(ge=0, le=100, description="Trials that last longer than this percentile are dropped.")
    ] = 90.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_peak_bands(self.search_hz, self.slope_hz)


@dataclass(frozen=True)
class Attenuation:
    """The result of `beta_attenuation`. Channels are the last axis."""

    spectrum: Spectrum  # the median over the channels
    peak: Peak
    band_hz: Annotated[tuple[float, float], Axes("edge", unit="Hz")]
    fates: Annotated[np.ndarray, Axes("cue")]  # for each cue: "used", "slow", "cut off" or "damaged"
    times_s: Annotated[np.ndarray, Labels("time", unit="s")]
    average: Annotated[np.ndarray, Axes("time", "channel", unit="µV")]  # the mean amplitude
    trials: Annotated[np.ndarray, Axes("channel")]  # how many went into each channel's average
    fits: Sigmoids
    # The midpoints without one tenth of the trials each, for a jackknife:
    replicates: Annotated[np.ndarray, Axes("fold", "channel", unit="s")]
    single_times_s: Annotated[np.ndarray, Labels("single_time", unit="s")]
    # Amplitude relative to the channel's own mean, over all channels:
    singles: Annotated[np.ndarray, Axes("trial", "single_time")]

    @property
    def midpoint_se(self) -> np.ndarray:
        """The standard error of each midpoint; NaN with under three trials."""
        return np.where(self.trials >= 3, _jackknife_se(self.replicates), np.nan)

    def direction_se_rad(self, array: ElectrodeArray, bam_s: np.ndarray) -> float:
        """The standard error of the direction of an array's plane through the midpoints `bam_s`."""
        angles = np.array([array.fit(midpoints + 0 * bam_s).direction_rad for midpoints in self.replicates])
        turns = (angles - array.fit(bam_s).direction_rad + np.pi) % (2 * np.pi) - np.pi
        return float(np.minimum(_jackknife_se(turns), np.pi))


def _jackknife_se(replicates: np.ndarray) -> np.ndarray:
    folds = len(replicates) if len(replicates) >= 3 else np.nan
    return np.sqrt((folds - 1) * mean_known((replicates - mean_known(replicates)) ** 2))


class _Sums(NamedTuple):
    """What some channels' epochs add up to."""

    amplitude: np.ndarray  # (fold, time, channel)
    good: np.ndarray  # (trial, channel)
    singles: np.ndarray  # (trial, coarse time)


def beta_attenuation(
    samples: ArrayLike,
    rate_hz: float,
    onsets: ArrayLike,
    timing: Timing | None = None,
    *,
    durations_s: ArrayLike | None = None,
    damaged: np.ndarray | None = None,
    progress: bool = False,
) -> Attenuation:
    """Average each electrode's beta amplitude around the cues, and fit its fall.

    Parameters
    ----------
    samples, rate_hz
        The continuous signal as (sample, channel), and its rate. NaN counts as damage.
    onsets
        The cues, as rows of `samples`.
    timing
        The band, the spans and the other numbers.
    durations_s
        Each trial's duration, for dropping the slowest. 0 or NaN where it is not known.
    damaged
        True where a sample cannot be trusted. A channel leaves out the epochs that hold one.
    progress
        Whether to show a progress bar.
    """
    signal, cues, timing = as_channels(samples), as_onsets(onsets), timing or Timing()
    around = offsets(timing.epoch_s, rate_hz)
    fates = _fates(fitting(cues, around, len(signal)), durations_s, timing.slow_percentile)
    used, stride = np.flatnonzero(fates == USED), max(1, int(_COARSE_S * rate_hz))

    def each_share(function: Callable, label: str) -> list:
        def job(columns: slice) -> object:
            return function(*bridged(signal, damaged, columns))

        return map_jobs(job, column_shares(signal), label if progress else None)

    spectra = each_share(lambda values, bad: welch(np.where(bad, np.nan, values), rate_hz), "Beta peak")
    spectrum = Spectrum(spectra[0].frequencies_hz, np.hstack([part.power for part in spectra]))
    spectrum = pooled(peak_spectrum(signal, damaged, spectrum, rate_hz, timing.search_hz, timing.slope_hz))
    peak = beta_peak(spectrum, timing.search_hz, timing.slope_hz)
    band_hz = _band(peak, timing)
    sos, rows = design_band(band_hz, rate_hz, timing.order), cues[used, None] + around
    parts = each_share(lambda values, bad: _add_up(sos, values, bad, rows, stride), "Amplitude")
    sums, good = np.concatenate([p.amplitude for p in parts], axis=2), np.hstack([p.good for p in parts])
    if not (seen := good.any(axis=1)).any():
        raise InputError("Every epoch holds damage or a gap on every channel. Check the recording.")
    fates[used[~seen]] = DAMAGED
    times_s, trials = around / rate_hz, good.sum(axis=0)
    average = sums.sum(axis=0) / np.where(trials, trials, np.nan)
    fits = timing.fit(times_s, average)
    replicates = _replicates(timing, times_s, sums, stride)
    singles = np.sum([part.singles for part in parts], axis=0)[seen] / good[seen].sum(axis=1, keepdims=True)
    return Attenuation(
        spectrum, peak, band_hz, fates, times_s, average, trials, fits, replicates, times_s[::stride], singles
    )


def _fates(whole: np.ndarray, durations_s: ArrayLike | None, slow_percentile: float) -> np.ndarray:
    fates = np.where(whole, USED, CUT_OFF).astype(object)
    lasting_s = np.zeros(len(whole)) if durations_s is None else np.round(np.asarray(durations_s, float), 6)
    if lasting_s.shape != whole.shape:
        raise InputError(f"There are {lasting_s.size} durations for {len(whole)} cues. Give one for each.")
    if (lasting_s > 0).any():
        fates[whole & (lasting_s > np.percentile(lasting_s[lasting_s > 0], slow_percentile))] = SLOW
    if not (fates == USED).any():
        raise InputError(
            f"Of {len(fates)} cues, {np.sum(~whole)} lack a whole epoch within the recording and "
            f"{np.sum(whole)} are slow trials. Check the events, shorten the epoch, or keep slow trials."
        )
    return fates


def _band(peak: Peak, timing: Timing) -> tuple[float, float]:
    found_hz = float(peak.frequency_hz) if np.isfinite(peak.frequency_hz) else sum(timing.search_hz) / 2
    centre_hz = found_hz if timing.peak_hz is None else timing.peak_hz
    if centre_hz <= timing.half_width_hz:
        raise InputError(f"A band around {centre_hz:.3g} Hz would reach 0 Hz. Lower its half width.")
    return centre_hz - timing.half_width_hz, centre_hz + timing.half_width_hz


def _add_up(sos: np.ndarray, values: np.ndarray, bad: np.ndarray, rows: np.ndarray, stride: int) -> _Sums:
    amplitude = np.abs(analytic(zero_phase(sos, values)))
    sums = np.zeros((min(_FOLDS, len(rows)), rows.shape[1], values.shape[1]))
    good = np.array([~bad[epoch].any(axis=0) for epoch in rows])
    for trial, epoch in enumerate(rows):
        sums[trial % _FOLDS] += amplitude[epoch] * good[trial]
    usual = sums.mean(axis=1).sum(axis=0) / np.maximum(good.sum(axis=0), 1)
    weights = good / np.where(usual > 0, usual, np.inf)
    return _Sums(sums, good, np.einsum("etc,ec->et", amplitude[rows[:, ::stride]], weights))


def _replicates(timing: Timing, times_s: np.ndarray, sums: np.ndarray, stride: int) -> np.ndarray:
    """The midpoints of fits that each leave out one fold of the trials."""
    shortest_s = min(stop - start for start, stop in (timing.before_s, timing.after_s, timing.r2_s))
    rows = slice(None, None, stride if shortest_s > 2 * _COARSE_S else 1)
    rest = sums[:, rows].sum(axis=0) - sums[:, rows]  # sums will do: a fit does not depend on the scale
    return np.array([timing.fit(times_s[rows], amplitude).midpoint for amplitude in rest])
