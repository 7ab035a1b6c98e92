"""NWB 2: an `ElectricalSeries`, its electrodes, and the file's trials and events. Needs no pynwb."""

import dataclasses
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.formats.common import check_channel_count, choose
from rtlfp.files.formats.hdf5 import Hdf5Recording, opened, small, text
from rtlfp.files.formats.runs import FileEvent
from rtlfp.files.formats.timing import SampleTiming, find_timing
from rtlfp.files.formats.triggers import pulses
from rtlfp.files.metadata.maps import check_pitch
from rtlfp.model.channels import describe
from rtlfp.model.stream import Channel, StreamInfo

_ELECTRODES = "general/extracellular_ephys/electrodes"


def open_nwb(path: Path, *, stream: str | None) -> Hdf5Recording:
    with opened(path) as file:
        groups = _by_type(file)
        name, series = choose(path, _named(groups.get("ElectricalSeries", [])), stream)
        data = series["data"]
        if data.ndim not in (1, 2) or data.dtype.kind not in "iuf":
            raise InputError(
                f"{name} in {path} is not samples by channels. Choose another with --stream NAME."
            )
        named = len(series["electrodes"]) if "electrodes" in series else 0
        axis = int(data.ndim == 2 and data.shape[0] == named < data.shape[1])
        count = check_channel_count(path, data.shape[1 - axis] if data.ndim == 2 else 1)
        channels, notes = _channels(path, series, count)
        notes += ("The series is stored as channels by samples, as its electrodes show.",) * axis
        timing = _timing(series, data.shape[axis])
        info = StreamInfo(
            path.name, timing.rate_hz, channels, notes=(f"The signal is {series.name[1:]}.", *notes)
        )
        recording = Hdf5Recording(info, path, data, axis)
        recording.set_runs(timing.runs)
        recording.set_events(_events(groups, recording))
    return recording


def _by_type(file: h5py.File) -> dict[str, list[h5py.Group]]:
    groups: dict[str, list[h5py.Group]] = {}

    def visit(_: str, node: Any) -> None:
        if isinstance(node, h5py.Group):
            groups.setdefault(text(node.attrs.get("neurodata_type", "")), []).append(node)

    file.visititems(visit)
    return groups


def _named(series: list[h5py.Group]) -> dict[str, h5py.Group]:
    """Each series under its own name, or under its whole path where names repeat."""
    counts = Counter(map(_name, series))
    return {_name(group) if counts[_name(group)] == 1 else group.name[1:]: group for group in series}


def _name(group: h5py.Group) -> str:
    return group.name.rpartition("/")[2]


def _timing(series: h5py.Group, length: int) -> SampleTiming:
    if "starting_time" in series:
        start = series["starting_time"]
        return SampleTiming(float(start.attrs["rate"]), [(0, float(start[()]))])
    times = series["timestamps"]
    if timing := find_timing(lambda start, stop: times[start:stop].astype(float), min(len(times), length)):
        return timing
    raise ValueError("its timestamps do not rise")


def _channels(path: Path, series: h5py.Group, count: int) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    rows = small(series["electrodes"]).ravel() if "electrodes" in series else np.arange(0)
    table = series.file.get(_ELECTRODES, {}) if len(rows) == count else {}

    def column(*names: str) -> np.ndarray | None:
        return next((small(table[name])[rows] for name in names if name in table), None)

    names, groups, bad = column("label", "channel_name", "name"), column("group_name"), column("bad")
    attributes = series["data"].attrs
    gains = float(attributes.get("conversion", 1)) * np.ones(count)
    if "channel_conversion" in series:
        gains *= small(series["channel_conversion"])
    channels, notes = describe(
        [str(number + 1) for number in range(count)] if names is None else [text(name) for name in names],
        [text(attributes.get("unit", "volts"))] * count,
        gains=gains.tolist(),
        offsets=[float(attributes.get("offset", 0))] * count,
    )
    if len(rows) != count:
        notes += (f"The series names {len(rows)} electrodes for its {count} channels, so they are numbered.",)
    channels = tuple(
        dataclasses.replace(
            channel,
            group="" if groups is None else text(groups[index]),
            bad=bad is not None and bad.dtype.kind in "biu" and bool(bad[index]),
        )
        for index, channel in enumerate(channels)
    )
    for prefix in ("rel_", ""):
        x, y, z = (column(prefix + axis) for axis in "xyz")
        if x is not None and y is not None and np.isfinite(x + y).any():
            points_um = np.column_stack([x, y, np.zeros(count) if z is None else np.nan_to_num(z)])
            return _placed(path, channels, notes, points_um / 1000)
    return channels, notes


