import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from tests.library.files.cases import LABELS, STORED
from tests.library.files.writers import write_brainvision

CHANNELS = "name\ttype\tstatus\nP4\tEMG\tgood\nC3\tECOG\tbad\nC4\tECOG\tgood\n"
ELECTRODES = "name\tx\ty\tz\nC3\t0.01\t0\t0\nC4\t0.02\t0\t0\nunrecorded\t0.03\t0\t0\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)


@pytest.fixture
def header(tmp_path):
    (folder := tmp_path / "sub-1" / "ieeg").mkdir(parents=True)
    write(tmp_path, {"task-grip_ieeg.json": '{"PowerLineFrequency": 50}', "task-other_ieeg.json": "broken"})
    files = {
        "sub-1_task-grip_run-1_channels.tsv": CHANNELS,
        "sub-1_task-grip_run-1_events.tsv": "onset\tduration\ttrial_type\n0.3\t1.5\tgo\n",
        "sub-1_task-grip_run-10_events.tsv": "onset\n4\n",
        "sub-1_space-ACPC_electrodes.tsv": ELECTRODES,
        "sub-1_space-ACPC_coordsystem.json": '{"iEEGCoordinateUnits": "m"}',
    }
    write(folder, files)
    markers = [("Stimulus", "go", 300, 1), ("Stimulus", "stop", 900, 1)]
    return write_brainvision(folder / "sub-1_task-grip_run-1_ieeg.vhdr", STORED, LABELS, markers)


def test_side_files_are_found_by_inheritance(header):
    recording = open_recording(header)
    assert [(c.electrode, c.bad, c.position_mm) for c in recording.info.channels] == [
        (True, True, (10, 0, 0)),
        (True, False, (20, 0, 0)),
        (True, False, None),
        (False, False, None),
    ]
    assert [(m.label, m.sample, m.duration_s) for m in recording.markers] == [
        ("go", 300, 1.5),
        ("stop", 900, 0),
    ]
    assert recording.info.mains_hz == 50 and "does not list P3" in recording.info.notes[0]


def test_positions_in_an_unstated_unit_are_refused_but_the_signal_opens(header):
    header.with_name("sub-1_space-ACPC_coordsystem.json").unlink()
    info = open_recording(header).info
    assert not any(channel.position_mm for channel in info.channels)
    assert any("Positions are not used" in note and "0.01 mm apart" in note for note in info.notes)


def test_a_given_map_replaces_the_side_file(header, tmp_path):
    write(tmp_path, {"map.csv": "name,x,y\nC4,1,2\n"})
    channels = open_recording(header, map_path=str(tmp_path / "map.csv")).info.channels
    assert [channel.position_mm for channel in channels] == [None, (1, 2, 0), None, None]


def test_side_files_that_share_a_plain_name(tmp_path):
    np.save(tmp_path / "day_1.npy", STORED)
    sidecar = '{"SamplingFrequency": 500, "PowerLineFrequency": "n/a"}'
    write(tmp_path, {"day_1.json": sidecar, "day_1_events.tsv": "onset\n2\n", "day_events.tsv": "onset\n3\n"})
    recording = open_recording(tmp_path / "day_1.npy")
    assert (recording.info.rate_hz, recording.info.mains_hz) == (500, None)
    assert [marker.sample for marker in recording.markers] == [1000]


def test_a_broken_side_file_is_named(header):
    header.with_suffix(".json").write_text("{")
    with pytest.raises(InputError, match=r"run-1_ieeg\.json is not valid JSON"):
        open_recording(header)
