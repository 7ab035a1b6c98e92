"""Find gaps and backward jumps in raw stamps."""

import numpy as np

from rtlfp.jit import kernel

_PREVIOUS, _PERIOD, _TOLERANCE, _GAPS, _BACKWARD, _LAST_JUMP = range(6)


@kernel
def find_gaps(stamps: np.ndarray, forced: np.ndarray, state: np.ndarray) -> None:
    for t in range(len(stamps)):
        jump = stamps[t] - state[_PREVIOUS] - state[_PERIOD]
        forced[t] |= jump > state[_TOLERANCE]
        if forced[t]:
            state[_GAPS] += 1
            state[_LAST_JUMP] = jump
        elif jump < -state[_TOLERANCE] - state[_PERIOD]:
            state[_BACKWARD] += 1
        state[_PREVIOUS] = state[_PREVIOUS] + state[_PERIOD] if np.isnan(stamps[t]) else stamps[t]


class GapFinder:
    """A forward jump beyond the tolerance is a gap, since a clock step cannot be told from a loss."""

    def __init__(self, rate_hz: float, tolerance_s: float) -> None:
        self.state = np.array([np.nan, 1 / rate_hz, tolerance_s, 0, 0, 0])

    def process(self, stamps: np.ndarray, gaps: np.ndarray) -> None:
        """Set `gaps` for the samples that follow one. It comes in with those that the source knows of."""
        find_gaps(stamps, gaps, self.state)

    @property
    def gaps(self) -> int:
        return int(self.state[_GAPS])

    @property
    def backward_jumps(self) -> int:
        return int(self.state[_BACKWARD])

    @property
    def last_gap_s(self) -> float:
        """How much time the stamps skipped at the newest gap."""
        return float(self.state[_LAST_JUMP])
