"""The plain form of `recurrence`, and its distance from networks of the zero-phase bands."""

from collections.abc import Iterator

import numpy as np
from scipy import signal as sp
from scipy.sparse import csgraph, csr_array
from scipy.spatial.distance import cdist

from rtlfp.methods.recurrence.plan import RecurrencePlan, make_plan
from rtlfp.methods.recurrence.presets import PRESETS
from rtlfp_replay.verification.checks import Case, Check, agree, best_lag
from rtlfp_replay.verification.reference.frontend import rereference

FIELDS = ("clustering", "transitivity", "path_length", "threshold", "rate", "connected")
_METRICS = {"maximum": "chebyshev", "euclidean": "euclidean", "manhattan": "cityblock"}
_PLAIN_NETWORKS, _ZERO_PHASE_NETWORKS = 32, 8000  # of 400 samples, over all bands
_MAX_CHANNELS = 4
_LAG_STEP_S, _MAX_LAG_S = 0.01, 0.3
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


def _spread(items: np.ndarray, most: float) -> np.ndarray:
    return items[np.linspace(0, len(items) - 1, min(len(items), max(1, int(most)))).astype(int)]


def compare(case: Case) -> Iterator[Check]:
    if "recurrence" not in case.results:
        return
    settings, rate_hz = case.settings.analyser("recurrence"), case.info.rate_hz
    plan, results, ends = make_plan(settings, rate_hz), case.results["recurrence"], case.ends("recurrence")
    samples, faults = rereference(settings.reference, case.info, case.signal, settings.channels)
    bad = (faults != 0) | case.signal.gaps[:, None]
    clean = ~np.array([bad[end - plan.window : end].any(axis=0) for end in ends])
    measured = ~np.isnan(results["threshold"])
    yield agree("recurrence", "which windows are NaN", measured, clean[:, None].repeat(len(plan.bands), 1), 0)
    if not clean.any():
        return
    shown = _spread(np.flatnonzero(clean.any(axis=0)), _MAX_CHANNELS)
    share = min(1, 400 / plan.window) ** 2 / len(plan.bands)
    picked = _spread(np.argwhere(clean[:, shown].T), _PLAIN_NETWORKS * share)
    order = settings.order or PRESETS[settings.preset].order
    got, expected, distances = [], [], []
    for index, band in enumerate(plan.bands):
        edges, kind = (band.band_hz, "bandpass") if band.band_hz[0] else (band.band_hz[1], "lowpass")
        sos = sp.butter(order, edges, kind, fs=rate_hz, output="sos")
        causal = sp.sosfilt(sos, samples[:, shown].astype(float), axis=0)
        for column, row in picked:
            window = causal[ends[row] - plan.window : ends[row], column]
            expected.append(plain_network(window, plan.dim, band.delay, plan.rate, plan.norm, plan.theiler))
            got.append([results[field][row, index, shown[column]] for field in FIELDS])
        channel = int(clean.sum(axis=0).argmax())
        ideal = sp.sosfiltfilt(sos, samples[:, channel].astype(float), padlen=0)
        live = np.column_stack([results[field][:, index, channel] for field in FIELDS[1:3]])
        distances.append(
            _distance(plan, index, live, ideal, ends, rate_hz, int(_ZERO_PHASE_NETWORKS * share))
        )
    yield from _agreement(np.array(got).T, np.array(expected).T)
    yield from distances


def _agreement(got: np.ndarray, expected: np.ndarray) -> Iterator[Check]:
    scale = expected[3] + 1e-300
    yield agree("recurrence", f"C, T and L of {got.shape[1]} networks", got[:3], expected[:3], _TOLERANCE)
    yield agree("recurrence", "threshold, relative", got[3] / scale, expected[3] / scale, _TOLERANCE)
    yield agree("recurrence", "rate and connected share", got[4:], expected[4:], _TOLERANCE)


def _distance(
    plan: RecurrencePlan,
    band: int,
    live: np.ndarray,
    ideal: np.ndarray,
    ends: np.ndarray,
    rate_hz: float,
    most: int,
) -> Check:
    """Correlate the live T and L with those of windows which end earlier and earlier in the zero-phase band.

    This takes thousands of networks and is only reported, so it uses the kernel that was just checked.
    """
    hop = max(1, round(_LAG_STEP_S * rate_hz))
    series = np.column_stack(plan.networks(ideal[: plan.window + most * hop], band, hop)[1:3])
    places, lags = (
        np.round((ends - plan.window) / hop).astype(int),
        range(int(_MAX_LAG_S * rate_hz / hop)),
    )
    usable = (places >= len(lags)) & (places < len(series))
    scores = [best_lag(live[usable], series[places[usable] - lag], 0)[1] for lag in lags] or [-np.inf]
    finding = f"r = {max(scores):.3f} at a delay of {1000 * np.argmax(scores) * hop / rate_hz:.0f} ms"
    subject = f"T and L, {plan.bands[band].name}"
    return Check(
        "recurrence", "zero-phase", subject, finding if max(scores) > -1 else "too little data", None
    )
