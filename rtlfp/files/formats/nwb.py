"""NWB 2: an `ElectricalSeries`, its electrodes, and the file's trials and annotations. Needs no pynwb."""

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
from rtlfp.files.formats.runs import Event
from rtlfp.files.formats.timing import Timing, find_timing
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
        channels, notes = _channels(
            path, series, check_channel_count(path, data.shape[1] if data.ndim == 2 else 1)
        )
        timing = _timing(series)
        info = StreamInfo(
            path.name, timing.rate_hz, channels, notes=(f"The signal is {series.name[1:]}.", *notes)
        )
        recording = Hdf5Recording(info, path, data)
        recording.set_runs(timing.runs)
        recording.set_events(_events(groups))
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


def _timing(series: h5py.Group) -> Timing:
    if "starting_time" in series:
        start = series["starting_time"]
        return Timing(float(start.attrs["rate"]), [(0, float(start[()]))])
    times = series["timestamps"]
    if timing := find_timing(
        lambda start, stop: times[start:stop].astype(float), min(len(times), len(series["data"]))
    ):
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


def _events(groups: dict[str, list[h5py.Group]]) -> Iterator[Event]:
    for table in groups.get("TimeIntervals", []):
        starts, stops = small(table["start_time"]).tolist(), small(table["stop_time"]).tolist()
        kinds = [
            name
            for name in ("trial_type", "label", "condition")
            if name in table and f"{name}_index" not in table
        ]
        labels = list(map(text, small(table[kinds[0]]))) if kinds else [_name(table)] * len(starts)
        for label, start, stop in zip(labels, starts, stops, strict=True):
            yield Event(label, start, stop - start)
    for series in groups.get("AnnotationSeries", []):
        for label, time in zip(small(series["data"]), small(series["timestamps"]).tolist(), strict=True):
            yield Event(text(label), time)
