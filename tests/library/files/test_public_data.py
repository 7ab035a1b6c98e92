"""Files that others wrote, against their published values and against neo and MNE."""

import json

import mne
import neo.rawio
import numpy as np
import pytest
import scipy.io

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.formats.nsx.nev import read_nev
from rtlfp.files.metadata.events import find_events
from rtlfp.files.registry import FORMATS


def microvolts(recording):
    return recording.info.physical(recording.read(0, recording.length))


def test_every_file_opens_or_says_why_not(data):
    suffixes = {suffix for known in FORMATS for suffix in known.suffixes} - {".tsv"}
    paths = [path for path in sorted(data.rglob("*")) if path.suffix in suffixes]
    refused = {}
    for path in paths:
        try:
            recording = open_recording(path, rate_hz=1000)
            assert len(recording.read(recording.length - 1, recording.length)) == 1
        except InputError as error:
            refused[path.name] = str(error)
    assert "190 digital events and 3 comments, but no continuous signal" in refused["FileSpec2.3001.nev"]
    assert "--stream" in refused.pop("ecephys_tutorial_v2.5.0.nwb")
    assert {name for name in refused if not name.endswith(".xdf")} == {
        "20231027-125608-001.nev",
        "FileSpec2.3001.nev",
        "file_spec_3_0.nev",
    }
    assert "justMarkers.xdf" in refused


@pytest.mark.parametrize(
    ("name", "channels", "rate_hz", "length", "markers"),
    [
        ("blackrock/l101210-001.ns2", 6, 1000, 3641, 8),
        ("blackrock/pause_correct.ns2", 16, 1000, 8000, 0),
        ("blackrock/reset.ns2", 16, 1000, 8001, 0),
        ("xdf/clock_resets.xdf", 8, 100, 27815, 175),
        ("xdf/markersPlusEKG.xdf", 8, 250, 5620, 29),
    ],
)
def test_known_sizes(data, name, channels, rate_hz, length, markers):
    recording = open_recording(data / name)
    found = len(recording.info.channels), recording.info.rate_hz, recording.length, len(recording.markers)
    assert found == (channels, rate_hz, length, markers)


def test_gripforce_with_its_side_files(gripforce):
    recording = open_recording(gripforce)
    info = recording.info
    assert (recording.length, info.rate_hz, info.mains_hz, recording.markers) == (19_001, 1000, 60, ())
    assert [channel.group for channel in info.channels] == ["DBS"] * 3 + ["ECOG"] * 6 + [""]
    assert [channel.label for channel in info.channels if not channel.electrode] == ["MOV_RIGHT"]
    assert info.channels[3].position_mm == pytest.approx((37.318, -48.610, 61.798), abs=1e-3)
    grips = [(grip.time, grip.time + grip.duration_s) for grip in find_events(recording, "channel:MOV_RIGHT")]
    np.testing.assert_allclose(grips, [(3.14, 3.88), (10.14, 10.98), (14.85, 15.97)], atol=0.011)


@pytest.mark.parametrize(
    "name",
    [
        "eegmmidb/S001/S001R03.edf",
        "edf/chtypes_edf.edf",
        "edf/subsecond_starttime.edf",
        "edf/test_bdf_stim_channel.bdf",
        "brainvision/File_brainvision_3_int16.vhdr",
    ],
)
def test_values_and_events_equal_those_of_mne(data, name):
    recording, raw = open_recording(data / name), mne.io.read_raw(data / name, verbose="error")
    assert (recording.info.labels, recording.info.rate_hz) == (raw.ch_names, raw.info["sfreq"])
    columns = [index for index, channel in enumerate(recording.info.channels) if channel.electrode]
    np.testing.assert_allclose(microvolts(recording)[:, columns], raw.get_data(columns).T * 1e6, atol=1e-5)
    if name.endswith(".bdf"):
        onsets = mne.find_events(raw, verbose="error")[:, 0]
    else:
        kept = ["New Segment" not in text for text in raw.annotations.description]
        onsets = np.rint(raw.annotations.onset[kept] * raw.info["sfreq"])
    assert len(onsets) and [marker.sample for marker in recording.markers] == sorted(onsets)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("after_neo")
