"""Warm the CPU's caches just before a decision is due."""

import itertools
import math
from typing import cast

import numpy as np

from rtlfp import wire
from rtlfp.channels import describe
from rtlfp.core import Core
from rtlfp.message import Message
from rtlfp.settings import Settings
from rtlfp.stream import Block, StreamInfo
from rtlfp_services.loop.lateness import Lateness

_LEAD_S = 0.0007  # just long enough for the rehearsal and the work ahead
_SHORTEST_HOP_S = 0.004  # with shorter ones the caches stay warm
_SLIP_S = 2e-5  # by which the expected arrival may move back in a hop. It moves forward at once
_CHANNELS, _HOPS, _RATE_HZ = 2, 37, 1000.0


class Rehearsal:
    """Makes a decision on noise, with a small core of its own, and throws it away.

    Between two hops other processes push the loop's code out of the caches, and a decision on cold caches
    takes several times as long.
    """

    def __init__(self, hop_s: float) -> None:
        self.due = math.inf  # on the clock of `expect`
        self._hop_s, self._arrival = hop_s, -math.inf
        channels, _ = describe([str(index) for index in range(_CHANNELS)])
        self._core = Core(Settings(), StreamInfo("rehearsal", _RATE_HZ, channels), ())
        noise = np.random.default_rng(0).normal(size=(_HOPS, self._core.wanted, _CHANNELS))
        self._blocks = itertools.cycle([Block(hop, np.zeros(len(hop))) for hop in noise.astype(np.float32)])
        self._encode, self._lateness = wire.Encoder().encode, Lateness()
        self.run()

    def expect(self, arrival: float) -> None:
        """Plan for the next hop, given when this one came. One late hop does not move the plan."""
        if 0 < arrival - self._arrival < self._hop_s / 2:
            arrival = min(arrival, self._arrival + _SLIP_S)
        self._arrival = arrival + self._hop_s
        if self._hop_s >= _SHORTEST_HOP_S:
            self.due = self._arrival - _LEAD_S

    def run(self) -> None:
        self.due = math.inf
        decision, *_ = self._core.process(next(self._blocks))
        self._lateness.measure(0.0, 0.0)
        self._encode(cast(Message, decision))
