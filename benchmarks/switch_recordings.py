"""The switch on the public recordings, beside common spatial patterns with LDA. Needs `RTLFP_DATA`.

The real-data figures in docs/switch.md come from here. Nothing is timed, so they are the same on any machine.
"""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy import linalg
from scipy import signal as sp
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from benchmarks.harness import Row
from rtlfp.calibration.fit import fit_movements
from rtlfp.calibration.scoring import Score, paint, settled
from rtlfp.calibration.sessions import Session, find_movements, load_session, no_movements
from rtlfp.files import open_recording
from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp.settings import Settings
from rtlfp.settings.switch import SwitchSettings
from rtlfp.switch import Switch

WARM_UP_S, WINDOW_S = 2.0, 0.5
PEER = "CSP + LDA"


def _load(path: Path, spec: str, mains_hz: float | None, **options: float) -> Session:
    recording = open_recording(path, **options)
    movements = find_movements(recording, spec) if spec else no_movements(recording)
    return load_session(recording, Settings().with_input(mains_hz=mains_hz), movements)[0]


def _score(session: Session, states: np.ndarray) -> Score:
    return session.score(states, np.full(len(states), np.nan), WARM_UP_S)


def _ours(train: Sequence[Session], tests: Sequence[Session], budget: float) -> list[np.ndarray]:
    settings = fit_movements(SwitchSettings(), train, budget).settings if train else SwitchSettings()
    return [Switch(settings, test.info).run(test.signal).states for test in tests]


def _beta(session: Session) -> np.ndarray:
    """13-30 Hz at each hop."""
    sos = sp.butter(2, (13, 30), "bandpass", fs=session.info.rate_hz, output="sos")
    return sp.sosfilt(sos, session.signal.samples, axis=0)[session.info.hop - 1 :: session.info.hop]


def _peer(train: Sequence[Session], tests: Sequence[Session], budget: float) -> list[np.ndarray]:
    """Four patterns, their log power over 0.5 s, hysteresis, and the boldest threshold within the budget."""
    width = round(WINDOW_S * train[0].info.rate_hz / train[0].info.hop)
    betas = {id(one): _beta(one) for one in (*train, *tests)}
    labels = []
    for one in train:
        times_s, spans_s = one.times_s(one.info.hop), one.movements.spans_s
        known = settled(spans_s, times_s) & ~one.bad(times_s) & (times_s > WARM_UP_S)
        labels.append(np.where(known, paint(spans_s, times_s), -1))
    label, beta = np.hstack(labels), np.vstack([betas[id(one)] for one in train])
    levelled = beta / np.sqrt(np.convolve((beta**2).mean(axis=1), np.ones(width), "same") + 1e-12)[:, None]
    rest, move = (np.cov(levelled[label == state].T) for state in (0, 1))
    ridge = 1e-5 * np.trace(rest) / len(rest) * np.eye(len(rest))
    patterns = linalg.eigh(move + ridge, rest + move + 2 * ridge)[1][:, :4]

    def powers(one: Session) -> np.ndarray:
        return np.log(sp.lfilter(np.ones(width), 1, (betas[id(one)] @ patterns) ** 2, axis=0) + 1e-12)

    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.05, priors=[0.5, 0.5])
    model.fit(np.vstack([powers(one) for one in train])[label >= 0], label[label >= 0])
    odds = {id(one): model.decision_function(powers(one)) for one in (*train, *tests)}

    def states(one: Session, shift: float) -> np.ndarray:
        values = odds[id(one)] - shift
        newest = np.maximum.accumulate(np.where(np.abs(values) > 1, np.arange(len(values)), 0))
        return np.where(values[newest] > 1, MOVE, REST)

    shift = 0.0
    while Score.join(_score(one, states(one, shift)) for one in train).false_per_min > budget:
        shift += 0.1
    return [states(test, shift) for test in tests]


