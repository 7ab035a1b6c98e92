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
    return scipy.signal.ellip(8, 0.01, 80, 0.6 / factor, output="sos") if factor > 1 else np.zeros((0, 6))


@kernel
def decimate(
    levels: np.ndarray, faults: np.ndarray, factor: int, sos: np.ndarray, memory: np.ndarray
) -> None:
    """Low-pass in place, and move the last of each `factor` rows to the front, with any fault among them."""
    for t in range(len(levels)):
        cascade(sos, memory, levels[t])
        row, first = t // factor, t % factor == 0
        for c in range(levels.shape[1]):
            levels[row, c] = levels[t, c]
            faults[row, c] = faults[t, c] if first else max(faults[row, c], faults[t, c])
