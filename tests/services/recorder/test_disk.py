"""The recorder's handling of its file, without the other processes."""

import contextlib
import errno
import os
import tempfile
from io import FileIO
from types import SimpleNamespace

import numpy as np
import pytest

from rtlfp.engine.frontend import signal_info
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.model import wire
from rtlfp.model.message import Message
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_services.recorder import file_writer, files, main
from rtlfp_services.recorder.planning import with_recorder
from rtlfp_services.supervision.planning import make_plan
from rtlfp_services.transport.feed import Batch, FileStart, Welcome
from tests.services.recorder import rig
from tests.support import wait_for

SOURCE = simulate("utah,channels=4,seconds=4")
SAMPLES = SOURCE.read(0, SOURCE.length)


@pytest.fixture(scope="module")
def frames():
    encode = wire.Encoder().encode
    return [encode(m) for batch in rig.loop_messages(SOURCE.info, SOURCE.blocks(25)) for m in batch]


def planned(path, only=rig.TOPICS, in_full=()):
    return with_recorder(make_plan("sim:test", Settings(), only), Settings(), path, in_full)


class Child:
    def __init__(self, path, in_full):
        self.plan = planned(path.with_name("trial.xdf"), in_full=in_full)
        self.options = self.plan.roles["recorder"].options
        self.status, self.notes, self.events = {}, [], []

    def report(self, **fields):
        self.status |= fields

    def send(self, **event):
        self.events.append(event)

    def note(self, text):
        self.notes.append(text)


def start(path, run="r1", in_full=()):
    child = Child(path, in_full)
    welcome = Welcome(run, SOURCE.info, signal_info(Settings(), SOURCE.info), file=FileStart(str(path)))
    return main.Recorder(child, welcome), child


def feed(recorder, frames, first, stop, size=100):
    for at in range(first, stop, size):
        last = min(at + size, stop)
        recorder.take(Batch(at, frames[at:last], 0, 0, last == len(frames)))
        for writer in recorder.writers():
            writer.disk.flush()


@pytest.fixture
def disk(monkeypatch):
    """A disk that takes `room` bytes in a file, and like a real one takes a part of what does not fit."""
    state = SimpleNamespace(room=10**9)

    class Limited(FileIO):
        def write(self, data):
            if self.tell() >= state.room:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            return super().write(data[: state.room - self.tell()])

    monkeypatch.setattr(files, "FileIO", Limited)
    monkeypatch.setattr(main, "_REPORT_S", -1)
    return state


@pytest.mark.parametrize("torn_bytes", [0, 1, 30, 700, 3000])
def test_a_successor_goes_on_with_nothing_lost_or_doubled(tmp_path, frames, torn_bytes):
    recorder, _ = start(path := tmp_path / "a.xdf", in_full=["envelope"])
    feed(recorder, frames, 0, 500)
    recorder.writer.disk.close()
    os.truncate(path, path.stat().st_size - torn_bytes)
    recorder, _ = start(path, in_full=["envelope"])
    feed(recorder, frames, 330, len(frames), 77)
    recorder.close()
    assert list(tmp_path.iterdir()) == [path]
    rig.assert_holds(path, SAMPLES)
    recording, streams = open_recording(path), rig.pyxdf_streams(path)
    assert (recording.whole, recording.markers, recording.info) == (4000, SOURCE.markers, SOURCE.info)
    for samples in (recording.hashes()["signal"][:, 0], streams["envelope.sample"]["time_series"][:, 0]):
        np.testing.assert_array_equal(samples, np.arange(9, 4000, 10))
    assert all(int(s["footer"]["info"]["sample_count"][0]) == len(s["time_stamps"]) for s in streams.values())


def test_frames_that_the_loop_dropped_are_a_named_hole(tmp_path, frames):
    recorder, child = start(path := tmp_path / "a.xdf")
    feed(recorder, frames, 0, 340)
    feed(recorder, frames, 680, len(frames))
    recorder.close()
    rig.assert_holds(path, np.delete(SAMPLES, slice(1000, 2000), 0))
    assert open_recording(path).breaks == (1000,) and child.status["lost_after_s"] == 1


