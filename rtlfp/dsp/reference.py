"""Each consumer's own choice of channels and reference."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from rtlfp.dsp.checks import leak
from rtlfp.errors import InputError
from rtlfp.jit import kernel
from rtlfp.model.channels import select
from rtlfp.model.signal import Signal, SignalInfo
from rtlfp.model.stream import Channel
from rtlfp.settings.section import ReferenceKind


def bipolar_pairs(channels: Sequence[Channel]) -> list[tuple[int, int]]:
    """Each channel with the next one of its group."""
    groups: dict[str, list[int]] = {}
    for index, channel in enumerate(channels):
        groups.setdefault(channel.group, []).append(index)
    return sorted(pair for members in groups.values() for pair in itertools.pairwise(members))


def _between(first: Channel, second: Channel) -> Channel:
    position = None
    if first.position_mm and second.position_mm:
        x, y, z = ((a + b) / 2 for a, b in zip(first.position_mm, second.position_mm, strict=True))
        position = (x, y, z)
    label, bad = f"{first.label}-{second.label}", first.bad or second.bad
    return dataclasses.replace(first, label=label, position_mm=position, bad=bad)


@kernel
def _subtract_average(samples: np.ndarray, faults: np.ndarray, memory: np.ndarray, keep: float) -> None:
    """Build the average from the good channels' steps, so that one leaving or joining makes no jump."""
    for t in range(len(samples)):
        total, count = 0.0, 0
        for c in range(samples.shape[1]):
            if not faults[t, c]:
                total += samples[t, c] - keep * memory[c]
                count += 1
            memory[c] = samples[t, c]
        memory[-1] = keep * memory[-1] + total / max(count, 1)
        for c in range(samples.shape[1]):
            samples[t, c] -= memory[-1]


class Reference:
    """Selects channels and re-references them. `info` describes the result."""

    def __init__(self, kind: ReferenceKind, info: SignalInfo, selection: Sequence[str] = ()) -> None:
        chosen = select(info.channels, selection)
        channels = [info.channels[index] for index in chosen]
        self._kind, self._keep = kind, leak(info.rate_hz)
        self._unchanged = kind == "none" and len(chosen) == len(info.channels)
        self._first = self._second = np.array(chosen)
        self._memory = np.zeros(len(chosen) + 1)
        pairs = bipolar_pairs(channels)
        if (kind == "bipolar" and not pairs) or (kind == "average" and len(channels) < 2):
            raise InputError(f'The {kind} reference needs two electrodes of one group. Use reference "none".')
        if kind == "bipolar":
            self._first, self._second = np.array(chosen)[np.array(pairs).T]
            channels = [_between(channels[a], channels[b]) for a, b in pairs]
        self.info = dataclasses.replace(info, channels=tuple(channels))

    def process(self, signal: Signal) -> Signal:
        if self._unchanged:
            return signal
        samples, faults = signal.samples.take(self._first, axis=1), signal.faults.take(self._first, axis=1)
        if self._kind == "average":
            _subtract_average(samples, faults, self._memory, self._keep)
        elif self._kind == "bipolar":
            samples -= signal.samples.take(self._second, axis=1)
            np.maximum(faults, signal.faults.take(self._second, axis=1), out=faults)
        return dataclasses.replace(signal, samples=samples, faults=faults)