@pytest.mark.parametrize(
    "name", ["pause_correct.ns2", "reset.ns2", "test_BRSMPGRP_raw.ns3", "test_NEURALCD_raw.ns3"]
)
def test_nsx_equals_neo_with_each_block_as_a_run(data, name):
    """A Blackrock file has pauses or a clock reset: every sample is read, and real gaps are gaps."""
    recording = open_recording(data / "blackrock" / name)
    peer = neo.rawio.BlackrockRawIO(str(data / "blackrock" / name), load_nev=False)
    peer.parse_header()
    segments = range(peer.segment_count(0))
    stored = [peer.get_analogsignal_chunk(0, segment, stream_index=0) for segment in segments]
    millivolts = peer.rescale_signal_raw_to_float(np.concatenate(stored), "float64", stream_index=0)
    np.testing.assert_allclose(microvolts(recording), millivolts * 1000, atol=1e-3)
    assert list(recording.breaks) == np.cumsum([len(part) for part in stored])[:-1].tolist()
    starts = [peer.get_signal_t_start(0, segment, 0) for segment in segments]
    assert [recording.stamps(at, at + 1)[0] for at in (0, *recording.breaks)] == pytest.approx(starts)


def test_nsx_21_and_its_events_equal_the_matlab_export(data):
    recording = open_recording(data / "blackrock/l101210-001.ns2")
    exported = scipy.io.loadmat(data / "blackrock/l101210-001.mat")
    np.testing.assert_array_equal(recording.read(0, 3640), exported["lfp"].T)
    assert [marker.label for marker in recording.markers] == [
        f"digital:{code}" for code in exported["mid"].ravel()
    ]
    assert [marker.time for marker in recording.markers] == pytest.approx(exported["mts"].ravel() / 30_000)
    np.testing.assert_array_equal(
        microvolts(open_recording(data / "blackrock/l101210-001.mat", rate_hz=1000)), exported["lfp"].T
    )


def test_nev_comments_lose_the_bytes_left_after_them(data):
    events = read_nev(data / "blackrock/FileSpec2.3001.nev").events
    assert [event.label for event in events if ":" not in event.label] == ["Comment", "Comment2", "Comment3"]


def test_nwb_by_a_part_of_the_name(data):
    recording = open_recording(data / "other/ecephys_tutorial_v2.5.0.nwb", stream="LFP")
    assert (recording.length, recording.info.rate_hz, recording.info.labels) == (
        50,
        200,
        ["1", "2", "3", "4"],
    )
    assert any("12 electrodes for its 4 channels" in note for note in recording.info.notes)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("after_neo")
def test_open_ephys_equals_neo(data):
    peer = neo.rawio.OpenEphysRawIO(str(data / "other/openephys"))
    peer.parse_header()
    expected = peer.rescale_signal_raw_to_float(peer.get_analogsignal_chunk(stream_index=0), "float64", 0)
    np.testing.assert_allclose(microvolts(open_recording(data / "other/openephys")), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.usefixtures("after_neo")
@pytest.mark.parametrize(
    "name", ["gait_raw.fif", "eeglab/test_raw_2021.set", "eeglab/test_raw_chanloc.set", "neuralynx"]
)
def test_fif_eeglab_and_neuralynx_equal_mne(data, name):
    read = mne.io.read_raw_neuralynx if name == "neuralynx" else mne.io.read_raw
    recording, raw = open_recording(data / "other" / name), read(data / "other" / name, verbose="error")
    assert (recording.info.labels, recording.info.rate_hz) == (raw.ch_names, raw.info["sfreq"])
    assert {channel.unit for channel in recording.info.channels} == {"µV"}
    np.testing.assert_allclose(microvolts(recording), raw.get_data().T * 1e6, rtol=1e-6)
    assert [marker.label for marker in recording.markers] == list(raw.annotations.description)
    np.testing.assert_allclose(
        [m.sample for m in recording.markers], raw.annotations.onset * raw.info["sfreq"], atol=0.501
    )
    np.testing.assert_allclose(
        [m.duration_s for m in recording.markers], np.nan_to_num(raw.annotations.duration)
    )


def test_fieldtrip_equals_scipy(data):
    path = data / "other/fieldtrip/kit_raw_v7.mat"
    recording, stored = open_recording(path), scipy.io.loadmat(path, simplify_cells=True)["data"]
    assert (recording.info.labels, recording.info.rate_hz) == (list(stored["label"]), stored["fsample"])
    np.testing.assert_array_equal(recording.read(0, recording.length), stored["trial"].T)


def test_percept_reports(data):
    path = data / "other/percept/mock_several_recordings.json"
    with pytest.raises(InputError, match="--stream"):
        open_recording(path)
    recording, traces = (
        open_recording(path, stream="04:15"),
        json.loads(path.read_text())["BrainSenseTimeDomain"],
    )
    assert (recording.info.labels, recording.info.rate_hz) == (["ONE_THREE_LEFT", "ZERO_THREE_RIGHT"], 250)
    np.testing.assert_array_equal(microvolts(recording).T, [trace["TimeDomainData"] for trace in traces[2:4]])
    alone = open_recording(path.with_name("mock_one_recording.json"))
    assert (alone.length, alone.breaks, recording.breaks) == (34_600, (), ())