def test_no_other_file_is_touched(tmp_path, frames):
    (tmp_path / "a_2.xdf").write_text("precious")
    for run in ("r1", "r2", "r2"):
        recorder, child = start(tmp_path / "a.xdf", run)
        feed(recorder, frames, 0, 340 if run == "r1" else len(frames))
        recorder.close()
    assert sorted(file.name for file in tmp_path.iterdir()) == ["a.xdf", "a_2.xdf", "a_3.xdf"]
    assert (tmp_path / "a_2.xdf").read_text() == "precious" and child.status["path"].endswith("a_3.xdf")
    rig.assert_holds(tmp_path / "a.xdf", SAMPLES[:1000])
    rig.assert_holds(tmp_path / "a_3.xdf", SAMPLES)


@pytest.mark.parametrize("room", [0, 50_000])
def test_a_full_disk_loses_nothing_if_room_returns(tmp_path, frames, disk, room):
    disk.room = room
    recorder, child = start(path := tmp_path / "a.xdf")
    feed(recorder, frames, 0, 900)
    assert "NOT RECORDING" in child.status["problem"] and recorder.writer.disk.safe_frames < 900
    wait_for(lambda: path.stat().st_size == child.status["bytes"])
    disk.room = 10**9
    wait_for(lambda: recorder.writer.disk.safe_frames == 900)
    feed(recorder, frames, 900, len(frames))
    recorder.close()
    assert child.status["problem"] is None and child.status["bytes"] == path.stat().st_size
    rig.assert_holds(path, SAMPLES)


def test_a_disk_that_stays_full_too_long_costs_a_hole_and_no_more_memory(tmp_path, frames, disk, monkeypatch):
    monkeypatch.setattr(file_writer, "_MAX_WAITING_BYTES", 20_000)
    disk.room = 30_000
    recorder, child = start(path := tmp_path / "a.xdf")
    feed(recorder, frames, 0, 1000)
    assert "BEING LOST" in child.status["problem"] and recorder.writer.disk.waiting_bytes < 40_000
    disk.room = 10**9
    recorder.writer.disk.flush()
    feed(recorder, frames, 1000, len(frames))
    recorder.close()
    recording = open_recording(path)
    (gap,) = recording.breaks
    rig.assert_holds(path, np.delete(SAMPLES, slice(gap, gap + recording.missing), 0))


@pytest.mark.parametrize("folders", [{}, {"CACHE": "other"}, {"CACHE": "missing", "RUNTIME": "other"}])
def test_what_a_full_disk_never_took_is_saved_elsewhere(tmp_path, frames, disk, monkeypatch, folders):
    """systemd removes a service's temporary folder when it stops, and names those that stay."""
    (elsewhere := tmp_path / "other").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if folders else elsewhere))
    for kind in ("CACHE", "RUNTIME"):
        monkeypatch.setenv(f"{kind}_DIRECTORY", str(tmp_path / folders[kind]) if kind in folders else "")
    disk.room = 50_000
    recorder, child = start(path := tmp_path / "a.xdf")
    feed(recorder, frames, 0, len(frames))
    recorder.close()
    rig.assert_holds(path, SAMPLES[: open_recording(path).length])
    (rest,) = elsewhere.iterdir()
    assert str(rest) in child.status["problem"]
    path.write_bytes(path.read_bytes() + rest.read_bytes())
    rig.assert_holds(path, SAMPLES)


def test_a_file_that_is_deleted_during_the_run_comes_back(tmp_path, frames):
    recorder, child = start(path := tmp_path / "a.xdf")
    feed(recorder, frames, 0, 500)
    path.unlink()
    feed(recorder, frames, 500, len(frames))
    recorder.close()
    rig.assert_holds(path, SAMPLES)
    assert any("was deleted" in note for note in child.notes)


def test_a_faulty_result_does_not_cost_the_recording(tmp_path, frames):
    odd = Message("envelope", {"sample": 5, "time": 0.005, "phase": np.zeros(99)})
    frames = [*frames[:50], b"envelope \xc1", wire.Encoder().encode(odd), *frames[50:]]
    recorder, child = start(path := tmp_path / "a.xdf", in_full=["envelope"])
    feed(recorder, frames, 0, len(frames))
    recorder.close()
    rig.assert_holds(path, SAMPLES)
    assert sum("cannot be recorded" in note for note in child.notes) == 2


