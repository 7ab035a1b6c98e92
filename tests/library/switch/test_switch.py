import dataclasses
import json

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.engine.frontend import condition
from rtlfp.engine.pipeline import Pipeline
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.signal import MOVE, REST, UNKNOWN, Signal
from rtlfp.model.stream import Channel, StreamInfo
from rtlfp.settings import Settings, dump_settings, parse_settings
from rtlfp.switch import Switch
from rtlfp.switch.features import fill_in
from tests.switching import RATE_HZ, Run, altered, calibrated, recorded, scaled, span, trial, tuned

GRIPS_S = ((3.14, 3.88), (10.14, 10.98), (14.85, 15.97))


def tone(rate_hz, channels, amplitude, noise=1.0, seconds=10):
    """A 20 Hz sine whose amplitude is a function of time, in white noise."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    samples = noise * np.random.default_rng(0).normal(size=(len(times_s), channels))
    samples += (amplitude(times_s) * np.sin(2 * np.pi * 20 * times_s))[:, None]
    info = StreamInfo("tone", rate_hz, tuple(Channel(str(k + 1)) for k in range(channels)))
    return ArrayRecording(info, samples)


def test_real_grips_are_found_without_calibration(gripforce):
    run = Run(open_recording(gripforce))
    far = (run.times_s > 2) & (run.times_s < 17.5)
    for onset_s, end_s in GRIPS_S:
        assert run.share(MOVE, onset_s - 1, onset_s + 0.5) > 0
        far &= (run.times_s < onset_s - 1) | (run.times_s > end_s + 1)
    assert np.mean(run.states[far] == MOVE) <= 0.15


def test_the_warm_up_is_unknown_and_ends_within_two_seconds(settings):
    run = Run(trial(), settings)
    assert run.share(UNKNOWN, 0, 1.9) == run.share(REST, 1.999, 12) == 1
    assert np.array_equal(np.isnan(run.p_move), run.states == UNKNOWN)
    assert "first 2 s are taken as rest" in run.switch.notes[0]
    assert run.share(MOVE, 13, 19) > 0.9 and run.share(REST, 20) == 1


@pytest.mark.parametrize("rate_hz", [100, 160, 512, 1375, 2000])
@pytest.mark.parametrize(("channels", "noise"), [(1, 1.0), (3, 1e-4)])
def test_a_halved_tone_is_a_movement_at_any_rate(rate_hz, channels, noise):
    run = Run(tone(rate_hz, channels, lambda t: np.where((t > 5) & (t < 8), 10, 20), noise))
    assert run.share(REST, 2, 5) == run.share(MOVE, 5.4, 8) == run.share(REST, 8.4) == 1


@pytest.mark.parametrize("hop_s", [0.001, 0.035, 0.1])
def test_any_hop_works(hop_s):
    run = Run(tone(1000, 2, lambda t: np.where(t > 5, 10, 20)), parse_settings(f"[service]\nhop_s = {hop_s}"))
    assert run.share(REST, 2, 5) == run.share(MOVE, 5.5) == 1


def test_hop_by_hop_equals_one_call(settings):
    recording = altered(trial(), scaled(30, columns=3))
    info, signal = condition(recording, settings, for_switch=True)
    switch, decisions, whole = Switch(settings.switch, info), [], Run(recording, settings)
    take = switch.bind(hop := Signal.join([signal.part(0, info.hop)]))
    for start in range(0, len(signal), info.hop):
        part = signal.part(start, start + info.hop)
        hop.samples[:], hop.faults[:] = part.samples, part.faults
        take(0, 1)
        take(1, info.hop)
        decisions.append(switch.decision())
        switch.prepare()
    states, p_move, reasons = zip(*decisions, strict=True)
    assert np.array_equal(states, whole.states)
    np.testing.assert_allclose(p_move, whole.p_move, rtol=1e-12)
    assert [bool(reason) for reason in reasons] == [state == UNKNOWN for state in states]


@pytest.mark.parametrize("gain", [1e-6, 0.5, 2.0, 1e6])
def test_the_scale_changes_no_decision(settings, gain):
    """Units are volts or plainly wrong; the live stream has another gain than the calibration file."""
    usual, other = Run(trial(), settings), Run(altered(trial(), scaled(gain)), settings)
    assert np.array_equal(usual.states, other.states)
    assert not any("scale differs" in note for note in usual.switch.notes)
    assert any("scale differs" in note for note in other.switch.notes) == bool(settings.switch.model)


def test_an_offset_changes_no_decision(settings):
    """A large DC offset at the start."""
    shifted = altered(trial(), lambda samples: np.add(samples, 1e6 * np.arange(36), out=samples))
    assert np.array_equal(Run(shifted, settings).states, Run(trial(), settings).states)


def test_channels_are_matched_by_label():
    """Channels differ in order from the calibration, and there is one more."""
    usual, shuffled = trial(), altered(trial(), columns=[*np.random.default_rng(0).permutation(36), 0])
    channels = (*shuffled.info.channels[:-1], Channel("extra"))
    shuffled.info = dataclasses.replace(shuffled.info, channels=channels)
    assert np.array_equal(Run(shuffled, calibrated()).p_move, Run(usual, calibrated()).p_move, equal_nan=True)


def test_missing_channels_are_named():
    """Channels differ in number from the calibration."""
    with pytest.raises(InputError, match=r"stream lacks: 35, 36\."):
        Run(altered(trial(), columns=slice(34)), calibrated())


@pytest.mark.parametrize("drift", [2, 0.5])
def test_long_states_are_held_while_the_gain_drifts(drift):
    rest = recorded(f"seconds=200,move=0,seed=6,drift={drift}")
    assert Run(rest, calibrated()).share(REST, 2) >= 0.95
    long = recorded(f"seconds=70,rest=6,move=60,jitter=0,seed=7,drift={drift}")
    movement = Run(long, tuned(calibrated(), longest_move_s=0))
    assert movement.share(MOVE, 6.5, 66) >= 0.95 and movement.share(REST, 67) == 1


def test_a_long_rest_on_few_channels_does_not_slide_into_move():
    assert Run(recorded("seconds=400,move=0,channels=6")).share(REST, 2) > 0.9


@pytest.mark.parametrize(("channels", "warned"), [(2, True), (6, False)])
def test_few_channels_bring_a_warning(channels, warned):
    notes = Run(altered(trial(), columns=slice(channels)), parse_settings("")).switch.notes
    assert any("false moves" in note for note in notes) == warned


def test_a_start_in_movement_errs_toward_rest(settings):
    recording = recorded("seconds=60,seed=8,jitter=0")
    late = ArrayRecording(recording.info, recording.read(round(3.2 * RATE_HZ), recording.length))
    run = Run(late, settings)
    assert run.share(MOVE, 0, 4.8) == 0
    if settings.switch.model:
        assert all(run.share(MOVE, cue_s + 0.6, cue_s + 2) > 0.8 for cue_s in np.arange(19.8, 50, 5))


def test_caution_trades_delay_against_false_switches():
    recording = recorded("seconds=150,seed=9,jitter=0,channels=16")
    runs = [Run(recording, tuned(Settings(), caution=caution)) for caution in (0.125, 1, 2)]
    after_cue_s = [(run.onsets_s - 3) % 5 for run in runs]
    delays_s = [np.median(times_s[times_s < 2]) for times_s in after_cue_s]
    false = [np.sum(times_s > 2) for times_s in after_cue_s]
    assert delays_s[0] < delays_s[1] < delays_s[2] and false[0] > false[1] >= false[2]


def test_states_last_for_their_dwell_times():
    flicker = tone(500, 1, lambda t: np.where((t > 3) & (t % 0.6 < 0.3), 5, 20), seconds=20)
    run = Run(flicker, tuned(Settings(), min_move_s=0.7, min_rest_s=1.0))
    changes = np.flatnonzero(np.diff(run.states.astype(int)))[1:] + 1
    lasted_s, states = np.diff(run.times_s[changes]), run.states[changes[:-1]]
    assert len(lasted_s) > 8
    assert lasted_s[states == MOVE].min() > 0.699 and lasted_s[states == REST].min() > 0.999


@pytest.mark.parametrize("band_hz", [(1, 4), (60, 110)])
@pytest.mark.parametrize("rows", [span(6, 9), span(0, 6)], ids=["comes", "goes"])
def test_eyes_and_muscles_are_no_evidence(settings, band_hz, rows):
    def add(samples):
        sos = sp.butter(6, band_hz, "bandpass", fs=RATE_HZ, output="sos")
        source = sp.sosfilt(sos, np.random.default_rng(0).normal(size=len(samples)))[rows]
        samples[rows] += (50 * source / source.std() * sp.windows.tukey(len(source), 0.1))[:, None]

    assert Run(altered(trial(), add), settings).share(MOVE, 0, 12) == 0


def test_named_switches_follow_their_own_channels():
    left, right = (tone(500, 2, lambda t, at=at: np.where(abs(t - at) < 1, 8, 20)) for at in (4, 8))
    samples = np.hstack([left.read(0, 5000), right.read(0, 5000)])
    settings = parse_settings('[switches.arm]\nchannels = ["1-2"]\n[switches.leg]\nchannels = ["3-4"]')
    messages = Pipeline(500, 4, settings).process(samples)
    for topic, centre_s in (("state.arm", 4), ("state.leg", 8)):
        moving_s = [one["time"] for one in messages if one.topic == topic and one["state"] == "move"]
        assert (min(moving_s), max(moving_s)) == pytest.approx((centre_s - 0.9, centre_s + 1.1), abs=0.15)


def test_describe_gives_the_delay_and_the_dwell_times_apart(settings):
    described = json.loads(json.dumps(Run(trial(), settings).switch.describe()))
    assert 0.02 < described["filter_delay_s"] < 0.1 and described["min_move_s"] == 0.3
    assert described["calibrated"] == bool(settings.switch.model)


def test_filling_in_is_the_regression_on_the_other_channels():
    random = np.random.default_rng(0)
    samples = random.normal(size=(500, 7)) @ random.normal(size=(7, 7))
    filters, present = random.normal(size=(7, 2)), np.array([1, 0, 1, 1, 0, 0, 1], bool)
    filters /= np.sqrt(np.sum((samples @ filters) ** 2) / 500)
    out = np.empty_like(filters)
    kept = fill_in(
        filters, np.linalg.inv(samples.T @ samples / 500), present, out, np.empty((len(present),) * 2)
    )
    np.testing.assert_allclose(out[present], np.linalg.lstsq(samples[:, present], samples @ filters)[0])
    assert not out[~present].any() and kept == pytest.approx(np.sum((samples @ out) ** 2) / 500)


@pytest.mark.parametrize("band", ["[4, 30]", "[13, 80]", "[30, 13]"])
def test_evidence_outside_8_to_35_hz_is_refused(band):
    with pytest.raises(InputError, match="within 8-35 Hz"):
        parse_settings(f"[switch]\nband_hz = {band}")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("rms_uv = [", "rms_uv = [1.0, "),
        ("precision = [\n  [", "precision = [\n  [-"),
        ('["1", "2"', '["2", "2"'),
    ],
)
def test_a_damaged_model_is_refused(old, new):
    text = dump_settings(calibrated())
    assert old in text
    with pytest.raises(InputError):
        Run(trial(), parse_settings(text.replace(old, new)))
