"""Write a recording as NWB 2, a block at a time. Needs pynwb."""

import datetime
import os
import re
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from hdmf.common import DynamicTable, VectorData
from pynwb import NWBHDF5IO, H5DataIO, NWBFile, TimeSeries
from pynwb.ecephys import ElectricalSeries
from pynwb.epoch import TimeIntervals

from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.layout import STATE_COLUMNS, versions
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.files.recording import Recording
from rtlfp.model.signal import STATE_NAMES
from rtlfp.model.stream import Channel

_BLOCK_VALUES = 2**20
_CHUNK_VALUES = 2**17


class _RisingTimeline:
    """NWB's times must rise, which a source's stamps need not. These count samples and add the gaps."""

    def __init__(self, recording: Recording) -> None:
        self._rate_hz, period_s = recording.info.rate_hz, 1 / recording.info.rate_hz
        skipped_s, breaks = dict[int, float](), np.array(recording.breaks, int)
        for start in range(0, recording.length, _BLOCK_VALUES):
            with np.errstate(all="ignore"):
                jumps_s = np.diff(recording.stamps(start, min(start + _BLOCK_VALUES + 1, recording.length)))
                gaps = jumps_s - period_s > recording.info.gap_tolerance_s
            gaps[breaks[(breaks > start) & (breaks <= start + len(gaps))] - start - 1] = True
            skipped_s |= {start + 1 + row: jumps_s[row] - period_s for row in np.flatnonzero(gaps).tolist()}
        self.gaps, self.skipped_s = np.array(list(skipped_s), int), np.array(list(skipped_s.values()), float)
        lengths_s = np.where((self.skipped_s > period_s) & (self.skipped_s < 1e9), self.skipped_s, period_s)
        self._delays_s = np.concatenate([[0], np.cumsum(lengths_s)])

    def times_s(self, samples: np.ndarray) -> np.ndarray:
        return samples / self._rate_hz + self._delays_s[np.searchsorted(self.gaps, samples, "right")]


