"""Channels and events that a recorder stores apart must come out in step."""

import json
import struct

import edfio
import h5py
import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.formats.triggers import pulses
from tests.library.files import cases, maker_writers, writers
from tests.library.files.cases import LENGTH, STORED


def marks(recording):
    return [(marker.label, marker.sample) for marker in recording.markers]


def noted(recording, words):
    return any(words in note for note in recording.info.notes)


@pytest.mark.parametrize("record", [0, 2, 4])
@pytest.mark.parametrize("left", [slice(0), slice(700), slice(900, None)], ids=["lost", "start", "end"])
def test_open_ephys_channel_with_a_lost_or_torn_record(tmp_path, record, left):
    writers.write_continuous(tmp_path, STORED, 512 + np.arange(5) * 1024, [(512 + 3500, 1, 1)])
    path, at = tmp_path / "100_CH3.continuous", 1024 + record * 2070
    content = path.read_bytes()
    path.write_bytes(content[:at] + content[at : at + 2070][left] + content[at + 2070 :])
    recording, kept = open_recording(tmp_path), np.flatnonzero(np.arange(LENGTH) // 1024 != record)
    np.testing.assert_array_equal(recording.read(0, LENGTH), STORED[kept])
    assert kept[recording.markers[0].sample] == 3500 and noted(recording, "100_CH3")
    assert recording.breaks == ((2048,) if record == 2 else ())


def test_neuralynx_channels_that_start_apart_and_have_short_records(tmp_path):
    maker_writers.write_ncs(tmp_path / "A.ncs", STORED[:, 0], 512_000 * np.arange(10))
    starts, valid = np.array([100, 612, 812]), [512, 200, 512]
    blocks = STORED[starts[:, None] + np.arange(512), 1]
    maker_writers.write_ncs(tmp_path / "B.ncs", blocks, 1000 * starts, valid)
    maker_writers.write_ncs(tmp_path / "C.ncs", STORED[:, 2], 256_000 * np.arange(10), rate_hz=2000)
    np.testing.assert_array_equal(open_recording(tmp_path / "A.ncs").read(0, LENGTH), STORED[100:1324, :2])
    with pytest.raises(InputError, match=r"1000Hz, 2000Hz.*--stream"):
        open_recording(tmp_path)


def test_neuralynx_events_follow_a_clock_that_drifts(tmp_path):
    maker_writers.write_ncs(tmp_path / "A.ncs", np.zeros(512 * 600), 512_100 * np.arange(600))
    maker_writers.write_neuralynx_events(tmp_path / "Events.nev", [(512_100 * 590, "go")])
    recording = open_recording(tmp_path / "Events.nev")
    assert (marks(recording), recording.breaks) == ([("go", 512 * 590)], ())


def test_tdt_stores_keep_their_own_files_and_volts(tmp_path):
    stores = {"LFP1": STORED / 1e6, "Wav1": STORED[::-1] * 1.0}
    block = maker_writers.write_tdt(tmp_path, stores, np.arange(LENGTH), separate=["Wav1"])
    recording = open_recording(block, stream="LFP1")
    np.testing.assert_allclose(recording.info.physical(recording.read(0, LENGTH)), STORED, atol=1e-3)
    np.testing.assert_array_equal(open_recording(min(block.glob("*.sev"))).read(0, LENGTH), STORED[::-1])


@pytest.mark.parametrize("synchronised", [True, False])
def test_open_ephys_events_of_another_stream(tmp_path, synchronised):
    writers.write_open_ephys(tmp_path, STORED, 777 + np.arange(LENGTH))
    path = next(tmp_path.rglob("structure.oebin"))
    structure = json.loads(path.read_text())
    card = structure["continuous"][0] | {"folder_name": "Card/", "sample_rate": 30_000}
    structure["continuous"].append(card)
    structure["events"].append(card | {"folder_name": "Card/TTL/"})
    path.write_text(json.dumps(structure))
    (folder := path.parent / "events/Card/TTL").mkdir(parents=True)
    seconds = [3.777, 3.877] if synchronised else [-1.0, -1.0]
    for name, values in {"sample_numbers": [5, 3005], "states": [1, -1], "timestamps": seconds}.items():
        np.save(folder / name, values)
    recording = open_recording(tmp_path, stream="Rhythm")
    assert marks(recording) == [("ttl:1", 3000)] * synchronised
    assert noted(recording, "Card/TTL are left out") != synchronised


@pytest.mark.parametrize("stated", [True, False])
def test_open_ephys_without_its_counter(tmp_path, stated):
    writers.write_open_ephys(tmp_path, STORED, 777 + np.arange(LENGTH), [(3777, 1)])
    for file in tmp_path.glob("**/continuous/*/*.npy"):
        file.unlink()
    if stated:
        text = "Start Time for Store (100) - Rhythm @ 1000 Hz: 777\n"
        next(tmp_path.rglob("*.oebin")).with_name("sync_messages.txt").write_text(text)
    recording = open_recording(tmp_path)
    assert marks(recording) == [("ttl:1", 3000)] * stated and noted(recording, "timestamps.npy") != stated


def test_open_ephys_with_a_damaged_file_of_events(tmp_path):
    cases.open_ephys(tmp_path)
    path = next(tmp_path.rglob("states.npy"))
    path.write_bytes(path.read_bytes().replace(b"}", b" "))
    recording = open_recording(tmp_path)
    assert (recording.length, marks(recording)) == (LENGTH, [("go", 3000)]) and noted(recording, "states.npy")


@pytest.mark.parametrize("timed", [True, False])
def test_intan_with_auxiliary_inputs_among_the_amplifiers(tmp_path, timed):
    unused = np.zeros(LENGTH, int)
    path = writers.write_intan(tmp_path / "info.rhd", STORED, unused, unused, layout="signals", aux=True)
    if not timed:
        (tmp_path / "time.dat").unlink()
    np.testing.assert_array_equal(open_recording(path).read(0, 2 * LENGTH)[:, :4], STORED)


def test_intan_names_the_other_parts_of_a_session(tmp_path):
    unused = np.zeros(LENGTH, int)
    for name, first in (("a_1", 0), ("a_2", LENGTH), ("a_3", 0)):
        writers.write_intan(tmp_path / f"{name}.rhd", STORED, unused, unused, times=first + np.arange(LENGTH))
    assert noted(open_recording(tmp_path / "a_1.rhd"), "continues in a_2.rhd")
    (note,) = open_recording(tmp_path / "a_2.rhd").info.notes
    assert "began in a_1.rhd" in note


@pytest.mark.parametrize(
    ("packets", "samples"),
    [
        ([(2, 1), (0, "critical load restart"), (3, 2)], [2000, 5120, 8120]),
        ([(2, 1), (0, "critical load restart"), (1, 2)], [2000, 5120, 6120]),
        ([(0, "critical load restart"), (1, 2)], [5120, 6120]),
        ([(2, None), (0, None), (0, "critical load restart"), (1, 2)], [5120, 6120]),
        ([(2, "a"), (4, "b"), (1, "c")], [2000, 4000, 6120]),
    ],
)
def test_nev_events_after_a_restart_of_the_clock(tmp_path, packets, samples):
    writers.write_nev(tmp_path / "a.nev", [(30_000 * time, what) for time, what in packets])
    recording = open_recording(writers.write_nsx(tmp_path / "a.ns2", [(0, STORED), (0, STORED)]))
    assert [marker.sample for marker in recording.markers] == samples


def bdf(path, status, label="Status"):
    whole = {"physical_range": (-(2**23), 2**23 - 1)}
    signals = [
        edfio.BdfSignal(STORED[:, 0] * 1.0, 512, label="C3"),
        edfio.BdfSignal(status * 1.0, 512, label=label, **whole),
    ]
    edfio.Bdf(signals).write(path)
    return open_recording(path)


@pytest.mark.parametrize(
    ("rest", "label"), [(0, "Status"), (0xFF00, "Status"), (0xFFFF, "STATUS"), (128, "Trigger")]
)
def test_a_trigger_gives_one_marker_whatever_it_rests_at(tmp_path, rest, label):
    status = np.full(LENGTH, 0x100000 | rest)
    for code in (1, 2, 3):
        status[1000 * code : 1000 * code + 10] ^= code
    assert marks(bdf(tmp_path / "a.bdf", status, label)) == [(f"trigger:{n}", 1000 * n) for n in (1, 2, 3)]


@pytest.mark.parametrize("unwired", [0, 0xFF00])
def test_codes_that_are_held_keep_their_values(tmp_path, unwired):
    recording = bdf(tmp_path / "a.bdf", np.repeat([1, 3, 5, 0, 1], 1024) | unwired)
    assert marks(recording) == [("trigger:3", 1024), ("trigger:5", 2048), ("trigger:1", 4096)]


def test_biosemi_shows_a_pause_by_a_bit(tmp_path):
    assert bdf(tmp_path / "a.bdf", 0x10000 * (np.arange(LENGTH) % 2560 < 512)).breaks == (2560,)


def test_a_pulse_on_a_line_that_rests_high_starts_as_it_falls():
    assert list(pulses([(-1, 10), (1, 11), (-1, 50), (1, 52)], 100)) == [(1, 10, 1), (1, 50, 2)]
    assert list(pulses([(-1, 1), (1, 10), (-1, 11), (1, 50), (-1, 52)], 100)) == [(1, 10, 1), (1, 50, 2)]


@pytest.mark.parametrize("label", ["-", "E"])
def test_edf_spacers_are_no_electrodes(tmp_path, label):
    signals = [
        edfio.EdfSignal(STORED[:, 0] * 1.0, 512, label="Fz-Cz"),
        edfio.EdfSignal(np.zeros(LENGTH), 512, label=label),
    ]
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    content = bytearray(path.read_bytes())
    content[256 + 2 * 104 + 8 : 256 + 2 * 104 + 16] = content[256 + 2 * 112 + 8 : 256 + 2 * 112 + 16]
    path.write_bytes(content)
    assert [channel.electrode for channel in open_recording(path).info.channels] == [True, False]


def test_nwb_events_in_each_of_their_places(tmp_path):
    with h5py.File(path := cases.nwb(tmp_path, "rate").path, "r+") as file:
        for name, kind, columns in (
            ("events/cues", "EventsTable", {"timestamp": [11.0], "annotation": ["go"], "duration": [0.5]}),
            ("events/faulty", "EventsTable", {"annotation": ["go"]}),
            ("acquisition/task", "BehavioralEvents", {}),
            ("acquisition/task/lick", "TimeSeries", {"timestamps": [12.0], "data": [1]}),
            ("acquisition/run", "IntervalSeries", {"timestamps": [14.0, 15.0], "data": [1, -1]}),
        ):
            (group := file.create_group(name)).attrs["neurodata_type"] = kind
            group.update(columns)
    recording = open_recording(path)
    assert marks(recording) == [("go", 1000), ("lick", 2000), ("trials", 3000), ("run", 4000)]
    assert recording.markers[0].duration_s == 0.5 and noted(recording, "events/faulty")


def test_nwb_that_declares_samples_it_does_not_store(tmp_path):
    with h5py.File(path := cases.nwb(tmp_path, "rate").path, "r+") as file:
        del file["acquisition/lfp/data"]
        file.create_dataset("acquisition/lfp/data", (10**11, 4), "i2", chunks=(4096, 4))
    with pytest.raises(InputError, match="100,000,000,000 samples"):
        open_recording(path)


def test_ripple_sma_inputs_give_one_marker_a_pulse(tmp_path):
    path = writers.write_nev(tmp_path / "a.nev", [], version=(2, 2))
    edges = (
        struct.pack("<IHBxH4H86x", at, 0, 4, 0, 0, level, 0, 0) for at, level in ((9000, 32767), (9900, 0))
    )
    path.write_bytes(path.read_bytes()[:44] + b"Trellis" + path.read_bytes()[51:] + b"".join(edges))
    signal = writers.write_nsx(tmp_path / "a.nf3", [(0, STORED)], version=(2, 2), numbers=[1, 2, 3, 10_241])
    recording = open_recording(signal)
    assert marks(recording) == [("sma:2", 300)] and not recording.info.channels[3].electrode
