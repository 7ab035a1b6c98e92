import numpy as np
import pytest
from scipy import signal as sp
from scipy import stats

from rtlfp.errors import InputError
from rtlfp.files.metadata.table import read_table
from rtlfp.methods.recurrence.offline import continuous_networks, event_networks
from rtlfp.methods.recurrence.offline.statistics import interval, rank_peak, shuffled_means
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp_replay.verification.reference.recurrence import plain_network
from tests.support import rtlfp

ONSETS = np.arange(2000, 25_000, 2000)
WIDE = RecurrenceSettings(preset="complexity", bands_hz=((0, 200),))


def noise(channels=2, seed=0):
    return np.random.default_rng(seed).normal(size=(27_000, channels))


def test_the_evoked_response_is_cut_as_in_the_paper():
    x = noise(1)
    found = event_networks(x, 1000, [100, *ONSETS], RecurrenceSettings(bands_hz=((10, 30),)))
    np.testing.assert_array_equal(found.onsets, ONSETS)
    np.testing.assert_allclose(found.evoked.times_s, np.arange(-400, 401) / 1000)
    beta = sp.sosfiltfilt(sp.butter(4, (10, 30), "bandpass", fs=1000, output="sos"), x[:, 0])
    evoked = np.mean([beta[onset - 600 : onset + 600] for onset in ONSETS], axis=0)
    for start in (0, 800):
        got = [values[0, start, 0] for values in found.evoked.values.values()]
        np.testing.assert_allclose(got, plain_network(evoked[start:][:400], 3, 12, 0.05, "maximum", 0), 1e-5)


def test_single_trials_of_the_complexity_preset():
    x = noise()
    trials = event_networks(x, 1000, ONSETS, WIDE, single_trials=True).trials
    assert trials.values["clustering"].shape == (12, 1, 31, 2)
    wide = sp.sosfiltfilt(sp.butter(3, 200, fs=1000, output="sos"), x[:, 1])
    for index, start in ((0, -100), (30, 200)):
        expected = plain_network(wide[ONSETS[4] + start :][:150], 5, 6, 0.03, "maximum", 0)[0]
        assert trials.values["clustering"][4, 0, index, 1] == pytest.approx(expected)


def test_damage_leaves_a_trial_out_of_its_channel_only():
    x, damaged = noise(3), np.zeros((27_000, 3), bool)
    whole, without = (
        event_networks(x, 1000, o, WIDE).evoked.values["clustering"] for o in (ONSETS, ONSETS[1:])
    )
    x[ONSETS[0] - 95, 0], damaged[:, 2] = np.nan, True
    found = event_networks(x, 1000, ONSETS, WIDE, damaged=damaged, single_trials=True)
    expected = np.stack([without[..., 0], whole[..., 1], np.nan * whole[..., 2]], axis=-1)
    np.testing.assert_allclose(found.evoked.values["clustering"], expected, rtol=1e-5)
    assert np.argwhere(np.isnan(found.trials.values["clustering"][..., :2])).tolist() == [[0, 0, 0, 0]]


def test_a_planted_rhythm_makes_a_peak_in_both_forms():
    x = noise()
    x[ONSETS[:, None] + np.arange(120, 280)] += 8 * np.sin(np.arange(160) / 4)[:, None]
    peaks = event_networks(x, 1000, ONSETS, WIDE, single_trials=True, surrogates=39).peaks
    found = [peak for peak in peaks if peak.measure == "clustering"]
    assert [peak.form for peak in found] == ["evoked", "single-trial"]
    for peak in found:
        assert peak.p <= 0.025
        assert abs(peak.change) > peak.critical


def test_noise_makes_few_peaks():
    options = {"single_trials": True, "surrogates": 19, "step_s": 0.05}
    runs = [event_networks(noise(1, seed), 1000, ONSETS, WIDE, seed=seed, **options) for seed in range(12)]
    chances = np.array([peak.p for run in runs for peak in run.peaks])
    assert np.mean(chances <= 0.05) < 0.15
    assert 0.35 < chances.mean() < 0.65


