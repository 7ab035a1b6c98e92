import pickle

import mne
import numpy as np
import pytest

from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.stream import Channel, Marker, StreamInfo

STORED = np.random.default_rng(0).integers(-99, 99, (1000, 5))
STORED[:, 4] = 5 * (np.arange(1000) // 10 == 20)
CHANNELS = (
    Channel("A1", gain=0.25, position_mm=(0, 0, 0), kind="ecog"),
    Channel("A2", gain=0.25, offset=3, position_mm=(4, 0, 1), kind="ecog", bad=True),
    Channel("EMG arm", electrode=False),
    Channel("grip", electrode=False, unit="N", gain=0.1),
    Channel("Trigger", electrode=False, unit=""),
)
MARKERS = (Marker("trigger:5", 200, 0.4), Marker("BAD_chewing", 300, 0.6, 0.5))


@pytest.mark.parametrize("saved", [False, True])
def test_a_recording_comes_back_from_mne_as_it_went(tmp_path, saved):
    ours = ArrayRecording(StreamInfo("a", 500.0, CHANNELS, mains_hz=50), STORED, MARKERS)
    ours.breaks = (700,)
    raw = ours.to_mne()
    assert raw.get_channel_types() == ["ecog", "ecog", "emg", "misc", "stim"]
    np.testing.assert_allclose(raw.get_data("A1")[0], STORED[:, 0] * 0.25e-6)
    np.testing.assert_allclose(raw.get_montage().get_positions()["ch_pos"]["A2"], (0.004, 0, 0.001))
    if saved:
        raw.save(tmp_path / "a_raw.fif.gz", verbose="error")
    back = pickle.loads(pickle.dumps(open_recording(tmp_path / "a_raw.fif.gz" if saved else raw)))
    np.testing.assert_allclose(back.info.physical(back.read(0, 1000)), ours.info.physical(STORED), atol=1e-5)
    for one, other in zip(back.info.channels, CHANNELS, strict=True):
        assert (one.label, one.electrode, one.unit, one.bad) == (
            other.label,
            other.electrode,
            other.unit,
            other.bad,
        )
        assert one.position_mm == pytest.approx(other.position_mm)
    assert [(m.label, m.sample, m.duration_s) for m in back.markers] == [
        ("trigger:5", 200, 0),
        ("BAD_chewing", 300, pytest.approx(0.5)),
    ]
    assert (back.breaks, back.info.mains_hz) == ((700,), 50)


@pytest.mark.parametrize("date", [None, 1_700_000_000])
def test_annotations_of_a_cropped_raw_stay_on_their_samples(date):
    raw = mne.io.RawArray(STORED.T[:2], mne.create_info(2, 500), first_samp=123, verbose="error")
    raw.set_meas_date(date).set_annotations(mne.Annotations(1.0, 0.2, "BAD_x")).crop(0.4)
    ours = open_recording(raw)
    assert ours.markers[0].sample == 300 and all(channel.electrode for channel in ours.info.channels)


def test_epochs_are_refused():
    with pytest.raises(InputError, match="EpochsArray is no continuous"):
        open_recording(mne.EpochsArray(np.zeros((2, 1, 9)), mne.create_info(1, 500, "eeg"), verbose="error"))
