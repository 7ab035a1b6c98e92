"""Load a recording as a `Study`: the live service's checks, then filters that have no delay."""

import bisect
import dataclasses
from collections.abc import Sequence
from typing import Annotated

import numpy as np
import psutil
import scipy
from msgspec import Meta
from threadpoolctl import threadpool_limits

from rtlfp.dsp import broken
from rtlfp.dsp.checks import Checks
from rtlfp.dsp.common import MAX_COMMON_SHARE, common_share, common_warning
from rtlfp.dsp.gaps import GapFinder
from rtlfp.dsp.notch import design_notches, mains_harmonics
from rtlfp.dsp.reference import Reference
from rtlfp.engine.frontend import electrode_columns, signal_info
from rtlfp.engine.mains import MIN_SAMPLES, shown_mains
from rtlfp.errors import InputError, listing
from rtlfp.files.metadata.events import find_events
from rtlfp.files.recording import Recording
from rtlfp.methods.study import Study, StudyEvent, by_columns, zero_phase
from rtlfp.model.signal import Fault, Signal, SignalInfo
from rtlfp.model.stream import Marker
from rtlfp.settings import Settings
from rtlfp.settings.section import ReferenceKind, Section
from rtlfp.terminal.progress import counted

_REACH = 12  # output samples that the anti-alias filter spans to each side
_BYTES_PER_VALUE = 10  # the study, and room for an analysis to work in
_PLAUSIBLE_UV = (0.1, 1e5)


class Loading(Section):
    """What to take from a recording. These are options of every analysis."""

    events: Annotated[
        str | None,
        Meta(
            description="Marker labels, an events table, or channel:NAME. Unset: the markers, if of one kind."
        ),
    ] = None
    until: Annotated[
        str | None,
        Meta(description="Markers that end each event, such as the reward, if it has no duration."),
    ] = None
    start_s: Annotated[float, Meta(ge=0, le=1e9, description="Where to start in the file.")] = 0.0
    stop_s: Annotated[Annotated[float, Meta(gt=0, le=1e9)] | None, Meta(description="Where to stop.")] = None
    reference: Annotated[
        ReferenceKind, Meta(description="The reference. An average destroys lags, waves and midpoints.")
    ] = "none"
    noisy_ratio: Annotated[
        float,
        Meta(ge=0, description="An electrode this many times rougher than its group is broken; 0: never."),
    ] = broken.NOISY_RATIO


def load_study(
    recording: Recording,
    loading: Loading | None = None,
    settings: Settings | None = None,
    *,
    notches_hz: Sequence[float] | None = None,
) -> Study:
    """Read a recording into memory for the analyses.

    Parameters
    ----------
    recording
        From `rtlfp.files.open_recording` or `rtlfp.simulator.simulate`.
    loading
        The events, the span and the reference.
    settings
        Its `[input]` and `[checks]` choose the channels, the notches and what counts as damage.
    notches_hz
        The frequencies to notch, in place of the mains and its harmonics.
    """
    loading, settings = loading or Loading(), settings or Settings()
    info = signal_info(settings, recording.info)
    first, count = _span(recording, info, loading)
    markers, notes = _markers(recording, loading)
    rows = [round((marker.sample - first) / info.factor) for marker in markers]
    events = [
        StudyEvent(m.label, row, m.duration_s)
        for m, row in zip(markers, rows, strict=True)
        if 0 <= row < count
    ]
    if loading.events and not events:
        raise InputError(
            f"None of the {len(markers)} events lies between --start-s and --stop-s. Widen them."
        )
    signal = _read(recording, settings, info, first, count)
    info = _mark_broken(info, signal, loading.noisy_ratio, notes)
    notes += _unit_notes(signal)
    if notches_hz is None:
        notches_hz = _mains_lines(signal, info, settings, recording.info.mains_hz)
        if notches_hz and tuple(notches_hz) != info.notches_hz:
            notes.append(
                f"The mains was found at {notches_hz[0]:g} Hz. A live stream has both 50 and 60 Hz notched: "
                f"set mains_hz = {notches_hz[0]:g} under [input] for the same results there."
            )
    if notches_hz:
        sos = design_notches(notches_hz, info.notch_width_hz, info.rate_hz)
        by_columns(lambda part: zero_phase(sos, part), signal.samples, signal.samples)
    reference = Reference(loading.reference, info)
    signal = reference.process(signal)
    damaged = signal.faults != 0
    damaged |= signal.gaps[:, None]
    if (share := common_share(signal.samples, damaged)) > MAX_COMMON_SHARE:
        notes.append(common_warning(share, "add --reference average"))
    if signal.gaps.any():
        notes.append(f"Epochs and windows across a gap are left out; the recording has {signal.gaps.sum()}.")
    return Study(
        recording.info.name,
        info.rate_hz,
        reference.info.channels,
        signal.samples,
        damaged,
        tuple(events),
        tuple(notches_hz),
        first / recording.info.rate_hz,
        tuple(dict.fromkeys(marker.label for marker in recording.markers)),
        tuple(recording.info.labels),
        (*recording.info.notes, *notes),
        settings,
    )