def test_the_peak_is_found_where_it_lies():
    courses = np.random.default_rng(0).normal(size=(40, 9))
    courses[:10, 6] -= 5
    courses[3] = np.nan
    time_s, change, _, p = rank_peak(shuffled_means(courses, 10, np.random.default_rng(0)), np.arange(9) / 10)
    assert (time_s, p) == (0.6, 0.001)
    assert change == pytest.approx(-5 * 8 / 9, abs=0.8)


def test_the_interval_is_students():
    values = np.array([[1, 2, 4, np.nan, 8], [np.nan] * 4 + [1]])
    mean, margin, _ = interval(values, axis=1)
    expected = stats.ttest_1samp([1, 2, 4, 8], 0).confidence_interval()
    assert (mean[0] - margin[0], mean[0] + margin[0]) == pytest.approx(expected)
    assert np.isnan(margin[1])


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: event_networks(noise(), 1000, [2.5, 4.5]), "not as seconds"),
        (lambda: event_networks(noise(), 1000, [10]), "whole epoch"),
        (lambda: event_networks(noise(), 1000, ONSETS, centres_s=(0.2, -0.2)), "earlier one first"),
        (lambda: continuous_networks(noise()[:100], 1000), "longer signal"),
        (
            lambda: event_networks(
                np.broadcast_to(0.0, (2000, 4096)), 1000, [900] * 10**6, single_trials=True
            ),
            "GB",
        ),
    ],
)
def test_bad_input_names_the_remedy(call, text):
    with pytest.raises(InputError, match=text):
        call()


def test_the_command_on_a_real_recording(gripforce, tmp_path):
    (tmp_path / "rig.toml").write_text(
        "[recurrence]\ndim = 4\nbands_hz = [[3, 10], [10, 30], [60, 90]]\ndelays_s = [0.04, 0.014, 0.003]"
    )
    options = ["--bands", "beta,60-90", "--step-s", 0.1, "--surrogates", 9, "--config", tmp_path / "rig.toml"]
    rtlfp("analyze", "recurrence", gripforce, "--events", "channel:MOV_RIGHT", *options, "--out", tmp_path)
    networks = read_table(tmp_path / "recurrence.tsv")
    assert len(networks) == 2 * 9 * 9
    assert set(networks.texts("band")) == {"beta", "60-90 Hz"}
    mean = networks.numbers("transitivity").reshape(-1, 9).mean(axis=1)
    np.testing.assert_allclose(
        read_table(tmp_path / "recurrence_mean.tsv").numbers("transitivity"), mean, 1e-5
    )
    embedding = read_table(tmp_path / "recurrence_embedding.tsv")
    assert (embedding.texts("dim"), embedding.texts("delay")) == (["4", "4"], ["0.014", "0.003"])
    assert len(read_table(tmp_path / "recurrence_peaks.tsv")) == 12
    assert (tmp_path / "recurrence.html").read_text("utf-8").count("<img") == 9


def test_the_command_without_events_on_one_slow_channel(tmp_path):
    np.save(tmp_path / "x.npy", noise(1)[:1600])
    (tmp_path / "x_events.tsv").write_text("onset\tduration\ttrial_type\n0\t10\trest\n")
    done = rtlfp("analyze", "recurrence", tmp_path / "x.npy", "--rate", 160, "--estimate", "--out", tmp_path)
    assert "Nyquist" in done.stderr
    times_s = read_table(tmp_path / "recurrence.tsv").numbers("time")
    assert (times_s.min(), times_s.max(), len(times_s)) == (0.2, 9.8, 2 * 97)
    embedding = read_table(tmp_path / "recurrence_embedding.tsv")
    assert embedding.texts("delay") == embedding.texts("suggested_delay")
