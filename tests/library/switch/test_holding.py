"""What a session brings besides a task must not open the gate, nor keep it open."""

import numpy as np
import pytest
from scipy import signal as sp

from rtlfp.engine.hops import HopProcessor
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.signal import MOVE, REST, UNKNOWN, Fault
from rtlfp.settings import Settings, dump_settings, load_settings, parse_settings
from tests.switching import RATE_HZ, Run, altered, calibrated, recorded, scaled, span, trial, tuned


def with_beta(corners, seconds):
    """The array at rest, with beta's amplitude following (time, factor) corners."""
    whole, background = (recorded(f"seconds={seconds},move=0,seed=6{keys}") for keys in ("", ",beta=0"))
    samples, floor = whole.read(0, whole.length), background.read(0, whole.length)
    factor = np.interp(whole.stamps(0, whole.length), *zip(*corners, strict=True))[:, None]
    return ArrayRecording(whole.info, floor + factor * (samples - floor))


def replaced(rows, make):
    return lambda samples: samples.__setitem__(rows, make(samples[rows]))


def hiss(size):
    return lambda part: np.random.default_rng(0).normal(0, size, part.shape)


def test_the_return_from_a_surge_is_rest(settings):
    run = Run(with_beta([(15, 1), (15.5, 2), (45, 2), (45.5, 1)], 90), settings)
    assert run.share(MOVE, 0) < 0.01


def test_a_lasting_rise_is_believed_in_the_end(settings):
    run = Run(with_beta([(10, 1), (10.5, 1.6), (230, 1.6), (230.1, 0.8)], 235), settings)
    assert run.share(MOVE, 0, 230) < 0.01 and run.share(MOVE, 231) > 0.9


def test_an_endless_move_becomes_unknown_and_then_rest(settings):
    recording = with_beta([(10, 1), (10.1, 0.45), (40, 0.45), (40.1, 1), (80, 1), (80.1, 0.45)], 90)
    run = Run(recording, tuned(settings, longest_move_s=12))
    assert run.share(MOVE, 11, 22) == run.share(UNKNOWN, 23, 23.9) == 1
    assert run.share(MOVE, 23, 80) < 0.01 and run.share(MOVE, 81) > 0.9  # the former level is remembered
    assert Run(recording, tuned(settings, longest_move_s=0)).share(MOVE, 11, 40) == 1


def test_a_file_without_a_version_is_of_version_1(tmp_path):
    (tmp_path / "rig.toml").write_text("[switch]\ncaution = 2")
    limits_s = [
        load_settings(tmp_path / "rig.toml", upgrade=new).switch.move_limit_s for new in (False, True)
    ]
    assert limits_s == [np.inf, 30]


def test_the_limit_is_thirty_seconds_and_none_for_version_1():
    recording = with_beta([(10, 1), (10.1, 0.45)], 90)
    new, old = Run(recording), Run(recording, parse_settings("version = 1"))
    assert new.share(MOVE, 11, 40) == 1 and new.share(MOVE, 41) < 0.02 and old.share(MOVE, 11) == 1
    assert [any("longest_move_s" in note for note in run.switch.notes) for run in (new, old)] == [False, True]
    named = parse_settings("version = 1\n[switches.arm]\ncaution = 2")
    assert named.switches["arm"].longest_move_s == 0 and parse_settings(dump_settings(named)) == named


@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_start_unlike_the_calibration_leans_to_the_shut_gate(factor):
    run = Run(with_beta([(2, factor), (2.1, 1)], 90), calibrated())
    assert run.share(MOVE, 0) < 0.01 and any(
        "what the calibration expects" in note for note in run.switch.notes
    )


def test_two_noisy_seconds_do_not_decide_a_run_without_calibration():
    assert Run(with_beta([(2, 2), (2.1, 1)], 90)).share(MOVE, 7) < 0.01


@pytest.mark.parametrize(
    "make",
    [
        hiss(2),
        hiss(0.01),
        lambda part: part[np.arange(len(part)) % 3],
        lambda part: part[np.arange(len(part)) % 125],
        lambda part: (part[0] + 0.37 * np.arange(len(part))[:, None]).astype(np.float32),
    ],
    ids=["amplifier noise", "faint noise", "a short buffer", "a long buffer", "a ramp"],
)
def test_no_brain_is_damage_for_as_long_as_it_lasts(settings, make):
    run = Run(altered(recorded("seconds=90,move=0,seed=6"), replaced(span(15, 75), make)), settings)
    assert run.share(MOVE, 0, 79) < 0.005 and run.share(UNKNOWN, 18, 75) == 1 and run.share(REST, 80) > 0.95


@pytest.mark.parametrize(
    ("make", "fault"), [(hiss(2), Fault.NOISE), (lambda part: part[np.arange(len(part)) % 5], Fault.FLAT)]
)
def test_the_health_shows_it(make, fault):
    recording = altered(trial(), replaced(span(15), make))
    processor = HopProcessor(Settings(), recording.info, ())
    list(processor.process(recording.block(0, 14 * RATE_HZ)))
    assert not processor.faults.any()
    list(processor.process(recording.block(14 * RATE_HZ, 20 * RATE_HZ)))
    assert set(processor.faults.tolist()) == {fault}


def test_noise_from_the_start_never_opens_the_gate_and_a_brain_takes_over():
    run = Run(altered(trial(), replaced(span(0, 6), hiss(2))))
    assert run.share(MOVE, 0, 12) == 0 and run.share(MOVE, 13, 19) > 0.9
    alone = Run(altered(recorded("seconds=90,move=0,seed=6"), replaced(span(0), hiss(2)), [0]))
    assert alone.share(MOVE, 0) == 0 and "flat spectrum" in alone.switch.notes[-1]


def test_chewing_is_rest(settings):
    def chew(samples):
        muscle = sp.sosfilt(
            sp.butter(2, 30, "highpass", fs=RATE_HZ, output="sos"), hiss(900)(samples), axis=0
        )
        bouts = np.maximum(np.sin(2 * np.pi * 2 * np.arange(len(samples)) / RATE_HZ), 0) ** 4
        samples[span(4, 9)] += (muscle * bouts[:, None])[span(4, 9)]

    run = Run(altered(trial(), chew), settings)
    assert run.share(REST, 2, 12) > 0.97 and run.share(MOVE, 13, 19) > 0.9


def test_a_focus_is_found_under_a_noisy_reference():
    recording = recorded("seconds=60,jitter=0,rate=250", "ecog")
    cues_s = [marker.time for marker in recording.markers]
    run = Run(recording)
    assert np.mean([run.share(MOVE, cue_s, cue_s + 2) > 0 for cue_s in cues_s]) > 0.85
    assert np.mean([run.share(MOVE, cue_s - 2, cue_s) for cue_s in cues_s[1:]]) < 0.05
    louder = Run(altered(recording, scaled(1e3)))
    assert np.array_equal(louder.states, run.states)
