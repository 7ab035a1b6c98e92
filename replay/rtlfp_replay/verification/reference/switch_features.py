"""The plain form of the switch's channel guard and features, from docs/detector.md."""

import functools
import re
import unicodedata
from typing import NamedTuple

import numpy as np
from scipy import signal as sp

from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.settings.switch import Model, Part, SwitchSettings
from rtlfp_replay.verification.reference.electrodes import selected
from rtlfp_replay.verification.reference.recursions import held, running_mean, smoothed

SETTLE_S = 0.2
_TINY = 1e-200


class Powers(NamedTuple):
    """The steps at which there are pooled powers."""

    steps: np.ndarray
    logs: np.ndarray  # (step, 4): x, B, L and H
    peaks: np.ndarray  # p, where the features go by their peaks
    dropped_at: int | None  # the step after which channels that are unlike in the calibration are out


def _columns(labels: list[str], names: list[str]) -> list[int]:
    """Labels match exactly, or else without case, spaces, padding dots and padding zeros."""

    def loose(label: str) -> list[str | int]:
        text = re.sub(r"\s", "", unicodedata.normalize("NFKC", label).casefold()).rstrip(".")
        pieces = re.split(r"(\d+)", re.sub(r"^(\d+)[.,]0+$", r"\1", text))
        return [int(piece) if k % 2 else piece for k, piece in enumerate(pieces)]

    free = [None if name in labels else loose(name) for name in names]
    return [names.index(label) if label in names else free.index(loose(label)) for label in labels]


def _smoothed(
    energy: np.ndarray, valid: np.ndarray, weight: float, *, mean_first: bool = False
) -> np.ndarray:
    """Each column over its valid steps alone, and held between them."""
    out = np.zeros(energy.shape)
    valid = valid if mean_first else valid & np.logical_or.accumulate(valid & (energy > 0))
    for column, rows in enumerate(valid.T):
        if len(own := energy[rows, column]):
            smooth = running_mean(own, weight) if mean_first else smoothed(own, weight, own[0])
            out[:, column] = held(smooth, rows, 0)
    return out


