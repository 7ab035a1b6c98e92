"""Loading a recording for the analyses, and the spectrograms that are cut from it."""

import dataclasses

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.dsp.bands import design_band
from rtlfp.errors import InputError
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.spectrum.offline import event_spectrogram
from rtlfp.methods.study import epochs, offsets, zero_phase
from rtlfp.model.stream import Channel, Marker, StreamInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate
from rtlfp_replay.playback.loading import Loading, load_study


def recording_of(samples, rate_hz, markers=()):
    channels = tuple(Channel(str(k + 1)) for k in range(samples.shape[1]))
    return ArrayRecording(StreamInfo("test", rate_hz, channels), samples, markers)


def tone(frequency_hz, times_s):
    return 50 * np.sin(2 * np.pi * frequency_hz * times_s)


@pytest.mark.parametrize("rate_hz", [1000, 24414.0625, 30000])
def test_offset_mains_and_aliases_go_without_any_delay(rate_hz):
    """A large DC offset at the start, and rates that are no multiple of 1 kHz."""
    times_s = np.arange(int(6 * rate_hz)) / rate_hz
    samples = 1e5 + tone(23, times_s) + tone(50, times_s) + tone(980, times_s) * (rate_hz > 2000)
    study = load_study(recording_of(samples[:, None], rate_hz), Loading(start_s=0.5))
    expected = tone(23, study.start_s + np.arange(len(study.samples)) / study.rate_hz)
    assert study.notches_hz[0] == 50
    assert np.std(np.diff(study.samples[:, 0] - expected)[1000:-1000]) < 0.01 * np.std(np.diff(expected))
    beta = zero_phase(design_band((15, 35), study.rate_hz, 4), study.samples[:, 0])
    assert np.abs(beta - expected)[1000:-1000].max() < 0.5


def test_broken_electrodes_are_found_and_named():
    simulation = simulate("seconds=4")
    study = load_study(simulation, settings=Settings().with_input(bad=("3",)))
    assert np.flatnonzero(~study.good).tolist() == sorted([2, *simulation.truth.broken])
    assert "3 (marked bad), 6 (clipped), 37 (flat), 88 (noisy)" in study.notes[-1]
    assert np.array_equal(study.damaged.any(axis=0), ~study.good)
    average = load_study(simulation, Loading(reference="average"))
    assert np.abs(average.samples[:, average.good].mean(axis=1)).max() < 0.01


def test_epochs_with_damage_or_a_gap_are_nan():
    samples = np.random.default_rng(0).normal(size=(4000, 2))
    samples[1000:1010, 0] = np.nan
    recording = recording_of(samples, 1000)
    recording.breaks = (2000,)
    study = load_study(recording)
    cut = epochs(study.samples, np.array([5, 1000, 2000, 3000]), offsets((-0.1, 0.1), 1000), study.damaged)
    assert np.isfinite(study.samples).all()
    assert np.isnan(cut).all(axis=1).tolist() == [[True, False], [True, True], [False, False]]
    assert np.array_equal(cut[2], study.samples[2900:3101])


def test_events_follow_the_span_and_end_at_their_reward():
    places = [("go", 3000), ("reward", 4500), ("go", 9000), ("go", 12000), ("reward", 15000)]
    markers = tuple(Marker(label, sample, sample / 3000) for label, sample in places)
    recording = recording_of(np.random.default_rng(0).normal(size=(18000, 1)), 3000, markers)
    study = load_study(recording, Loading(events="go", until="reward", start_s=0.5))
    assert study.events == (("go", 500, 0.5), ("go", 2500, 0), ("go", 3500, 1))
    with pytest.raises(InputError, match=r"markers \(go, reward\)"):
        load_study(recording).require_events()
    with pytest.raises(InputError, match="None of the 3 events"):
        load_study(recording, Loading(events="go", stop_s=0.9))


def test_what_cannot_be_loaded_is_refused_at_once():
    huge = simulate("seconds=1e6,channels=256")
    huge.info = dataclasses.replace(huge.info, channels=huge.info.channels * 16)
    for recording, message in (
        (huge, "GiB of memory"),
        (recording_of(np.zeros((1000, 2)), 1000), r"Every electrode is broken: 1 \(flat\)"),
        (recording_of(np.ones((5, 2)), 1000), "only 5 samples"),
    ):
        with pytest.raises(InputError, match=message):
            load_study(recording)


def test_spectrograms_equal_scipys():
    samples = np.random.default_rng(0).normal(size=(6000, 2))
    samples[4000, 1] = np.nan
    found = event_spectrogram(samples, 1000, [100, 2000, 4000], step_s=0.1, bands_hz={"beta": (10, 30)})
    trials = [
        np.mean(
            [
                sp.spectrogram(epoch, 1000, taper, noverlap=400, axis=0)[2]
                for taper in sp.windows.dpss(500, 3, 5)
            ],
            0,
        )
        for epoch in (samples[1050:2950], np.nan_to_num(samples[3050:4950]))
    ]
    assert found.whole.tolist() == [False, True, True]
    np.testing.assert_allclose(found.times_s, np.linspace(-0.7, 0.7, 15), atol=1e-12)
    np.testing.assert_allclose(found.power[..., 0], np.mean(trials, axis=0)[:101, 0])
    np.testing.assert_allclose(found.power[..., 1], trials[0][:101, 1])
    np.testing.assert_allclose(found.band_power["beta"][0].T, trials[0][5:15].mean(axis=0))
