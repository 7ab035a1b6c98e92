"""The plain forms of `phase` and `wave`."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy import signal as sp

from rtlfp.model.signal import MOVE, REST
from rtlfp_replay.verification.checks import Case, Check, agree
from rtlfp_replay.verification.reference.electrodes import Layout, layouts, spread
from rtlfp_replay.verification.reference.frontend import rereference
from rtlfp_replay.verification.reference.look_ahead import placed, wait, waiting_taps

_MAX_CHANNELS = 6
_MAX_WINDOWS = 40  # whose histograms are compared
_WAVE_WINDOWS = 30
_TOLERANCE = 1e-3
_EDGE_RAD = 2e-4  # a sample this near to an edge may fall in either bin
_STRAY_SAMPLES = 2  # where the amplitude all but vanishes, rounding moves the phase further than that
_WAVE_TOLERANCE = 0.01


class _Phases:
    """The phases, each `delay` samples late."""

    def __init__(self, case: Case) -> None:
        self.settings = settings = case.settings.analyser("phase")
        self.rate_hz = rate_hz = case.info.rate_hz
        self.window = case.info.samples(settings.window_s)
        self._samples, faults = rereference(settings.reference, case.info, case.signal, settings.channels)
        self._bad = (faults != 0) | case.signal.gaps[:, None]
        low, high = settings.band_hz or (15, 25)
        self.stride = max(1, int(rate_hz / high / 4))
        slope = min(5, low / 2, rate_hz / 4 - high / 2)
        self.delay = round(rate_hz / slope)
        count, half = 2 * self.delay + 1, (high - low) / 2
        low_pass = sp.remez(count, [0, half, half + slope, rate_hz / 2], [1, 0], weight=[1, 10], fs=rate_hz)
        taps = low_pass * np.exp(1j * np.pi * (low + high) * np.arange(-self.delay, self.delay + 1) / rate_hz)
        self._taps = taps - sp.windows.hann(count) * taps.sum() / self.delay
        self.look_ahead = (
            2 * self.delay if settings.look_ahead_s is None else wait(case, settings.look_ahead_s)
        )
        if self.look_ahead:
            edges = [0, low - slope, low, high, high + slope, rate_hz / 2]
            band_pass = sp.remez(count, edges, [0, 1, 0], weight=[10, 1, 10], fs=rate_hz)
            self._taps, self.delay = waiting_taps(case, band_pass, self.look_ahead), self.look_ahead

    def causal(self, channels: np.ndarray, first: int, last: int) -> np.ndarray:
        count = len(self._taps)
        rows = slice(max(0, first - count), last)
        samples, bad = self._samples[rows, channels].astype(float), self._bad[rows, channels]
        phases = np.angle(sp.fftconvolve(samples, self._taps[:, None], axes=0)[: len(samples)])
        phases[ndimage.maximum_filter1d(bad, count, 0, mode="constant", cval=1, origin=self.delay)] = np.nan
        return phases[first - rows.start :]


def _shortfall(differences: np.ndarray, lag: float, bin_rad: float) -> float:
    """How many samples the fullest bin has over the one that `lag` is the centre of."""
    differences = differences[np.isfinite(differences)]
    if not len(differences):
        return np.nan
    off_centre = np.abs(differences % bin_rad - bin_rad / 2)
    half = np.ceil(np.pi / bin_rad)
    counts, _ = np.histogram(
        differences[off_centre < bin_rad / 2 - _EDGE_RAD], bin_rad * np.r_[-half : half + 1]
    )
    centred = abs(lag % bin_rad - bin_rad / 2) < 1e-5
    own = np.count_nonzero(np.abs(differences - lag) <= bin_rad / 2 + _EDGE_RAD) if centred else 0
    return max(0, counts.max() - own)


def _window_means(phasors: np.ndarray, ends: np.ndarray, window: int) -> np.ndarray:
    return np.array([phasors[end - window : end].mean(axis=0) for end in ends])


def _parts(values: np.ndarray) -> np.ndarray:
    return np.stack([values.real, values.imag], axis=-1)


def _compare_lags(case: Case, plain: _Phases) -> Iterator[Check]:
    got, ends, bin_rad = case.results["phase"], case.ends("phase"), plain.settings.bin_rad
    shown = spread(got["lag"].shape[1], _MAX_CHANNELS)
    a, b = np.array(list(itertools.permutations(range(len(shown)), 2))).T
    rows, columns = shown[a], shown[b]
    phases = plain.causal(shown, 0, ends[-1])
    phasors = np.exp(1j * phases)[:, a] * np.exp(-1j * phases)[:, b]
    means = got["locking"][:, rows, columns] * np.exp(1j * got["mean_lag"][:, rows, columns])
    expected = _window_means(phasors, ends, plain.window)
    yield agree("phase", "circular mean and locking", _parts(means), _parts(expected), _TOLERANCE)

    def check_modes(subject: str, differences: list[np.ndarray], lags: np.ndarray) -> Check:
        short = np.array([_shortfall(d, lag, bin_rad) for d, lag in zip(differences, lags, strict=True)])
        return agree("phase", f"{subject}, samples short of the fullest bin", short, 0 * lags, _STRAY_SAMPLES)

    angles, some = np.angle(phasors), spread(len(ends), _MAX_WINDOWS)
    windows = [column for end in ends[some] for column in angles[end - plain.window : end].T]
    whole = [column if np.isfinite(column).all() else column[:0] for column in windows]
    yield check_modes("lag", whole, got["lag"][some][:, rows, columns].ravel())
    states = np.r_[np.zeros(plain.delay), case.signal.states][: ends[-1]]
    for name, state in (("move", MOVE), ("rest", REST)):
        yield check_modes(
            f"{name} lag", list(angles[states == state].T), got[f"{name}_lag"][-1, rows, columns]
        )
        seconds = np.cumsum(states == state)[ends - 1] / plain.rate_hz
        yield agree("phase", f"time in {name}, s", got[f"{name}_s"], seconds, 1e-9)


def _ranking_faults(fields: dict[str, np.ndarray], within_rad: float) -> int:
    """Count the ways in which groups and ranks break their definition, given the lags.

    Lags are whole bins, so ties allow several groupings. Each has tight groups of which no two can merge.
    """
    lag, group, lead = fields["lag"].astype(float), fields["group"], fields["lead"]
    others = np.ma.masked_invalid(np.where(np.eye(len(lag)), np.nan, lag))
    faults = int(not np.allclose(lead, others.mean(axis=1).filled(np.nan), atol=1e-5, equal_nan=True))
    faults += not np.array_equal(group > 0, np.isfinite(lead))
    order = np.argsort(fields["rank"])[np.isnan(lead).sum() :]
    faults += bool((np.diff(lead[order]) > 0).any())
    members = [np.flatnonzero(group == number) for number in range(1, group.max() + 1)]
    group_leads = []
    for own in members:
        blocks = [lag[own[:, None], other] for other in members if other is not own]
        faults += not np.abs(lag[own[:, None], own]).max() <= within_rad
        faults += sum(np.abs(block).max() <= within_rad for block in blocks)
        means = [np.angle(np.nansum(np.exp(1j * block))) for block in blocks if np.isfinite(block).any()]
        group_leads.append(np.mean(means) if means else 0)
        faults += not np.allclose(fields["group_lead"][own], group_leads[-1], atol=_TOLERANCE)
    return int(faults + np.count_nonzero(np.diff(group_leads) > _TOLERANCE))


def _compare_ranks(case: Case, plain: _Phases) -> Check:
    got, names = case.results["phase"], ("lag", "group", "group_lead", "rank", "lead")
    faults = [
        _ranking_faults({name: got[prefix + name][row] for name in names}, plain.settings.group_rad)
        for prefix, row in (("", 0), ("", -1), ("move_", -1), ("rest_", -1))
    ]
    return agree("phase", "groups and ranks, faults", np.array(faults), np.zeros(4), 0)


def _gradient_maps(array: Layout) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """For each electrode with a gradient: itself, its neighbours, and the least-squares map from them."""
    xy_mm, maps = array.xy_mm, []
    squared = ((xy_mm[:, None] - xy_mm) ** 2).sum(axis=2)
    linked = (squared > 0) & (squared < (1.5 * array.pitch_mm) ** 2)
    for i, row in enumerate(squared):
        for j in np.argsort(row, kind="stable")[:12]:
            if row[j] and np.count_nonzero(row + squared[j] <= 1.001 * row[j]) == 2:
                linked[i, j] = linked[j, i] = True
    for i, row in enumerate(linked):
        offsets = xy_mm[row] - xy_mm[i]
        if len(offsets) > 1 and np.linalg.cond(offsets) < 10:
            maps.append((i, np.flatnonzero(row), np.linalg.solve(offsets.T @ offsets, offsets.T)))
    return maps


def _waves(array: Layout, windows: list[np.ndarray], rate_hz: float) -> np.ndarray:
    """For each window: directionality as a vector, the logarithm of the local speed, and the share."""
    found, maps_by_good = np.full((len(windows), 4), np.nan), {}
    for out, phases in zip(found, windows, strict=True):
        good = np.isfinite(phases).all(axis=0)
        if (key := good.tobytes()) not in maps_by_good:
            part = Layout(array.indices[good], array.xy_mm[good])
            maps_by_good[key] = _gradient_maps(part) if good.sum() > 3 and not part.is_strip else []
        if len(maps := maps_by_good[key]) < 2 or len(phases) < 2:
            continue
        z = np.exp(1j * phases[:, good])
        turns = [(z[:, near] * z[:, [i]].conj(), solve) for i, near, solve in maps]
        field = np.array([solve @ np.angle(turn.sum(axis=0)) for turn, solve in turns])
        instants = np.array([solve @ np.angle(turn).T for turn, solve in turns])
        waves = (
            np.linalg.norm(instants.mean(axis=0), axis=0) > np.linalg.norm(instants, axis=1).mean(axis=0) / 2
        )
        rad_per_s = abs(np.angle(z[1:] * z[:-1].conj()).mean()) * rate_hz
        if (size := np.linalg.norm(field, axis=1).mean()) >= 1e-4:
            out[:] = *-field.mean(axis=0) / size, np.log(rad_per_s / size / 1000), waves.mean()
    return found


def _compare_waves(case: Case, plain: _Phases) -> Iterator[Check]:
    """Compare the main array over a stretch in the middle."""
    arrays = layouts(case.info.channels, plain.settings.channels, plain.settings.reference)
    array = min(arrays, key=lambda array: (array.is_strip, -len(array.indices)))
    first = max(0, (len(case.ends("wave")) - _WAVE_WINDOWS) // 2)
    got = {name: values[first : first + _WAVE_WINDOWS] for name, values in case.results["wave"].items()}
    starts = case.ends("wave")[first : first + _WAVE_WINDOWS] - plain.window
    phases = plain.causal(array.indices, starts[0], starts[-1] + plain.window)
    windows = [phases[start : start + plain.window] for start in starts - starts[0]]
    sparse = [np.where(np.isnan(each).any(axis=0), np.nan, each[:: plain.stride]) for each in windows]
    expected = _waves(array, sparse, plain.rate_hz / plain.stride)
    vectors = _parts(got["directionality"] * np.exp(1j * got["direction"]))
    yield agree("wave", "direction and directionality", vectors, expected[:, :2], _WAVE_TOLERANCE)
    speeds = np.log([got["local_speed"], got["speed"] * got["directionality"]])
    yield agree("wave", "speeds, relative", speeds, expected[:, [2, 2]].T, _WAVE_TOLERANCE)
    shares = np.where(np.isnan(got["direction"]), np.nan, got["instant_share"])
    yield agree("wave", "share of instants", shares, expected[:, 3], 2.5 * plain.stride / plain.window)


def compare(case: Case) -> Iterator[Check]:
    """Check whichever of `phase` and `wave` the case has."""
    plain = _Phases(case)
    for topic in (topic for topic in ("phase", "wave") if topic in case.results):
        many = not plain.settings.channels and len(case.info.channels) > 192
        step = case.info.samples(plain.settings.step_s or (0.5 if many else 0.1))
        yield placed(case, topic, plain.window, step, plain.look_ahead, reach=2 * plain.delay)
    if "phase" in case.results:
        yield from _compare_lags(case, plain)
        yield _compare_ranks(case, plain)
    if "wave" in case.results:
        yield from _compare_waves(case, plain)
