import dataclasses
import json

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.engine.frontend import condition
from rtlfp.errors import InputError, Unsuitable
from rtlfp.files.recording import ArrayRecording
from rtlfp.methods.recurrence.compute import Networks, rolling_recurrence
from rtlfp.methods.recurrence.live import RecurrenceAnalyser
from rtlfp.methods.recurrence.plan import fit_embedding, make_plan
from rtlfp.methods.recurrence.settings import RecurrenceSettings
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.settings import Settings, dump_settings, parse_settings
from tests.library.connectivity import stream


def conditioned(rate_hz=1000, channels=3, seconds=1.5):
    samples = np.random.default_rng(0).normal(size=(int(seconds * rate_hz), channels))
    info = StreamInfo("noise", rate_hz, tuple(Channel(f"E{k}") for k in range(channels)))
    return condition(ArrayRecording(info, samples), Settings())


def results(info, signal, cuts=(), wanted=None, **settings):
    return stream("recurrence", info, signal, cuts, wanted, **settings)["recurrence"]


@pytest.mark.parametrize(
    ("preset", "band", "design", "arguments"),
    [
        ("bands", 1, (4, (10, 30), "bandpass"), (400, 100, 3, 12, 0.05)),
        ("bands", 3, (4, (80, 200), "bandpass"), (400, 100, 3, 2, 0.05)),
        ("complexity", 0, (3, 200, "lowpass"), (150, 100, 5, 6, 0.03)),
    ],
)
def test_the_presets_are_the_papers(preset, band, design, arguments):
    info, signal = conditioned()
    filtered = sp.sosfilt(sp.butter(*design, fs=1000, output="sos"), signal.samples.astype(float), axis=0)
    found = results(info, signal, preset=preset, look_ahead_s=0)
    for name, expected in rolling_recurrence(filtered, *arguments)._asdict().items():
        np.testing.assert_allclose(found[name][:, band], expected, rtol=1e-6)


def test_the_filters_order_can_be_set():
    info, _ = conditioned()
    plan = make_plan(RecurrenceSettings(order=2), info.rate_hz)
    expected = sp.butter(2, (10, 30), "bandpass", fs=1000, output="sos")
    np.testing.assert_allclose(plan.bands[1].sos, expected)


def test_chunks_threads_and_skips_change_nothing():
    info, signal = conditioned(channels=5, seconds=2.3)
    whole = results(info, signal, threads=1)
    cuts = np.unique(np.random.default_rng(1).integers(1, len(signal), 80))
    other = results(info, signal, cuts, lambda sample: sample % 300 == 299, threads=3)
    assert len(other["sample"]) == 4
    for name, values in other.items():
        np.testing.assert_array_equal(values, whole[name][::3])


def test_inactive_channels_give_nan_and_can_join_at_once():
    info, signal = conditioned(seconds=2.3)
    analyser = RecurrenceAnalyser(RecurrenceSettings(), info)
    runner, whole = Runner(analyser, info), results(info, signal)["path_length"]
    analyser.active[1] = False
    messages = list(runner.process(signal.part(0, 1650)))
    analyser.active = np.ones(3, bool)
    messages += runner.process(signal.part(1650, len(signal)))
    whole[:5, :, 1] = np.nan
    np.testing.assert_array_equal(stack(messages)["recurrence"]["path_length"], whole)


def test_a_fault_spoils_its_channel_and_a_gap_all():
    info, signal = conditioned()
    signal.faults[450, 0], signal.gaps[1350] = 1, True
    bad = np.zeros((12, 4, 3), bool)
    bad[1:5, :, 0] = bad[10:] = True
    found = results(info, signal, look_ahead_s=0)
    assert set(found) == {"sample", "time", *Networks._fields}  # or recordings' hashes would differ
    for name in Networks._fields:
        np.testing.assert_array_equal(np.isnan(found[name]), bad)


