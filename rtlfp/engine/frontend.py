"""From raw blocks to the conditioned signal: gaps, checks, decimation and notches."""

import dataclasses
from collections.abc import Callable

import numpy as np

from rtlfp.dsp.bands import BandFilters, filter_bank, group_delay_s
from rtlfp.dsp.checks import Checks, check, mark_pulses
from rtlfp.dsp.decimate import decimate, decimation_factor, design_anti_alias
from rtlfp.dsp.gaps import GapFinder, find_gaps
from rtlfp.dsp.notch import design_notches, mains_harmonics
from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording
from rtlfp.jit import bind, kernel_without_heap
from rtlfp.model.channels import select
from rtlfp.model.signal import Signal, SignalInfo, whole_samples
from rtlfp.model.stream import StreamInfo
from rtlfp.settings import Settings
from rtlfp.settings.tables import InputSettings

_BETA_HZ = 20.0  # where the delay is stated


def electrode_columns(settings: InputSettings, stream: StreamInfo) -> list[int]:
    """The columns in use: those that the settings name, or else all electrodes."""
    columns = select(stream.channels, settings.channels)
    if all(term.startswith("!") for term in settings.channels):
        columns = [column for column in columns if stream.channels[column].electrode]
    if not columns:
        raise InputError(
            f"{stream.name} has no electrode among its channels ({listing(stream.labels)}). "
            "Name the ones to use with --channels, or with channels under [input]."
        )
    return columns


def signal_info(settings: Settings, stream: StreamInfo, for_switch: bool = False) -> SignalInfo:
    """Describe what the front end makes of a stream. The switch treats a file as it would a live stream."""
    bad = set(select(stream.channels, settings.input.bad)) if settings.input.bad else set()
    channels = tuple(
        dataclasses.replace(channel, gain=1.0, offset=0.0, electrode=True, bad=channel.bad or column in bad)
        for column in electrode_columns(settings.input, stream)
        for channel in [stream.channels[column]]
    )
    factor = decimation_factor(stream.rate_hz)
    rate_hz = stream.rate_hz / factor
    mains_hz = stream.mains_hz if settings.input.mains_hz is None else settings.input.mains_hz
    if mains_hz is None and settings.input.find_mains and not for_switch:
        mains_hz = stream.found_mains_hz
    hop, notches_hz = whole_samples(settings.service.hop_s, rate_hz), mains_harmonics(mains_hz, rate_hz)
    return SignalInfo(rate_hz, channels, factor, hop, tuple(notches_hz), settings.input.notch_width_hz)


@kernel_without_heap
def _condition(stages: tuple, raw: tuple, checked: tuple, out: tuple, first: int, last: int) -> None:
    """Make rows `first` to `last` of `out`."""
    (finder, checks, decimator, notches), (samples, stamps, gaps, marked) = stages, raw
    factor, (out_samples, out_faults, out_gaps, out_stamps) = decimator[0], out
    start, stop = first * factor, last * factor
    find_gaps(stamps[start:stop], gaps[start:stop], finder)
    levels, faults = checked[0][: stop - start], checked[1][: stop - start]
    check(samples[start:stop], gaps[start:stop], marked[start:stop], levels, faults, *checks)
    if factor > 1:
        decimate(levels, faults, *decimator)
    filter_bank(levels[: last - first], notches[0], notches[1], out_samples[first:last][None])
    for row in range(first, last):
        out_gaps[row], out_stamps[row] = False, stamps[(row + 1) * factor - 1]
        for t in range(row * factor, (row + 1) * factor):
            out_gaps[row] |= gaps[t]
        for c in range(faults.shape[1]):
            out_faults[row, c] = faults[row - first, c]


class FrontEnd:
    """The stages that every analyser shares. The switch has its own, with other checks."""

    transient = ("notches", "unnotched")

    def __init__(self, settings: Settings, stream: StreamInfo, for_switch: bool = False) -> None:
        self.info = info = signal_info(settings, stream, for_switch)
        self.columns = columns = electrode_columns(settings.input, stream)
        self.gap_finder = GapFinder(stream.rate_hz, settings.input.gap_tolerance_s or stream.gap_tolerance_s)
        self.checks = checks = Checks(
            settings.checks, stream, columns, [channel.bad for channel in info.channels], for_switch
        )
        anti_alias = design_anti_alias(info.factor)
        decimator = (info.factor, anti_alias, np.zeros((len(anti_alias), 2, len(columns))))
        self.notches_hz = list(info.notches_hz)
        self.notches = notches = design_notches(self.notches_hz, settings.input.notch_width_hz, info.rate_hz)
        notch = BandFilters([notches], len(columns))
        self._stages = (self.gap_finder.state, checks.state, decimator, notch.state)
        self.delay_s = group_delay_s(notches, _BETA_HZ, info.rate_hz)
        if info.factor > 1:
            self.delay_s += group_delay_s(anti_alias, _BETA_HZ, stream.rate_hz)

    def bind(
        self, samples: np.ndarray, stamps: np.ndarray, gaps: np.ndarray, marked: np.ndarray
    ) -> tuple[Signal, Callable[[int, int], None]]:
        """A signal to match these buffers, and the call that fills a range of its rows from them.

        Each call goes on in time from the one before. `samples` is contiguous float64. `gaps` marks those
        that the source knows to follow one, and gains those that the stamps show. `marked` has the pulses
        that markers announce. `unnotched` then begins with that range as it was before the notches.
        """
        count = len(samples) // self.info.factor
        shape = (count, len(self.columns))
        out = np.zeros(shape, np.float32), np.zeros(shape, np.uint8), np.zeros(count, bool), np.zeros(count)
        signal = Signal(0, *out, np.zeros(count, np.uint8))
        self.unnotched = np.zeros((len(samples), shape[1]))
        checked = self.unnotched, np.empty((len(samples), shape[1]), np.uint8)
        return signal, bind(_condition, self._stages, (samples, stamps, gaps, marked), checked, out)


def condition(
    recording: Recording, settings: Settings, most: int | None = None, for_switch: bool = False
) -> tuple[SignalInfo, Signal]:
    """Pass a recording, or its first `most` input samples, through the front end."""
    front_end = FrontEnd(settings, recording.info, for_switch)
    factor = front_end.info.factor
    length = min(recording.length, most or recording.length) // factor * factor
    if not length:
        raise InputError(f"{recording.info.name} holds no samples. Check that the recording is whole.")
    parts, marked = [], np.zeros(length, bool)
    hop = front_end.info.hop * factor
    timely = (marker for marker in recording.markers if marker.noticed // hop <= marker.sample // hop)
    mark_pulses(settings.checks, timely, 0, marked)
    for start in range(0, length, 1024 * factor):
        stop = min(start + 1024 * factor, length)
        gaps = np.zeros(stop - start, bool)
        gaps[[at - start for at in recording.breaks if start <= at < stop]] = True
        samples = np.array(recording.read(start, stop), np.float64, order="C")
        stamps = np.array(recording.stamps(start, stop), np.float64)
        part, fill = front_end.bind(samples, stamps, gaps, marked[start:stop])
        fill(0, len(part))
        parts.append(part)
    markers = tuple(marker for marker in recording.markers if marker.sample < length)
    return front_end.info, dataclasses.replace(Signal.join(parts), markers=markers)