@pytest.mark.parametrize(
    ("name", "in_full", "cause"),
    [
        ("old.xdf", (), "never overwrites"),
        ("link.xdf", (), "never overwrites"),
        ("no/a.xdf", (), "folder that exists"),
        ("old.xdf/a.xdf", (), "folder that exists"),
        ("a" * 300 + ".xdf", (), "Cannot record"),
        ("a.nwb", (), "ends in .xdf"),
        ("a.xdf", ("lynks",), "Did you mean 'links'"),
        ("a.xdf", ("links",), "Add it to --only"),
        (None, ("envelope",), "Add --record"),
        ("a.xdf", ("all",), None),
    ],
    ids=lambda value: str(value)[:20],
)
def test_planning_refuses_what_cannot_be_recorded_and_leaves_no_file(tmp_path, name, in_full, cause):
    (tmp_path / "old.xdf").write_text("precious")
    (tmp_path / "link.xdf").symlink_to(tmp_path / "absent")
    with pytest.raises(InputError, match=cause) if cause else contextlib.nullcontext():
        planned(name and tmp_path / name, in_full=in_full)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["link.xdf", "old.xdf"]
    assert (tmp_path / "old.xdf").read_text() == "precious"


def rotated(frames, *changes):
    """The frames, with a change of file after each of some samples."""
    frames = list(frames)
    for sample, path in changes:
        raws = (at for at, frame in enumerate(frames) if frame.startswith(b"raw "))
        at = next(at for at in raws if wire.decode(frames[at])["start"] == sample - 25)
        frames.insert(at + 1, wire.encode("file", {"v": 1, "path": path and str(path), "sample": sample}))
    return frames


@pytest.mark.parametrize("dies_at", [300, 700, 1100])
def test_files_share_out_the_samples_whenever_the_recorder_dies(tmp_path, frames, dies_at):
    paths = [tmp_path / name for name in ("a.xdf", "a_2.xdf", "b.xdf")]
    frames = rotated(frames, (1000, paths[0]), (2000, None), (3000, paths[2]))
    recorder, _ = start(paths[0])
    feed(recorder, frames, 0, dies_at)
    for writer in recorder.writers():
        writer.disk.close()
    recorder, child = start(paths[0])
    feed(recorder, frames, 200, len(frames), 333)
    recorder.close()
    assert sorted(tmp_path.iterdir()) == paths and child.status["closed"] == list(map(str, paths[:2]))
    for path, first in zip(paths, (0, 1000, 3000), strict=True):
        rig.assert_holds(path, SAMPLES[first : first + 1000])
        recording = open_recording(path)
        assert (recording.run.first_sample, recording.whole, recording.ended) == (first, 1000, True)
        inside = [one for one in SOURCE.markers if first <= one.sample < first + 1000]
        assert [one.sample + first for one in recording.markers] == [one.sample for one in inside]


def test_a_file_that_ends_on_a_full_disk_is_finished_when_room_returns(tmp_path, frames, disk):
    frames, disk.room = rotated(frames, (2000, tmp_path / "b.xdf")), 50_000
    recorder, child = start(tmp_path / "a.xdf")
    feed(recorder, frames, 0, len(frames) * 3 // 4)
    assert "a.xdf" in child.status["problem"] and recorder.safe_frames < 700 and not child.status["closed"]
    disk.room = 10**9
    feed(recorder, frames, len(frames) * 3 // 4, len(frames))
    recorder.close()
    rig.assert_holds(tmp_path / "a.xdf", SAMPLES[:2000])
    rig.assert_holds(tmp_path / "b.xdf", SAMPLES[2000:])
    assert child.status["closed"] == [str(tmp_path / "a.xdf")]


def test_a_file_whose_folder_is_gone_goes_to_the_one_above(tmp_path, frames):
    frames = rotated(frames, (1000, tmp_path / "usb" / "b.xdf"), (3000, tmp_path / "c.xdf"))
    recorder, child = start(tmp_path / "a.xdf")
    feed(recorder, frames, 0, len(frames) // 2)
    assert "NOT RECORDING" in child.status["problem"] and str(tmp_path / "b.xdf") in child.status["problem"]
    feed(recorder, frames, len(frames) // 2, len(frames))
    recorder.close()
    rig.assert_holds(tmp_path / "b.xdf", SAMPLES[1000:3000])
    rig.assert_holds(tmp_path / "c.xdf", SAMPLES[3000:])
