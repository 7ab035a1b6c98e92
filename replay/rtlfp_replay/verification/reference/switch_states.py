"""The plain form of the switch's warm-up, gain, state model and learning, in docs/detector.md's symbols.

All that is learnt dates from the last warm-up, so each stretch between two is worked out by itself.
"""

import math

import numpy as np

from rtlfp.model.signal import MOVE, REST, UNKNOWN
from rtlfp_replay.verification.reference.recursions import smoothed
from rtlfp_replay.verification.reference.switch_features import SETTLE_S, Observation

_COLLAPSE, _FLATNESS, _GAIN_STEP, _DOUBT, _RECOVER_S = 2.3, 0.7, 0.3, 0.5, 0.5


def _clip(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))


def _is_flat(powers: np.ndarray, within: float) -> bool:
    _, beta, low, high = powers
    return bool(max(abs(beta - high), abs(low + 0.3 - high)) < within)


class _Epoch:
    """From the end of one warm-up to the start of the next."""

    def __init__(self, observed: Observation, warm_up: np.ndarray, former: float | None) -> None:
        self.settings, self.model, self.fitted = observed.settings, observed.model, observed.fitted
        self.dt, self.usual = observed.step_s, np.median(warm_up, axis=0)
        shortfall = np.minimum(warm_up[:, 0] - self.usual[0], 0)
        spread = self.model.spread if self.settings.model else math.sqrt(2 * np.mean(shortfall**2))
        self.variance, self.noise = (
            max(spread**2, 0.01),
            np.median(np.diff(warm_up[:, 3]) ** 2) * 0.05 / self.dt,
        )
        same_rate = math.isclose(self.model.rate_hz, observed.rate_hz, rel_tol=0.01)
        self.over_background = self.model.over_background if same_rate else None
        ceiling = self.usual[0] + _DOUBT * self.slack if self.over_background is None else self._expected()
        self.b = self.m = min(self.usual[0], ceiling)
        self.ceiling, self.ceiling_s = (ceiling, self.settings.adapt_s) if former is None else (former, 120.0)
        self.rest_s = self.warm_up_s = len(warm_up) * self.dt
        self.steady_s = self.lost_s = self.above_s = self.moved_s = 0.0
        self.flat, self.over, self.endless = _is_flat(self.usual, _FLATNESS), False, False
        self.forget()
        self.recover_s = 0.0

    @property
    def slack(self) -> float:
        return min(self.variance / 0.55, math.sqrt(self.variance))

    def _expected(self) -> float:
        """The highest level of rest that agrees with the calibration."""
        if self.over_background is None:
            return math.nan
        return (self.usual[2] + self.usual[3]) / 2 + self.over_background + _DOUBT * self.slack

    def _shift(self, by: float) -> None:
        self.b, self.m, self.ceiling = self.b + by, self.m + by, self.ceiling + by

    def _changes(self, trend: np.ndarray) -> tuple[float, float, float, bool]:
        """β, l and h, and whether there is a high band."""
        (_, beta, low, high), real = (trend - self.usual).tolist(), self.usual[3] > self.usual[1] - 14
        return beta, low, high if real else 0.0, real

    def forget(self) -> None:
        """What an `unknown` step does."""
        self.odds, self.moving, self.dwell_s, self.recover_s = [-5.0, -5.0], False, math.inf, _RECOVER_S

    def gain(self, powers: np.ndarray, trend: np.ndarray) -> float | None:
        """The shared fall s, or None for `unknown`."""
        root, sudden, r = math.sqrt(self.noise), trend[3] - powers[3], trend[0] - self.m
        _, low, h, _ = self._changes(trend)
        a, c = 0.35 * abs(h), _GAIN_STEP + 3 * root
        step = abs(sudden) < c < abs(h) and -min(a, 1) < low - h < a and r > h - min(a, self.model.depth / 2)
        self.steady_s = step * (self.steady_s + self.dt)
        if self.steady_s >= 0.5:
            self.usual, self.steady_s = self.usual + h, 0.0
            self._shift(min(h, trend[0] - self.b) if h > 0 else min(max(h, 1.5 * r), 0))
        beta, low, h, real = self._changes(trend)
        k = -max(1.5 * min(low, 0) - 0.25, h)
        s = real * max(k + sudden - 2.5 * root, k - 1.25 * root, 0)
        whitened = max(low, beta) < 0 and low - h < -2 * _FLATNESS and _is_flat(trend, _FLATNESS)
        falling = s > c and self.b - powers[0] > s / 2
        lost, self.lost_s = whitened or max(low, beta) < -_COLLAPSE, self.lost_s + self.dt
        self.over = self.flat and beta > _COLLAPSE
        if falling and not lost:
            self._drift([low, h, r])
        if (falling or lost) and self.rest_s < min(self.lost_s, self.settings.adapt_s):
            self.over = self.over or not _is_flat(trend, 2 * _FLATNESS)
        return None if falling or lost or self.over else s

    def _drift(self, changes: list[float]) -> None:
        """From l, h and perhaps r."""
        shared = (max(min(changes), 0) + min(max(changes), 0)) * (changes[1] <= 1)
        drift = 0.04 * self.dt * _clip(shared / 0.02, 1) * 0.02 / max(self.noise, 0.02)
        self.usual = self.usual + drift
        self._shift(drift)

    def filter(self, fall: float, peak: float) -> None:
        model, settings, sigma = self.model, self.settings, math.sqrt(self.variance)
        depth, boundary = model.depth, model.boundary or 0.55 * model.depth
        if not settings.model:
            boundary = max(-math.log(0.25 + 0.75 * math.exp(-max(peak, 1.3))) / 2, 1.15 * sigma)
            depth = 2 * boundary
        if self.moving and boundary > depth / 2:
            boundary = max(boundary - 0.75 * sigma * math.exp(-self.dwell_s / 6), depth / 2)
        per_s = model.pace * (18 * max(0.05 / (0.015 + model.smoothing_s), 1) if self.fitted else 7.5)
        slope, c = per_s * max(depth, 0.8 * sigma) / self.variance, 0.45 * self.dt
        for which, theta in enumerate((boundary, depth / 2)):
            prior = c + (1 - 2 * c) / (1 + math.exp(-self.odds[which]))
            self.odds[which] = math.log(prior / (1 - prior)) + self.dt * _clip(slope * (fall - theta), 500)
        enter = 1.8 + 1.5 * math.log2(settings.caution)
        wanted = self.odds[0] >= min(-2.0, enter - 0.5) if self.moving else self.odds[0] > enter
        self.dwell_s, self.recover_s = self.dwell_s + self.dt, self.recover_s - self.dt
        least_s = settings.min_move_s if self.moving else settings.min_rest_s
        if wanted != self.moving and self.dwell_s + self.dt / 2 >= least_s:
            self.moving, self.dwell_s = bool(wanted), 0.0

    def learn(self, powers: np.ndarray, trend: np.ndarray) -> None:
        dt, adapt_s = self.dt, self.settings.adapt_s
        w, self.lost_s = 0.0 if self.moving else dt / min(self.rest_s, adapt_s), 0.0
        self.noise += w * (2 * min(max(trend[3] - powers[3], 0) ** 2, 4 * self.noise + 1e-4) - self.noise)
        leads = np.minimum(trend - self.usual, 0.25)
        self._drift([*self._changes(trend)[1:3], *([] if self.moving else [trend[0] - self.m])])
        self.usual = self.usual + w * leads
        if self.moving:
            limit_s = 30 if self.settings.longest_move_s is None else self.settings.longest_move_s
            self.moved_s += dt
            unconfirmed = self.rest_s < self.warm_up_s + 2 * _RECOVER_S and self.moved_s > 2 * self.warm_up_s
            self.endless = 0 < limit_s < self.dwell_s
            self.over = self.endless or (limit_s > 0 and unconfirmed)
            return
        if not self.settings.model and self._changes(trend)[2] <= 1:
            square = min(1.5 * (powers[0] - trend[0]) ** 2, 4 * self.variance)
            self.variance = max(self.variance + w * (square - self.variance), 0.01)
        self.rest_s, self.ceiling_s, sigma = self.rest_s + dt, self.ceiling_s - dt, math.sqrt(self.variance)
        missed = (self.model.depth if self.fitted else 0.25) / (1 + math.exp(-0.6 * self.odds[1]))
        time_constant_s = min(self.rest_s, adapt_s, adapt_s * max(sigma / 0.55, 0.4))
        self.m += dt / time_constant_s * _clip(powers[0] + missed - self.m, 3 * sigma)
        expected = self._expected()
        above = trend[0] > self.b + sigma * (self.b >= expected)
        self.above_s = self.above_s + dt if above else max(self.above_s - 3 * dt, 0)
        slowly = self.b + above * dt * (0.001 + 0.00006 * self.above_s)
        noisy = min(self.b + dt * 0.25 * self.variance, expected) if expected > self.b else -math.inf
        self.b = min(self.m, max(slowly, noisy, self.ceiling if self.ceiling_s > 0 else -math.inf))


