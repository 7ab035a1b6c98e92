"""The two analysers, through the front end and the runner, and against their references."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest

from rtlfp import registry
from rtlfp.engine.frontend import condition
from rtlfp.errors import InputError, Unsuitable
from rtlfp.files import open_recording
from rtlfp.methods.runner import Runner
from rtlfp.model.message import stack
from rtlfp.model.signal import MOVE, REST, Fault, Signal, SignalInfo
from rtlfp.model.stream import Channel, Marker
from rtlfp.settings import Settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp_replay.verification.checks import Case
from rtlfp_replay.verification.reference import attenuation, spectrum

REFERENCES = {"attenuation": attenuation, "spectrum": spectrum}
SMALL = "channels=9,broken=1,seconds=21,rate=500"
DEFAULTS = Settings()


@functools.cache
def conditioned(scenario):
    """The signal, with a switch that trails each movement by 0.25 s."""
    simulation = simulate(scenario)
    info, signal = condition(simulation, DEFAULTS)
    signal.states[:] = np.where(simulation.truth.moving(signal.stamps - 0.25), MOVE, REST)
    return simulation, info, signal


def analyse(name, info, parts, settings=DEFAULTS, wanted=None):
    runner = Runner.of(name, settings, info)
    return stack(message for part in parts for message in runner.process(part, wanted)).get(name, {})


def chunks(signal, seed):
    edges = [0, *np.unique(np.random.default_rng(seed).integers(1, len(signal), 300)), len(signal)]
    for first, last in itertools.pairwise(edges):
        yield signal.part(first, last, tuple(m for m in signal.markers if first <= m.sample < last))


def checks(name, recording, info, signal, settings=DEFAULTS, fault=None):
    results = analyse(name, info, [signal], settings)
    if fault:
        results[fault] = results[fault] * 1.02 + 0.03
    return list(REFERENCES[name].compare(Case(recording, settings, info, signal, {name: results})))


@pytest.mark.parametrize("name", REFERENCES)
def test_chunks_and_skipped_windows_change_nothing(name):
    """Chunks vary in size, and a live analyser skips windows."""
    _, info, signal = conditioned(SMALL)
    expected = analyse(name, info, [signal])
    np.testing.assert_equal(analyse(name, info, chunks(signal, 0)), expected)
    some = analyse(name, info, chunks(signal, 1), wanted=lambda sample: sample in expected["sample"][2::3])
    np.testing.assert_equal(some, {field: values[2::3] for field, values in expected.items()})


@pytest.mark.parametrize("name", REFERENCES)
@pytest.mark.parametrize(
    ("scenario", "table"),
    [
        (SMALL + ",lose=0.3", ""),
        ("channels=1,rate=160,seconds=12", "look_ahead_s = 0"),
        ("channels=4,rate=24414.0625,seconds=6", 'reference = "bipolar"'),
        (SMALL, 'reference = "average"\nchannels = ["2-8"]\nstep_s = 0.37'),
    ],
)
def test_the_reference_agrees(name, scenario, table):
    found = checks(name, *conditioned(scenario), parse_settings(f"[{name}]\n{table}"))
    assert [check for check in found if check.passed is False] == []
    assert sum(check.passed is True for check in found) >= 3


@pytest.mark.parametrize("name", REFERENCES)
def test_the_reference_agrees_on_scalp_eeg(name, data):
    recording = open_recording(data / "eegmmidb" / "S007" / "S007R03.edf")
    settings = parse_settings('[attenuation]\ncues = ["T[12]"]\nmemory = 3')
    found = checks(name, recording, *condition(recording, settings, 160 * 50), settings)
    assert {check.passed for check in found} - {None} == {True}


@pytest.mark.parametrize(
    ("name", "field"),
    [("attenuation", field) for field in ("average", "midpoint", "trials", "orientation", "switch_midpoint")]
    + [("spectrum", field) for field in ("power", "peak_hz", "beta_hz")],
)
def test_a_planted_fault_fails_the_reference(name, field):
    assert any(check.passed is False for check in checks(name, *conditioned(SMALL), fault=field))


def test_the_running_average_finds_the_planted_map():
    scenario = "channels=9,rate=125,rest=1.6,move=1.4,seconds=1200,spread=0.02,midpoint=0.05"
    simulation, info, signal = conditioned.__wrapped__(scenario)
    signal.states[:] = REST
    results = analyse("attenuation", info, [signal], wanted=lambda sample: sample > len(signal) - 1000)
    errors_s = results["map"][-1] - simulation.truth.midpoints_s
    assert results["trials"][-1] >= 398
    assert abs(errors_s.mean()) < 0.02  # the filter's 0.3 s are corrected for
    assert np.abs(errors_s).max() < 0.05  # about three standard errors


def test_each_switch_gives_the_times_of_that_one_movement():
    info = SignalInfo(500.0, tuple(Channel(str(k), position_mm=(k % 2, k // 2, 0)) for k in range(4)))
    times_s, falls_s = np.arange(3000) / 500, 3 + np.array([-0.1, -0.1, 0.05, 0.05])
    samples = (1.5 - 0.5 * np.tanh(20 * (times_s[:, None] - falls_s))) * np.sin(40 * np.pi * times_s)[:, None]
    states = np.where(times_s >= 3, MOVE, REST).astype(np.uint8)
    signal = Signal(
        0, samples.astype(np.float32), np.zeros((3000, 4), np.uint8), times_s < 0, times_s, states
    )
    results = analyse("attenuation", info, [signal])
    assert (results["switch_sample"].tolist(), results["new_trial"].tolist()) == ([1500], [False])
    assert results["switch_map"][0] == pytest.approx(falls_s - 3, abs=0.005)
    assert results["switch_orientation"][0, 0] == pytest.approx(np.pi / 2, abs=0.01)
    assert np.isnan(results["average"]).all()


def test_damage_costs_one_channel_a_trial_and_a_gap_costs_all():
    """Lost samples on one channel spoil no other."""
    _, info, clean = conditioned(SMALL)
    signal = Signal.join([clean])
    signal.faults[signal.markers[0].sample, 0], signal.gaps[signal.markers[1].sample] = Fault.NAN, True
    counts = analyse("attenuation", info, [signal])["counts"][-1]
    assert counts[:2].tolist() == [2, 3]
    power, expected = (analyse("spectrum", info, [s])["power"][5] for s in (signal, clean))
    assert np.isnan(power[:, 0]).all()
    np.testing.assert_equal(power[:, 1:], expected[:, 1:])


def test_late_and_crowded_markers():
    _, info, signal = conditioned(SMALL)
    cue, expected = signal.markers[0], analyse("attenuation", info, [signal])["average"][0]
    crowd = tuple(Marker("go", cue.sample + k, 0.0) for k in range(100))
    for late, trials in ((1200, 1), (4000, 0)):
        parts = [
            signal.part(0, cue.sample + late),
            signal.part(cue.sample + late, cue.sample + late + 1, crowd),
        ]
        results = analyse("attenuation", info, [*parts, signal.part(cue.sample + late + 1, len(signal))])
        assert results["trials"][-1] == trials
        np.testing.assert_equal(results["average"][-1], expected if trials else expected * np.nan)


def test_the_live_spectrum_follows_beta():
    simulation, info, signal = conditioned("channels=16,peak=25,seconds=20,rate=500")
    results = analyse("spectrum", info, [signal])
    moving = [simulation.truth.moving(results["time"] - ago_s) for ago_s in (0, 1.2)]
    beta = results["power"][:, 23:28].mean(axis=(1, 2))
    assert beta[moving[0] & moving[1]].mean() < 0.5 * beta[~moving[0] & ~moving[1]].mean()
    assert np.median(results["beta_hz"]) == pytest.approx(25, abs=1.5)


def test_a_band_at_nyquist_is_left_out_or_refused():
    """A band reaches Nyquist: a default one is left out, and a configured one is an error."""
    slow = dataclasses.replace(conditioned(SMALL)[1], rate_hz=40.0, notches_hz=())
    with pytest.raises(Unsuitable):
        analyse("attenuation", slow, [])
    assert registry.method("spectrum").analyser_type(DEFAULTS.analyser("spectrum"), slow).notes
    for name, key in (("attenuation", "band_hz"), ("spectrum", "search_hz")):
        with pytest.raises(InputError, match="Nyquist") as error:
            analyse(name, slow, [], parse_settings(f"[{name}]\n{key} = [15, 25]"))
        assert not isinstance(error.value, Unsuitable)


@pytest.mark.parametrize(
    "table",
    ["[attenuation]\nepoch_s = [-0.5, 1]", "[attenuation]\nafter_s = [0.7, 0.2]", "[spectrum]\ntapers = 9"],
)
def test_settings_that_contradict_each_other_are_refused(table):
    with pytest.raises(InputError, match=r"span|tapers"):
        parse_settings(table)
