"""What a recording holds, as rtlfp and pyxdf read it."""

import dataclasses
import json
import logging

import numpy as np
import pytest
import pyxdf

from rtlfp.engine.pipeline import Engine
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.message import Message, stack
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from tests.services.recorder import rig

AWKWARD = '<b>&amp; "µ"\x00\x1b\r\n]]>'
CHANNELS = (
    Channel(AWKWARD, gain=0.1, offset=-3.0, position_mm=(0.4, 0.8, 0.0), group="arm", number=17),
    Channel("2", bad=True),
    Channel("force", electrode=False, unit="N"),
)
INFO = StreamInfo(AWKWARD, 1000 / 3, CHANNELS, gap_tolerance_s=0.001, mains_hz=50.0, notes=("A note.",))


def source(dtype="f4", length=500):
    samples = np.random.default_rng(0).integers(0, 100, (length, 3)).astype(dtype)
    markers = (Marker(AWKWARD, 3, 0.0091, 0.5), Marker("go", 250, 0.75), Marker("", length - 1, 1.5))
    recording = ArrayRecording(INFO, samples, markers)
    recording.breaks = (120,)
    return recording


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "f4", "f8"])
def test_the_input_comes_back_exactly(tmp_path, dtype):
    given = source(dtype)
    limit = np.iinfo(dtype).max if dtype[0] != "f" else np.nan
    given.read(0, 1)[0, 0] = limit
    path = rig.record(tmp_path / "a.xdf", INFO, given.blocks(77))
    rig.assert_holds(path, given.read(0, 500))
    recording = open_recording(path)
    assert recording.read(0, 1).dtype == dtype or dtype[0] == "u"
    np.testing.assert_array_equal(recording.stamps(0, 500), given.stamps(0, 500))
    assert (recording.info, recording.markers, recording.breaks) == (INFO, given.markers, (120,))
    assert recording.ended and recording.run.settings() == Settings()


def test_pyxdf_reads_it_without_complaint_and_finds_the_results(tmp_path, caplog):
    given = simulate("utah,channels=4,seconds=4.995,beta=60,depth=0.8")
    path = rig.record(tmp_path / "a.xdf", given.info, given.blocks(200), in_full=("envelope", "signal"))
    with caplog.at_level(logging.WARNING):
        streams, header = pyxdf.load_xdf(path)
    assert not caplog.records
    assert header["info"]["rtlfp"][0]["format"] == ["2"]
    first = streams[0]["info"]["desc"][0]["channels"][0]["channel"][0]
    assert (first["label"], first["unit"]) == (["1"], ["microvolts"])
    assert all(int(s["footer"]["info"]["sample_count"][0]) == len(s["time_stamps"]) for s in streams)
    messages = list(Engine(Settings(), given.info, rig.TOPICS).run(given.blocks()))
    expected = stack(message for message in messages if message.topic != "signal")
    streams = rig.pyxdf_streams(path)
    states, p_move, samples = streams["state"]["time_series"].T[:3]
    assert [("unknown", "rest", "move")[int(code)] for code in states] == expected["state"]["state"].tolist()
    np.testing.assert_array_equal(p_move, expected["state"]["p_move"])
    np.testing.assert_array_equal(samples, expected["state"]["sample"])
    np.testing.assert_array_equal(streams["state"]["time_stamps"], expected["state"]["time"])
    np.testing.assert_array_equal(streams["envelope.phase"]["time_series"], expected["envelope"]["phase"])
    signal = np.vstack([message["samples"] for message in messages if message.topic == "signal"])
    np.testing.assert_array_equal(streams["signal.samples"]["time_series"], signal)
    assert streams["markers"]["time_series"] == [["go"]]
    log = [json.loads(text) for text, _ in streams["log"]["time_series"]]
    assert {entry["state"] for entry in log if entry["kind"] == "state"} == {"unknown", "rest", "move"}


def first_channel(stream):
    return stream["info"]["desc"][0]["channels"][0]["channel"][0]