class _Export:
    """pynwb lays the file out with its large datasets empty. They are then filled through h5py."""

    def __init__(self, recording: Recording, source: Path) -> None:
        self._recording, self._timeline = recording, _RisingTimeline(recording)
        self.nwb = _session(recording, source)
        self._results = self.nwb.create_processing_module(
            name="rtlfp", description="Gaps, and the states that were published"
        )
        self._columns: dict[str, tuple[list[int], bool]] = {}  # by series: its columns, and whether to scale
        self._states = recording.states() if isinstance(recording, RecordedRun) else {}
        self._add_signals()
        self._add_markers()
        self._add_gaps()
        self._add_commands()
        for topic, stream in self._states.items():
            self._add_states(topic, stream)

    def fill(self, file: h5py.File, advance: Callable[[int], None]) -> None:
        info, start, acquired = self._recording.info, 0, file["acquisition"]
        for block in self._recording.blocks(_BLOCK_VALUES // len(info.channels)):
            rows = slice(start, start + len(block.samples))
            for name, (columns, scale) in self._columns.items():
                data = acquired[name]["data"]
                values = (info.physical(block.samples) if scale else block.samples)[:, columns]
                data[rows] = values if data.ndim == 2 else values[:, 0]
            acquired["stamps/data"][rows] = block.stamps
            if len(self._timeline.gaps):
                acquired["stamps/timestamps"][rows] = self._timeline.times_s(np.arange(rows.start, rows.stop))
            start = rows.stop
            advance(len(block.samples))
        for topic, stream in self._states.items():
            start, results = 0, file["processing/rtlfp"]
            for samples, states, p_move in self._decisions(stream):
                rows = slice(start, start + len(samples))
                start = rows.stop
                results[f"{topic}/timestamps"][rows] = self._timeline.times_s(samples)
                results[f"{topic}/data"][rows], results[f"{topic}.p_move/data"][rows] = states, p_move

    def _add_signals(self) -> None:
        info, length = self._recording.info, self._recording.length
        regular: dict[str, Any] = {"starting_time": 0.0, "rate": float(info.rate_hz)}
        gapped = bool(len(self._timeline.gaps))
        stamps = TimeSeries(
            name="stamps",
            description="The source's own stamp of each sample, unchanged",
            data=_empty((length,), float),
            unit="seconds",
            **({"timestamps": _empty((length,), float)} if gapped else regular),
        )
        self.nwb.add_acquisition(stamps)
        timing = {"timestamps": stamps} if gapped else regular
        if electrodes := [column for column, channel in enumerate(info.channels) if channel.electrode]:
            self._add_electrodes(electrodes, timing)
        dtype = self._recording.read(0, 1).dtype
        for column, channel in enumerate(info.channels):
            if not channel.electrode:
                name = _name(channel.label, {"signal", *self.nwb.acquisition})
                self._columns[name] = [column], False
                scale = {"conversion": float(channel.gain), "offset": float(channel.offset)}
                data, label, unit = (
                    _empty((length,), dtype),
                    _text(channel.label),
                    _text(channel.unit) or "n/a",
                )
                self.nwb.add_acquisition(
                    TimeSeries(name=name, description=label, data=data, unit=unit, **scale, **timing)
                )

    def _add_electrodes(self, columns: list[int], timing: dict[str, Any]) -> None:
        """NWB has one offset for all channels. Where they differ, the values are stored in microvolts."""
        channels = [self._recording.info.channels[column] for column in columns]
        scale = len({channel.offset for channel in channels}) > 1
        self._columns["signal"] = columns, scale
        _list_electrodes(self.nwb, channels)
        dtype = float if scale else self._recording.read(0, 1).dtype
        gains = np.array([1.0 if scale else channel.gain for channel in channels], float)
        series = ElectricalSeries(
            name="signal",
            description=f"The electrodes of {_text(self._recording.info.name)}, as recorded",
            data=_empty((self._recording.length, len(columns)), dtype),
            electrodes=self.nwb.create_electrode_table_region(list(range(len(columns))), "All electrodes"),
            conversion=1e-6 * gains[0] if len(set(gains)) == 1 else 1e-6,
            channel_conversion=None if len(set(gains)) == 1 else gains,
            offset=0.0 if scale else 1e-6 * channels[0].offset,
            **timing,
        )
        self.nwb.add_acquisition(series)

    def _add_markers(self) -> None:
        if markers := self._recording.markers:
            samples = np.array([marker.sample for marker in markers])
            starts_s = self._timeline.times_s(samples)
            columns = _columns(
                start_time=("The time of the nearest sample", starts_s),
                stop_time=("The end", starts_s + [marker.duration_s for marker in markers]),
                label=("The marker's text", [_text(marker.label) for marker in markers]),
                sample=("The nearest sample, from 0", samples),
            )
            self.nwb.add_time_intervals(
                TimeIntervals(name="markers", description="The recording's markers", columns=columns)
            )

    def _add_gaps(self) -> None:
        if len(gaps := self._timeline.gaps):
            columns = _columns(
                sample=("The first sample after the gap, from 0", gaps),
                time=("That sample's time", self._timeline.times_s(gaps)),
                skipped=("How far the stamps jumped past one period, in s", self._timeline.skipped_s),
            )
            self._results.add(
                DynamicTable(name="gaps", description="Where samples are missing", columns=columns)
            )

    def _add_commands(self) -> None:
        if not (steering := self._recording.steering()):
            return
        if commands := [*steering.standing, *steering.commands]:
            samples = np.array([one.sample for one in commands]) - steering.first_sample
            columns = _columns(
                sample=("The first sample under it, from 0; negative if it stood at the start", samples),
                command=("The command", [one.command for one in commands]),
                detail=("Its arguments", [_text(one.detail) for one in commands]),
            )
            self._results.add(
                DynamicTable(name="commands", description="The operator's commands", columns=columns)
            )

    def _add_states(self, topic: str, stream: Stream) -> None:
        shape = (sum(len(samples) for samples, _, _ in self._decisions(stream)),)
        states = TimeSeries(
            name=topic,
            description="Each decision: "
            + ", ".join(f"{code} {name}" for code, name in enumerate(STATE_NAMES)),
            data=_empty(shape, np.uint8),
            timestamps=_empty(shape, float),
            unit="n/a",
            continuity="step",
        )
        description = "The probability of movement; NaN while the state is unknown"
        p_move = TimeSeries(
            name=f"{topic}.p_move",
            description=description,
            data=_empty(shape, float),
            timestamps=states,
            unit="n/a",
        )
        self._results.add([states, p_move])

    def _decisions(self, stream: Stream) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The samples, states and probabilities, without the timer's messages."""
        assert isinstance(self._recording, RecordedRun)
        for _, rows in stream.pages():
            stored = dict(zip(STATE_COLUMNS, rows.T, strict=True))
            with np.errstate(invalid="ignore"):
                samples = self._recording.in_file(stored["sample"].astype(np.int64))
            kept = (samples >= 0) & (stored["timer"] == 0)
            yield samples[kept], stored["state"][kept], stored["p_move"][kept]


def write_nwb(recording: Recording, source: Path, path: Path, advance: Callable[[int], None]) -> None:
    """Write `recording`, which was read from `source`. The file appears only once it is whole."""
    draft = path.with_name(f"{path.stem}.{uuid.uuid4().hex[:8]}.partial.nwb")
    taken = InputError(f"{path} exists, and an export never overwrites. Choose another name.")
    if os.path.lexists(path):
        raise taken
    try:
        draft.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give a folder that is writable.") from None
    try:
        export = _Export(recording, source)
        with NWBHDF5IO(draft, "w") as io:
            io.write(export.nwb)
        with h5py.File(draft, "r+") as file:
            export.fill(file, advance)
        if os.path.lexists(path):
            raise taken
        draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)