def decide(observed: Observation) -> tuple[np.ndarray, np.ndarray]:
    """The state and `p_move` at the end of each hop."""
    (steps, logs, peaks, dropped_at), dt = observed.powers(), observed.step_s
    states, odds = np.full(len(observed.valid), UNKNOWN), np.full(len(observed.valid), np.nan)
    count = int(observed.settings.warm_up_s / dt) - round(SETTLE_S / dt) - observed.hop_steps + 1
    cut = 0 if dropped_at is None else int(np.searchsorted(steps, dropped_at, "right"))
    for start, stop in ((0, cut), (cut, len(steps))):
        former = None
        while (first := start + count - 1) < stop:
            now = _Epoch(observed, logs[start : first + 1], former)
            recent = np.median(logs[first + 1 - count // 3 : first + 1], axis=0)
            trends = np.vstack([recent, smoothed(logs[first + 1 : stop], dt / 0.3, recent)])
            for at, trend in enumerate(trends, first):
                shared = now.gain(logs[at], trend) if at > first else 0.0
                if shared is None or (at > first and steps[at] > steps[at - 1] + 1):
                    now.forget()
                if shared is not None:
                    shared = max(shared - 0.3 * now.slack, 0)
                    now.filter(0.0 if now.flat else now.b - logs[at, 0] - shared, peaks[at])
                if known := now.recover_s <= dt / 2:
                    now.learn(logs[at], trend)
                if now.over:
                    break
                if known:
                    states[steps[at]], odds[steps[at]] = MOVE if now.moving else REST, now.odds[0]
            start, former = at + 1, now.b if now.endless else None
    hops = slice(observed.hop_steps - 1, None, observed.hop_steps)
    return states[hops], 1 / (1 + np.exp(-observed.model.confidence * odds[hops]))
