"""The budget of false switches, idle recordings, and time that is annotated as bad."""

import numpy as np
import pytest
from click.testing import CliRunner

from rtlfp.calibration.rig import calibrate
from rtlfp.calibration.scoring import score
from rtlfp.calibration.sessions import find_movements, load_session, no_movements
from rtlfp.cli.calibrate import calibrate as command
from rtlfp.errors import InputError
from rtlfp.files.recording import ArrayRecording
from rtlfp.model.signal import MOVE, REST
from rtlfp.model.stream import Marker
from rtlfp.settings import Settings, load_settings, parse_settings
from rtlfp.switch import Switch
from tests.switching import RATE_HZ, calibrated, calibration_of, recorded

WEAK = "channels=2,depth=0.35"


def test_the_budget_holds_on_unseen_rest_and_buys_catches():
    recordings = [recorded(f"seconds=200,{WEAK}"), recorded(f"seconds=300,move=0,seed=1,{WEAK}")]
    movements = [find_movements(recordings[0], "go"), no_movements(recordings[1])]
    unseen, caught = recorded(f"seconds=600,move=0,seed=2,{WEAK}"), []
    for budget in (0.5, 4):
        calibration = calibrate(recordings, Settings(), movements, false_per_min=budget)
        session, _ = load_session(unseen, calibration.settings, no_movements(unseen))
        got = session.score(*Switch(calibration.settings.switch, session.info).run(session.signal)[:2], 2.0)
        assert budget / 4 < got.false_per_min < 1.7 * budget and got.rest_held > 1 - budget / 15
        caught.append(calibration.fits["state"].score.caught)
        assert any("of the movements are caught" in text for text in calibration.warnings) == (
            caught[-1] < 0.5
        )
        assert not any("--idle" in note for note in calibration.notes)
    assert caught[0] < 0.5 and caught[0] + 0.15 < caught[1]


@pytest.mark.parametrize("budget", [0, 1e9, np.nan])
def test_a_budget_past_its_limits_is_refused(budget):
    with pytest.raises(InputError, match="Give one from"):
        calibrate([recorded("seconds=30")], Settings(), false_per_min=budget)


def test_the_limit_on_a_move_follows_the_longest_movement():
    assert calibrated().switch.longest_move_s == 10
    long = recorded("seconds=40,move=6,jitter=0,channels=4")
    assert calibration_of(long).settings.switch.longest_move_s == 18
    assert (
        calibration_of(long, parse_settings("[switch]\nlongest_move_s = 0")).settings.switch.longest_move_s
        == 0
    )


def test_bad_time_is_neither_rest_nor_movement():
    times_s, states = np.arange(1, 3001) / 100, np.full(3000, REST)
    states[(times_s >= 8) & (times_s < 12)] = states[(times_s >= 21) & (times_s < 23)] = MOVE
    bad = ((times_s >= 7) & (times_s < 10)) | ((times_s >= 15) & (times_s < 24))
    got = score(times_s, states, (states == MOVE) * 1.0, np.array([[10.0, 12], [16, 18]]), 2.0, bad=bad)
    assert (got.onsets_s.tolist(), got.caught, len(got.false_s), got.accuracy) == ([10], 1, 0, 1)
    assert got.exposed_s == pytest.approx(28 - 3 - 2 - 9, abs=0.05)


def test_unlabelled_movements_under_bad_annotations_cost_nothing():
    whole = recorded("seconds=90,seed=1")
    cues = whole.markers
    bad = [Marker("BAD_unsure", one.sample - RATE_HZ // 2, 0.0, one.duration_s + 1.5) for one in cues[1::2]]
    scores = []
    for markers in (cues[::2], tuple(sorted([*cues[::2], *bad], key=lambda one: one.sample))):
        recording = ArrayRecording(whole.info, whole.read(0, whole.length), markers)
        scores.append(
            calibrate([recording], Settings(), [find_movements(recording, "*")]).fits["state"].score
        )
    assert scores[0].caught < 0.7 and (scores[1].caught, len(scores[1].delays_s)) == (1, len(cues[::2]))


def test_the_command_takes_idle_recordings_and_shows_the_budgets(data, tmp_path):
    task, idle, other = (str(data / "eegmmidb" / "S001" / f"S001R{run}.edf") for run in ("03", "01", "02"))
    arguments = [task, idle, "--idle", other, "--move", "T1,T2", "--false-per-min", "3"]
    done = CliRunner().invoke(
        command, [*arguments, "--output", str(tmp_path / "rig.toml")], catch_exceptions=False
    )
    assert "taken as an idle recording" in done.stderr and "3 a minute, chosen" in done.stdout
    assert done.stdout.count("% caught (") == 5 and "247 s of 64 electrodes" in done.stdout
    assert load_settings(tmp_path / "rig.toml").switch.longest_move_s == pytest.approx(12.6, abs=0.4)
