"""Plexon, TDT, Neuralynx and SpikeGLX. neo parses their headers and finds their blocks.

The samples are then fetched with plain reads and lined up by the blocks' times. neo's own reads keep every
page mapped, and for Plexon they ignore pauses and give zeros for the last block.
"""

import contextlib
import mmap
import re
import threading
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtlfp.errors import InputError, listing
from rtlfp.files.formats.common import CUT_OFF, check_channel_count, choose, natural_key, read_array
from rtlfp.files.formats.libraries.calling import reading_as
from rtlfp.files.formats.runs import FileEvent, FlatRecording, check_event_count
from rtlfp.files.formats.tracks import Track, TrackRecording, record_blocks
from rtlfp.files.formats.triggers import Levels, pulses
from rtlfp.model.channels import describe
from rtlfp.model.stream import StreamInfo
from rtlfp.text import decode_label

_PLEXON_STROBED = 257
_NEURALYNX_HEADER_BYTES, _NEURALYNX_JITTER_S = 2**14, 1e-4
_TDT_JITTER_S = 1e-4
_TDT_MAX_VOLTS = 0.05  # floats that stay below this are volts, although neo calls every store µV


def _channels_by_stream(reader: Any) -> dict[str, np.ndarray]:
    """For each stream that has samples, the indices of its channels in neo's header."""
    owners = reader.header["signal_channels"]["stream_id"]
    streams = enumerate(reader.header["signal_streams"])
    return {
        str(s["name"]): np.flatnonzero(owners == s["id"])
        for i, s in streams
        if reader.get_signal_size(0, 0, i)
    }


