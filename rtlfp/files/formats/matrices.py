"""What a bare matrix of numbers leaves open: which side is time, and which columns are no electrodes."""

import dataclasses
from collections.abc import Collection
from pathlib import Path

import numpy as np

from rtlfp.errors import InputError, listing
from rtlfp.files.recording import Recording

ORIENTATIONS = {"columns": 0, "rows": 1}  # what the channels are, and the axis of time that follows

_MAX_OBVIOUS_CHANNELS, _MIN_OBVIOUS_SAMPLES, _MIN_OBVIOUS_RATIO = 32, 1000, 4
_PROBES, _PROBE_SAMPLES, _MIN_PROBED = 8, 512, 100


def time_axis(
    path: Path,
    shape: tuple[int, ...],
    wanted: str | None,
    *,
    prefix: str = "",
    channel_counts: Collection[int] = (),
    sample_counts: Collection[int] = (),
) -> tuple[int, tuple[str, ...]]:
    """The axis of a matrix that is time, and a note if that is a guess.

    The counts are those of any labels and times beside the matrix. `prefix` precedes `rows` in the flag.
    """
    if wanted is not None:
        if wanted not in ORIENTATIONS:
            raise InputError(f"{path} has no stream {wanted!r}. Its channels are either rows or columns.")
        return ORIENTATIONS[wanted], ()
    short, long = sorted(shape)
    fits = [(shape[axis] in sample_counts) + (shape[1 - axis] in channel_counts) for axis in (0, 1)]
    if short == 1 or fits[0] != fits[1]:
        return int(np.argmax(shape if short == 1 else fits)), ()
    flags = [f"--stream {prefix}{name}" for name in ORIENTATIONS]
    obvious = short <= _MAX_OBVIOUS_CHANNELS or long >= min(_MIN_OBVIOUS_SAMPLES, _MIN_OBVIOUS_RATIO * short)
    if short == long or not obvious:
        raise InputError(
            f"{path} holds {shape[0]} by {shape[1]} values, and does not show which side is time. "
            f"Give {flags[0]} if each column is a channel, or {flags[1]} if each row is."
        )
    axis = shape.index(long)
    return axis, (f"The longer side is taken as time: {long} samples. {flags[1 - axis]} takes the other.",)


def counts_up(values: np.ndarray) -> np.ndarray:
    """For each column of (piece, sample, column): whether it only rises, but for wraps, as a counter does."""
    with np.errstate(all="ignore"):
        steps = np.diff(values.astype(float), axis=1)
        rises, falls = (np.count_nonzero(found, axis=(0, 1)) for found in (steps > 0, steps < 0))
        grows = values[-1, -1] > values[0, 0]
    return ((falls == 0) & grows) | ((rises > 0) & (falls * 12 < rises))


def mark_auxiliary(recording: Recording, *, table: bool = False) -> None:
    """Find the counters and clocks by their values, and the triggers and slow sensors that have no label.

    In a `table`, a column that is mostly empty holds codes or a slow sensor too.
    """
    channels, size = recording.info.channels, min(recording.length, _PROBE_SAMPLES)
    electrodes = np.array([channel.electrode for channel in channels])
    if size < _MIN_PROBED or electrodes.sum() < 2:
        return
    starts = np.unique(np.linspace(0, recording.length - size, _PROBES).astype(int)).tolist()
    values = np.stack([recording.read(start, start + size) for start in starts])
    held = np.mean(values[:, 1:] == values[:, :-1], axis=(0, 1))
    counters, unnamed = counts_up(values), np.array([channel.label.isdecimal() for channel in channels])
    # A constant column is a dead electrode, unless counters show that this is a dump of all a device sends.
    slow = unnamed & (held > 0.7) & ((held < 1) | counters.any())
    found = electrodes & (counters | slow | (table & (np.isnan(values).mean(axis=(0, 1)) > 0.9)))
    if found.any() and (electrodes & ~found & (held < 0.5)).any():
        labels = listing((channel.label for channel, no in zip(channels, found, strict=True) if no), 8)
        recording.info = dataclasses.replace(
            recording.info,
            channels=tuple(
                dataclasses.replace(channel, electrode=False, unit="", unit_assumed=False) if no else channel
                for channel, no in zip(channels, found, strict=True)
            ),
        )
        recording.add_notes(
            f"These channels count up or seldom change, and are not taken as electrodes: {labels}. "
            "--channels LIST chooses the electrodes."
        )
