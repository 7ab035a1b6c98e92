"""Mains notches."""

from collections.abc import Sequence

import numpy as np
import scipy

from rtlfp.dsp.bands import PASS_THROUGH

HIGHEST_HZ = 250.0  # harmonics above every band in use are left alone


def mains_harmonics(mains_hz: float | None, rate_hz: float) -> list[float]:
    """The frequencies to notch: those of both 50 and 60 Hz where the mains is not known, none for 0."""
    bases = (50.0, 60.0) if mains_hz is None else (mains_hz,) if mains_hz else ()
    harmonics = {base * k for base in bases for k in range(1, int(HIGHEST_HZ / base) + 1)}
    return sorted(frequency for frequency in harmonics if frequency < 0.48 * rate_hz)


def design_notches(frequencies_hz: Sequence[float], width_hz: float, rate_hz: float) -> np.ndarray:
    """One second-order section for each frequency."""
    sections = [np.concatenate(scipy.signal.iirnotch(f, f / width_hz, rate_hz)) for f in frequencies_hz]
    return np.array(sections) if sections else PASS_THROUGH