@contextlib.contextmanager
def _releasing_pages(reader: Any) -> Iterator[None]:
    """neo walks a whole PLX file through a map, which would stay resident as it goes."""
    done = threading.Event()

    def release() -> None:
        while hasattr(mmap, "MADV_DONTNEED") and not done.wait(0.002):
            if (mapped := getattr(reader, "_memmap", None)) is not None:
                mapped.base.madvise(mmap.MADV_DONTNEED)

    (thread := threading.Thread(target=release)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def open_plexon(path: Path, *, stream: str | None) -> TrackRecording:
    from neo.rawio import PlexonRawIO

    with reading_as("Plexon PLX", path):
        with _releasing_pages(reader := PlexonRawIO(str(path), progress_bar=False)):
            reader.parse_header()
        name, columns = choose(path, _channels_by_stream(reader), stream)
        rows, clock_hz = reader.header["signal_channels"][columns], reader._global_ssampling_rate
        rate_hz, numbers = float(rows["sampling_rate"][0]), [int(number) for number in rows["id"]]
        tracks = [
            Track(
                path, "<i2", rate_hz, [(b["pos"], b["size"] // 2, b["timestamp"] / clock_hz)], 1.5 / clock_hz
            )
            for b in (reader._data_blocks[5][number] for number in numbers)
        ]
        channels, notes = describe(rows["name"].tolist(), ["mV"] * len(rows), gains=rows["gain"].tolist())
        recording = TrackRecording(StreamInfo(f"{path.name}/{name}", rate_hz, channels, notes=notes), tracks)
        recording.set_events(
            FileEvent(
                f"{line}:{code}" if int(number) == _PLEXON_STROBED else line,
                tick / clock_hz - recording.origin_s,
            )
            for line, number, _ in reader.header["event_channels"].tolist()
            for tick, code in reader._data_blocks[4][int(number)][["timestamp", "label"]].tolist()
        )
    return recording


def open_tdt(path: Path, *, stream: str | None) -> TrackRecording:
    """Open a block, given its folder, any file in it, or its tank."""
    from neo.rawio import TdtRawIO

    folder = path if path.is_dir() else path.parent
    if not (indexes := sorted(folder.glob("*.tsq")) or sorted(folder.glob("*/*.tsq"))):
        raise InputError(f"{path} is from a TDT block, whose .tsq is not beside it. Copy the whole block.")
    if len(indexes) > 1:
        blocks = listing(str(index.relative_to(folder)) for index in indexes)
        raise InputError(f"{folder} holds several TDT blocks: {blocks}. Name one.")
    with reading_as("a TDT block", path):
        (reader := TdtRawIO(indexes[0])).parse_header()
        streams = _channels_by_stream(reader)
        if stream is None and path.suffix.casefold() == ".sev":
            stream = next((name for name in streams if f"_{name}_" in path.name), None)
        store, columns = choose(path, streams, stream)
        rows = reader.header["signal_channels"][columns]
        rate_hz, dtype = float(rows["sampling_rate"][0]), np.dtype(rows["dtype"][0])
        size, tracks = reader._sig_sample_per_chunk[int(rows["stream_id"][0])], []
        origin = float(reader._sigs_index[0][columns[0]]["timestamp"][0])
        own = {file.name.casefold(): file for file in indexes[0].parent.glob("*.sev")}
        for number, column in enumerate(columns.tolist(), 1):
            index, ending = reader._sigs_index[0][column], f"_{store}_ch{number}.sev".casefold()
            file = next((own[name] for name in own if name.endswith(ending)), indexes[0].with_suffix(".tev"))
            found = index["offset"], np.full(len(index), size), index["timestamp"] - origin
            tracks.append(Track(file, dtype, rate_hz, [found], _TDT_JITTER_S))
        peak = max(float(np.abs(track.read(0, min(track.length, 2**12))).max(initial=0)) for track in tracks)
        volts = dtype.kind == "f" and 0 < peak < _TDT_MAX_VOLTS
        channels, notes = describe(rows["name"].tolist(), ["V" if volts else ""] * len(rows))
        notes += ("The store's values are taken as volts, by their size.",) * volts
        info = StreamInfo(f"{indexes[0].stem}/{store}", rate_hz, channels, notes=notes)
        recording = TrackRecording(info, tracks)
        recording.set_events(_tdt_events(reader._tsq[0], origin + recording.origin_s))
    return recording


def _tdt_events(index: np.ndarray, origin: float) -> Iterator[FileEvent]:
    """An epoch keeps its value, as a float, where a stream keeps its offset."""
    from neo.rawio.tdtrawio import EVTYPE_STRON

    onsets = index[index["evtype"] == EVTYPE_STRON]
    for name, value, time in zip(
        onsets["evname"], onsets["offset"].view("<f8"), onsets["timestamp"], strict=True
    ):
        yield FileEvent(f"{decode_label(name)}:{value:.15g}", float(time - origin))


def open_neuralynx(path: Path, *, stream: str | None) -> TrackRecording:
    """Open all channels of one rate and session, given their folder or any file in it."""
    from neo.rawio.neuralynxrawio.ncssections import AcqType
    from neo.rawio.neuralynxrawio.neuralynxrawio import NeuralynxRawIO, nev_dtype
    from neo.rawio.neuralynxrawio.nlxheader import NlxHeader

    folder, record = path if path.is_dir() else path.parent, np.dtype(NeuralynxRawIO._ncs_dtype)
    files = sorted(folder.iterdir(), key=lambda file: natural_key(file.name))
    streams: dict[str, list[tuple[Path, Any]]] = defaultdict(list)
    for file in files:
        if (
            file.suffix.casefold() == ".ncs"
            and file.stat().st_size >= _NEURALYNX_HEADER_BYTES + record.itemsize
        ):
            with reading_as("Neuralynx", file):
                header = NlxHeader(str(file))
                part = (
                    ""
                    if file.stem == header["channel_names"][0]
                    else "".join(re.findall(r"_\d{4}$", file.stem))
                )
                streams[name := f"{header['sampling_rate']:g}Hz{part}"].append((file, header))
            stream = name if stream is None and file.name == path.name else stream
    if not streams or (stream is None and path.suffix.casefold() == ".ncs"):
        raise InputError(f"{path} is from Neuralynx, but holds no samples. Give an .ncs file that has some.")
    name, members = choose(path, streams, stream)
    with reading_as("Neuralynx", path):
        headers = [header for _, header in members]
        rate_hz = float(headers[0]["sampling_rate"])
        if headers[0].type_of_recording() == AcqType.PRE4:  # which sampled at whole microseconds
            rate_hz = 1e6 / (1e6 // rate_hz)
        channels, notes = describe(
            [header["channel_names"][0] for header in headers],
            ["µV"] * len(headers),
            gains=[h["bit_to_microVolt"][0] * (-1 if h.get("input_inverted") else 1) for h in headers],
        )
        origin = int(read_array(members[0][0], _NEURALYNX_HEADER_BYTES, "<i8", 1)[0])

        def parse(records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return records["nb_valid"], (records["timestamp"].astype(np.int64) - origin) / 1e6

        tracks = [
            Track(
                file,
                "<i2",
                rate_hz,
                record_blocks(file, _NEURALYNX_HEADER_BYTES, record, rate_hz, parse),
                _NEURALYNX_JITTER_S,
            )
            for file, _ in members
        ]
        if len(streams) > 1:
            notes += (f"The channels at {name} are read. --stream takes others: {listing(streams)}.",)
        info = StreamInfo(f"{folder.absolute().name}/{name}", rate_hz, channels, notes=notes)
        recording = TrackRecording(info, tracks)
        recording.set_events(_neuralynx_events(files, np.dtype(nev_dtype), origin + 1e6 * recording.origin_s))
    return recording


def _neuralynx_events(files: Sequence[Path], record: np.dtype, origin_us: float) -> Iterator[FileEvent]:
    for file in (file for file in files if file.suffix.casefold() == ".nev"):
        check_event_count(count := (file.stat().st_size - _NEURALYNX_HEADER_BYTES) // record.itemsize)
        rows = read_array(file, _NEURALYNX_HEADER_BYTES, record, max(0, count))
        for time_us, text, code in rows[["timestamp", "event_string", "ttl_input"]].tolist():
            yield FileEvent(decode_label(text) or f"digital:{code & 0xFFFF}", (time_us - origin_us) / 1e6)


def open_spikeglx(path: Path, *, stream: str | None) -> FlatRecording:
    """Open one `.bin`, given it, its `.meta` or its run's folder. The card's lines give markers."""
    if path.is_dir():
        metas = sorted([*path.glob("*.meta"), *path.glob("*/*.meta")])
        _, path = choose(path, {meta.stem: meta for meta in metas}, stream)
    recording = _spikeglx_file(path)
    name = path.name.partition(".")[0] + ".nidq.bin"
    card = next((file for folder in path.absolute().parents[:2] if (file := folder / name).is_file()), None)
    try:
        if card and recording.length:
            recording.set_events(_digital_lines(_spikeglx_file(card)))
            if card.name != path.with_suffix(".bin").name and recording.markers:
                recording.add_notes(
                    f"The events of {name} are placed by the stated rates, not by sync pulses."
                )
    except InputError as error:
        recording.add_notes(f"The digital lines are not used. {error}")
    return recording


def _spikeglx_file(path: Path) -> FlatRecording:
    from neo.rawio.spikeglxrawio import extract_stream_info, read_meta_file

    meta, data = path.with_suffix(".meta"), path.with_suffix(".bin")
    with reading_as("SpikeGLX", path):
        found = extract_stream_info(meta, read_meta_file(meta))
        labels, count = found["channel_names"], check_channel_count(path, found["num_chan"])
        if len(labels) != count:
            raise ValueError(f"{meta.name} names {len(labels)} of its {count} channels")
        digital = [label.startswith(("SY", "XD")) for label in labels]
        neural = [label.startswith(("AP", "LF", "MN")) for label in labels]
        channels, notes = describe(
            labels,
            ["" if word else found["units"] for word in digital],
            [
                "digital" if word else "ephys" if yes else "aux" * any(neural)
                for word, yes in zip(digital, neural, strict=True)
            ],
            gains=np.where(digital, 1, found["channel_gains"]).tolist(),
        )
        length, rest = divmod(data.stat().st_size, 2 * count)
        info = StreamInfo(data.name, found["sampling_rate"], channels, notes=notes + (CUT_OFF,) * bool(rest))
    return FlatRecording(info, data, "<i2", length)


def _digital_lines(card: FlatRecording) -> Iterator[FileEvent]:
    """SpikeGLX numbers its lines from 0, and starts all files of a trigger together."""
    words, rate_hz = (
        [c for c, label in enumerate(card.info.labels) if label.startswith("XD")],
        card.info.rate_hz,
    )
    for word, column in enumerate(words):
        levels = Levels()
        for start in range(0, card.length, 2**14):
            levels.add(card.read(start, start + 2**14)[:, column].astype(np.uint16))
            check_event_count(len(levels.changes))
        for line, sample, size in pulses(levels.edges(), card.length):
            yield FileEvent(f"ttl:{16 * word + line - 1}", sample / rate_hz, size / rate_hz)