class _PooledPower:
    """A weighted mean of log energies that makes no step when a member leaves or joins."""

    def __init__(self, shape: tuple[int, ...], floor: float) -> None:
        self.offsets, self.times, self._floor = np.zeros(shape), np.zeros(shape), floor

    def __call__(self, logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        levels, known = logs - self.offsets, weights * (self.times > 0)
        voters = known if known.any() else weights
        power = (levels * voters).sum(-1) / voters.sum(-1)
        self.times += weights > 0
        shares = (weights > 0) * np.maximum(1 / np.maximum(self.times, 1), self._floor)
        self.offsets += shares * (levels - power[..., None])
        return power


class Observation:
    """One switch's channels, in its bands, at the end of each step."""

    def __init__(self, settings: SwitchSettings, info: SignalInfo, signal: Signal) -> None:
        self.settings, self.model, self.rate_hz = settings, settings.model or Model(), info.rate_hz
        divisors = [k for k in range(1, info.hop + 1) if info.hop % k == 0]
        self.stride = min(divisors, key=lambda k: abs(k / info.rate_hz - 0.01))
        self.hop_steps, chosen = info.hop // self.stride, selected(info.channels, settings.channels)
        self.step_s, rows = self.stride / info.rate_hz, len(signal) // info.hop * info.hop
        good = tuple(info.labels[k] for k in chosen if not info.channels[k].bad)
        default = Part(band_hz=settings.band_hz or (13, 30), weight=1, channels=good, rms_uv=(1,) * len(good))
        self.parts = self.model.parts or (default,)
        self.fitted = bool(self.model.parts) and not self.model.by_peak
        self.labels = list(dict.fromkeys(label for part in self.parts for label in part.channels))
        self.members = [[self.labels.index(label) for label in part.channels] for part in self.parts]
        self._regressed = functools.lru_cache(256)(self._regress)
        self.columns = columns = _columns(self.labels, info.labels)
        samples, shape = signal.samples[:rows, columns].astype(float), (-1, self.stride, len(columns))
        damaged = (signal.faults[:rows, columns] != 0) | signal.gaps[:rows, None] | ~np.isin(columns, chosen)
        self.valid = ~damaged.reshape(shape).any(axis=1)
        self.bands = {band: self._evidence(band, samples) for band in {part.band_hz for part in self.parts}}
        self.beta_hz, self.edge_hz = max(self.bands), float(np.clip(0.3 * info.rate_hz, 45, 65))
        self.low = self._last(sp.butter(4, (2, 8), "bandpass", fs=info.rate_hz, output="sos"), samples)
        high = np.zeros(samples.shape)
        if info.rate_hz >= 112.5:
            high = sp.sosfilt(
                sp.butter(8, self.edge_hz, "highpass", fs=info.rate_hz, output="sos"), samples, 0
            )
        self.high, self.high_energy = high[self.stride - 1 :: self.stride], (high**2).reshape(shape).mean(1)
        self.widths_hz = np.array([np.ptp(self.beta_hz), 6, max(info.rate_hz / 2 - self.edge_hz, 1)])

    def _last(self, sos: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return sp.sosfilt(sos, samples, axis=0)[self.stride - 1 :: self.stride]

    def _evidence(self, band_hz: tuple[float, float], samples: np.ndarray) -> np.ndarray:
        sos = sp.butter(2, band_hz, "bandpass", fs=self.rate_hz, output="sos")
        if self.rate_hz > 240:
            sos = np.vstack([sos, sp.butter(4, 60, fs=self.rate_hz, output="sos")])
        return self._last(sos, samples)

    def _regress(self, pattern: bytes) -> tuple[np.ndarray, list[np.ndarray]]:
        """For one set of good channels: each feature's weight, and each part's filters on those alone."""
        weights, mixes = [], []
        for part, members in zip(self.parts, self.members, strict=True):
            good, share = (
                np.frombuffer(pattern, bool)[members],
                part.weight / sum(p.weight for p in self.parts),
            )
            if not part.filters:
                weights.append(share * good / len(good))
                mixes.append(np.diag(1.0 * good))
                continue
            filters, precision = np.array(part.filters), np.zeros((len(good), len(good)))
            precision[np.tril_indices(len(good))] = np.hstack(part.precision)
            precision += np.tril(precision, -1).T
            unexplained = filters[:, ~good] @ np.linalg.inv(precision[np.ix_(~good, ~good)])
            kept = 1 - np.sum(unexplained * filters[:, ~good])
            weights.append(np.array([share * kept * (kept >= 0.5)]))
            mixes.append((filters - unexplained @ precision[~good]) * good / np.sqrt(max(kept, 0.5)))
        return np.hstack(weights), mixes

    def _unlike(self, good: np.ndarray) -> np.ndarray:
        """The channels whose amplitude strays from the calibration's, beyond a common scale."""
        rows = slice(self.hop_steps - 1, len(good), self.hop_steps)
        counts, (live, calibrated) = good[rows].sum(axis=0), np.zeros((2, len(self.labels)))
        for part, members in zip(self.parts, self.members, strict=True):
            live[members] += (self.bands[part.band_hz][rows] ** 2 * good[rows]).sum(axis=0)[members]
            calibrated[members] += np.square(part.rms_uv)
        known = counts >= counts.max() / 2
        ratios = np.log(live / np.maximum(counts, 1) / calibrated + _TINY) / 2
        unlike = known & (np.abs(ratios - np.median(ratios[known])) > np.log(5))
        return unlike & (unlike.sum() < known.sum() / 2)

    def _guard(self) -> tuple[np.ndarray, np.ndarray, int | None]:
        """Which channels are good; B, L and H, or NaN; and the step after which some are out for ever."""
        energies = np.array([self.bands[self.beta_hz] ** 2, self.low**2, self.high_energy])
        weight, settle = -np.expm1(-self.step_s / 0.05), round(SETTLE_S / self.step_s)
        smooth = [
            _smoothed(energy, self.valid, weight) for energy in energies / self.widths_hz[:, None, None]
        ]
        logs = np.log(np.stack(smooth, axis=1) + _TINY)
        pool = _PooledPower(logs.shape[1:], self.step_s / self.settings.adapt_s)
        valid, good, powers = self.valid.copy(), np.zeros_like(self.valid), np.full(logs.shape[:2], np.nan)
        last_bad, hops, dropped_at = np.full(len(self.labels), -1), np.zeros(len(self.labels)), None
        needed = max(0.5 * self.rate_hz / (self.stride * self.hop_steps), 8) if self.model.parts else 0
        for step, now in enumerate(good):
            last_bad[~valid[step]] = step
            if (known := valid[step] & (pool.times[2] > 0)).any():
                levels = logs[step, 2] - pool.offsets[2]
                if np.ptp(levels[known]) > 3.4:
                    last_bad[known & (np.abs(levels - np.median(levels[known])) > 3.4)] = step
            now[:] = step - last_bad >= settle
            if 2 * now.sum() >= len(now) and not (
                self.fitted and self._regressed(now.tobytes())[0].sum() < 0.3
            ):
                powers[step] = pool(logs[step], 1.0 * now)
            if needed and (step + 1) % self.hop_steps == 0 and np.median(hops := hops + now) >= needed:
                needed, unlike = 0, self._unlike(good[: step + 1])
                valid[step + 1 :, unlike], dropped_at = False, step if unlike.any() else None
        return good, powers, dropped_at

    def _of_model(self, good: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A model's energies, in units of their first offsets, and weights, each (step, feature)."""
        count = sum(1 if part.filters else len(part.channels) for part in self.parts)
        energies, weights = np.zeros((2, len(good), count))
        for pattern in np.unique(good[good.any(axis=1)], axis=0):
            rows, columns = (good == pattern).all(axis=1), []
            weights[rows], mixes = self._regressed(pattern.tobytes())
            for part, members, mix in zip(self.parts, self.members, mixes, strict=True):
                outputs = (self.bands[part.band_hz][rows][:, members] / part.rms_uv @ mix.T) ** 2
                columns.append(outputs.sum(axis=1) if part.filters else outputs)
            energies[rows] = np.column_stack(columns)
        return energies, weights

    def _by_peak(self, good: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each channel in both montages: energies and weights, each (step, feature), and the mean peak."""
        count, both, k = len(self.labels), np.hstack([good, good]), good.sum(axis=1, keepdims=True)
        middle, energies = (np.arange(count) >= k // 4) & (np.arange(count) < k - k // 4) & (k >= 3), []
        for band in (self.bands[self.beta_hz], self.low, self.high):
            shared = np.sort(np.where(good, band, np.inf)).sum(axis=1, where=middle)
            energies.append(np.hstack([band, band - (shared / np.maximum(middle.sum(1), 1))[:, None]]) ** 2)
        beta, low, high = (
            np.log(_smoothed(energy, both, self.step_s / 0.5, mean_first=True) / hz + _TINY)
            for energy, hz in zip(energies, self.widths_hz, strict=True)
        )
        at_beta, at_low, at_high = np.log([self.beta_hz, (2, 8), (self.edge_hz, self.rate_hz / 2)]).mean(1)
        heights = (
            beta - low - (high - low) * (at_beta - at_low) / (at_high - at_low) * (self.rate_hz >= 112.5)
        )
        peaks, counts = np.zeros(2 * count), np.cumsum(both, axis=0)
        looks = good.any(axis=1) & (counts.max(axis=1) % 10 == 0)
        weights, mean_peaks = [np.repeat([1e-9 + 1e-12, 1e-12], count)], [0.0]
        for step in np.flatnonzero(looks):
            seen_s, errors = counts[step] * self.step_s, heights[step] - peaks
            slow = np.clip(errors, -1, 1) * 10 * self.step_s / np.clip(seen_s, 0.5, 60)
            peaks += both[step] * np.where(seen_s > 0.5, slow, errors)
            own = (np.clip(peaks - 0.4, 0, 2.6) ** 2 + 0.05 / count).reshape(2, count)
            means = np.average(peaks.reshape(2, count), 1, own * good[step])
            used = int(k[step, 0] >= 3 and means[1] >= min(1.6, means[0]))
            own[1 - used] *= 1e-9
            weights.append(own.ravel())
            mean_peaks.append(means[used])
        return energies[0], np.array(weights)[np.cumsum(looks)] * both, np.array(mean_peaks)[np.cumsum(looks)]

    def powers(self) -> Powers:
        good, bands, dropped_at = self._guard()
        good &= 2 * good.sum(axis=1, keepdims=True) >= len(self.labels)
        energies, weights, peaks = (
            (*self._of_model(good), np.zeros(len(good))) if self.fitted else self._by_peak(good)
        )
        weight, cut = -np.expm1(-self.step_s / self.model.smoothing_s), len(good)
        if self.fitted and dropped_at is not None:
            cut = dropped_at + 1
        smooth = [_smoothed(energies[rows], weights[rows] > 0, weight) for rows in np.s_[:cut, cut:]]
        logs, steps = np.log(np.vstack(smooth) + _TINY), np.flatnonzero(np.isfinite(bands[:, 0]))
        pool = _PooledPower(logs.shape[1:], self.step_s / self.settings.adapt_s)
        x = [pool(logs[step], weights[step]) for step in steps]
        return Powers(steps, np.column_stack([x, bands[steps]]), peaks[steps], dropped_at)
