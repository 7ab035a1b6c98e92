"""FIF, EEGLAB and MEF, which MNE reads, and any `Raw` that a program already holds."""

import bisect
import dataclasses
import importlib.util
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtlfp.errors import InputError
from rtlfp.files.formats.common import CUT_OFF, check_channel_count
from rtlfp.files.formats.libraries.calling import reading_as, refuse_if_it_crashes
from rtlfp.files.formats.runs import PAGE_VALUES, FileEvent, Pages, SegmentedRecording
from rtlfp.files.formats.triggers import Levels
from rtlfp.files.metadata.maps import check_pitch
from rtlfp.model.channels import describe, microvolts_per
from rtlfp.model.stream import Channel, StreamInfo

ELECTRODE_KINDS = ("eeg", "ecog", "seeg", "dbs")
JOINS = ("BAD boundary", "EDGE boundary")  # the annotations with which MNE marks a gap
_FIFF = mne.io.constants.FIFF
UNITS = {
    _FIFF.FIFF_UNIT_V: "V",
    _FIFF.FIFF_UNIT_T: "T",
    _FIFF.FIFF_UNIT_T_M: "T/m",
    _FIFF.FIFF_UNIT_N: "N",
    _FIFF.FIFF_UNIT_M: "m",
    _FIFF.FIFF_UNIT_SEC: "s",
    _FIFF.FIFF_UNIT_HZ: "Hz",
    _FIFF.FIFF_UNIT_RAD: "rad",
    _FIFF.FIFF_UNIT_CEL: "°C",
}