def _placed(
    path: Path, channels: tuple[Channel, ...], notes: tuple[str, ...], points_mm: np.ndarray
) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    placed = tuple(
        dataclasses.replace(channel, position_mm=(x, y, z) if np.isfinite(x + y + z) else None)
        for channel, (x, y, z) in zip(channels, points_mm.tolist(), strict=True)
    )
    try:
        check_pitch(path, placed)
    except InputError:
        return channels, (
            *notes,
            "The file's positions are implausible in µm and are not used. Give --map FILE.",
        )
    return placed, notes


def _events(groups: dict[str, list[h5py.Group]], recording: Hdf5Recording) -> Iterator[FileEvent]:
    """From NWB's own types, and those of the extension ndx-events. A faulty table does not bar the signal."""
    series = [
        group for kind in ("AnnotationSeries", "Events", "LabeledEvents") for group in groups.get(kind, [])
    ]
    series += [
        group for group in groups.get("TimeSeries", []) if group.parent in groups.get("BehavioralEvents", [])
    ]
    for reader, members in (
        (_from_table, groups.get("TimeIntervals", []) + groups.get("EventsTable", [])),
        (_from_series, series),
        (_from_intervals, groups.get("IntervalSeries", [])),
    ):
        for group in members:
            try:
                yield from list(reader(group))
            except (ValueError, LookupError, TypeError) as error:
                recording.add_notes(f"The events of {group.name[1:]} are not used ({error}).")


def _from_table(table: h5py.Group) -> Iterator[FileEvent]:
    starts = small(table["start_time" if "start_time" in table else "timestamp"])
    if "stop_time" in table:
        durations = small(table["stop_time"]) - starts
    else:
        durations = small(table["duration"]) if "duration" in table else np.zeros(len(starts))
    names = ("trial_type", "label", "condition", "annotation", "event_type")
    kind = next((name for name in names if name in table and f"{name}_index" not in table), None)
    labels = list(map(text, small(table[kind]))) if kind else [_name(table)] * len(starts)
    for label, start, duration_s in zip(labels, starts.tolist(), durations.tolist(), strict=True):
        yield FileEvent(label, start, duration_s)


def _from_series(series: h5py.Group) -> Iterator[FileEvent]:
    """Text is the label. Numbers may be the places of labels, and are otherwise left aside."""
    times = small(series["timestamps"]).tolist() if "timestamps" in series else []
    labels = [_name(series)] * len(times)
    if times and "data" in series and series["data"].dtype.kind in "OS":
        labels = list(map(text, small(series["data"])))
    elif times and "data" in series and "labels" in series["data"].attrs:
        labels = list(map(text, series["data"].attrs["labels"][small(series["data"])]))
    return map(FileEvent, labels, times)


def _from_intervals(series: h5py.Group) -> Iterator[FileEvent]:
    """A positive number begins an interval of its kind, and its negative ends it."""
    edges = zip(small(series["data"]).tolist(), small(series["timestamps"]).tolist(), strict=True)
    for kind, start, duration_s in pulses(edges, 0):
        yield FileEvent(_name(series) + f":{kind}" * (kind != 1), start, duration_s)
