"""neo reads what the tests' own writers make, so the conformance suite does not rest on our reading alone."""

import sys

import mne
import neo.rawio
import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from tests.library.files import cases, maker_writers

pytestmark = [pytest.mark.filterwarnings("ignore"), pytest.mark.usefixtures("after_neo")]


def by_label(peer):
    """Each channel's values in µV, over all segments."""
    peer.parse_header()
    channels, found = peer.header["signal_channels"], {}
    for index, stream in enumerate(peer.header["signal_streams"]["id"]):
        stored = [peer.get_analogsignal_chunk(0, n, stream_index=index) for n in range(peer.segment_count(0))]
        values = peer.rescale_signal_raw_to_float(np.concatenate(stored), "float64", index)
        for channel, column in zip(channels[channels["stream_id"] == stream], values.T, strict=True):
            found[channel["name"]] = column * (1e6 if channel["units"] == "V" else 1)
    return found


def assert_same(path, peer):
    recording, expected = open_recording(path), by_label(peer)
    values = recording.info.physical(recording.read(0, recording.length))
    np.testing.assert_allclose(values.T, [expected[label] for label in recording.info.labels], atol=1e-6)


@pytest.mark.parametrize("kind", ["a.rhd", "a.rhs", "signals", "channels"])
def test_intan(kind, tmp_path):
    path = cases.intan(tmp_path, kind, counts=np.arange(cases.LENGTH)).path
    assert_same(path, neo.rawio.IntanRawIO(path))
    assert [channel.electrode for channel in open_recording(path).info.channels] == [True] * 4 + [False] * 2


@pytest.mark.parametrize("kind", ["2.2", "2.3", "3.0", "3.0-ptp"])
def test_nsx(kind, tmp_path):
    path = cases.nsx(tmp_path, kind).path
    assert_same(path, neo.rawio.BlackrockRawIO(str(path), load_nev=False, gap_tolerance_ms=1))


def test_open_ephys(tmp_path):
    assert_same(cases.open_ephys(tmp_path).path, neo.rawio.OpenEphysBinaryRawIO(tmp_path))


def event_times(peer):
    found = [peer.get_event_timestamps(0, 0, n)[0] for n in range(peer.event_channels_count())]
    return [
        time for n, ticks in enumerate(found) for time in peer.rescale_event_timestamp(ticks, "float64", n)
    ]


@pytest.mark.parametrize("name", ["tdt-tev", "tdt-sev", "spikeglx", "neuralynx"])
def test_formats_that_neo_parses(name, tmp_path):
    path = cases.CASES[name](tmp_path).path
    if name == "neuralynx":
        peer = neo.rawio.NeuralynxRawIO(path, gap_tolerance_ms=1)
    else:
        peer = (
            neo.rawio.SpikeGLXRawIO(tmp_path)
            if name == "spikeglx"
            else neo.rawio.TdtRawIO(min(path.glob("*.tsq")))
        )
    assert_same(path, peer)
    recording = open_recording(path)
    assert recording.info.rate_hz in peer.header["signal_channels"]["sampling_rate"]
    if name != "neuralynx":  # whose event is in neo's second segment
        assert recording.markers[0].time + peer.get_signal_t_start(0, 0, 0) == pytest.approx(
            event_times(peer)[0]
        )


def test_plexon_equals_neo_before_the_last_block(tmp_path):
    """neo gives zeros for the last block, and its values are in mV."""
    path = maker_writers.write_plexon(tmp_path / "a.plx", cases.STORED, np.arange(cases.LENGTH), [(300, 7)])
    peer, recording = neo.rawio.PlexonRawIO(str(path), progress_bar=False), open_recording(path)
    expected = 1000 * np.column_stack([by_label(peer)[label] for label in recording.info.labels])[:-256]
    np.testing.assert_allclose(recording.info.physical(recording.read(0, len(expected))), expected)
    assert [marker.time for marker in recording.markers] == event_times(peer)
    assert recording.info.rate_hz == peer.get_signal_sampling_rate(0)


def test_mef_equals_mne(tmp_path):
    path = maker_writers.write_mef(
        tmp_path / "a.mefd", cases.STORED, cases.LABELS, np.arange(cases.LENGTH), [(300, "go")]
    )
    recording, raw = open_recording(path), mne.io.read_raw_mef(path, verbose="error")
    np.testing.assert_allclose(
        recording.info.physical(recording.read(0, cases.LENGTH)), 1e6 * raw.get_data().T
    )
    assert [(m.label, m.time) for m in recording.markers] == [
        (a["description"], pytest.approx(a["onset"])) for a in raw.annotations
    ]


def test_mef_without_its_library_names_the_extra(tmp_path, monkeypatch):
    path = cases.mef(tmp_path).path
    monkeypatch.setitem(sys.modules, "pymef", None)
    with pytest.raises(InputError, match=r"MEF 3.*\[mef\]"):
        open_recording(path)