def _told_reaches(parts: Sequence[Session], runs: Sequence[np.ndarray]) -> str:
    """The labels are too rough for delays: any `move` within 0.5 s of a reach catches it."""
    caught, held, false, rest = [], [], [], []
    for part, states in zip(parts, runs, strict=True):
        times_s, spans_s, moves = part.times_s(part.info.hop), part.movements.spans_s, states == MOVE
        caught += [moves[paint([(start - 0.5, stop + 0.5)], times_s)].any() for start, stop in spans_s]
        held.append(moves[paint(spans_s + np.array([0.5, 0]), times_s)])
        resting = ~paint(spans_s, times_s) & ~part.bad(times_s) & (times_s > WARM_UP_S)
        false.append((np.diff(moves, prepend=False) & moves)[resting])
        rest.append(moves[resting])
    per_min = np.hstack(false).mean() * 60 * parts[0].info.rate_hz / parts[0].info.hop
    return (
        f"caught {np.mean(caught):.2f}, held {np.hstack(held).mean():.2f}, {per_min:.1f} false/min, "
        f"open at rest {np.hstack(rest).mean():.2f}, unknown {np.mean(np.hstack(runs) == UNKNOWN):.2f}"
    )


def _reaches(folder: Path) -> Iterator[Row]:
    parts = [_load(path, "reach", 50.0) for path in sorted(folder.glob("part*.edf"))]
    folds = [([other for other in parts if other is not part], [part]) for part in parts]
    ours, peer = (_told_reaches(parts, [fit(*fold, 2)[0] for fold in folds]) for fit in (_ours, _peer))
    yield Row("switch, a monkey's reaches, budget 2", ours, f"{PEER}: {peer}")
    yield Row("switch, a monkey's reaches, uncalibrated", _told_reaches(parts, _ours([], parts, 2)))


def _scalp(folder: Path) -> Iterator[Row]:
    subjects = [
        (
            [_load(next(one.glob(f"*R{run}.edf")), "T1,T2", 60.0) for run in ("03", "07", "11")],
            [_load(path, "", 60.0) for path in sorted(one.glob("*R0[12].edf"))],
        )
        for one in sorted(folder.glob("S*"))
    ]
    for budget in (1, 6):
        told = []
        for fit in (_ours, _peer):
            tasks, idles = [], []
            for runs, idle in subjects:
                for run in runs:
                    score = _score(run, fit([other for other in runs if other is not run], [run], budget)[0])
                    tasks.append((score.accuracy, score.caught, score.delay_s, score.false_per_min))
                scores = map(_score, idle, fit(runs, idle, budget) if idle else ())
                idles += [(1 - score.rest_held, score.false_per_min) for score in scores]
            form = "accuracy {:.3f}, caught {:.2f}, {:.2f} s, {:.1f} false/min; idle: open {:.2f}, {:.1f}/min"
            told.append(form.format(*np.nanmean(tasks, axis=0), *np.mean(idles, axis=0)))
        yield Row(f"switch, scalp EEG, budget {budget}", told[0], f"{PEER}: {told[1]}")


def _human_ecog(data: Path) -> Iterator[Row]:
    grips = _load(next((data / "gripforce").rglob("*.vhdr")), "channel:MOV_RIGHT", None)
    stimulated = _load(data / "stimulation" / "rest_130hz.npy", "", None, rate_hz=1000.0)
    for name, session in (("three grips", grips), ("rest under stimulation", stimulated)):
        score = _score(session, _ours([], [session], 1)[0])
        delays = f"delays {score.delays_s.round(2).tolist()} s, " * bool(len(score.delays_s))
        yield Row(f"switch, uncalibrated, {name}", f"{delays}false at {score.false_s.round(1).tolist()} s")


def measure() -> Iterable[Row]:
    if not (folder := os.environ.get("RTLFP_DATA")):
        raise SystemExit("Name the folder of the public recordings in RTLFP_DATA. docs/data.md lists them.")
    yield from _human_ecog(Path(folder))
    yield from _reaches(Path(folder) / "feeding")
    yield from _scalp(Path(folder) / "eegmmidb")
