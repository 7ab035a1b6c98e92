"""The plain form of `recurrence`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist

from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.electrodes import spread
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import band_window, butterworth, placed, wait

FIELDS = ("clustering", "transitivity", "path_length", "threshold", "rate", "connected")
_METRICS = {"maximum": "chebyshev", "euclidean": "euclidean", "manhattan": "cityblock"}
_PLAIN_NETWORKS = 32  # of 400 samples, over all bands
_MAX_CHANNELS = 4
_PAPERS: dict[str, dict[str, Any]] = {
    "bands": {"order": 4, "window_s": 0.4, "dim": 3, "rate": 0.05},
    "complexity": {"order": 3, "window_s": 0.15, "dim": 5, "rate": 0.03},
}
_DELAYS_S: dict[str, dict[tuple[float, float], float]] = {
    "bands": {(3, 10): 0.03, (10, 30): 0.012, (30, 80): 0.005, (80, 200): 0.002},
    "complexity": {(0, 200): 0.006, (15, 40): 0.006},
}
_TOLERANCE = 1e-6


def plain_matrix(
    x: np.ndarray, dim: int, delay: int, rate: float, norm: str, theiler: int
) -> tuple[np.ndarray, float, float]:
    """One window's recurrence matrix, with its threshold and the rate achieved."""
    x, n = np.asarray(x, np.float32).astype(float), len(x) - (dim - 1) * delay
    states = np.column_stack([x[axis * delay :][:n] for axis in range(dim)])
    distances, apart = cdist(states, states, _METRICS[norm]), abs(np.subtract.outer(range(n), range(n)))
    allowed = (apart == 0) | (apart > theiler)
    threshold = np.sort(distances[allowed])[int(rate * (allowed.sum() - 1))]
    matrix = allowed & (distances < threshold)
    return matrix, threshold, matrix.sum() / allowed.sum()


def plain_network(x: np.ndarray, dim: int, delay: int, rate: float, norm: str, theiler: int) -> np.ndarray:
    """One window's measures, in the order of `FIELDS`."""
    matrix, threshold, achieved = plain_matrix(x, dim, delay, rate, norm, theiler)
    n = len(matrix)
    links = (matrix & ~np.eye(n, dtype=bool)).astype(float)
    degrees, closed = links.sum(axis=1), (links @ links * links).sum(axis=1)
    triples = degrees * (degrees - 1)
    paths = csgraph.shortest_path(csr_array(links), "D", unweighted=True)
    paths = paths[np.isfinite(paths) & (paths > 0)]
    clustering = np.mean(closed / np.maximum(triples, 1))
    transitivity = closed.sum() / triples.sum() if triples.any() else np.nan
    length = paths.mean() if len(paths) else np.nan
    return np.array([clustering, transitivity, length, threshold, achieved, len(paths) / (n * (n - 1))])


def _bands(case: Case, order: int, longest_s: float) -> Iterator[tuple[np.ndarray, int, int]]:
    """The filter, delay and look-ahead of each band that fits the rate."""
    settings, rate_hz = case.settings.analyser("recurrence"), case.info.rate_hz
    known = _DELAYS_S[settings.preset]
    waits_s = settings.look_ahead_s if isinstance(settings.look_ahead_s, tuple) else (settings.look_ahead_s,)
    for index, edges in enumerate(settings.bands_hz or known):
        if edges[1] < rate_hz / 2:
            delays_s = settings.delays_s or [known.get(edges, min(1 / (4 * np.mean(edges)), longest_s))]
            sos, delay = (
                butterworth(edges, rate_hz, order),
                case.info.samples(delays_s[index % len(delays_s)]),
            )
            yield sos, delay, wait(case, waits_s[index % len(waits_s)], sos)


def compare(case: Case) -> Iterator[Check]:
    if "recurrence" not in case.results:
        return
    settings, info = case.settings.analyser("recurrence"), case.info
    order, window_s, dim, rate = (getattr(settings, k) or v for k, v in _PAPERS[settings.preset].items())
    bands, window = list(_bands(case, order, window_s / (2 * dim))), info.samples(window_s)
    theiler = info.samples(settings.theiler_s) if settings.theiler_s else 0
    results, ends, waits = case.results["recurrence"], case.ends("recurrence"), [band[2] for band in bands]
    yield (timing := placed(case, "recurrence", window, info.samples(settings.step_s), np.array(waits)))
    samples, faults = rereference(settings.reference, info, case.signal, settings.channels)
    bad = (faults != 0) | case.signal.gaps[:, None]
    clean = ~np.array([[bad[end - window - ahead : end].any(axis=0) for ahead in waits] for end in ends])
    yield (known := agree("recurrence", "which windows are NaN", ~np.isnan(results["threshold"]), clean, 0))
    if not (timing.passed and known.passed and clean.any()):
        return
    shown = np.flatnonzero(clean.any(axis=(0, 1)))
    shown = shown[spread(len(shown), _MAX_CHANNELS)]
    got, expected = [], []
    for index, (sos, delay, look_ahead) in enumerate(bands):
        usable = np.argwhere(clean[:, index, shown].T)
        for column, row in usable[
            spread(len(usable), _PLAIN_NETWORKS * min(1, 400 / window) ** 2 / len(bands))
        ]:
            x = band_window(case, sos, samples[: ends[row], shown[column]], window, look_ahead)
            expected.append(plain_network(x, dim, delay, rate, settings.norm, theiler))
            got.append([results[field][row, index, shown[column]] for field in FIELDS])
    yield from _agreement(np.array(got).T, np.array(expected).T)


def _agreement(got: np.ndarray, expected: np.ndarray) -> Iterator[Check]:
    scale = expected[3] + 1e-300
    yield agree("recurrence", f"C, T and L of {got.shape[1]} networks", got[:3], expected[:3], _TOLERANCE)
    yield agree("recurrence", "threshold, relative", got[3] / scale, expected[3] / scale, _TOLERANCE)
    yield agree("recurrence", "rate and connected share", got[4:], expected[4:], _TOLERANCE)
