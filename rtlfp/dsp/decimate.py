"""Anti-aliased decimation by a whole factor."""

import numpy as np
import scipy

from rtlfp.dsp.bands import cascade
from rtlfp.jit import kernel


def decimation_factor(rate_hz: float) -> int:
    """Streams above 2 kHz come down to about 1 kHz; others run as they are."""
    return round(rate_hz / 1000) if rate_hz > 2000 else 1


def design_anti_alias(factor: int) -> np.ndarray:
    """An elliptic low-pass: flat to 0.3 of the new rate, and 80 dB down from its Nyquist frequency."""
    return scipy.signal.ellip(8, 0.01, 80, 0.6 / factor, output="sos")


@kernel
def _decimate(
    levels: np.ndarray,
    faults: np.ndarray,
    sos: np.ndarray,
    memory: np.ndarray,
    out: np.ndarray,
    worst: np.ndarray,
) -> None:
    factor = len(levels) // len(out)
    for t in range(len(levels)):
        cascade(sos, memory, levels[t])
        for c in range(levels.shape[1]):
            out[t // factor, c] = levels[t, c]
            worst[t // factor, c] = max(worst[t // factor, c], faults[t, c])


class Decimator:
    """Low-passes, and keeps the last of each `factor` samples with any fault among them."""

    def __init__(self, factor: int, channels: int) -> None:
        self.sos = design_anti_alias(factor)
        self._factor = factor
        self._memory = np.zeros((len(self.sos), 2, channels))

    def process(self, levels: np.ndarray, faults: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take a whole multiple of `factor` samples, and overwrite `levels` on the way."""
        shape = (len(levels) // self._factor, levels.shape[1])
        out, worst = np.empty(shape), np.zeros(shape, np.uint8)
        if len(out):
            _decimate(levels, faults, self.sos, self._memory, out, worst)
        return out, worst
