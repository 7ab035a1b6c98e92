import dataclasses

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.calibration.rig import calibrate
from rtlfp.calibration.scoring import score
from rtlfp.calibration.sessions import Movements, find_movements, load_session
from rtlfp.calibration.survey import find_peak
from rtlfp.errors import InputError
from rtlfp.files import open_recording
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp.model.stream import Marker
from rtlfp.settings import Settings, dump_settings, load_settings, parse_settings
from rtlfp.simulator import simulate
from rtlfp.switch import Switch
from tests.support import rtlfp
from tests.switching import RATE_HZ, Run, altered, calibrated, calibration_of, recorded, scaled, span, trial


def scored(recording, settings, spec="go"):
    session, _ = load_session(recording, settings, find_movements(recording, spec))
    return session.score(*Switch(settings.switch, session.info).run(session.signal)[:2], 2.0)


def test_scoring_by_hand():
    times_s = np.arange(1, 3001) / 100
    states = np.full(3000, REST)
    for start_s, stop_s, state in ((5.3, 9, MOVE), (12, 13, MOVE), (17, 19, MOVE), (22, 23, UNKNOWN)):
        states[(times_s >= start_s) & (times_s < stop_s)] = state
    got = score(times_s, states, (states == MOVE) * 1.0, np.array([[5.0, 9], [15, 19]]), 2.0)
    assert (got.caught, got.delay_s, got.false_s.tolist()) == (0.5, pytest.approx(0.3), [12])
    assert got.false_per_min == pytest.approx(60 / 19, rel=1e-3)
    assert (got.move_held, got.rest_held, got.unknown) == pytest.approx((5 / 6, 17 / 18, 1 / 24), rel=1e-3)


def test_calibration_makes_the_switch_quicker_on_another_session():
    recording = recorded("seconds=100,seed=2")
    before, after = scored(recording, Settings()), scored(recording, calibrated())
    assert after.caught == 1 and after.accuracy > 0.99 and after.false_per_min <= 1
    assert after.delay_s < 0.75 * before.delay_s


def test_a_calibration_carries_over_to_another_rate():
    assert scored(recorded("seconds=30,seed=2,rate=1000"), calibrated()).accuracy > 0.99


def test_the_rig_is_found_and_survives_the_file():
    recording = altered(recorded("seconds=40,broken=3,mains=50,peak=24"))
    recording.info = dataclasses.replace(recording.info, mains_hz=None)
    calibration = calibration_of(recording)
    settings, broken = calibration.settings, simulate("utah,channels=36,broken=3").truth.broken
    assert settings.input.mains_hz == 50 and settings.input.bad == tuple(str(k + 1) for k in sorted(broken))
    assert settings.envelope.band_hz == pytest.approx((21, 27), abs=1.5)
    assert settings.analyser("attenuation").cues == ("go",)
    recurrence = settings.analyser("recurrence")
    assert len(recurrence.delays_s) == len(recurrence.bands_hz) == 3  # high gamma does not fit 250 Hz
    assert not set(settings.input.bad) & set(settings.switch.model.parts[0].channels)
    assert parse_settings(dump_settings(settings)) == settings


def test_what_the_user_set_is_kept():
    text = "[input]\nmains_hz = 0\n[envelope]\nband_hz = [10, 20]\n[switch]\ncaution = 2\nband_hz = [15, 25]"
    settings = calibration_of(recorded("seconds=30"), parse_settings(text)).settings
    assert (settings.input.mains_hz, settings.envelope.band_hz, settings.switch.caution) == (0, (10, 20), 2)
    assert {part.band_hz for part in settings.switch.model.parts} == {(15, 25)}


@pytest.mark.parametrize("seed", range(3))
def test_no_attenuation_gives_a_warning_and_chance_accuracy(seed):
    calibration = calibration_of(recorded(f"seconds=90,depth=0,seed={seed}"))
    assert "no usable attenuation" in calibration.warnings[0]
    assert calibration.fits["state"].score.accuracy == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize("band_hz", [(1, 3), (15, 30), (60, 110)])
def test_an_artefact_of_movement_is_not_learnt(band_hz):
    recording = recorded("seconds=90,depth=0,seed=0")

    def add(samples):
        sos = sp.butter(6, band_hz, "bandpass", fs=RATE_HZ, output="sos")
        source = sp.sosfilt(sos, np.random.default_rng(0).normal(size=len(samples)))
        for onset_s, end_s in find_movements(recording, "go").spans_s:
            rows = span(onset_s, end_s)
            samples[rows, :6] += 50 * source[rows, None] / source.std()

    assert "no usable attenuation" in calibration_of(altered(recording, add)).warnings[0]


def test_a_weak_source_is_found_under_stronger_beta():
    source, masker = (
        recorded("seconds=90,channels=1,noise=1"),
        recorded("seconds=90,channels=4,move=0,seed=4"),
    )
    samples = 3 * masker.read(0, masker.length) @ np.random.default_rng(0).normal(size=(4, 36))
    samples += source.read(0, source.length) * np.linspace(-1, 1, 36)
    samples += np.random.default_rng(1).normal(size=samples.shape)
    recording = ArrayRecording(trial().info, samples, source.markers)
    fit = calibration_of(recording, false_per_min=6).fits["state"]
    assert fit.score.accuracy > 0.8 and scored(recording, Settings()).accuracy < 0.6


