"""Find events: among a recording's markers, in a table, or on one of its channels."""

import fnmatch
import logging
from collections import Counter
from pathlib import Path

import numpy as np

from rtlfp.errors import InputError, listing, suggestion
from rtlfp.files import workbook
from rtlfp.files.formats.common import in_order
from rtlfp.files.metadata.table import Table, read_table
from rtlfp.files.numbers import SECONDS_PER
from rtlfp.files.recording import Recording
from rtlfp.model.channels import select
from rtlfp.model.stream import Marker

ACTIVE_FRACTION = 0.05  # of a channel's range
MIN_PAUSE_S = 0.1  # activity with a shorter pause in it is one event

_NOISE_MARGIN = 6  # times the usual step between samples: about 6 standard deviations of white noise
_TRIGGER_LEVELS = 256
_BLOCK = 8192


def find_events(recording: Recording, spec: str | Path) -> tuple[Marker, ...]:
    """Return the events that `spec` names, in order, with their durations.

    Parameters
    ----------
    recording
        The recording that the events belong to.
    spec
        Marker labels or patterns, separated by commas; a table with `onset` in seconds and optionally
        `duration` and `trial_type`; or `channel:NAME`, for the spans in which that channel is active.

    Raises
    ------
    InputError
        If a label, file or channel does not exist, or there is no event.
    """
    text = str(spec).strip()
    labels = {marker.label for marker in recording.markers}
    if text.startswith("channel:") and text not in labels:
        return channel_events(recording, text.removeprefix("channel:").strip())
    if isinstance(spec, Path) or (text not in labels and _names_a_file(text)):
        events, notes = read_events(recording, Path(spec))
        if not events:
            raise InputError(
                f"{spec} has no event in the recording's {recording.length / recording.info.rate_hz:g} s. "
                "Give onsets in seconds from the first sample."
            )
        for note in notes:
            logging.getLogger(__name__).warning("Note: %s", note)
        return events
    terms = [text] if text in labels else [term for term in map(str.strip, text.split(",")) if term]
    wanted = {label for term in terms or [text] for label in _labels_like(recording, term)}
    return tuple(marker for marker in recording.markers if marker.label in wanted)


def _names_a_file(text: str) -> bool:
    try:
        return text.casefold().endswith((".tsv", ".csv", ".txt", *workbook.SUFFIXES)) or Path(text).is_file()
    except OSError:  # too long for a name
        return False


def _labels_like(recording: Recording, term: str) -> list[str]:
    counts = Counter(marker.label for marker in recording.markers)
    if not counts:
        raise InputError(
            f"{recording.info.name} has no markers. Give an events table, or channel:NAME for a trigger."
        )
    if term in counts:
        return [term]
    squeezed = {label: "".join(label.casefold().split()) for label in counts}  # BrainVision has "S  1"
    pattern = "".join(term.casefold().split())
    if found := [
        label for label, key in squeezed.items() if key == pattern or fnmatch.fnmatchcase(key, pattern)
    ]:
        return found
    known = listing(f"{label} ({count})" for label, count in counts.most_common())
    raise InputError(f"No marker is labelled {term!r}; there are {known}. {suggestion(term, counts)}")


def _seconds(table: Table, name: str, default: float) -> np.ndarray:
    unit = table.unit(name).casefold() if name in table else ""
    if unit not in SECONDS_PER:
        raise InputError(f"{table.path} gives {name} in {unit!r}. Give it in seconds.")
    return table.numbers(name, default) * SECONDS_PER[unit]


def read_events(recording: Recording, path: Path) -> tuple[tuple[Marker, ...], tuple[str, ...]]:
    """The events of a table that lie within the recording, and notes on the rest."""
    table = read_table(path, ["onset"])
    onsets, durations = _seconds(table, "onset", np.nan), _seconds(table, "duration", 0.0)
    if (durations < 0).any():
        raise table.error(int(np.argmax(durations < 0)), "the duration is negative. Correct it.")
    labels = table.texts("trial_type|label|event|condition|type|value", "event")
    samples = np.rint(np.clip(onsets, -1, 1e12) * recording.info.rate_hz)
    inside = np.flatnonzero((samples >= 0) & (samples < recording.length))
    events = in_order(_on_sample(recording, labels[i], int(samples[i]), float(durations[i])) for i in inside)
    outside = len(table) - len(inside)
    notes = (f"{outside} of {len(table)} events in {path.name} have no onset within the recording.",) * bool(
        outside
    )
    return events, table.notes + notes


def _on_sample(recording: Recording, label: str, sample: int, duration_s: float) -> Marker:
    return Marker(label, sample, float(recording.stamps(sample, sample + 1)[0]), duration_s)


def _active(trace: np.ndarray, rate_hz: float) -> np.ndarray:
    """Rest is the median level if the trace also begins there, and otherwise the lowest level."""
    finite = trace[np.isfinite(trace)]
    if len(finite) < 2:
        return np.zeros(len(trace), bool)
    sparse = finite[:: max(1, len(finite) // 2**18)]
    span, median = float(np.ptp(finite)), float(np.median(sparse))
    begins = float(np.median(finite[: max(1, round(MIN_PAUSE_S * rate_hz))]))
    rest = median if abs(begins - median) <= ACTIVE_FRACTION * span else float(np.quantile(sparse, 0.05))
    if len(np.unique(sparse)) <= _TRIGGER_LEVELS and np.mean(sparse[1:] == sparse[:-1]) > 0.9:
        return np.abs(trace - rest) > 0  # code 1 counts as much as code 255
    noise = float(np.median(np.abs(np.diff(finite[: 2**18]))))
    return np.abs(trace - rest) > max(ACTIVE_FRACTION * span, _NOISE_MARGIN * noise)


def channel_events(recording: Recording, name: str) -> tuple[Marker, ...]:
    """The spans in which a force, trigger or similar channel is away from its resting level."""
    columns = select(recording.info.channels, [name])
    if len(columns) > 1:
        matches = listing(recording.info.labels[column] for column in columns)
        raise InputError(f"{name!r} matches several channels: {matches}. Name one.")
    channel, rate_hz = recording.info.channels[columns[0]], recording.info.rate_hz
    pieces = (
        recording.read(start, min(start + _BLOCK, recording.length))[:, columns[0]]
        for start in range(0, recording.length, _BLOCK)
    )
    trace = np.concatenate([piece.astype(np.float32) for piece in pieces]) * np.float32(np.sign(channel.gain))
    active = _active(trace, rate_hz)
    if not active.any():
        raise InputError(f"The channel {channel.label!r} never leaves its resting level. Name one that does.")
    edges = np.flatnonzero(np.diff(active, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    apart = starts[1:] - stops[:-1] >= MIN_PAUSE_S * rate_hz
    starts, stops = starts[np.r_[True, apart]], stops[np.r_[apart, True]]
    return tuple(
        _on_sample(recording, channel.label, int(start), float(stop - start) / rate_hz)
        for start, stop in zip(starts, stops, strict=True)
    )
