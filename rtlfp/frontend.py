"""From raw blocks to the conditioned signal: gaps, checks, decimation and notches."""

import dataclasses

import numpy as np

from rtlfp.channels import select
from rtlfp.dsp.bands import BandFilters, group_delay_s
from rtlfp.dsp.checks import Checks
from rtlfp.dsp.decimate import Decimator, decimation_factor
from rtlfp.dsp.gaps import GapFinder
from rtlfp.dsp.notch import design_notches, mains_harmonics
from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording
from rtlfp.settings import Settings
from rtlfp.settings.tables import InputSettings
from rtlfp.signal import Signal, SignalInfo, whole_samples
from rtlfp.stream import StreamInfo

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


def signal_info(settings: Settings, stream: StreamInfo) -> SignalInfo:
    """Describe what the front end makes of a stream."""
    bad = set(select(stream.channels, settings.input.bad)) if settings.input.bad else set()
    channels = tuple(
        dataclasses.replace(channel, gain=1.0, offset=0.0, electrode=True, bad=channel.bad or column in bad)
        for column in electrode_columns(settings.input, stream)
        for channel in [stream.channels[column]]
    )
    factor = decimation_factor(stream.rate_hz)
    rate_hz = stream.rate_hz / factor
    return SignalInfo(rate_hz, channels, factor, whole_samples(settings.service.hop_s, rate_hz))


class FrontEnd:
    """The stages that every consumer shares."""

    def __init__(self, settings: Settings, stream: StreamInfo) -> None:
        self.info = info = signal_info(settings, stream)
        self.columns = electrode_columns(settings.input, stream)
        self.gap_finder = GapFinder(stream.rate_hz, settings.input.gap_tolerance_s or stream.gap_tolerance_s)
        self._checks = Checks(
            settings.checks, stream, self.columns, [channel.bad for channel in info.channels]
        )
        self._decimator = Decimator(info.factor, len(self.columns)) if info.factor > 1 else None
        mains_hz = stream.mains_hz if settings.input.mains_hz is None else settings.input.mains_hz
        self.notches_hz = mains_harmonics(mains_hz, info.rate_hz)
        notches = design_notches(self.notches_hz, settings.input.notch_width_hz, info.rate_hz)
        self._notch = BandFilters([notches], len(self.columns))
        self.delay_s = group_delay_s(notches, _BETA_HZ, info.rate_hz)
        if self._decimator:
            self.delay_s += group_delay_s(self._decimator.sos, _BETA_HZ, stream.rate_hz)
        self._position = 0

    def process(self, samples: np.ndarray, stamps: np.ndarray, gaps: np.ndarray) -> Signal:
        """Condition a whole multiple of `info.factor` samples.

        `samples` is contiguous float64. `gaps` marks those that the source knows to follow one, and gains
        those that the stamps show.
        """
        self.gap_finder.process(stamps, gaps)
        levels, faults = self._checks.process(samples, gaps)
        if self._decimator:
            factor = self.info.factor
            levels, faults = self._decimator.process(levels, faults)
            stamps, gaps = stamps[factor - 1 :: factor].copy(), gaps.reshape(-1, factor).max(axis=1)
        start, count = self._position, len(levels)
        self._position += count
        return Signal(start, self._notch.process(levels)[0], faults, gaps, stamps, np.zeros(count, np.uint8))


def condition(recording: Recording, settings: Settings, most: int | None = None) -> tuple[SignalInfo, Signal]:
    """Pass a recording, or its first `most` input samples, through the front end."""
    front_end = FrontEnd(settings, recording.info)
    factor = front_end.info.factor
    length = min(recording.length, most or recording.length) // factor * factor
    if not length:
        raise InputError(f"{recording.info.name} holds no samples. Check that the recording is whole.")
    parts = []
    for start in range(0, length, 1024 * factor):
        stop = min(start + 1024 * factor, length)
        gaps = np.zeros(stop - start, bool)
        gaps[[at - start for at in recording.breaks if start <= at < stop]] = True
        samples = np.array(recording.read(start, stop), np.float64, order="C")
        parts.append(front_end.process(samples, np.array(recording.stamps(start, stop)), gaps))
    markers = tuple(marker for marker in recording.markers if marker.sample < length)
    return front_end.info, dataclasses.replace(Signal.join(parts), markers=markers)
