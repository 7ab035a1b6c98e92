"""The switch's one compiled call: filter the samples, and about every 10 ms observe and decide."""

from typing import NamedTuple

import numpy as np

from rtlfp.jit import kernel, kernel_without_heap
from rtlfp.switch import detector as detecting
from rtlfp.switch import features, filters, gain, guard, montage
from rtlfp.switch.pooling import pool

MIN_EVIDENCE = 0.3  # the share of the features' weight that must remain for a decision


class Observer(NamedTuple):
    """The stages from samples to pooled log powers. None depends on a decision."""

    stride: int  # samples in a step
    smoothing: float  # the weight of one step in the features' power
    bank: filters.FilterBank
    guard: guard.Guard
    features: features.Features  # of a model, or
    montages: montage.Montages  # without one; the other is empty


@kernel
def _observe(observer: Observer, detector: detecting.Detector, observation: np.void) -> int:
    """End a step: fill in its pooled log powers, or return the reason why there are none."""
    powers = observation["powers"]
    bank, wait, step_s = observer.bank, observer.guard.wait, detector.model.step_s
    good, settling = guard.screen(observer.guard, bank, detector.parameters.outlier)
    if 2 * good < len(wait):
        return detecting.DAMAGED if 2 * (good + settling) < len(wait) else detecting.RECOVERING
    members, adapt = observer.features.members, step_s / detector.adapt_s
    if not len(members):
        members = observer.montages.members
        montage.measure(
            observer.montages, bank, wait, observer.smoothing, step_s, detector.parameters.peak_margin
        )
        observation["depth"] = montage.expected_depth(observer.montages)
    elif features.measure(observer.features, bank.banded, wait, observer.smoothing) < MIN_EVIDENCE:
        return detecting.NO_EVIDENCE
    powers[gain.POWER] = pool(members, adapt)
    for band in range(gain.BETA, len(powers)):
        powers[band] = pool(observer.guard.spectrum[band - gain.BETA], adapt)
    return detecting.GOOD


@kernel_without_heap
def advance(
    observer: Observer, detector: detecting.Detector, signal: tuple, out: tuple, first: int, last: int
) -> None:
    """Take rows `first` to `last` of the signal. `out` gets an observation and a decision for each step."""
    (samples, faults, gaps), (observations, decisions), stride = signal, out, observer.stride
    while first < last:
        step, filled = divmod(first, stride)
        stop = min(first + stride - filled, last)
        if not filled:
            for c in range(len(observer.guard.damaged)):
                if observer.guard.damaged[c]:
                    filters.clear_silence(observer.bank, c)
                observer.guard.damaged[c], observer.bank.high_energy[c] = False, 0.0
        filters.filter_rows(samples[first:stop], observer.guard.columns, stride, observer.bank)
        guard.mark(faults[first:stop], gaps[first:stop], observer.guard)
        if stop % stride == 0:
            observations[step]["reason"] = _observe(observer, detector, observations[step])
            detecting.decide(detector, observations[step], decisions[step])
        first = stop
