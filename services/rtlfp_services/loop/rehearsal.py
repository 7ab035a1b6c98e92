"""Warm the CPU's caches just before a decision is due."""

import itertools
import math
import time
from typing import cast

import numpy as np

from rtlfp.engine.hops import HopProcessor
from rtlfp.model import wire
from rtlfp.model.channels import describe
from rtlfp.model.message import Message
from rtlfp.model.stream import Block, StreamInfo
from rtlfp.settings import Settings
from rtlfp_services.sources.timing import Lateness

_MIN_HOP_S = 0.004  # with shorter ones the caches stay warm
_FIRST_LEAD_S = 0.001
_MAX_MISSES = 4  # hops in a row that come far from the plan, before a new one is made
_SPARE_S = 0.00025  # that should lie between the end of a rehearsal and the hop
_LATER_S, _SOONER_S = 1e-5, 4e-5  # steps of the plan, which settles where a fifth of the hops leave less
_CHANNELS, _HOPS, _RATE_HZ = 2, 37, 1000.0


class Rehearsal:
    """Makes a decision on noise, with a small processor of its own, and throws it away.

    Between two hops other processes push the loop's code out of the caches, and a decision on cold caches
    takes several times as long.
    """

    def __init__(self, hop_s: float) -> None:
        self.due = self.ended = math.inf  # by `time.perf_counter`
        self._hop_s, self._planned, self._misses = hop_s, -math.inf, _MAX_MISSES
        channels, _ = describe([str(index) for index in range(_CHANNELS)])
        self._processor = HopProcessor(Settings(), StreamInfo("rehearsal", _RATE_HZ, channels), ())
        noise = np.random.default_rng(0).normal(size=(_HOPS, self._processor.wanted, _CHANNELS))
        self._blocks = itertools.cycle([Block(hop, np.zeros(len(hop))) for hop in noise.astype(np.float32)])
        self._encode, self._lateness = wire.Encoder().encode, Lateness()
        self.run()

    def expect(self, arrival: float) -> None:
        """Plan for the next hop, given when this one came. One stall hardly moves the plan."""
        self._misses = 0 if 0 < arrival - self._planned < self._hop_s / 2 else self._misses + 1
        if self._misses > _MAX_MISSES:
            self._planned, self._misses = arrival - _FIRST_LEAD_S, 0
        else:
            self._planned += _LATER_S if arrival - self.ended > _SPARE_S else -_SOONER_S
        self._planned, self.ended = self._planned + self._hop_s, math.inf
        self.due = self._planned if self._hop_s >= _MIN_HOP_S and self._planned > arrival else math.inf

    def run(self) -> None:
        decision, *_ = self._processor.process(next(self._blocks))
        self._lateness.measure(0.0, 0.0)
        self._encode(cast(Message, decision))
        self.due, self.ended = math.inf, time.perf_counter()
