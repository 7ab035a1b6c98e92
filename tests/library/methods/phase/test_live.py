import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtlfp.errors import InputError, Unsuitable
from rtlfp.model import wire
from rtlfp.model.signal import MOVE, REST, SignalInfo
from rtlfp.model.stream import Channel
from tests.library.connectivity import build, conditioned, degrees_apart, shifted_beta, simulated, stream

AHEAD_RAD = np.array([0.0, 0.31, 0.36, -1.02, 1.5, -0.04])


@pytest.fixture(scope="module")
def small():
    _, info, signal = simulated("utah,channels=9,seconds=5,rest=2,move=1")
    signal.faults[2500:2520, 3] = 1
    return info, signal, stream("phase", info, signal)


@pytest.mark.parametrize("rate_hz", [160, 1000, 1375, 24414.0625])
def test_planted_lags_come_back_within_one_bin_with_their_sign(rate_hz):
    results = stream("phase", *conditioned(shifted_beta(AHEAD_RAD, int(4 * rate_hz), rate_hz), rate_hz))
    assert set(results) == {"phase"}
    phase = results["phase"]
    for name in ("lag", "mean_lag"):
        assert np.abs(phase[name] - (AHEAD_RAD[:, None] - AHEAD_RAD)).max() <= 0.025
    assert phase["locking"].min() > 0.99
    assert (phase["group"] == [3, 2, 2, 4, 1, 3]).all()
    assert (phase["rank"] == [4, 3, 2, 6, 1, 5]).all()
    assert np.median(phase["ms_per_rad"]) == pytest.approx(1000 / (2 * np.pi * 20), rel=0.1)


def test_totals_keep_movement_and_rest_apart():
    moving = np.arange(8000) // 2000 % 2 == 1
    samples = np.where(moving[:, None], shifted_beta([0, 0.51], 8000), shifted_beta([0.31, 0], 8000))
    info, signal = conditioned(samples)
    signal.states[:6000] = np.where(moving, MOVE, REST)[:6000]
    phase = stream("phase", info, signal)["phase"]
    assert np.isnan(phase["move_lag"][0]).all()
    assert (phase["move_lag"][-1, 0, 1], phase["rest_lag"][-1, 0, 1]) == pytest.approx((-0.5125, 0.3125))
    assert (phase["move_rank"][-1].tolist(), phase["rest_rank"][-1].tolist()) == ([2, 1], [1, 2])
    assert (phase["move_s"][-1], phase["rest_s"][-1]) == (2, 4)


@pytest.mark.parametrize("scenario", ["utah,seconds=12", "wave,seconds=3,direction=-70,speed=0.33"])
def test_the_simulators_wave_comes_back(scenario):
    truth, info, signal = simulated(scenario)
    wave = stream("phase", info, signal, step_s=0.5)["wave"]
    assert degrees_apart(np.angle(np.exp(1j * wave["direction"]).sum()), truth.wave_direction_rad) < 10
    assert np.median(wave["speed"]) == pytest.approx(truth.wave_speed_m_s, rel=0.1)
    assert np.median(wave["directionality"]) > 0.5


def test_independent_noise_makes_no_wave():
    _, info, signal = simulated("noise,seconds=6")
    assert stream("phase", info, signal, step_s=0.5)["wave"]["directionality"].max() < 0.5


def test_each_array_has_its_own_wave_and_a_strip_has_none():
    truth, info, signal = simulated("wave,channels=25,seconds=2")
    strip = [
        dataclasses.replace(c, group="deep", position_mm=(50, k, 0)) for k, c in enumerate(info.channels[:5])
    ]
    info = dataclasses.replace(info, channels=(*strip, *info.channels[5:]))
    wave = stream("phase", info, signal)["wave"]
    assert build("phase", info).describe()["arrays"][1] == "deep"
    assert degrees_apart(wave["direction"], truth.wave_direction_rad).max() < 10
    np.testing.assert_allclose(wave["array_speed"], np.outer(wave["speed"], [1, np.nan]), rtol=1e-6)


