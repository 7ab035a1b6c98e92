"""Multitaper power around events."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from rtlfp import limits
from rtlfp.errors import InputError
from rtlfp.methods.parallel import map_jobs
from rtlfp.methods.spectrum.compute import multitaper
from rtlfp.methods.study import as_channels, as_onsets, fitting, mean_known
from rtlfp.model.labelled import Axes, Labels
from rtlfp.model.signal import whole_samples

Span = tuple[float, float]

_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True)
class Spectrogram:
    """The result of `event_spectrogram`. Power is in the signal's unit squared, for each Hz."""

    frequencies_hz: Annotated[np.ndarray, Labels("frequency", unit="Hz")]
    times_s: Annotated[np.ndarray, Labels("time", unit="s")]  # the centres of the windows
    power: Annotated[np.ndarray, Axes("frequency", "time", "channel", unit="µV²/Hz")]  # the mean over trials
    # For each band; NaN for a damaged epoch:
    band_power: Annotated[dict[str, np.ndarray], Axes("trial", "time", "channel", unit="µV²/Hz")]
    whole: Annotated[np.ndarray, Axes("event")]  # whether each event had its whole epoch, and so is a trial

    def centred_in(self, span_s: Span) -> np.ndarray:
        """Whether each window's centre lies in a span."""
        rows = (self.times_s >= span_s[0] - 1e-9) & (self.times_s <= span_s[1] + 1e-9)
        if not rows.any():
            raise InputError(
                f"No window is centred from {span_s[0]:g} to {span_s[1]:g} s. "
                "Put the baseline and the response within the span."
            )
        return rows

    def relative(self, power: np.ndarray, baseline_s: Span) -> np.ndarray:
        """Divide (..., time, channel) by its mean over the windows that are centred in `baseline_s`."""
        baseline = power[..., self.centred_in(baseline_s), :].mean(axis=-2, keepdims=True)
        return power / np.where(baseline > 0, baseline, np.nan)


def band_bins(frequencies_hz: np.ndarray, name: str, band_hz: Span) -> np.ndarray:
    """The frequencies from a band's lower edge up to, but without, its upper one."""
    bins = (frequencies_hz >= band_hz[0] - 1e-9) & (frequencies_hz < band_hz[1] - 1e-9)
    if not bins.any():
        raise InputError(f"The band {name} holds none of the spectrum's frequencies. Widen it or the window.")
    return bins


def event_spectrogram(
    samples: ArrayLike,
    rate_hz: float,
    onsets: ArrayLike,
    *,
    span_s: Span = (-0.7, 0.7),
    window_s: float = 0.5,
    step_s: float = 0.025,
    time_bandwidth: float = 3.0,
    tapers: int = 5,
    highest_hz: float = 200.0,
    bands_hz: Mapping[str, Span] | None = None,
    damaged: np.ndarray | None = None,
    progress: bool = False,
) -> Spectrogram:
    """Average the multitaper spectrograms of single trials.

    Parameters
    ----------
    samples, rate_hz, onsets
        The continuous signal as (sample, channel), its rate, and the events as its rows.
    span_s, window_s, step_s
        Windows of `window_s` are centred at the multiples of `step_s` within `span_s` of each event.
    time_bandwidth, tapers, highest_hz
        The tapers, and the highest frequency that is kept.
    bands_hz
        Bands by name, whose mean power is also kept for each trial.
    damaged
        True where a sample cannot be trusted. A channel leaves out the epochs with one, or with a NaN.
    progress
        Whether to show a progress bar.
    """
    signal, events = as_channels(samples), as_onsets(onsets)
    length, step = whole_samples(window_s, rate_hz), whole_samples(step_s, rate_hz)
    first, last = (time_s * rate_hz / step for time_s in span_s)
    centres = step * np.arange(int(np.ceil(first - 1e-9)), int(np.floor(last + 1e-9)) + 1)
    frequencies_hz = np.fft.rfftfreq(length, 1 / rate_hz)
    kept = frequencies_hz <= highest_hz + 1e-9
    if len(centres) < 2:
        raise InputError("The span holds under two windows. Widen it, or shorten the step.")
    if (
        len(centres) * max(length, signal.shape[1] * max(kept.sum(), len(events)))
        > limits.MAX_SPECTROGRAM_VALUES
    ):
        raise InputError("The spectrogram is too large. Lengthen its step, or take fewer channels or events.")
    rows = (np.arange(length) - length // 2)[:, None] + centres
    if not (whole := fitting(events, rows.ravel(), len(signal))).any():
        raise InputError(
            f"None of the {len(events)} events has its whole epoch within the recording. "
            "Check the events, or shorten the span."
        )
    bands = {name: band_bins(frequencies_hz, name, band) for name, band in (bands_hz or {}).items()}

    def share(columns: slice) -> tuple[np.ndarray, np.ndarray]:
        values = np.array(signal[:, columns], float)
        if damaged is not None:
            values[damaged[:, columns]] = np.nan
        total, count, banded = 0.0, 0, []
        for onset in events[whole]:
            power = multitaper(values[onset + rows], rate_hz, time_bandwidth, tapers).power
            power[:, :, ~(good := np.isfinite(power[0]).all(axis=0))] = np.nan
            total, count = total + np.nan_to_num(power[kept]), count + good
            banded.append([power[bins].mean(axis=0) for bins in bands.values()])
        return total / np.where(count, count, np.nan), np.reshape(
            banded, (len(banded), len(bands), *power.shape[1:])
        )

    width = min(max(1, _VALUES_AT_ONCE // rows.size), 4)
    shares = [slice(start, start + width) for start in range(0, signal.shape[1], width)]
    parts = map_jobs(share, shares, "Spectrograms" if progress else None)
    power, banded = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    band_power = {name: banded[:, number] for number, name in enumerate(bands)}
    return Spectrogram(frequencies_hz[kept], centres / rate_hz, power, band_power, whole)


def band_course(spectrogram: Spectrogram, name: str, baseline_s: Span) -> tuple[np.ndarray, np.ndarray]:
    """A band's power against the baseline, as the mean over channels, and its standard error over trials."""
    trials = spectrogram.band_power[name]
    mean = mean_known(trials)
    course = mean_known(
        trials * (spectrogram.relative(mean, baseline_s) / np.where(mean > 0, mean, np.nan)), 2
    )
    count, line = np.isfinite(course[:, 0]).sum(), mean_known(course)
    return line, np.sqrt(mean_known((course - line) ** 2) / (count - 1 if count > 1 else np.nan))
