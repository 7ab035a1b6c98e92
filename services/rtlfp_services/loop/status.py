"""The `status` topic."""

import math
from collections import deque

import numpy as np

from rtlfp.engine.hops import HopProcessor
from rtlfp.model.message import Fields
from rtlfp.model.signal import Fault
from rtlfp.model.stream import StreamInfo

_HEALTH = ["ok" if fault is Fault.NONE else fault.name.lower() for fault in Fault]


class StatusCollector:
    """Gathers what happened between two messages, and describes the run."""

    def __init__(self, processor: HopProcessor, stream: StreamInfo) -> None:
        self._processor, info = processor, processor.info
        self._worst = np.zeros(len(info.channels), np.uint8)
        self._period_begun = False
        self._compute_s: deque[float] = deque(maxlen=1000)
        self._backlog_s = 0.0
        self._fixed = {
            "stream": stream.name,
            "labels": info.labels,
            "groups": [channel.group for channel in info.channels],
            "positions_mm": [channel.position_mm for channel in info.channels],
            "rate": info.rate_hz,
            "input_rate": stream.rate_hz,
            "hop_s": info.hop / info.rate_hz,
            "notches_hz": processor.front_end.notches_hz,
        }

    def saw_decision(self, compute_s: float, backlog_s: float) -> None:
        self._compute_s.append(compute_s)
        self._backlog_s = max(self._backlog_s, backlog_s)

    def saw_hop(self) -> None:
        if self._period_begun:  # not before: a period with no signal keeps the last health that was seen
            self._worst[:], self._period_begun = 0, False
        np.maximum(
            self._worst, self._processor.faults, out=self._worst
        )  # a fault is held for longer than a hop

    def fields(self, services: dict[str, Fields]) -> Fields:
        processor, gaps = self._processor, self._processor.front_end.gap_finder
        described = processor.describe() | {
            name: s["describe"] for name, s in services.items() if "describe" in s
        }
        times_ms = [1000 * time_s for time_s in sorted(self._compute_s)] or [math.nan]
        latency = {
            "compute_ms": times_ms[len(times_ms) // 2],
            "compute_p99_ms": times_ms[-1 - len(times_ms) // 100],
        }
        return self._fixed | {
            "health": [_HEALTH[fault] for fault in self._worst.tolist()],
            "common_share": processor.common.share,
            "gaps": gaps.gaps,
            "last_gap_s": gaps.last_gap_s,
            "backward_jumps": gaps.backward_jumps,
            "skipped": {name: entry["skipped"] for name, entry in services.items() if "skipped" in entry},
            "latency": latency | {"backlog_s": self._backlog_s},
            "delays_s": {"front_end": processor.front_end.delay_s}
            | {name: fields["delay_s"] for name, fields in described.items() if "delay_s" in fields},
            "describe": described,
        }

    def begin_period(self) -> None:
        self._period_begun, self._backlog_s = True, 0.0
