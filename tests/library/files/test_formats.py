"""What is peculiar to single formats."""

import edfio
import numpy as np
import pytest
import scipy.io

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from tests.library.files import cases, writers
from tests.library.files.cases import LABELS, MICROVOLTS, STORED


def test_brainvision_renamed_without_its_insides(tmp_path):
    writers.write_brainvision(tmp_path / "old.vhdr", STORED, LABELS, [("Stimulus", "go", 5, 200)])
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("new"))
    (marker,) = open_recording(tmp_path / "new.eeg").markers
    assert (marker.label, marker.sample, marker.duration_s) == ("go", 5, 0.2)


def test_brainvision_in_a_windows_code_page_with_segments(tmp_path):
    path = writers.write_brainvision(
        tmp_path / "a.vhdr", STORED, ["Réf", *LABELS[1:]], [("New Segment", "", 900, 1)]
    )
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("cp1252"))
    recording = open_recording(path)
    assert (recording.info.labels[0], recording.info.notes, recording.breaks) == ("Réf", (), (900,))


def test_edf_with_several_rates(tmp_path):
    rates = {"C3": 200, "C4": 200, "pressure": 50, "EMG": 1000}
    ramps = [edfio.EdfSignal(np.arange(2.0 * rate), rate, label=label) for label, rate in rates.items()]
    edfio.Edf(ramps).write(tmp_path / "a.edf")
    recording = open_recording(tmp_path / "a.edf")
    assert [(c.label, c.electrode) for c in recording.info.channels] == [
        ("C3", True),
        ("C4", True),
        ("pressure", False),
    ]
    np.testing.assert_allclose(
        recording.info.physical(recording.read(0, 400))[:, 2], np.arange(400) // 4, atol=0.01
    )
    assert any("Left out: EMG (1000Hz)" in note for note in recording.info.notes)
    assert open_recording(tmp_path / "a.edf", stream="1000Hz").length == 2000


def test_discontinuous_edf_with_an_unknown_record_count(tmp_path):
    path = tmp_path / "a.edf"
    edfio.Edf(
        [edfio.EdfSignal(np.arange(300.0), 100)], annotations=[edfio.EdfAnnotation(2.5, None, "go")]
    ).write(path)
    content = (
        path.read_bytes().replace(b"EDF+C", b"EDF+D").replace(b"+2\x14", b"+7\x14").replace(b"+2.5", b"+7.5")
    )
    path.write_bytes(content[:236] + b"-1      " + content[244:])
    recording = open_recording(path)
    assert (recording.length, recording.breaks, recording.markers[0].sample) == (300, (200,), 250)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((5000, 5000), "i1"), "5000 channels.*samples by channels"),
        (np.zeros((4, 4, 4)), "samples by channels"),
        (np.zeros(4, complex), "real numbers"),
        (np.array([{}]), "real numbers"),
        (np.zeros((0, 4)), "no samples"),
    ],
)
def test_npy_that_is_no_signal(array, message, tmp_path):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.npy", rate_hz=1000)


@pytest.mark.parametrize(
    ("rate_hz", "message"), [(None, "--rate"), (0, "rate of 0 Hz"), (np.nan, "rate of nan")]
)
def test_npy_needs_a_rate(rate_hz, message, tmp_path):
    np.save(tmp_path / "a.npy", STORED)
    with pytest.raises(InputError, match=message):
        open_recording(tmp_path / "a.npy", rate_hz=rate_hz)


def test_mat_with_several_matrices_asks_which(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"m1": MICROVOLTS, "pmd": STORED[:, :2].T, "flags": STORED > 0})
    with pytest.raises(InputError, match=r"m1, pmd\. Choose"):
        open_recording(tmp_path / "a.mat", rate_hz=1000)
    np.testing.assert_array_equal(
        open_recording(tmp_path / "a.mat", rate_hz=1000, stream="pmd").read(0, 9), STORED[:9, :2]
    )


def test_mat_as_eeglab_lays_it_out(tmp_path):
    places = np.array([(label, 1.0) for label in LABELS], [("labels", object), ("X", object)])
    content = {
        "setname": "a",
        "srate": 500.0,
        "data": MICROVOLTS.T.astype("f4"),
        "chanlocs": places,
        "event": [],
    }
    scipy.io.savemat(tmp_path / "a.mat", {"EEG": content}, do_compression=True)
    recording = open_recording(tmp_path / "a.mat")
    assert (recording.info.labels, recording.info.rate_hz) == (LABELS, 500)


def test_nwb_gives_positions_groups_and_durations(tmp_path):
    recording = open_recording(cases.nwb(tmp_path, "rate").path)
    assert (recording.info.channels[2].position_mm, recording.info.channels[2].group) == ((0.8, 0, 0), "M1")
    assert recording.markers[0].duration_s == pytest.approx(0.5)


def test_open_ephys_counter_whose_header_a_crash_left_empty(tmp_path):
    case = cases.open_ephys(tmp_path)
    counter = case.data.with_name("sample_numbers.npy")
    counter.write_bytes(counter.read_bytes().replace(b"(5120,)", b"(0,)   "))
    recording = open_recording(tmp_path)
    assert (recording.breaks, recording.markers[0].duration_s) == ((cases.PAUSE,), pytest.approx(0.1))
