"""The channel guard: which channels are good, and the spectrum that they have in common."""

from typing import NamedTuple

import numpy as np

from rtlfp.dsp.sorting import median
from rtlfp.jit import kernel
from rtlfp.switch.filters import BETA, HIGH, LOW, FilterBank
from rtlfp.switch.parameters import Parameters
from rtlfp.switch.pooling import MEMBER, observe


class Guard(NamedTuple):
    columns: np.ndarray  # (channel,), in the signal
    damaged: np.ndarray  # (channel,): a fault or a gap lies in this step
    wait: np.ndarray  # (channel,): steps until it is good again; negative if it never will be
    spectrum: np.ndarray  # (3, channel) of `MEMBER`: the power for each hertz at `BETA`, `LOW` and `HIGH`
    changes: np.ndarray  # (channel,): working space
    settle: int  # steps
    smoothing: float  # the weight of one step


def make_guard(columns: list[int], allowed: np.ndarray, step_s: float, parameters: Parameters) -> Guard:
    settle, count = round(parameters.settle_s / step_s), len(columns)
    smoothing = -float(np.expm1(-step_s / parameters.band_smoothing_s))
    wait, spectrum = np.where(allowed, settle, -1), np.zeros((3, count), MEMBER)
    return Guard(np.array(columns), np.zeros(count, bool), wait, spectrum, np.zeros(count), settle, smoothing)


@kernel
def mark(faults: np.ndarray, gaps: np.ndarray, guard: Guard) -> None:
    """Note the channels that these rows' faults and gaps damage."""
    for t in range(len(gaps)):
        for c in range(len(guard.columns)):
            guard.damaged[c] |= gaps[t] or faults[t, guard.columns[c]] != 0


@kernel
def screen(guard: Guard, bank: FilterBank, outlier: float) -> tuple[int, int]:
    """End a step. Returns how many channels are good, and how many will be once they have settled."""
    high, changes, count = guard.spectrum[HIGH], guard.changes, 0
    for c in range(len(high)):
        if guard.wait[c] >= 0 and not guard.damaged[c]:
            for band in (BETA, LOW):
                observe(
                    guard.spectrum[band, c], bank.banded[band, c] ** 2 / bank.widths_hz[band], guard.smoothing
                )
            observe(high[c], bank.high_energy[c] / max(bank.widths_hz[HIGH], 1.0), guard.smoothing)
            if high[c]["seen"]:
                changes[count], count = high[c]["change"], count + 1
    centre = median(changes[:count]) if count else 0.0
    good, settling = 0, 0
    for c in range(len(high)):
        bad = guard.damaged[c] or (high[c]["seen"] > 0 and abs(high[c]["change"] - centre) > outlier)
        if guard.wait[c] >= 0:
            guard.wait[c] = guard.settle if bad else max(guard.wait[c] - 1, 0)
            good, settling = good + (guard.wait[c] == 0), settling + (guard.wait[c] > 0 and not bad)
        for band in (BETA, LOW, HIGH):
            guard.spectrum[band, c]["weight"] = guard.wait[c] == 0
    return good, settling
