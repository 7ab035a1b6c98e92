"""The plain form of `attenuation`."""

import fnmatch
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import optimize, special
from scipy import signal as sp

from rtlfp.model.signal import MOVE, REST
from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.electrodes import layouts
from rtlfp_replay.verification.reference.envelope import plain_taps
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import butterworth, wait, waiting_taps

TOPIC = "attenuation"
_MAX_CHANNELS, _MAX_MESSAGES = 6, 4
_TOLERANCE = 1e-5  # of amplitudes, relative; of R²; and of the planes' fields
_NEARLY_BEST = 5e-3  # the share of the squared error that a further search may gain
_STEEPNESS = (1, 200)


class _Plain:
    """The epochs of a few channels, each amplitude by one direct sum."""

    def __init__(self, case: Case) -> None:
        self.settings, self.info = settings, info = case.settings.analyser(TOPIC), case.info
        samples, faults = rereference(settings.reference, info, case.signal, settings.channels)
        self.shown = np.unique(np.linspace(0, samples.shape[1] - 1, _MAX_CHANNELS).astype(int))
        self.samples, self.bad = (
            samples[:, self.shown].astype(float),
            (faults != 0) | case.signal.gaps[:, None],
        )
        low, high = settings.band_hz or (17, 23)
        sos, stride = butterworth((low, high), info.rate_hz), info.samples(settings.resolution_s)
        self.look_ahead = wait(case, settings.look_ahead_s, sos)
        self.delay = delay = max(info.samples(settings.delay_s), self.look_ahead)
        if self.look_ahead:
            self.taps = waiting_taps(case, sp.sosfilt(sos, sp.unit_impulse(32 * max(delay, 512))), delay)
        else:
            self.taps = plain_taps(sos, (low + high) / 2, info.rate_hz, delay / info.rate_hz, 2 * delay + 1)
        first, last = (round(time_s * info.rate_hz / stride) for time_s in settings.epoch_s)
        self.offsets = stride * np.arange(first, last + 1)
        self.times_s = self.offsets / info.rate_hz

    def due(self, sample: int) -> int:
        """The end of the first window that sees the whole epoch."""
        step = self.info.samples(self.settings.step_s)
        return int(np.ceil((sample + max(self.offsets[-1] + self.delay, 0) + 1) / step)) * step

    def good(self, sample: int) -> np.ndarray:
        start, stop = sample + self.offsets[0] - self.delay, sample + self.offsets[-1] + self.delay + 1
        return ~self.bad[max(start, 0) : stop].any(axis=0) & (start >= 0)

    def epoch(self, sample: int) -> np.ndarray:
        if not (good := self.good(sample)[self.shown]).any():
            return np.full((len(self.offsets), len(self.shown)), np.nan)
        windows = sliding_window_view(self.samples, len(self.taps), axis=0)[
            sample + self.offsets - self.delay
        ]
        return np.where(
            good, np.hypot(windows @ self.taps[::-1].real, windows @ self.taps[::-1].imag), np.nan
        )

    def average(self, epochs: list[np.ndarray]) -> np.ndarray:
        average = np.full((len(self.offsets), len(self.shown)), np.nan)
        for column in range(len(self.shown)):
            trials = [epoch[:, column] for epoch in epochs if np.isfinite(epoch[0, column])]
            memory = self.settings.memory or len(trials)
            if trials:
                average[:, column] = np.mean(trials[:memory], axis=0)
            for trial in trials[memory:]:
                average[:, column] = (1 - 1 / memory) * average[:, column] + trial / memory
        return average

    def judge(self, amplitude: np.ndarray, midpoint: float, slope: float) -> tuple[float, float]:
        """The R² of a published fit, and the share of its squared error that SciPy can still remove."""
        before, after, scored = (
            (self.times_s > start - 1e-9) & (self.times_s < stop + 1e-9)
            for start, stop in (self.settings.before_s, self.settings.after_s, self.settings.r2_s)
        )
        high, low = ((amplitude[rows].min() + amplitude[rows].max()) / 2 for rows in (before, after))
        if not abs(high - low) > 1e-9 * high:
            return np.nan, 0.0
        if not np.isfinite(midpoint + slope):
            return np.inf, 1.0

        def misses(guess: np.ndarray) -> np.ndarray:
            return (
                low + (high - low) * special.expit(guess[1] * (self.times_s - guess[0])) - amplitude
            ) / high

        bounds = ([self.times_s[0], -_STEEPNESS[1]], [self.times_s[-1], -_STEEPNESS[0]])
        published = np.clip([midpoint, slope], *bounds)
        best = optimize.least_squares(misses, published, bounds=bounds, x_scale=[0.1, 10], max_nfev=30)
        r2 = 1 - np.sum(misses(published)[scored] ** 2) / (np.var(amplitude[scored] / high) * scored.sum())
        return r2, max(0.0, 1 - 2 * best.cost / np.sum(misses(published) ** 2))


