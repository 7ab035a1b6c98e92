"""The switch on the simulated array: delay against a threshold, long states, drift and lost channels.

The figures in docs/switch.md come from here. Nothing is timed, so they are the same on any machine.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from msgspec.structs import replace
from scipy import signal as sp

from benchmarks.harness import Row
from rtlfp.calibration.rig import calibrate
from rtlfp.calibration.scoring import Score
from rtlfp.calibration.sessions import Movements, Session, find_movements, load_session
from rtlfp.engine.envelope import Envelope
from rtlfp.model.signal import MOVE, REST
from rtlfp.settings import Settings
from rtlfp.settings.switch import SwitchSettings
from rtlfp.simulator import simulate
from rtlfp.switch import Switch

CALIBRATION = "utah,seconds=120,seed=11"
TESTS = [f"utah,seconds=450,seed={seed}" for seed in (12, 13, 17, 18, 19, 20)]
WARM_UP_S = 2.0
FALSE_PER_MIN, CAUGHT = 1.0, 0.95
RIVAL_BANDS_HZ = ((16, 24), (13, 30), (12, 33), (10, 35))
RIVAL_SMOOTHING_S = (0.01, 0.02, 0.04, 0.08)


@functools.cache
def _calibrated() -> Settings:
    recording = simulate(CALIBRATION)
    return calibrate([recording], Settings(), [find_movements(recording, "go")]).settings


def _session(scenario: str) -> Session:
    recording = simulate(scenario)
    movements = find_movements(recording, "go") if recording.markers else Movements()
    return load_session(recording, _calibrated(), movements)[0]


def _score(settings: SwitchSettings, sessions: Iterable[Session]) -> Score:
    return Score.join(
        session.score(*Switch(settings, session.info).run(session.signal)[:2], WARM_UP_S)
        for session in sessions
    )


def _quickest(scores: Iterable[Score]) -> Score:
    """Of those that catch enough movements with few enough false switches."""
    allowed = (one for one in scores if one.false_per_min <= FALSE_PER_MIN and one.caught >= CAUGHT)
    return min(allowed, key=lambda one: one.delay_s)


def _thresholds(amplitudes: list[np.ndarray], sessions: list[Session]) -> Iterator[Score]:
    """Thresholds with hysteresis on one amplitude a hop, at every smoothing and level."""
    for smoothing_s in RIVAL_SMOOTHING_S:
        keep = np.exp(-0.01 / smoothing_s)
        smoothed = [sp.lfilter([1 - keep], [1, -keep], amplitude) for amplitude in amplitudes]
        leave, *enters = np.quantile(np.hstack(smoothed), [0.6, *np.arange(0.2, 0.45, 0.005)])
        for enter in enters:
            scores = []
            for values, session in zip(smoothed, sessions, strict=True):
                clear = np.where((values < enter) | (values > leave), np.arange(len(values)), 0)
                moving = values[np.maximum.accumulate(clear)] < enter
                scores.append(session.score(np.where(moving, MOVE, REST), moving * 1.0, WARM_UP_S))
            yield Score.join(scores)


def _envelope_amplitude(session: Session) -> np.ndarray:
    """The mean over channels of the `envelope` topic, as calibrate sets it."""
    envelope, hop = Envelope(_calibrated().envelope, session.info), session.info.hop
    hops = (session.signal.part(at, at + hop) for at in range(0, len(session.signal), hop))
    return np.array([np.nanmean(envelope.process(part)["amplitude"]) for part in hops])


def _rectified_amplitude(session: Session, band_hz: tuple[float, float]) -> np.ndarray:
    """The mean over good channels and one hop of the rectified band, behind a filter as quick as ours."""
    sos = sp.butter(2, band_hz, "bandpass", fs=session.info.rate_hz, output="sos")
    good = [column for column, channel in enumerate(session.info.channels) if not channel.bad]
    total = sum(np.abs(sp.sosfilt(sos, session.signal.samples[:, column])) for column in good)
    return np.reshape(total, (-1, session.info.hop)).mean(axis=1)


def _told(score: Score) -> str:
    return f"{1000 * score.delay_s:.0f} ms, {score.caught:.1%} caught, {score.false_per_min:.2f} false/min"


def _delays() -> Iterator[Row]:
    sessions, settings = [_session(scenario) for scenario in TESTS], _calibrated().switch
    yield Row("switch, uncalibrated", _told(_score(SwitchSettings(), sessions)))
    ours = _score(settings, sessions)
    rectified = ([_rectified_amplitude(one, band) for one in sessions] for band in RIVAL_BANDS_HZ)
    rivals = {
        "the envelope": _thresholds([_envelope_amplitude(one) for one in sessions], sessions),
        "the best band": itertools.chain.from_iterable(_thresholds(one, sessions) for one in rectified),
    }
    for name, scores in rivals.items():
        rival = _quickest(scores)
        ratio = ours.delay_s / rival.delay_s
        work = f"switch, calibrated, against a threshold on {name}"
        yield Row(work, _told(ours), _told(rival), f"{ratio:.2f}", "<= 210 ms", bool(ours.delay_s <= 0.21))


def _held(name: str, scenario: str, figure: str) -> Iterator[Row]:
    session = _session(scenario)
    for kind, settings in (("calibrated", _calibrated().switch), ("uncalibrated", SwitchSettings())):
        score = _score(replace(settings, longest_move_s=0.0), [session])
        held = getattr(score, figure) - (score.unknown if figure == "rest_held" else 0)
        yield Row(f"switch, {kind}: {name}", f"{held:.1%} held", target=">= 95%", met=bool(held >= 0.95))


def measure() -> Iterable[Row]:
    yield from _delays()
    for drift in (1, 2, 0.5):
        gain = f"gain x{drift:g}"
        yield from _held(f"10 min of rest, {gain}", f"rest,seconds=600,seed=14,drift={drift}", "rest_held")
        movement = f"utah,seconds=66,rest=5,move=60,seed=15,drift={drift}"
        yield from _held(f"a 60 s movement, {gain}", movement, "move_held")
    for name, scenario in (("a focus under a noisy reference", "ecog"), ("4 channels", "utah,channels=4")):
        recording = simulate(f"{scenario},seconds=600,seed=21")
        session = load_session(recording, Settings(), find_movements(recording, "go"))[0]
        yield Row(f"switch, uncalibrated: {name}", _told(_score(SwitchSettings(), [session])))
    for share in (0, 0.1, 0.3):
        session = _session(f"utah,seconds=300,seed=16,lose={share},lose_at=30")
        yield Row(f"switch, {share:.0%} of the channels lost", _told(_score(_calibrated().switch, [session])))