def test_each_band_says_which_samples_it_describes_and_is_nan_for_a_fault_in_its_look_ahead():
    info, signal = conditioned(seconds=3)
    signal.faults[1550, 0] = 1
    found = results(info, signal)
    assert (found["sample"][:, None] - found["last_sample"] == [800, 300, 300, 300]).all()
    assert (found["last_sample"] - found["first_sample"] == 399).all() and found["first_sample"].min() == 0
    touched = (found["first_sample"] <= 1550) & (found["sample"][:, None] >= 1550)
    np.testing.assert_array_equal(np.isnan(found["path_length"]), touched[..., None] & [True, False, False])


def test_a_look_ahead_for_each_band_follows_the_bands_that_fit():
    info, signal = conditioned(160, seconds=20)
    settings = parse_settings("[recurrence]\nlook_ahead_s = [0.5, 0, 0.1, 0.1]").analyser("recurrence")
    for each in (settings, fit_embedding(settings, info, signal)):
        assert RecurrenceAnalyser(each, info).describe()["look_ahead_s"] == [0.5, 0]


def test_bands_that_reach_nyquist():
    info, signal = conditioned(160, channels=1)
    analyser = RecurrenceAnalyser(RecurrenceSettings(), info)
    assert json.loads(json.dumps(analyser.describe()))["bands"] == ["alpha", "beta"]
    assert "low gamma, high gamma" in analyser.notes[0]
    assert np.isfinite(results(info, signal)["path_length"]).all()
    with pytest.raises(InputError, match="Nyquist") as refusal:
        RecurrenceAnalyser(RecurrenceSettings(bands_hz=((10, 30), (30, 80))), info)
    assert not isinstance(refusal.value, Unsuitable)


@pytest.mark.parametrize("rate_hz", [10, 40])
def test_a_slow_stream_is_unsuitable(rate_hz):
    with pytest.raises(Unsuitable):
        RecurrenceAnalyser(RecurrenceSettings(), dataclasses.replace(conditioned()[0], rate_hz=rate_hz))


@pytest.mark.parametrize(
    ("table", "text"),
    [
        ("window_s = 0.05", "Lengthen"),
        ("window_s = 60", "10000"),
        ("rate = 0.001", "too few for any link"),
        ("rate = 5", "rate"),
        ("delays_s = [0.01, 0.02]", "one for each of the 4"),
        ("bands_hz = [[30, 10]]", "lower edge first"),
        ("look_ahead_s = [0.1, 0.2]", "one for each of the 4"),
        ("look_ahead_s = -1", "look_ahead_s"),
        ("bands_hz = []", "bands_hz"),
    ],
)
def test_bad_settings_name_the_remedy(table, text):
    with pytest.raises(InputError, match=text) as refusal:
        RecurrenceAnalyser(parse_settings(f"[recurrence]\n{table}").analyser("recurrence"), conditioned()[0])
    assert not isinstance(refusal.value, Unsuitable)


def test_selection_reference_and_own_bands():
    settings = RecurrenceSettings(channels=("E0", "E2"), reference="bipolar", bands_hz=((15, 35), (3, 10)))
    described = RecurrenceAnalyser(settings, conditioned()[0]).describe()
    assert described["labels"] == ["E0-E2"]
    assert (described["bands"], described["delays_s"]) == (["15-35 Hz", "alpha"], [0.01, 0.03])


def test_a_fit_finds_quarter_periods_and_survives_a_file():
    info, signal = conditioned(250, seconds=30)
    fitted = fit_embedding(RecurrenceSettings(), info, signal)
    assert fitted.bands_hz == ((3, 10), (10, 30), (30, 80))
    assert fitted.delays_s == pytest.approx([1 / 26, 1 / 80, 1 / 220], rel=0.25)
    assert 3 <= fitted.dim <= 6
    settings = Settings().with_analyser("recurrence", fitted)
    assert parse_settings(dump_settings(settings)) == settings
    assert fit_embedding(RecurrenceSettings(dim=2), info, signal).dim == 2


def test_a_fit_on_dead_channels_keeps_the_preset():
    info, signal = conditioned()
    signal.faults[:] = 2
    fitted = fit_embedding(RecurrenceSettings(), info, signal)
    assert (fitted.delays_s, fitted.dim) == ((0.03, 0.012, 0.005, 0.002), 3)