def _span(recording: Recording, info: SignalInfo, loading: Loading) -> tuple[int, int]:
    """The first input sample, and the count of samples after decimation."""
    rate_hz = recording.info.rate_hz
    first = round(loading.start_s * rate_hz)
    stop = (
        recording.length if loading.stop_s is None else min(recording.length, round(loading.stop_s * rate_hz))
    )
    if (count := (stop - first) // info.factor) < MIN_SAMPLES:
        raise InputError(
            f"There are only {max(count, 0)} samples to analyse; {recording.info.name} lasts "
            f"{recording.length / rate_hz:g} s. Give a longer recording, or check --start-s and --stop-s."
        )
    needed, free = count * len(info.channels) * _BYTES_PER_VALUE, psutil.virtual_memory().available
    if needed > free:
        raise InputError(
            f"The analysis needs about {needed / 2**30:.1f} GiB of memory, and {free / 2**30:.1f} are free. "
            "Take a part with --channels, --start-s and --stop-s."
        )
    return first, count


def _markers(recording: Recording, loading: Loading) -> tuple[tuple[Marker, ...], list[str]]:
    markers: tuple[Marker, ...] = ()
    notes = []
    if loading.events:
        markers = find_events(recording, loading.events)
    elif len({marker.label for marker in recording.markers}) == 1:
        markers = recording.markers
        notes.append(f"The events are the file's markers {markers[0].label!r}.")
    if loading.until and markers:
        markers = _ended(markers, find_events(recording, loading.until), recording.info.rate_hz)
    return markers, notes


def _ended(markers: tuple[Marker, ...], ends: tuple[Marker, ...], rate_hz: float) -> tuple[Marker, ...]:
    """Give each event the time to the first end that comes no later than the next event."""
    stops, ended = [end.sample for end in ends], []
    for marker, limit in zip(markers, [*(marker.sample for marker in markers[1:]), np.inf], strict=True):
        at = bisect.bisect_right(stops, marker.sample)
        duration_s = (stops[at] - marker.sample) / rate_hz if at < len(stops) and stops[at] <= limit else 0.0
        ended.append(dataclasses.replace(marker, duration_s=duration_s))
    return tuple(ended)


def _anti_alias(factor: int) -> np.ndarray:
    """A symmetric low-pass as (output sample, input within it): flat to 0.3 of the new rate, 75 dB at 0.5."""
    taps = scipy.signal.firwin(2 * _REACH * factor + 1, 0.8 / factor, window=("kaiser", 7.5))
    return np.append(taps, np.zeros(factor - 1)).reshape(-1, factor)


def _read(recording: Recording, settings: Settings, info: SignalInfo, first: int, count: int) -> Signal:
    """Check and decimate, so that row k lies on input sample `first + k * factor`."""
    stream, factor, width = recording.info, info.factor, len(info.channels)
    columns = electrode_columns(settings.input, stream)
    checks = Checks(settings.checks, stream, columns, [channel.bad for channel in info.channels])
    finder = GapFinder(stream.rate_hz, settings.input.gap_tolerance_s or stream.gap_tolerance_s)
    taps = _anti_alias(factor) if factor > 1 else np.ones((1, 1))
    padded = np.zeros((count + len(taps) - 1, width), np.float32)
    faults, gaps = np.empty((count, width), np.uint8), np.empty(count, bool)
    size = max(1, (1 << 20) // (factor * len(stream.channels)))

    def read(row: int) -> None:
        rows = slice(row, min(row + size, count))
        start, stop = first + rows.start * factor, first + rows.stop * factor
        missing = np.zeros(stop - start, bool)
        missing[[at - start for at in recording.breaks if start <= at < stop]] = True
        finder.process(np.array(recording.stamps(start, stop)), missing)
        levels, flags = checks.process(np.array(recording.read(start, stop), float, order="C"), missing)
        faults[rows], gaps[rows] = flags.reshape(-1, factor, width).max(1), missing.reshape(-1, factor).any(1)
        for shift, share in enumerate((taps[::-1] @ levels.reshape(-1, factor, width)).transpose(1, 0, 2)):
            padded[rows.start + shift : rows.stop + shift] += share

    starts = range(0, count, size)
    with threadpool_limits(1):
        for row in counted(starts, "Reading", len(starts)):
            read(row)
    samples = padded[len(taps) // 2 :][:count]
    return Signal(0, samples, faults, gaps, np.zeros(count), np.zeros(count, np.uint8))


def _mark_broken(info: SignalInfo, signal: Signal, noisy_ratio: float, notes: list[str]) -> SignalInfo:
    """Mark broken electrodes as `bad`, and as faulty throughout."""
    reasons = broken.find_broken(info.channels, signal, noisy_ratio)
    named = listing((f"{info.channels[index].label} ({reason})" for index, reason in reasons.items()), 24)
    if len(reasons) == len(info.channels):
        raise InputError(f"Every electrode is broken: {named}. Check the recording and --channels.")
    if reasons:
        notes.append(f"Broken electrodes are left out: {named}.")
    signal.faults[:, list(reasons)] = Fault.EXCLUDED
    channels = tuple(dataclasses.replace(c, bad=index in reasons) for index, c in enumerate(info.channels))
    return dataclasses.replace(info, channels=channels)


def _unit_notes(signal: Signal) -> list[str]:
    rows = slice(None, None, 1 + len(signal) // 4096)
    good = np.abs(signal.samples[rows][signal.faults[rows] == 0])
    if not len(good) or _PLAUSIBLE_UV[0] <= (usual_uv := np.median(good)) <= _PLAUSIBLE_UV[1]:
        return []
    return [
        f"The signal reads as {usual_uv:.2g} µV, so the file's unit seems wrong. Only levels depend on it."
    ]


def _mains_lines(
    signal: Signal, info: SignalInfo, settings: Settings, stated_hz: float | None
) -> list[float]:
    """The harmonics of the frequency that was set, or else the file's, or else the one found."""
    mains_hz = stated_hz if settings.input.mains_hz is None else settings.input.mains_hz
    if mains_hz is None:
        mains_hz = shown_mains(signal.samples, info.rate_hz)
    return mains_harmonics(mains_hz, info.rate_hz)
