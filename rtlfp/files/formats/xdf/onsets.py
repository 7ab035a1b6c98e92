"""Turn the rows of a marker stream, live or in a file, into labelled events."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtlfp import limits

_MAX_ROW_STEP_S = 0.25
_IRREGULAR_ROW_STEP_S = 0.05
_REPEATS_AS_PROOF = 10
_MAX_PULSE_S = 0.5


def _label(row: list[Any]) -> str:
    texts = (v.decode("utf-8", "replace") if isinstance(v, bytes) else f"{v:.15g}" for v in row)
    return " ".join(texts)[: limits.MAX_LABEL_CHARS]


class MarkerOnsets:
    """Finds the events among a marker stream's rows.

    In a sampled stream a value lasts for some rows, and only its onset is an event. Many streams declare a
    rate and send only events, and some do the reverse, so the rows themselves show which kind it is.
    """

    def __init__(self, rate_hz: float) -> None:
        self.sampled = False
        self._declared = rate_hz > 0
        self._step_s = min(3 / rate_hz, _MAX_ROW_STEP_S) if rate_hz > 0 else _IRREGULAR_ROW_STEP_S
        self._row: list[Any] = []
        self._stamp = self._onset = -math.inf
        self._label, self._repeats = "", 0
        self._before = "", 0.0  # the value before this one, and how long it lasted
        self._rests_empty = False

    def process(self, values: np.ndarray, stamps: np.ndarray) -> Iterator[tuple[str, float]]:
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), 0, values)
        rows = values.tolist()
        if (
            self._declared
            and not self._row
            and len(rows) > 1
            and rows[0] == rows[1]
            and stamps[1] - stamps[0] < self._step_s
        ):
            self._row, self._label, self._stamp = rows[0], _label(rows[0]), stamps.item(0)  # with no onset
        for row, stamp in zip(rows, stamps.tolist(), strict=True):
            follows = abs(stamp - self._stamp) < (_MAX_ROW_STEP_S if self.sampled else self._step_s)
            self._stamp = stamp
            if follows and row == self._row and (self.sampled or self._declared or self._is_empty()):
                self._repeats += 1
                self.sampled |= self._repeats >= _REPEATS_AS_PROOF
            elif self._begins_event(row, stamp, follows):
                yield self._label, stamp

    def _is_empty(self) -> bool:
        return set(self._label.split()) <= {"0", "-0", "0.0"}

    def _begins_event(self, row: list[Any], stamp: float, follows: bool) -> bool:
        """A line that is never empty rests at the value that it returns to after a pulse."""
        lasted_s, (earlier, earlier_s) = stamp - self._onset, self._before
        first = not self._row
        self._rests_empty |= self._repeats > 0 and self._is_empty()
        self._before = self._label, lasted_s
        self._row, self._label, self._onset, self._repeats = row, _label(row), stamp, 0
        if self._is_empty():
            return bool(self._label.strip()) and not (self.sampled or (self._declared and (follows or first)))
        returns = self._label == earlier and lasted_s < min(earlier_s, _MAX_PULSE_S)
        return not (self.sampled and returns and not self._rests_empty)
