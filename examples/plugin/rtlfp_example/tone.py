"""`tone:HZ`: a stand-in for an amplifier, which gives a tone in noise on four channels, in real time."""

import time

import numpy as np

from rtlfp import InputError
from rtlfp.model.stream import Block, Channel, StreamInfo
from rtlfp_services.sources import Scheme, Source, SourceRequest

RATE_HZ = 500.0


class ToneSource(Source):
    def __init__(self, request: SourceRequest) -> None:
        if not request.name.isdecimal():
            raise InputError(f"tone:{request.name} names no frequency. Write it as tone:20.")
        self.info = StreamInfo("tone", RATE_HZ, tuple(Channel(label) for label in "ABCD"))
        self._frequency_hz, self._noise = int(request.name), np.random.default_rng(0)
        self._began, self._sent = time.perf_counter(), 0

    def read(self, wanted: int, timeout_s: float) -> Block | None:
        wait_s = self._began + (self._sent + wanted) / RATE_HZ - time.perf_counter()
        time.sleep(min(max(wait_s, 0), timeout_s))
        due = int((time.perf_counter() - self._began) * RATE_HZ)
        if due == self._sent:
            return None
        times_s, self._sent = np.arange(self._sent, due) / RATE_HZ, due
        tone = 20 * np.sin(2 * np.pi * self._frequency_hz * times_s)
        return Block(tone[:, None] + self._noise.normal(0, 5, (len(tone), 4)), self._began + times_s)


SCHEME = Scheme(ToneSource, name="tone")
