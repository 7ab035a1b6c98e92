"""The plain form of the switch's detector, with the hidden Markov filter as a matrix on two probabilities."""

import math

import numpy as np

from rtlfp.settings.switch import Model, SwitchSettings


class PlainDetector:
    """Takes the pooled log power and the witness's change, one step at a time."""

    def __init__(self, settings: SwitchSettings, step_s: float) -> None:
        model = settings.model or Model()
        apart = min(max((model.depth / model.spread - 1.2) / 0.6, 0), 1)
        self._settings, self._step_s, self._depth = settings, step_s, model.depth
        self._looks = max(18, 0.9 / (0.015 + model.smoothing_s))
        self._border, self._trust = (0.45 + 0.1 * apart) * model.depth, 0.4 + 0.6 * apart
        self._enter = 1.8 + 1.5 * math.log2(settings.caution)
        self._transition = np.eye(2) + 0.45 * step_s * np.array([[-1, 1], [1, -1]])
        self._variance, self._learnt_s, self._baseline, self._own_depth = (
            model.spread**2,
            settings.warm_up_s,
            0.0,
            0.0,
        )
        self._witness, self._noise, self._lost, self._was_moving = 0.0, 0.006, 0.0, False
        self._heard_s = self._wander = self._last_change = self._witness_drift = self._power_drift = 0.0
        self._pending: list[tuple[float, float]] = []  # the witness and the power, since the witness stepped
        self._moving, self._dwell_s, self.odds, self.recover_s = False, 0.0, 0.0, 0.0

    @property
    def falling(self) -> bool:
        return bool(self._pending) and self._pending[0][0] < 0

    def _forget(self) -> str:
        self._moving, self._dwell_s, self.odds = False, math.inf, -5.0
        return "unknown"

    def interrupt(self) -> str:
        self._pending, self.recover_s = [], 0.5
        return self._forget()

    def track_gain(self, power: float, change: float) -> float:
        """Return how much of the witness's change is accepted as a new gain."""
        jump, self._last_change = change - self._last_change, change
        self._witness += (change - self._witness) / max(min(3 * self._noise, 0.2) / self._step_s, 1)
        limit = min(max(5.5 * math.sqrt(max(self._noise, self._wander)), 0.3), 1.0)
        if abs(self._witness) < limit / (2 if self._pending else 1):
            implied = min(0.05 / self._step_s * min(jump, 0) ** 2, 25 * self._noise)
            noise = self._noise + 3 * (implied - self._noise) * self._step_s / self._learnt_s
            squared = 2 * min(min(self._witness, 0) ** 2, 4 * max(noise, self._wander))
            self._wander += (squared - self._wander) * self._step_s / self._settings.adapt_s
            self._noise, self._pending = max(noise, 1e-4), []
            self._heard_s = min(self._heard_s + self._step_s, 1)
            self._witness_drift += (self._witness - self._witness_drift) * self._step_s / self._heard_s
            agreed = sorted([0, self._witness_drift, self._power_drift])[1]
            accepted = self._step_s * min(max(agreed, -0.05), 0.05)
            self._baseline += accepted
            return accepted
        if not self._pending:
            self._was_moving = self._moving
        elif abs(self._witness - self._pending[0][0]) > limit:
            self._pending = []
        self._pending.append((self._witness, power))
        if len(self._pending) < round(1 / self._step_s):
            return 0.0
        accepted = self._rebase(*np.mean(self._pending[len(self._pending) // 3 :], axis=0))
        self._pending, self._witness = [], self._witness - accepted
        self._last_change -= accepted
        self._witness_drift = self._power_drift = 0.0
        return accepted

    def _rebase(self, change: float, power: float) -> float:
        rise = power - self._baseline
        if change < 0:
            self._lost = min(max(-1.5 * rise, 0), -change)
            self._baseline -= self._lost
            return change
        undone = self._was_moving and self._lost > 0.7 * change
        if rise + undone * self._depth < 0.7 * change:
            return 0.0
        self._baseline, self._lost = self._baseline + (change if undone else min(change, rise)), 0.0
        return change

    def _filter(self, fall: float) -> None:
        contrast = max(self._depth / math.sqrt(self._variance), 0.8)
        evidence = self._looks * contrast * (fall - self._border) / math.sqrt(self._variance)
        evidence = min(max(evidence, -500), 500)
        rest, move = self._transition @ [1, math.exp(self.odds)] * [1, math.exp(evidence * self._step_s)]
        self.odds = math.log(move / rest)
        self._dwell_s += self._step_s
        least_s = self._settings.min_move_s if self._moving else self._settings.min_rest_s
        crossed = self.odds < min(-2.4, self._enter - 0.5) if self._moving else self.odds > self._enter
        if crossed and self._dwell_s + self._step_s / 2 >= least_s:
            self._moving, self._dwell_s = not self._moving, 0.0

    def _adapt(self, fall: float) -> None:
        self._learnt_s = min(self._learnt_s + self._step_s, self._settings.adapt_s)
        weight, long = self._step_s / self._learnt_s, self._moving and self._dwell_s >= 5
        if not self._moving:
            self._variance += weight * (min(fall**2, 9 * self._variance) - self._variance)
            self._variance = max(self._variance, 1e-4)
        elif not long:
            self._own_depth += (
                (fall - self._own_depth) * self._step_s / max(self._dwell_s - 1.25, self._step_s)
            )
        expected = (self._own_depth if long else self._depth) / (1 + math.exp(-self._trust * self.odds))
        most = 2 * max(self._depth, math.sqrt(self._variance))
        rise = min(max(expected - fall, -most), most)
        self._baseline += weight * rise
        self._power_drift += (rise - self._power_drift) * self._step_s

    def decide(self, power: float) -> str:
        fall = self._baseline - power
        if self.falling and fall > -self._witness / 2:
            self.recover_s = max(self.recover_s, 0.25)
            return self._forget()
        noise = math.sqrt(self._noise)
        self._filter(fall + min(self._last_change + 2.5 * noise, self._witness_drift + 0.5 * noise, 0))
        self.recover_s -= self._step_s
        if self.recover_s > self._step_s / 2:
            return "unknown"
        if not self.falling:
            self._adapt(fall)
        return "move" if self._moving else "rest"