class MneRecording(SegmentedRecording):
    """Stored values are MNE's own, in volts. `reopen` serves pickling, where a `Raw` cannot be pickled."""

    def __init__(self, name: str, raw: Any, reopen: Callable[[], Any] | None = None) -> None:
        check_channel_count(Path(name), len(raw.ch_names))
        self._raw, self._reopen = raw, reopen
        channels, notes = _channels(name, raw)
        mains_hz = float(raw.info["line_freq"]) if raw.info["line_freq"] else None
        self.info = StreamInfo(name, float(raw.info["sfreq"]), channels, mains_hz=mains_hz, notes=notes)
        self.length = self._whole_length()
        self._pages = Pages(self._load, self.length, len(channels))
        events = list(self._annotations())
        self._set_gaps(events)
        known = {(event.label, round(event.time * self.info.rate_hz)) for event in events}
        triggers = [
            FileEvent(code[0], code[1] / self.info.rate_hz) for code in self._codes() if code not in known
        ]
        self.set_events([*(event for event in events if event.label not in JOINS), *triggers])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | ({"_raw": None} if self._reopen else {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state | ({"_raw": state["_reopen"]()} if state["_reopen"] else {}))

    def read(self, start: int, stop: int) -> np.ndarray:
        return self._pages.read(start, stop)

    def _load(self, start: int, stop: int, columns: list[int] | None = None) -> np.ndarray:
        picks = np.arange(len(self.info.channels)) if columns is None else columns
        with reading_as("a recording", self.info.name):
            values = self._raw.get_data(picks, start, stop, verbose="error").T
        if np.iscomplexobj(values):
            raise InputError(f"{self.info.name} holds complex numbers. Give the signal itself.")
        return values

    def _whole_length(self) -> int:
        """MNE takes the length from a header, and fails at the first sample that a cut-off file lacks."""

        def missing(sample: int) -> bool:
            try:
                self._load(sample, sample + 1)
            except InputError:
                if not sample:
                    raise
                return True
            return False

        length = int(self._raw.n_times)
        if not length or not missing(length - 1):
            return length
        self.add_notes(CUT_OFF)
        return bisect.bisect_left(range(length), True, key=missing)

    def _annotations(self) -> Iterator[FileEvent]:
        """Onsets count from before any crop. The duration of EEGLAB's `boundary` is what was cut out."""
        found = self._raw.annotations
        for label, onset, duration in zip(found.description, found.onset, found.duration, strict=True):
            yield FileEvent(
                str(label), float(onset - self._raw.first_time), float(duration) * (label != "boundary")
            )

    def _set_gaps(self, events: list[FileEvent]) -> None:
        times = [
            e.time
            for e in events
            if e.label.startswith(("EDGE", "BAD_ACQ_SKIP", *JOINS)) or e.label == "boundary"
        ]
        times += [event.time + event.duration_s for event in events if event.label == "BAD_ACQ_SKIP"]
        firsts = {0, *(int(np.floor(time * self.info.rate_hz + 0.501)) for time in times)}
        self.set_runs([(at, at / self.info.rate_hz) for at in sorted(firsts) if 0 <= at < self.length])

    def _codes(self) -> Iterator[tuple[str, int]]:
        """A Neuromag system also stores each line alone, beside their sum."""
        channels = self.info.channels
        columns = [column for column, channel in enumerate(channels) if channel.kind == "stim"]
        columns = [c for c in columns if channels[c].label in ("STI101", "STI 014")][:1] or columns
        levels, size = {column: Levels() for column in columns}, max(1, 4 * PAGE_VALUES // len(channels))
        for start in range(0, self.length, size):
            if levels:
                values = self._load(start, min(start + size, self.length), list(levels))
                for found, codes in zip(levels.values(), np.rint(np.nan_to_num(values.T)), strict=True):
                    found.add(codes.clip(-(2**31), 2**32).astype(np.int64))
                levels = {column: found for column, found in levels.items() if not found.noisy}
        for column, found in levels.items() if self.length else ():
            self.add_notes(*found.notes(channels[column].label))
            yield from found.codes()


def _channels(name: str, raw: Any) -> tuple[tuple[Channel, ...], tuple[str, ...]]:
    kinds, entries = raw.get_channel_types(), raw.info["chs"]
    stated = getattr(raw, "_orig_units", None) or {}
    units = [UNITS.get(entry["unit"], "") for entry in entries]
    for index, (label, kind) in enumerate(zip(raw.ch_names, kinds, strict=True)):
        if kind == "stim":
            units[index] = ""
        elif not units[index] and not microvolts_per(own := stated.get(label, "")) and own != "n/a":
            units[index] = own
    typed = bool({*kinds} & {*ELECTRODE_KINDS})  # where none is, `misc` is only MNE's default
    types = [
        kind if kind in ELECTRODE_KINDS else "" if kind == "misc" and not typed else "misc" for kind in kinds
    ]
    described, notes = describe(raw.ch_names, units, types)
    mixed = len({kind for kind, c in zip(kinds, described, strict=True) if c.electrode}) > 1
    channels = tuple(
        dataclasses.replace(
            channel,
            kind=kind,
            bad=label in raw.info["bads"],
            group=kind.upper() * (mixed and channel.electrode),
        )
        for channel, kind, label in zip(described, kinds, raw.ch_names, strict=True)
    )
    points_mm = 1000 * np.array([entry["loc"][:3] for entry in entries], float)
    known = np.isfinite(points_mm).all(axis=1)
    origins = known & ~points_mm.any(axis=1)  # older files have zeros for no position
    known &= ~origins if origins.sum() > 1 or known.sum() == 1 else True
    placed = tuple(
        dataclasses.replace(channel, position_mm=(x, y, z)) if has and channel.electrode else channel
        for channel, has, (x, y, z) in zip(channels, known, points_mm.tolist(), strict=True)
    )
    try:
        check_pitch(Path(name), placed)
    except InputError:
        return channels, (*notes, "The positions are implausible, and are not used. Give --map FILE.")
    return placed, notes


def _read_raw(name: str, reader: str, path: Path) -> Any:
    with reading_as(name, path):
        return getattr(mne.io, reader)(path, verbose="error")


def _open(name: str, reader: str, path: Path) -> MneRecording:
    reopen = partial(_read_raw, name, reader, path.absolute())
    return MneRecording(path.name, reopen(), reopen)


def open_fif(path: Path) -> MneRecording:
    return _open("a raw FIF file", "read_raw_fif", path)


def open_eeglab(path: Path) -> MneRecording:
    header = path.with_suffix(".set") if path.suffix.casefold() == ".fdt" else path
    refuse_if_it_crashes("EEGLAB", header, "import scipy.io; scipy.io.loadmat(path, appendmat=False)")
    return _open("continuous EEGLAB data", "read_raw_eeglab", header)


def open_mef(path: Path) -> MneRecording:
    session = next((folder for folder in (path, *path.absolute().parents) if folder.suffix == ".mefd"), path)
    if not importlib.util.find_spec("pymef"):
        raise InputError(
            f"{path} is MEF 3, which needs its maker's library. "
            "Install the extra mef: pip install '.[mef]' in rtlfp's folder."
        )
    sizes = {".tmet": 16384, ".tidx": 1024 + 56, ".tdat": 1024}
    for metadata in session.glob("*.timd/*.segd/*.tmet"):
        for file in (metadata.with_suffix(suffix) for suffix in sizes):
            if not file.is_file() or file.stat().st_size < sizes[file.suffix]:
                raise InputError(f"{session} is MEF 3, but {file.name} is missing or cut off. Copy it again.")
    refuse_if_it_crashes("MEF 3", session, "import pymef; pymef.mef_session.MefSession(path, '')")
    recording = _open("MEF 3", "read_raw_mef", session)
    with reading_as("MEF 3", path):
        _follow_mef_clock(recording)
    return recording


def _follow_mef_clock(recording: MneRecording) -> None:
    """MNE joins the samples on both sides of a pause, but leaves the events at their times, or drops them."""
    from mne.io.mef._utils import _records_to_annotations

    raw, rate_hz = recording._raw, recording.info.rate_hz
    session = raw._raw_extras[0]["session"]
    clocks = {tuple(_mef_runs(session.get_channel_toc(label), rate_hz)) for label in raw.ch_names}
    first = min(clocks)
    if any(len(c) != len(first) or not np.allclose(c, first, rtol=0, atol=0.5 / rate_hz) for c in clocks):
        raise InputError(
            f"The MEF channels of {recording.info.name} pause at different times. Export one span."
        )
    recording.set_runs([(sample, time - first[0][1]) for sample, time in first])
    channels = session.session_md["time_series_channels"]
    onsets, durations, labels, *_ = _records_to_annotations(session, channels, round(1e6 * first[0][1]) or 1)
    recording.set_events(map(FileEvent, labels, onsets, durations))


def _mef_runs(contents: np.ndarray, rate_hz: float) -> Iterator[tuple[int, float]]:
    """`contents` has a column for each block: its flag, samples, first sample and time in µs."""
    sizes, times = contents[1], contents[3] / 1e6
    late_s = np.diff(times, prepend=np.nan) - np.append(0, sizes[:-1]) / rate_hz
    for block in np.flatnonzero(~(np.abs(late_s) <= max(1e-4, 1 / rate_hz))).tolist():
        yield int(sizes[:block].sum()), float(times[block])
