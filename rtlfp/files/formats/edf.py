"""EDF, EDF+ and BDF. Read here because edfio loads a BDF whole and keeps the pages of an EDF mapped."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtlfp.errors import listing
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, read_array
from rtlfp.files.formats.runs import FileEvent, Pages, SegmentedRecording
from rtlfp.files.formats.triggers import Levels
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label

_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATION = re.compile(rb"([+-]\d+(?:\.\d*)?)(?:\x15(\d+(?:\.\d*)?))?\x14([^\x00]*)")
_MAX_RECORD_BYTES = 2**30
_TRIGGER = re.compile(r"status|trig(ger)?s?( ?\d+)?|sti ?\d+", re.IGNORECASE)
_NEW_EPOCH = 2**16  # BioSemi raises this bit of Status whenever saving starts


@dataclass(frozen=True)
class _Trace:
    """One signal of the file."""

    label: str
    unit: str
    gain: float
    offset: float
    count: int  # samples in a record
    at: int  # bytes before it in a record
    ranged: bool  # whether it has a range of values

    @property
    def annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


class EdfRecording(SegmentedRecording):
    """The signals at one rate. Slower ones are held between their samples."""

    def __init__(self, path: Path, stream: str | None) -> None:
        self._path = path.absolute()
        head = read_array(path, 0, np.uint8, 256).tobytes()
        if head[:8].strip(b" \0") not in (b"0", b"\xffBIOSEMI"):
            raise ValueError("it does not begin like EDF or BDF")
        self._width = 3 if head[0] == 0xFF else 2
        traces = _traces(path, check_channel_count(path, int(_number(head[252:256]))), self._width)
        self._offset = 256 * (len(traces) + 1)
        self._record_bytes = sum(trace.count for trace in traces) * self._width
        if not 0 < self._record_bytes <= _MAX_RECORD_BYTES:
            raise ValueError(f"its records have {self._record_bytes} bytes")
        records, rest = divmod(path.stat().st_size - self._offset, self._record_bytes)
        stated, record_s = int(_number(head[236:244])), _number(head[244:252])
        notes = (CUT_OFF,) if records < stated or (rest and records != stated) else ()
        signals = [trace for trace in traces if trace.count and not trace.annotations and record_s > 0]
        spacers = {
            trace for trace in signals if not trace.ranged and records and not np.ptp(self._record(trace, 0))
        }
        self._count, self._traces, chosen = _at_one_rate(path, signals, spacers, record_s, stream)
        channels, assumed = describe(
            [trace.label for trace in self._traces],
            [trace.unit for trace in self._traces],
            ["misc" if trace.count < self._count or trace in spacers else "" for trace in self._traces],
            gains=[trace.gain for trace in self._traces],
            offsets=[trace.offset for trace in self._traces],
        )
        self.info = StreamInfo(path.name, self._count / record_s, channels, notes=notes + chosen + assumed)
        self.length = records * self._count
        self._pages = Pages(self._load, self.length, len(channels), self._count)
        self._annotate([trace for trace in traces if trace.annotations], head[192:197].endswith(b"+D"))

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _load(self, start: int, stop: int) -> np.ndarray:
        first, last = start // self._count, stop // self._count
        size = self._record_bytes
        raw = read_array(self._path, self._offset + first * size, np.uint8, (last - first) * size)
        values = (_from_24_bits(raw) if self._width == 3 else raw.view("<i2")).reshape(
            -1, size // self._width
        )
        samples = np.empty((last - first, self._count, len(self._traces)), values.dtype)
        for column, trace in enumerate(self._traces):
            held = np.arange(self._count) * trace.count // self._count
            samples[:, :, column] = values[:, trace.at // self._width + held]
        return samples.reshape(-1, len(self._traces))

    def _annotations(self, traces: list[_Trace]) -> Iterator[tuple[int, float, float, list[bytes]]]:
        with self._path.open("rb", buffering=0) as file:
            for record in range(self.length // self._count if traces else 0):
                for trace in traces:
                    file.seek(self._offset + record * self._record_bytes + trace.at)
                    for onset, duration, texts in _ANNOTATION.findall(file.read(trace.count * self._width)):
                        yield record, float(onset), float(duration or 0), texts.split(b"\x14")

    def _annotate(self, traces: list[_Trace], discontinuous: bool) -> None:
        """A record's first annotation has no text, and gives the time at which the record began."""
        runs: list[tuple[int, float]] = []
        events, period_s, timed = [], 1 / self.info.rate_hz, -1
        for record, onset, duration_s, texts in self._annotations(traces):
            if not texts[0] and record > timed:
                sample, timed = record * self._count, record
                if not runs:
                    runs.append((0, onset - sample * period_s))
                elif (
                    discontinuous and abs(onset - runs[-1][1] - (sample - runs[-1][0]) * period_s) > period_s
                ):
                    runs.append((sample, onset))
            events += [(decode_label(text), onset, duration_s) for text in texts if text]
        began = runs[0][1] if runs else 0.0
        self.set_runs([(sample, time - began) for sample, time in runs])
        annotated = [FileEvent(label, onset - began, duration_s) for label, onset, duration_s in events]
        lines = [trace for trace in self._traces if _TRIGGER.fullmatch(trace.label)]
        if self._width == 2 and annotated:  # which were then made from the triggers
            lines = []
        self.set_events([*annotated, *(event for trace in lines for event in self._triggers(trace))])

    def _record(self, trace: _Trace, record: int) -> np.ndarray:
        offset = self._offset + record * self._record_bytes + trace.at
        raw = read_array(self._path, offset, np.uint8, self._width * trace.count)
        return _from_24_bits(raw) if self._width == 3 else raw.view("<i2").astype(np.int32)

    def _triggers(self, trace: _Trace) -> Iterator[FileEvent]:
        """BioSemi keeps trigger codes in the low 16 bits, and its own flags above. EDF scales the codes."""
        codes, epochs = Levels(), Levels()
        for record in range(self.length // self._count):
            values = self._record(trace, record)
            if self._width == 2:
                values = np.rint(np.clip(np.nan_to_num(values * trace.gain + trace.offset), -1e9, 1e9))
            codes.add(values.astype(np.int64) & 0xFFFF)
            epochs.add(values.astype(np.int64) & _NEW_EPOCH * (self._width == 3))
            if codes.noisy or epochs.noisy:
                self.add_notes(f"{trace.label} changes too often to hold triggers, and gives no markers.")
                return
        if not codes.changes:
            return
        scale = self._count / trace.count
        firsts = {0, *self.breaks, *(int(at * scale) for at, raised in epochs.changes if raised)}
        self.set_runs([(first, self.stamps(first, first + 1)[0]) for first in sorted(firsts)])
        self.add_notes(*codes.notes(trace.label))
        for label, at in codes.codes():
            yield FileEvent(label, self.stamps(int(at * scale), int(at * scale) + 1)[0])


def open_edf(path: Path, *, stream: str | None) -> EdfRecording:
    return EdfRecording(path, stream)


def _number(field: bytes) -> float:
    return float(decode_label(field).replace(",", "."))


def _traces(path: Path, count: int, width: int) -> list[_Trace]:
    fields, offset = [], 256
    for size in _FIELD_WIDTHS:
        fields.append(read_array(path, offset, f"S{size}", count).tolist())
        offset += size * count
    traces, at = [], 0
    for label, _, unit, *limits, _, samples, _ in zip(*fields, strict=True):
        low, high, stored_low, stored_high = (_number(limit) if limit.strip() else 0.0 for limit in limits)
        ranged = stored_high != stored_low and high != low
        gain = (high - low) / (stored_high - stored_low) if ranged else 1.0
        if (size := int(_number(samples))) < 0:
            raise ValueError(f"a signal has {size} samples in a record")
        traces.append(
            _Trace(decode_label(label), decode_label(unit), gain, low - gain * stored_low, size, at, ranged)
        )
        at += size * width
    return traces


def _at_one_rate(
    path: Path, traces: list[_Trace], spacers: set[_Trace], record_s: float, stream: str | None
) -> tuple[int, list[_Trace], tuple[str, ...]]:
    """The samples in a record at the rate of most electrodes, the signals that fit it, and a note."""
    channels, _ = describe([t.label for t in traces], types=["misc" * (t in spacers) for t in traces])
    electrodes = [trace for trace, channel in zip(traces, channels, strict=True) if channel.electrode]
    usual = Counter(sorted((trace.count for trace in electrodes or traces), reverse=True)).most_common(1)
    counts = [count for count, _ in usual] if stream is None else [trace.count for trace in traces]
    name, count = choose(path, {f"{count / record_s:g}Hz": count for count in counts}, stream)
    notes = []
    if faster := [f"{trace.label} ({trace.count / record_s:g}Hz)" for trace in traces if trace.count > count]:
        notes.append(
            f"The signals at {name} are read; --stream takes another rate. Left out: {listing(faster, 6)}."
        )
    if slower := [trace.label for trace in traces if trace.count < count]:
        notes.append(
            f"Slower signals are held between samples and not used as electrodes: {listing(slower, 6)}."
        )
    return count, [trace for trace in traces if trace.count <= count], tuple(notes)


def _from_24_bits(raw: np.ndarray) -> np.ndarray:
    padded = np.zeros((len(raw) // 3, 4), np.uint8)
    padded[:, 1:] = raw.reshape(-1, 3)
    return padded.view("<i4").ravel() >> 8
