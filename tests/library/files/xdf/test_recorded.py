"""format1.xdf was recorded from the simulator with format version 1. It must never be made anew."""

import contextlib
import hashlib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.model import wire
from rtlfp.model.message import Message
from tests.library.files.xdf import labrecorder as lab

FORMAT_1 = Path(__file__).with_name("format1.xdf")


def test_a_recording_of_format_1_opens_whole():
    assert hashlib.sha256(FORMAT_1.read_bytes()).hexdigest().startswith("00afa67ee174a405")
    recording, signal = open_recording(FORMAT_1), pyxdf.load_xdf(FORMAT_1, dejitter_timestamps=False)[0][0]
    info = recording.info
    assert (recording.length, recording.whole, recording.ended) == (1250, 1250, True)
    assert (info.rate_hz, info.labels, info.notes) == (250, ["1", "2", "3", "4"], ())
    assert all(channel.position_mm for channel in info.channels)
    np.testing.assert_array_equal(recording.read(0, 1250), signal["time_series"], strict=True)
    np.testing.assert_array_equal(recording.stamps(0, 1250), signal["time_stamps"])
    assert [marker.label for marker in recording.markers] == ["go"]
    assert recording.run.settings().service.hop_s == 0.04
    assert {topic: len(rows) for topic, rows in recording.hashes().items()} == {
        "state": 125,
        "marker": 1,
        "envelope": 125,
    }
    assert set(recording.states()["state"].numbers(0, 125)[1][:, 0]) == {0, 1, 2}


def test_hashes_are_still_made_as_in_format_1():
    recording = open_recording(FORMAT_1)
    streams = {s["info"]["name"][0]: s for s in pyxdf.load_xdf(FORMAT_1)[0]}
    fields = {name: streams[f"rtlfp.envelope.{name}"]["time_series"][-1] for name in ("amplitude", "phase")}
    message = Message("envelope", fields | {"sample": 1249, "time": 1249 / 250, "seq": 7})
    assert recording.hashes()["envelope"][-1].tolist() == [1249, wire.digest(message)]


def test_a_cut_anywhere_keeps_what_came_before(tmp_path):
    """A recording was cut off by a crash."""
    content, samples, lengths = FORMAT_1.read_bytes(), open_recording(FORMAT_1).read(0, 1250), []
    for size in range(0, content.index(b'"kind":"end"'), 397):
        (tmp_path / "a.xdf").write_bytes(content[:size])
        try:
            recording = open_recording(tmp_path / "a.xdf")
        except InputError:
            assert not lengths
            continue
        lengths.append(recording.length)
        np.testing.assert_array_equal(recording.read(0, recording.length), samples[: recording.length])
        assert not recording.ended and "cut off" in recording.info.notes[0]
        assert len(recording.hashes()["state"]) >= recording.length // 10
    assert lengths == sorted(lengths) and lengths[-1] > 1150


def foreign():
    stamps = [None if row % 3 else row / 100 for row in range(20)]
    desc = "<channels>" + "<channel><label>C3</label><scaling_factor>2</scaling_factor></channel>" * 2
    parts = [
        lab.header(1, desc=desc + "</channels>"),
        lab.marker_header(2),
        lab.marker_header(3, "b", "int32"),
    ]
    for time in range(3):
        parts += [lab.samples(1, stamps, lab.signal(20)), lab.offset(1, time, 5), lab.offset(2, time, 5)]
        parts += [
            lab.samples(2, [0.1, None], ["go", "stop"]),
            lab.samples(3, [5.1], [np.int32(7)]),
            lab.BOUNDARY,
        ]
    return lab.START + b"".join(parts)


def damaged(content, random):
    """A few bytes changed, set to an extreme, taken out or doubled."""
    content = bytearray(content)
    for at in random.integers(len(content), size=random.integers(1, 2 + len(content) // 2000)):
        patches = [random.bytes(1), b"\xff" * 8, bytes(8), b"\x08\xff\xff\xff\x7f", b"\xf0\x7f", b"9e99"]
        patch, kind = patches[random.integers(len(patches))], random.integers(10)
        content[at : at + len(patch)] = b"" if kind == 0 else content[at : at + 99] if kind == 1 else patch
    return content


def fuzz(path, content, rounds, seed=0):
    """Return how many of the damaged files could be read."""
    random, opened = np.random.default_rng(seed), 0
    for _ in range(rounds):
        path.write_bytes(damaged(content, random))
        with contextlib.suppress(InputError):
            recording = open_recording(path)
            assert sum(len(block.samples) for block in recording.blocks()) == recording.length
            assert all(0 <= marker.sample < recording.length for marker in recording.markers)
            assert all(0 <= sample < recording.length for sample in recording.breaks)
            if isinstance(recording, RecordedRun):
                assert recording.whole <= recording.length and recording.hashes()
            opened += 1
    return opened


@pytest.mark.parametrize(
    ("content", "rounds"), [(foreign, 120), (FORMAT_1.read_bytes, 40)], ids=["lab", "own"]
)
def test_a_damaged_file_is_read_or_refused_in_little_memory(tmp_path, content, rounds):
    tracemalloc.start()
    try:
        assert fuzz(tmp_path / "a.xdf", content(), rounds) > rounds / 2
        assert tracemalloc.get_traced_memory()[1] < 16 * 2**20
    finally:
        tracemalloc.stop()