def _session(recording: Recording, source: Path) -> NWBFile:
    notes, facts = list(recording.info.notes), {}
    if isinstance(recording, RecordedRun):
        run = recording.run
        began = datetime.datetime.fromisoformat(run.began).astimezone()
        facts = {"session_id": _text(run.id), "data_collection": _text(run.config)}
        notes.append(f"Recorded from {run.source} with {', '.join(map(' '.join, run.versions.items()))}.")
    else:
        began = datetime.datetime.fromtimestamp(source.stat().st_mtime).astimezone()
        notes.append("The session's start is not known; the source file's time stands in for it.")
    return NWBFile(
        session_description=_text(f"{recording.info.name}, exported from {source.name}"),
        identifier=str(uuid.uuid4()),
        session_start_time=began,
        notes=_text("\n".join(notes)),
        was_generated_by=[("rtlfp", versions()["rtlfp"])],
        **facts,
    )


def _list_electrodes(nwb: NWBFile, channels: list[Channel]) -> None:
    device, groups = (
        nwb.create_device(name="amplifier", description="Not stated by the recording"),
        dict[str, Any](),
    )
    for group in dict.fromkeys(channel.group for channel in channels):
        name = _name(group or "array", {"electrodes", *nwb.electrode_groups})
        groups[group] = nwb.create_electrode_group(
            name=name, description=_text(group) or "Electrodes", location="unknown", device=device
        )
    nwb.add_electrode_column(name="label", description="The channel's label")
    nwb.add_electrode_column(name="bad", description="Whether the recording marks the electrode as broken")
    placed = any(channel.position_mm for channel in channels)
    for row, channel in enumerate(channels):
        position_um = 1000 * np.array(channel.position_mm or [np.nan] * 3, float)
        place = dict(zip(("rel_x", "rel_y", "rel_z"), position_um.tolist(), strict=True)) if placed else {}
        known = {"group": groups[channel.group], "label": _text(channel.label), "bad": channel.bad}
        nwb.add_electrode(id=row, location="unknown", enforce_unique_id=False, **known, **place)


def _empty(shape: tuple[int, ...], dtype: Any) -> Any:
    if not shape[0]:
        return np.empty(shape, dtype)
    rows = min(shape[0], _CHUNK_VALUES // int(np.prod(shape[1:])))
    return H5DataIO(shape=shape, dtype=np.dtype(dtype), chunks=(rows, *shape[1:]))


def _columns(**columns: tuple[str, Any]) -> list[VectorData]:
    return [VectorData(name=name, description=text, data=data) for name, (text, data) in columns.items()]


def _text(text: str) -> str:
    """HDF5 cannot store a NUL, nor half of a surrogate pair."""
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _name(label: str, taken: set[str]) -> str:
    """A label as the name of an HDF5 group."""
    name = re.sub(r"[/:\\]|^\.", "_", _text(label)) or "_"
    while name in taken:
        name += "_"
    return name
