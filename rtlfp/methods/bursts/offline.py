"""Bursts of a whole recording, with thresholds from all of its rest: `rtlfp analyze bursts`."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from rtlfp.methods.api import (
    Axes,
    Duration,
    InputError,
    Study,
    as_channels,
    bridged,
    column_shares,
    whole_samples,
)
from rtlfp.methods.bursts.compute import Bursts, BurstTracker, band_amplitude, design_taps, known_percentile
from rtlfp.methods.bursts.settings import BAND_HZ, BurstRule
from rtlfp.reports import COLOURS, GREY, Report, map_figure, new_figure

_MIN_REST_S = 1.0  # for a threshold
_EXAMPLE_S = 10.0


@dataclass(frozen=True)
class BurstTable:
    """The bursts of a recording, by channel and then by time."""

    channel: Annotated[np.ndarray, Axes("burst")]  # the column
    onset_s: Annotated[np.ndarray, Axes("burst", unit="s")]  # from the first sample
    duration_s: Annotated[np.ndarray, Axes("burst", unit="s")]
    peak_uv: Annotated[np.ndarray, Axes("burst", unit="µV")]
    threshold_uv: Annotated[np.ndarray, Axes("electrode", unit="µV")]  # NaN without a second of good rest
    rate_hz: Annotated[np.ndarray, Axes("electrode", unit="Hz")]  # bursts in each second of good signal


def find_bursts(
    samples: ArrayLike,
    rate_hz: float,
    rule: BurstRule | None = None,
    *,
    rest: ArrayLike | None = None,
    damaged: np.ndarray | None = None,
) -> BurstTable:
    """Find where a band's amplitude stays over a percentile of its values at rest.

    Parameters
    ----------
    samples
        (sample, channel), in µV. NaN counts as damage.
    rate_hz
        The sampling rate.
    rule
        The band, the percentile and the shortest burst. Default: 13-30 Hz, the 75th and 0.1 s.
    rest
        (sample,), true where the subject rests. Default: everywhere.
    damaged
        Like `samples`, true where they are bad. A burst that touches damage or an end is left out.

    Examples
    --------
    >>> t = np.arange(3000) / 1000
    >>> x = 20 * np.sin(2 * np.pi * 20 * t) * ((t > 1) & (t < 1.3))
    >>> found = find_bursts(x, 1000, BurstRule(threshold_uv=10))
    >>> found.onset_s.round(2), found.duration_s.round(1)
    (array([1.]), array([0.3]))
    """
    samples, rule = as_channels(samples), rule or BurstRule()
    resting = np.ones(len(samples), bool) if rest is None else np.asarray(rest, bool)
    if resting.shape != (len(samples),):
        raise InputError(
            f"`rest` has shape {resting.shape}. Give one value for each of {len(samples)} samples."
        )
    parts, thresholds, good = [], [], []
    for columns in column_shares(samples):
        amplitude = _amplitude(*bridged(samples, damaged, columns), rate_hz, rule)
        threshold = np.full(amplitude.shape[1], rule.threshold_uv or np.nan)
        if not rule.threshold_uv and resting.any():
            threshold = known_percentile(
                amplitude[resting], rule.percentile, whole_samples(_MIN_REST_S, rate_hz)
            )
        tracker = BurstTracker(amplitude.shape[1], whole_samples(rule.min_duration_s, rate_hz))
        found = tracker.push(amplitude, threshold)
        parts.append(found._replace(channel=found.channel + columns.start))
        thresholds.append(threshold)
        good.append(np.isfinite(amplitude + threshold).sum(axis=0))
    found, good_s = Bursts(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(good) / rate_hz
    rates_hz = np.bincount(found.channel, minlength=len(good_s)) / np.where(good_s, good_s, np.nan)
    onset_s, duration_s = found.onset / rate_hz, found.length / rate_hz
    return BurstTable(found.channel, onset_s, duration_s, found.peak_uv, np.concatenate(thresholds), rates_hz)


def _amplitude(samples: np.ndarray, bad: np.ndarray, rate_hz: float, rule: BurstRule) -> np.ndarray:
    """Without delay, and NaN at both ends."""
    delay = whole_samples(rule.delay_s, rate_hz)
    taps = design_taps(rule.band_hz or BAND_HZ, rate_hz, delay)
    if len(samples) < len(taps):
        raise InputError(
            f"The signal is shorter than the filter's {2 * rule.delay_s:g} s. Give a longer one."
        )
    return np.pad(band_amplitude(samples, bad, taps), ((delay, delay), (0, 0)), constant_values=np.nan)


class BurstsReportOptions(BurstRule):
    move_s: Annotated[Duration, Meta(description="The length of a movement whose event has no duration.")] = (
        1.0
    )
    margin_s: Annotated[
        float, Meta(ge=0, le=60, description="Rest begins and ends this far from each movement.")
    ] = 0.5


def run(study: Study, options: BurstsReportOptions, report: Report) -> None:
    """Beta bursts: the onset, duration and peak of each, and their rate by channel.

    The thresholds come from the rest between the events or, without events, from the whole recording.
    """
    rest, margin = np.ones(len(study.samples), bool), round(options.margin_s * study.rate_hz)
    for event in study.events:
        length = round((event.duration_s or options.move_s) * study.rate_hz)
        rest[max(0, event.sample - margin) : event.sample + length + margin] = False
    found = find_bursts(study.samples, study.rate_hz, options, rest=rest, damaged=study.damaged)
    if np.isnan(found.rate_hz).all():
        raise InputError(
            f"No channel has {_MIN_REST_S:g} s of rest without damage. "
            "Check --events, lower --margin-s or --move-s, or give --threshold-uv."
        )
    if not study.events and not options.threshold_uv:
        report.note("There are no events, so all of the recording counts as rest. Give --events.")
    report.summary["Bursts"] = len(found.channel)
    report.summary["Median rate"] = f"{np.nanmedian(found.rate_hz):.2f} a second"
    if len(found.channel):
        report.summary["Median duration"] = f"{1000 * np.median(found.duration_s):.0f} ms"
        _report_example(report, study, found, options)
    if not options.threshold_uv:
        report.summary["Rest"] = f"{rest.sum() / study.rate_hz:.1f} s"
    _report_tables(report, study, found)


def _report_example(report: Report, study: Study, found: BurstTable, rule: BurstRule) -> None:
    column = int(np.nanargmax(np.where(found.rate_hz > 0, found.threshold_uv, np.nan)))
    own = found.channel == column
    amplitude = _amplitude(
        *bridged(study.samples, study.damaged, slice(column, column + 1)), study.rate_hz, rule
    )
    times_s, first_s = np.arange(len(amplitude)) / study.rate_hz, max(0, found.onset_s[own][0] - 1)
    shown = (times_s >= first_s) & (times_s < first_s + _EXAMPLE_S)
    figure, axes = new_figure(1, 2)
    trace, histogram = np.ravel(axes)
    trace.plot(study.start_s + times_s[shown], amplitude[shown], color=COLOURS[0])
    trace.axhline(found.threshold_uv[column], color=GREY)
    for onset_s, duration_s in zip(found.onset_s[own], found.duration_s[own], strict=True):
        if onset_s < first_s + _EXAMPLE_S:
            start_s = study.start_s + onset_s
            trace.axvspan(start_s, start_s + duration_s, color=COLOURS[1], alpha=0.3, linewidth=0)
    trace.set(xlabel="Time (s)", ylabel="Amplitude (µV)", xlim=study.start_s + times_s[shown][[0, -1]])
    histogram.hist(1000 * found.duration_s, 30, color=COLOURS[0])
    histogram.set(xlabel="Duration (ms)", ylabel="Bursts")
    report.section("Bursts")
    caption = (
        f"Left: {study.labels[column]}, with its threshold and bursts. Right: the bursts of all channels."
    )
    report.figure("bursts", figure, caption)


def _report_tables(report: Report, study: Study, found: BurstTable) -> None:
    report.section("By channel")
    report.figure(
        "rate", map_figure(study.channels, {"": found.rate_hz}, "Bursts a second"), "The burst rate."
    )
    counts = np.bincount(found.channel, minlength=len(study.labels))

    def medians(values: np.ndarray) -> list[float]:
        return [np.median(own) if len(own) else np.nan for own in np.split(values, np.cumsum(counts)[:-1])]

    columns: dict[str, list | np.ndarray] = {
        "channel": study.labels,
        "threshold_uv": found.threshold_uv,
        "bursts": counts,
        "rate_hz": found.rate_hz,
        "duration": medians(found.duration_s),
        "peak_uv": medians(found.peak_uv),
    }
    report.table("bursts_channels", columns, "Each channel's rate, and its median duration (s) and peak.", 8)
    columns = {
        "onset": study.start_s + found.onset_s,
        "duration": found.duration_s,
        "channel": np.array(study.labels, object)[found.channel],
        "peak_uv": found.peak_uv,
    }
    report.table("bursts", columns, "Every burst, with its onset and duration in seconds.", 0)
