"""NWB export, as pynwb validates and reads it."""

import datetime
import importlib.util
import tracemalloc

import numpy as np
import pynwb
import pytest
from click.testing import CliRunner

from rtlfp.cli.export import export
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.export.nwb import write_nwb
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.settings import parse_settings
from tests.library.files.xdf.test_recorded import FORMAT_1


def exported(recording, path):
    write_nwb(recording, FORMAT_1, path, lambda _: None)
    assert pynwb.validate(path=path) == []
    return pynwb.NWBHDF5IO(path, "r")


def command(*arguments):
    return CliRunner().invoke(export, list(map(str, arguments)), catch_exceptions=False)


def test_a_run_keeps_its_signal_electrodes_markers_states_and_configuration(tmp_path):
    recording = open_recording(FORMAT_1)
    with exported(recording, tmp_path / "a.nwb") as io:
        nwb = io.read()
        np.testing.assert_array_equal(nwb.acquisition["signal"].data[:], recording.read(0, 1250), strict=True)
        assert (nwb.acquisition["signal"].conversion, nwb.acquisition["signal"].rate) == (1e-6, 250)
        assert list(nwb.electrodes["label"][:]) == recording.info.labels
        np.testing.assert_allclose(
            nwb.electrodes["rel_x"][:], [1000 * c.position_mm[0] for c in recording.info.channels]
        )
        assert (nwb.intervals["markers"]["label"][0], nwb.intervals["markers"]["start_time"][0]) == (
            "go",
            808 / 250,
        )
        rows, results = recording.states()["state"].numbers(0, 125)[1], nwb.processing["rtlfp"]
        np.testing.assert_array_equal(results["state"].data[:], rows[:, 0])
        np.testing.assert_array_equal(results["state.p_move"].data[:], rows[:, 1])
        np.testing.assert_array_equal(results["state.p_move"].timestamps[:], rows[:, 2] / 250)
        assert parse_settings(nwb.data_collection) == recording.run.settings()
        assert nwb.session_start_time == datetime.datetime.fromisoformat(recording.run.began)


class Paused(ArrayRecording):
    """2 s are missing before sample 100, and the clock is set back at sample 200."""

    breaks = (200,)

    def stamps(self, start, stop):
        samples = np.arange(start, stop)
        return 1e6 + samples / 100 + 2 * (samples >= 100) - 50 * (samples >= 200)


@pytest.mark.parametrize("offset", [5.0, -2.0], ids=["one offset", "two offsets"])
def test_scales_gaps_and_awkward_labels_come_back(tmp_path, offset):
    channels = (
        Channel("a/b\0", gain=0.25, offset=5.0, group="left/1", position_mm=(0.0, 0.4, 0.0)),
        Channel("grip: x/y", electrode=False, unit="N", gain=2.0),
        Channel("µ", gain=0.5, offset=offset, bad=True),
        Channel("signal", electrode=False, unit=""),
    )
    samples = np.random.default_rng(0).integers(-99, 99, (300, 4)).astype(np.int16)
    markers = (Marker("arrêt", 150, 0, 0.5), Marker("", 299, 0))
    recording = Paused(info := StreamInfo("amp", 100, channels), samples, markers)
    with exported(recording, tmp_path / "a.nwb") as io:
        nwb, expected = io.read(), info.physical(samples)
        np.testing.assert_allclose(
            1e6 * nwb.acquisition["signal"].get_data_in_units(), expected[:, ::2], atol=1e-4
        )
        np.testing.assert_allclose(nwb.acquisition["grip_ x_y"].get_data_in_units(), expected[:, 1])
        np.testing.assert_array_equal(nwb.acquisition["stamps"].data[:], recording.stamps(0, 300))
        gaps = nwb.processing["rtlfp"]["gaps"]
        np.testing.assert_allclose([gaps["sample"][:], gaps["skipped"][:]], [[100, 200], [2, -50]])
        assert nwb.intervals["markers"]["stop_time"][0] == pytest.approx(4)
    back = open_recording(tmp_path / "a.nwb")
    np.testing.assert_allclose(back.info.physical(back.read(0, 300)), expected[:, ::2], atol=1e-4)
    assert [(m.label, m.sample) for m in back.markers] == [("arrêt", 150), ("", 299)]
    assert back.breaks == (100, 200) and [channel.bad for channel in back.info.channels] == [False, True]


def test_a_long_recording_is_exported_in_little_memory(tmp_path):
    info = StreamInfo("amp", 1000, tuple(Channel(str(number)) for number in range(64)))
    samples = np.broadcast_to(np.arange(300_000, dtype=np.float32)[:, None], (300_000, 64))
    write_nwb(ArrayRecording(info, samples[:1]), FORMAT_1, tmp_path / "warm.nwb", lambda _: None)
    tracemalloc.start()
    try:
        write_nwb(ArrayRecording(info, samples), FORMAT_1, tmp_path / "a.nwb", lambda _: None)
        assert tracemalloc.get_traced_memory()[1] < samples.nbytes / 3
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(open_recording(tmp_path / "a.nwb").read(299_000, 300_000), samples[-1000:])


def test_a_failed_export_leaves_nothing(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_nwb(open_recording(FORMAT_1), FORMAT_1, tmp_path / "a.nwb", interrupt)
    assert not list(tmp_path.iterdir())


def test_the_command_writes_once_and_refuses_bad_targets(tmp_path):
    assert "4 channels, 5 s at 250 Hz, 1 markers" in command(FORMAT_1, tmp_path / "a.nwb").output
    written = (tmp_path / "a.nwb").read_bytes()
    for name, cause in {
        "a.nwb": "never overwrites",
        "a.xdf": "ends in .nwb",
        "no/a.nwb": "Cannot write",
    }.items():
        with pytest.raises(InputError, match=cause):
            command(FORMAT_1, tmp_path / name)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [written]


def test_without_pynwb_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install.*\[nwb\]"):
        command(FORMAT_1, tmp_path / "a.nwb")