@given(st.lists(st.integers(0, 5000), max_size=30), st.sets(st.integers(18, 49)))
def test_chunks_and_skipped_windows_change_nothing(small, cuts, skipped):
    """Chunks vary from 0 to 5,000 samples: identical output."""
    info, signal, whole = small
    results = stream("phase", info, signal, cuts, lambda sample: (sample + 1) // 100 not in skipped)
    for topic, fields in results.items():
        kept = np.isin(whole[topic]["sample"], fields["sample"])
        assert kept.sum() == len(kept) - len(skipped)
        for name, values in fields.items():
            np.testing.assert_array_equal(values, whole[topic][name][kept], name)


def test_an_analyser_that_starts_mid_run_gives_the_same_windows(small):
    info, signal, whole = small
    late = stream("phase", info, signal.part(1234, 5000))["phase"]
    np.testing.assert_array_equal(late["lag"], whole["phase"]["lag"][-len(late["lag"]) :])


@pytest.mark.parametrize("lost", [np.nan, 0])
def test_lost_samples_spoil_one_channel_for_one_window(lost):
    """Lost samples arrive as NaN or zeros: recovery within 3 s, and one bad channel spoils no other."""
    samples = shifted_beta(AHEAD_RAD, 6000)
    clean = stream("phase", *conditioned(samples))["phase"]
    samples[2000:2300, 0] = lost
    phase = stream("phase", *conditioned(samples))["phase"]
    bad = np.isnan(phase["lead"][:, 0])
    assert bad[(phase["sample"] > 2000) & (phase["sample"] < 4100)].all()
    assert not bad[(phase["sample"] < 2000) | (phase["sample"] > 4300)].any()
    assert np.isnan(phase["lag"][bad, 0]).all()
    assert not phase["group"][bad, 0].any()
    np.testing.assert_array_equal(phase["lag"][:, 1:, 1:], clean["lag"][:, 1:, 1:])


def test_a_gap_spoils_every_channel():
    _, info, signal = simulated("wave,channels=9,seconds=4")
    signal.gaps[2050] = True
    results = stream("phase", info, signal)
    bad = (results["phase"]["sample"] >= 2050) & (results["phase"]["sample"] < 3850)
    np.testing.assert_array_equal(np.isnan(results["phase"]["locking"]).all(axis=(1, 2)), bad)
    np.testing.assert_array_equal(np.isnan(results["wave"]["direction"]), bad)


def test_messages_travel(small):
    info, signal, _ = small
    analyser = build("phase", info)
    analyser.feed(signal.part(0, analyser.window))
    for topic, fields in analyser.measure().items():
        np.testing.assert_equal(dict(wire.decode(wire.encode(topic, fields | {"v": 1}))), fields | {"v": 1})


@pytest.mark.parametrize(
    ("count", "rate_hz", "settings", "error", "words"),
    [
        (1, 1000, {}, Unsuitable, "two channels"),
        (1024, 1000, {}, Unsuitable, r"channels under \[phase\]"),
        (384, 1000, {"bin_rad": 0.01}, Unsuitable, "up to 323"),
        (4, 40, {}, Unsuitable, "lower band_hz"),
        (4, 160, {"band_hz": (60, 90)}, InputError, "Nyquist"),
        (4, 1000, {"channels": ("2",)}, InputError, "two channels"),
        (1024, 1000, {"channels": ("1-600",)}, InputError, "at most 512"),
    ],
)
def test_a_stream_that_does_not_fit_is_refused(count, rate_hz, settings, error, words):
    """A band reaches Nyquist: a default one is left out with a note, and a configured one is an error."""
    info = SignalInfo(rate_hz, tuple(Channel(str(k + 1)) for k in range(count)))
    with pytest.raises(InputError, match=words) as caught:
        build("phase", info, **settings)
    assert caught.type is error


def test_several_arrays_run_at_a_longer_step_unless_one_is_set():
    ahead_rad = np.linspace(0, 2, 200)
    info, signal = conditioned(shifted_beta(ahead_rad, 3900))
    phase = stream("phase", info, signal)["phase"]
    assert np.diff(phase["sample"]).tolist() == [1000, 1000]
    assert np.abs(phase["lag"] - (ahead_rad[:, None] - ahead_rad)).max() <= 0.025
    assert "every 1 s" in build("phase", info).notes[0]
    for settings in ({"step_s": 0.1}, {"channels": ("*",)}):
        analyser = build("phase", info, **settings)
        assert (analyser.step, analyser.notes) == (100, ())


def test_a_selection_makes_a_large_stream_fit():
    info = SignalInfo(1000, tuple(Channel(str(k + 1)) for k in range(1024)))
    assert build("phase", info, channels=("3-5",), reference="bipolar").describe()["labels"] == ["3-4", "4-5"]