def test_recordings_may_differ_in_gain_and_order():
    recordings = [
        recorded("seconds=30"),
        altered(recorded("seconds=30,seed=1"), scaled(1e3), slice(None, None, -1)),
    ]
    calibration = calibrate(recordings, Settings(), [find_movements(one, "go") for one in recordings])
    assert calibration.fits["state"].score.accuracy > 0.97
    assert ["s of rest cannot show" in text for text in calibration.warnings] == [True]


@pytest.mark.parametrize("channels", [1, 200])
def test_one_channel_and_many(channels):
    settings = calibration_of(recorded(f"seconds=40,channels={channels}")).settings
    assert max(len(part.channels) for part in settings.switch.model.parts) <= 128
    assert scored(recorded(f"seconds=30,channels={channels},seed=1"), settings).accuracy > 0.8


def test_rest_alone_gives_a_working_switch():
    calibration = calibrate([recorded("seconds=30,move=0")], Settings())
    assert calibration.settings.switch.model.parts[0].band_hz == pytest.approx((13, 27), abs=1)
    run = Run(trial(), calibration.settings)
    assert run.share(REST, 2, 12) == 1 and run.share(MOVE, 13, 19) > 0.9
    assert (
        "no usable attenuation" in calibrate([recorded("seconds=60,move=0,beta=0")], Settings()).warnings[-1]
    )


def test_the_noise_of_a_short_spectrum_is_no_peak():
    recordings = [recorded(f"seconds=12,move=0,beta=0,seed={seed}") for seed in range(8)]
    sessions = [load_session(altered(one, columns=[0]), Settings(), Movements())[0] for one in recordings]
    assert [find_peak([session]) for session in sessions] == [None] * 8


def test_named_switches_are_fitted_together_or_alone():
    recording = recorded("seconds=30")
    settings = parse_settings(
        '[switches.arm]\nchannels = ["group:arm"]\n[switches.leg]\nchannels = ["group:leg"]'
    )
    both = calibration_of(recording, settings).settings
    arm = {channel.label for channel in recording.info.channels if channel.group == "arm"}
    assert set(both.switches["arm"].model.parts[0].channels) == arm and both.switches["leg"].model
    alone = calibrate([recording], settings, [find_movements(recording, "go")], "leg").settings
    assert alone.switches["leg"] == both.switches["leg"]
    assert alone.switch.model is alone.switches["arm"].model is None


def test_events_without_duration_and_events_that_touch():
    markers = (Marker("a", 500, 2.0), Marker("a", 1000, 4.0, 1.0), Marker("a", 1250, 5.0, 2.0))
    recording = ArrayRecording(trial().info, trial().read(0, 3000), markers)
    found = find_movements(recording, "a")
    assert found.spans_s.tolist() == [[2, 3], [4, 7]] and "--duration" in found.notes[0]
    assert find_movements(recording, "a", 0.5).spans_s.tolist() == [[2, 2.5], [4, 4.5], [5, 5.5]]


@pytest.mark.parametrize(
    ("others", "spans_s", "message"),
    [
        ([], [[12, 19]], "One movement"),
        ([], [[0, 11], [11.5, 23]], "undamaged rest"),
        ([], [[5, 5.1], [9, 9.1]], "undamaged movement"),
        (["seconds=9,rate=500"], [[3, 5], [7, 9]], "one rate"),
        (["seconds=9,channels=35"], [[3, 5], [7, 9]], "lacks: 36"),
        (["seconds=1"], [[3, 5], [7, 9]], "all warm-up"),
    ],
)
def test_what_cannot_be_learnt_from_is_refused(others, spans_s, message):
    recordings = [trial(), *map(recorded, others)]
    with pytest.raises(InputError, match=message):
        calibrate(recordings, Settings(), [Movements(np.array(spans_s, float))] * len(recordings))


def test_a_dead_recording_is_refused_but_a_dropout_breaks_no_electrode():
    with pytest.raises(InputError, match="Every electrode is broken"):
        calibration_of(altered(trial(), scaled(0)))
    calibration = calibration_of(altered(recorded("seconds=90,seed=1"), scaled(0, span(30, 60))))
    assert not calibration.settings.input.bad and scored(trial(), calibration.settings).accuracy > 0.99


def test_the_command_on_scalp_data(data, tmp_path):
    first, second, third = (data / "eegmmidb" / "S015" / f"S015R{run}.edf" for run in ("03", "07", "11"))
    output = tmp_path / "new folder" / "rig.toml"
    done = rtlfp("calibrate", first, second, "--move", "T1,T2", "--false-per-min", "6", "--output", output)
    assert "60 Hz" in done.stdout and "cross-validated" in done.stdout
    unseen = scored(open_recording(third), load_settings(output), "T1,T2")
    assert unseen.accuracy > 0.8 and unseen.brier < 0.15
    text = output.read_text("utf-8")
    assert "--overwrite" in rtlfp("calibrate", first, "--output", output, code=2).stderr
    assert "no configuration" in rtlfp("calibrate", first, "--output", tmp_path, "--overwrite", code=2).stderr
    assert output.read_text("utf-8") == text and len(list(output.parent.iterdir())) == 1


def test_labels_from_a_force_channel(gripforce):
    recording = open_recording(gripforce)
    calibration = calibrate([recording], Settings(), [find_movements(recording, "channel:MOV_RIGHT")])
    assert calibration.fits["state"].score.caught == 1 and "only 3 movements" in calibration.warnings[-1]
    assert calibration.settings.envelope.band_hz == pytest.approx((15, 21), abs=1)
    assert "MOV_RIGHT" not in calibration.settings.switch.model.parts[0].channels
