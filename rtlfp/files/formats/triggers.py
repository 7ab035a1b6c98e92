"""Turn the levels of trigger lines into events, whichever level they rest at."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from rtlfp import limits

_ACTIVE_LOW_SHARE = 0.2  # a line that starts high and is low for less of the time rests high


@dataclass
class Levels:
    """The changes of a digital word, gathered a part at a time."""

    changes: list[tuple[int, int]] = field(default_factory=list)  # sample and value, from sample 0 on
    length: int = 0

    def add(self, values: np.ndarray) -> None:
        last = self.changes[-1][1] if self.changes else int(values[0]) + 1
        at = np.flatnonzero(np.diff(values.astype(np.int64), prepend=last))
        self.changes += zip((self.length + at).tolist(), values[at].tolist(), strict=True)
        self.length += len(values)

    @property
    def noisy(self) -> bool:
        """Whether this is no trigger after all, but a counter or an analog signal."""
        return len(self.changes) > min(limits.MAX_FILE_EVENTS, 1000 + self.length / 2)

    def rest(self) -> int:
        """The level that the word starts at and keeps returning to; otherwise its unwired upper lines."""
        samples, values = zip(*self.changes, strict=True)
        held: Counter[int] = Counter()
        for value, size in zip(values, np.diff([*samples, self.length]).tolist(), strict=True):
            held[value] += size
        first, away = values[0], self.length - held[values[0]]
        returns = values.count(first) - 1 >= max(1, (len(values) - 1) / 3)
        if returns and away < (_ACTIVE_LOW_SHARE if 0 in held else 0.5) * self.length:
            return first
        unwired = int(np.bitwise_and.reduce(values))
        return unwired & ~0xFF if unwired >> 15 else 0

    def codes(self) -> Iterator[tuple[str, int]]:
        """The label and sample of each change to a code. The code is the lines that differ from rest."""
        rest = self.rest()
        return ((f"trigger:{value ^ rest}", sample) for sample, value in self.changes[1:] if value != rest)

    def notes(self, label: str) -> tuple[str, ...]:
        rest = self.rest() if len(self.changes) > 1 else 0
        return (f"{label} rests at {rest}, so a trigger's code is the lines that differ from that.",) * bool(
            rest
        )

    def edges(self) -> Iterator[tuple[int, int]]:
        """Each line's edges, as `pulses` takes them. Lines count from 1."""
        for (_, before), (sample, value) in zip(self.changes, self.changes[1:], strict=False):
            for line in range((before ^ value).bit_length()):
                if (before ^ value) >> line & 1:
                    yield (line + 1) * (1 if value >> line & 1 else -1), sample


def pulses(edges: Iterable[tuple[int, float]], span: float) -> Iterator[tuple[int, float, float]]:
    """The line, start and length of each pulse in a recording that lasts `span`, in the edges' unit.

    A rising edge is +line, and a falling one -line. On a line that rests high, a pulse starts as it falls.
    """
    lines: dict[int, list[tuple[bool, float]]] = defaultdict(list)
    for line, time in edges:
        lines[abs(line)].append((line > 0, time))
    for line, own in lines.items():
        steps = list(zip(own, [*own[1:], own[-1]], strict=True))
        low = sum(end - start for (high, start), (_, end) in steps if not high)
        between = own[-1][1] - own[0][1] if len(own) > 2 else span
        active = own[0][0] or len(own) < 2 or low >= _ACTIVE_LOW_SHARE * span or low > between / 2
        for (high, start), (following, end) in steps:
            if high == active:
                yield line, start, end - start if following != high else 0