def _cues(case: Case, plain: _Plain) -> list[int]:
    cues: list[int] = []
    for marker in case.signal.markers:
        names, sample = plain.settings.cues or ["*"], marker.sample // case.info.factor
        apart = not cues or abs(sample - cues[-1]) >= case.info.samples(plain.settings.spacing_s)
        if apart and any(marker.label == name or fnmatch.fnmatchcase(marker.label, name) for name in names):
            cues.append(sample)
    return [cue for cue in cues if plain.due(cue) <= len(case.signal) and plain.good(cue).any()]


def plain_cues(case: Case) -> list[int]:
    """The signal samples of the cues that count as trials."""
    return _cues(case, _Plain(case))


def _spread(rows: np.ndarray) -> np.ndarray:
    return rows[np.unique(np.linspace(len(rows) - 1, 0, min(len(rows), _MAX_MESSAGES)).astype(int))]


def _fits(case: Case, plain: _Plain, prefix: str, amplitudes: dict[int, np.ndarray]) -> Iterator[Check]:
    """Check the fits of some messages, given the amplitudes that each should rest on."""
    rows, subject = list(amplitudes), "at switches" if prefix else "of the average"
    midpoint, slope, r2, bam = (
        case.results[TOPIC][prefix + name][rows][:, plain.shown]
        for name in ("midpoint", "slope", "r2", "map")
    )
    judged = [list(map(plain.judge, amplitudes[row].T, midpoint[k], slope[k])) for k, row in enumerate(rows)]
    expected_r2, gains = np.moveaxis(np.array(judged), 2, 0)
    yield agree(TOPIC, f"R² {subject}", r2, expected_r2, _TOLERANCE)
    yield agree(TOPIC, f"error left to remove {subject}", gains, np.zeros_like(gains), _NEARLY_BEST)
    mapped = np.isfinite(bam)
    yield agree(
        TOPIC, f"map {subject}", bam, np.where(mapped & (r2 >= plain.settings.min_r2), midpoint, np.nan), 0
    )


def _planes(case: Case, plain: _Plain) -> Iterator[Check]:
    """Check the planes through the published maps."""
    results, got, expected = case.results[TOPIC], [], []
    for number, array in enumerate(
        layouts(case.info.channels, plain.settings.channels, plain.settings.reference)
    ):
        for prefix in ("", "switch_"):
            direction, speed, r2 = (
                results[prefix + n][:, number] for n in ("orientation", "speed", "orientation_r2")
            )
            for row in _spread(np.flatnonzero(np.isfinite(direction))):
                bam = results[prefix + "map"][row, array.indices]
                bam, xy_mm = bam[np.isfinite(bam)], array.xy_mm[np.isfinite(bam)]
                design = np.column_stack([xy_mm, np.ones(len(bam))])
                plane = np.linalg.lstsq(design, bam)[0]
                expected.append([*(1000 * plane[:2]), 1 - np.var(bam - design @ plane) / np.var(bam)])
                got.append(
                    [np.cos(direction[row]) / speed[row], np.sin(direction[row]) / speed[row], r2[row]]
                )
    if got:
        yield agree(TOPIC, "orientation, speed and R²", np.array(got), np.array(expected), _TOLERANCE)


def compare(case: Case) -> Iterator[Check]:
    plain, states = _Plain(case), case.signal.states
    cues = _cues(case, plain)
    onsets = (1 + np.flatnonzero((states[:-1] == REST) & (states[1:] == MOVE))).tolist()
    switches = {plain.due(onset): onset for onset in onsets if plain.due(onset) <= len(states)}
    expected_ends = np.array(sorted({*map(plain.due, cues), *switches}))
    ends = case.ends(TOPIC) if TOPIC in case.results else np.array([])
    yield agree(TOPIC, "when messages come", ends, expected_ends, 0)
    if not len(ends) or not np.array_equal(ends, expected_ends):
        return
    results, counts = case.results[TOPIC], [sum(plain.due(cue) <= end for cue in cues) for end in ends]
    yield agree(TOPIC, "trials", results["trials"], np.array(counts), 0)
    if plain.look_ahead:
        newest = np.array([max(at for at in (*cues, *onsets) if plain.due(at) == end) for end in ends])
        spans = (newest[:, None] + plain.offsets[[0, -1]] + [0, 1]) * case.info.factor - [0, 1]
        described = np.column_stack([results["first_sample"], results["last_sample"]])
        yield agree(TOPIC, "the samples described", described, spans, 0)
    if cues:
        epochs = [plain.epoch(cue) for cue in cues]
        averages = {row: plain.average(epochs[: counts[row]]) for row in _spread(np.flatnonzero(counts))}
        expected, got = (
            np.array(list(averages.values())),
            results["average"][list(averages)][..., plain.shown],
        )
        scale = expected.max(axis=1, keepdims=True) + 1e-20
        yield agree(TOPIC, "average, relative", got / scale, expected / scale, _TOLERANCE)
        yield from _fits(case, plain, "", averages)
    if switches:
        rows = _spread(np.flatnonzero(np.isin(ends, list(switches))))
        yield from _fits(case, plain, "switch_", {row: plain.epoch(switches[ends[row]]) for row in rows})
    yield from _planes(case, plain)
