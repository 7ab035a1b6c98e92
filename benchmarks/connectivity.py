"""Links and phase lag of all pairs of 96 channels, against per-pair SciPy loops and against the clock."""

import itertools
from collections.abc import Iterable

import numpy as np
import scipy.signal

from benchmarks.harness import Row, race
from rtlfp.engine.frontend import condition
from rtlfp.methods.links.compute import correlation_peaks
from rtlfp.methods.phase.compute import PhaseFilter, design_causal, phase_lags
from rtlfp.methods.runner import Runner
from rtlfp.model.signal import MOVE, REST, Signal, SignalInfo
from rtlfp.settings import Settings
from rtlfp.simulator import simulate

STRETCH_S = 7.5  # a whole number of steps of both analysers
ROUNDS = 3
PEER_SHARE = 8  # the loops do one pair in this many, and their time is scaled up
EDGES_RAD = 0.025 * np.arange(-126, 127)


def _pairs(channels: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(channels), 2))[::PEER_SHARE]


def _scipy_links(window: np.ndarray) -> list[float]:
    """Each channel is normalised once, outside the loop."""
    x = np.ascontiguousarray((window - window.mean(axis=0)).T)
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    middle, span, scores = len(window) - 1, len(window) // 2, []
    for i, j in _pairs(len(x)):
        r = scipy.signal.correlate(x[j], x[i], method="fft")[middle - span : middle + span + 1]
        scores.append((r[r.argmax()] - r.mean()) / r.std())
    return scores


def _scipy_lags(phases: np.ndarray) -> list[tuple[float, complex]]:
    found = []
    for i, j in _pairs(len(phases)):
        phasors = np.exp(1j * (phases[i] - phases[j]))
        counts, _ = np.histogram(np.angle(phasors), EDGES_RAD)
        found.append((EDGES_RAD[counts.argmax()] + 0.0125, phasors.mean()))
    return found


def _versus(work: str, ours_s: float, peer_s: float) -> Row:
    times = f"{1e3 * ours_s:.1f} ms", f"SciPy loop {1e3 * peer_s:.0f} ms"
    return Row(work, *times, f"{peer_s / ours_s:.1f}x", "at least 10x", peer_s >= 10 * ours_s)


def _links(samples: np.ndarray) -> Row:
    window = samples[2000:4500]
    ours = [correlation_peaks(window).w[pair] for pair in _pairs(96)]
    np.testing.assert_allclose(ours, _scipy_links(window), atol=1e-3)
    ours_s, peer_s = race(lambda: correlation_peaks(window), lambda: _scipy_links(window))
    return _versus("Links, 96 channels, one window of 2.5 s", ours_s, PEER_SHARE * peer_s)


def _lags(samples: np.ndarray) -> Row:
    """Both sides filter each channel once, and count the whole window afresh."""
    window, taps = samples[2000:3400], design_causal((15, 25), 1000)

    def ours() -> np.ndarray:
        return phase_lags(PhaseFilter(taps, 96).process(window, np.zeros(window.shape, bool))[400:]).locking

    def phases() -> np.ndarray:
        return np.angle(scipy.signal.fftconvolve(window.T, taps[None], "valid", axes=1))

    known, locking = phases(), ours()
    expected = [abs(mean) for _, mean in _scipy_lags(known)]
    np.testing.assert_allclose([locking[pair] for pair in _pairs(96)], expected, atol=1e-3)
    ours_s, filter_s, loop_s = race(ours, phases, lambda: _scipy_lags(known))
    return _versus("Phase lag, 96 channels, one window of 1 s", ours_s, filter_s + PEER_SHARE * loop_s)


def _live(info: SignalInfo, signal: Signal) -> Row:
    """Both analysers, fed hop by hop as in the service, over a stretch in which they are past their start."""

    def run(runner: Runner, first: int, last: int) -> None:
        for start in range(first, last, info.hop):
            for _ in runner.process(signal.part(start, start + info.hop)):
                pass

    lead_in, stretch = info.samples(2.5), info.samples(STRETCH_S)
    costs = []
    for name in ("phase", "links"):
        runner = Runner.of(name, Settings(), info)
        run(runner, 0, lead_in)
        starts = iter(range(lead_in, len(signal), stretch))
        costs += race(lambda r=runner, s=starts: run(r, first := next(s), first + stretch), rounds=ROUNDS)
    phase, links = (cost / STRETCH_S for cost in costs)
    ours = f"{phase + links:.1%} of a core (phase and wave {phase:.1%}, links {links:.1%})"
    return Row("Phase, wave and links live, 96 channels", ours, target="under 20%", met=phase + links < 0.2)


def measure() -> Iterable[Row]:
    recording = simulate(f"utah,broken=0,seconds={2.5 + (ROUNDS + 1) * STRETCH_S}")
    info, signal = condition(recording, Settings())
    signal.states[:] = np.where(recording.truth.moving(signal.stamps), MOVE, REST)
    yield _links(signal.samples)
    yield _lags(signal.samples)
    yield _live(info, signal)
