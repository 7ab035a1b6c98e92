"""The switch as a stage of the pipeline."""

from typing import NamedTuple

import numpy as np
import scipy

from rtlfp.message import Fields
from rtlfp.settings.switch import SwitchSettings
from rtlfp.signal import MOVE, REST, UNKNOWN, Signal, SignalInfo


class Decision(NamedTuple):
    state: int
    p_move: float
    reason: str


class Switch:
    """A threshold with hysteresis on beta power, against the first 2 s."""

    def __init__(self, settings: SwitchSettings, info: SignalInfo) -> None:
        self.notes: tuple[str, ...] = ("No calibration: the first 2 s are taken as rest.",)
        self._info, self._state, self._hops = info, REST, 0
        self._sos = scipy.signal.butter(2, settings.band_hz, "bandpass", fs=info.rate_hz, output="sos")
        self._memory = np.zeros((2, 2, len(info.channels)))
        self._power, self._baseline = np.zeros((2, len(info.channels)))

    def process(self, hop: Signal) -> Decision:
        beta, self._memory = scipy.signal.sosfilt(self._sos, hop.samples, axis=0, zi=self._memory)
        power = (beta**2).mean(0) + 1e-30
        self._power += 0.04 * (power - self._power)
        self._hops += 1
        if self._hops * self._info.hop < 2 * self._info.rate_hz:
            self._baseline += (power - self._baseline) / self._hops
            return Decision(UNKNOWN, np.nan, "warming up")
        if hop.faults.any(0).mean() > 0.5:
            return Decision(UNKNOWN, np.nan, "over half of the channels are damaged")
        ratio = float(np.mean(self._power / self._baseline))
        self._state = MOVE if ratio < (0.6 if self._state == MOVE else 0.45) else REST
        return Decision(self._state, 1 / (1 + (2 * ratio) ** 4), "")

    def prepare(self) -> None:
        """Do the work that need not precede a decision."""

    def describe(self) -> Fields:
        return {"labels": self._info.labels}
