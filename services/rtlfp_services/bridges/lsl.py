"""The LSL bridge: state changes as markers, and features as numbers."""

import math
import socket
import time
from collections.abc import Sequence

import msgspec

from rtlfp.model.message import Fields, Message
from rtlfp.topics import family
from rtlfp_services.bridges.features import OutletLayout
from rtlfp_services.bridges.listener import ChangeListener
from rtlfp_services.sources.lsl.streams import OWN_ID_PREFIX, pylsl
from rtlfp_services.sources.timing import Lateness
from rtlfp_services.supervision.child import Child

_KEPT_BYTES = 32 * 2**20  # for an inlet that has stalled
_LINGER_S = 0.3  # liblsl drops what it has not sent when an outlet closes


class StampMapper:
    """Moves the source's stamps, which may be on any clock, to this host's LSL clock.

    The offset is the least recent `arrival - stamp`, so a stamp is late by the quickest delivery.
    """

    def __init__(self) -> None:
        self._lateness = Lateness()
        self._offset_s = math.nan

    def saw(self, stamp: float, arrival: float) -> None:
        self._offset_s = arrival - self._lateness.measure(stamp, arrival) - stamp

    def local(self, stamp: float | None) -> float:
        """Without a stamp, or before the first decision, it is now."""
        age_s = math.nan if stamp is None else time.perf_counter() - stamp - self._offset_s
        return pylsl.local_clock() - (age_s if 0 < age_s < math.inf else 0)


class Outlet:
    """Its rate is irregular, since windows may be skipped. Its stamps never go back."""

    def __init__(self, name: str, kind: str, channels: Sequence[tuple[str, str]]) -> None:
        self.channels, self._stamp = channels, 0.0
        source_id = f"{OWN_ID_PREFIX}{socket.gethostname()}-{name}"  # lets an inlet find a successor
        info = pylsl.StreamInfo(
            name, kind, len(channels), 0, "string" if kind == "Markers" else "float32", source_id
        )
        nodes = info.desc().append_child("channels")
        for label, unit in channels:
            nodes.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
        hundreds = min(360, max(1, _KEPT_BYTES // (400 * len(channels))))  # of samples
        self.stream = pylsl.StreamOutlet(info, max_buffered=hundreds)

    def push(self, values: Sequence[object], stamp: float) -> None:
        self._stamp = max(self._stamp, stamp)
        self.stream.push_sample(values, self._stamp)


class Bridge:
    def __init__(self, child: Child, name: str, topics: Sequence[str], layouts: Fields) -> None:
        self._child, self._name, self._clock = child, name, StampMapper()
        self._features = msgspec.convert(layouts, dict[str, OutletLayout])
        self._listener = ChangeListener(
            child.addresses.local, child.plan.settings(), ["status", *self._features]
        )
        switches = [topic for topic in self._listener.changes.current if {topic, "state"} & set(topics)]
        self._states = dict.fromkeys(switches, "unknown")
        self._outlets = {topic: Outlet(f"{name}-{topic}", "Markers", [("state", "")]) for topic in switches}

    def run(self) -> None:
        self._child.ready()
        while not self._child.stopping.is_set():
            self._child.pulse()
            for message in self._listener.turn():
                self._follow_clock()
                self._take(message)
            self._follow_clock()
        for topic in self._states:
            self._mark(topic, "unknown", None)
        time.sleep(_LINGER_S if any(each.stream.have_consumers() for each in self._outlets.values()) else 0)

    def _follow_clock(self) -> None:
        if self._listener.decision:
            self._clock.saw(*self._listener.decision)
            self._listener.decision = None

    def _take(self, message: Message) -> None:
        if message.topic == "status":
            self._open_features(message["describe"])
        elif not (outlet := self._outlets.get(message.topic)):
            return
        elif family(message.topic) == "state":
            self._mark(message.topic, message["state"], message["time"])
        elif len(values := self._features[message.topic].values(message)) == len(outlet.channels):
            outlet.push(values.tolist(), self._clock.local(message["time"]))

    def _mark(self, topic: str, state: str, stamp: float | None) -> None:
        if state != self._states[topic]:
            self._states[topic] = state
            self._outlets[topic].push([state], self._clock.local(stamp))

    def _open_features(self, described: dict[str, Fields]) -> None:
        """Open an outlet once its channels are known, and another if a new run changes them."""
        for topic in self._features:
            if (features := self._features[topic]).described_by in described:
                channels = features.channels(described[features.described_by])
                if topic not in self._outlets or self._outlets[topic].channels != channels:
                    self._outlets[topic] = Outlet(f"{self._name}-{topic}", "Features", channels)
        self._child.report(streams=[f"{self._name}-{topic}" for topic in self._outlets])


def main(child: Child) -> None:
    Bridge(child, **child.options).run()