@pytest.mark.parametrize(
    ("dtype", "gain", "offset", "unit", "shown"),
    [
        ("i2", 0.25, 0.0, "microvolts", 20),
        ("u2", 0.195, -6389.76, "microvolts", -6374.16),
        ("i2", -1e-3, 1e9, "microvolts", 1e9 - 0.08),
        ("f4", 1e6, 0.0, "volts", 80),
        ("f4", 0.25, 0.0, "counts", 80),
    ],
)
def test_other_readers_see_each_value_in_the_unit_that_is_named(tmp_path, dtype, gain, offset, unit, shown):
    """They apply neither `scaling_factor` nor `offset`. Every count must still come back exactly."""
    info = StreamInfo("amp", 30_000, (Channel("1", gain=gain, offset=offset),))
    counts = np.arange(2**16).astype(dtype)[:, None]
    raw = {"start": 0, "samples": counts, "stamps": np.arange(2**16) / 30_000, "after_gap": False}
    (path := tmp_path / "a.xdf").write_bytes(b"".join(rig.commits(rig.header(info), [[Message("raw", raw)]])))
    theirs = pyxdf.load_xdf(path)[0][0]
    assert first_channel(theirs)["unit"] == [unit]
    assert theirs["time_series"][80, 0] == pytest.approx(shown, abs=1e-3)
    np.testing.assert_array_equal(open_recording(path).read(0, 2**16), counts, strict=True)


def test_default_readers_keep_the_times_across_a_short_gap_and_find_only_the_true_markers(tmp_path):
    given = simulate("utah,channels=4,seconds=4.995,beta=60,depth=0.8")
    blocks = [given.block(0, 500), given.block(1300, 4995)]
    blocks[1].markers = (Marker("go", 600, 1.4),)
    path = rig.record(tmp_path / "a.xdf", given.info, blocks, in_full=("envelope", "signal"))
    streams, header = pyxdf.load_xdf(path)
    stamps = np.concatenate([block.stamps for block in blocks])
    np.testing.assert_allclose(streams[0]["time_stamps"], stamps, atol=1e-9)
    infos = [stream["info"] for stream in streams]  # what follows is what mnelab 1.4 goes by
    marks = [i["name"] for i in infos if (float(i["nominal_srate"][0]), int(i["channel_count"][0])) == (0, 1)]
    assert marks == [["rtlfp.markers"]]
    assert header["info"]["datetime"] == ["2026-01-02T03:04:05+0000"]


@pytest.mark.parametrize("lost", [[0], [3], [2, 3, 6]], ids=str)
@pytest.mark.parametrize("how", ["dropped", "damaged"])
def test_a_hole_is_a_gap_and_later_markers_keep_their_samples(tmp_path, how, lost):
    given = source()
    given.breaks = ()
    batches = list(rig.loop_messages(INFO, given.blocks(60)))
    if how == "dropped" or 0 in lost:
        parts = list(rig.commits(rig.header(INFO), [[] if n in lost else b for n, b in enumerate(batches)]))
    else:
        parts = [
            bytes(len(p)) if n in lost else p for n, p in enumerate(rig.commits(rig.header(INFO), batches))
        ]
    (tmp_path / "a.xdf").write_bytes(b"".join(parts))
    recording, kept = open_recording(tmp_path / "a.xdf"), np.flatnonzero(~np.isin(np.arange(500) // 60, lost))
    np.testing.assert_array_equal(recording.read(0, recording.length), given.read(0, 500)[kept])
    assert recording.breaks == tuple(np.flatnonzero(np.diff(kept) > 1) + 1)
    assert [kept[m.sample] for m in recording.markers] == [
        m.sample for m in given.markers if m.sample in kept
    ]
    assert (recording.whole, recording.missing) == (60 * lost[0], 60 * len(lost))
    assert any("are not in the file" in note for note in recording.info.notes)


def test_a_later_format_is_refused_and_a_damaged_header_still_gives_the_signal(tmp_path):
    info = dataclasses.replace(INFO, name="amp")
    content = (path := rig.record(tmp_path / "a.xdf", info, source().blocks())).read_bytes()
    path.write_bytes(content.replace(b"<format>2<", b"<format>3<"))
    with pytest.raises(InputError, match=r"format 3.*Upgrade"):
        open_recording(path)
    path.write_bytes(content.replace(b'"config":', b'"config"?'))
    recording = open_recording(path)
    np.testing.assert_array_equal(recording.read(0, 500), source().read(0, 500))
    assert "configuration is damaged" in recording.info.notes[-1]
