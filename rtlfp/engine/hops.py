"""The stages of the loop, hop by hop: the front end, the switches and the envelope."""

import dataclasses
import math
from collections.abc import Collection, Iterator

import numpy as np
from msgspec.structs import replace

from rtlfp.dsp.checks import mark_pulses
from rtlfp.dsp.common import CommonWatch
from rtlfp.engine.envelope import Envelope
from rtlfp.engine.frontend import FrontEnd
from rtlfp.engine.steering import Steering
from rtlfp.errors import Unsuitable
from rtlfp.model import snapshot
from rtlfp.model.commands import Command, RecordedSteering
from rtlfp.model.message import Fields, Message
from rtlfp.model.signal import ARRAYS, STATE_NAMES, UNKNOWN, Fault, Signal
from rtlfp.model.stream import Block, Marker, StreamInfo
from rtlfp.settings import Settings
from rtlfp.switch import Switch

HELD = "held by the operator"


class HopProcessor:
    """Gathers input into whole hops, so that no result shows how it was chunked.

    For each hop it yields `state` first, and goes on only when asked for more. A caller that sends each
    message as it comes has the decision out before any other work is done. Last comes the hop's `Signal`.
    """

    transient = ("envelope", "_with_evidence", "_notes", "_markers", "origin")

    def __init__(self, settings: Settings, stream: StreamInfo, topics: Collection[str]) -> None:
        self.front_end = FrontEnd(settings, stream)
        self.info = info = self.front_end.info
        self.switches = {"state": Switch(settings.switch, info)}
        self.switches |= {f"state.{name}": Switch(table, info) for name, table in settings.switches.items()}
        self.envelope: Envelope | None = None
        self.common = CommonWatch(info)
        self.position = 0  # input samples taken
        self.origin = 0  # the run's sample at which the input began
        self._with_evidence = "evidence" in topics
        self._notes: list[str] = []
        if "envelope" in topics:
            try:
                self.envelope = Envelope(settings.envelope, info)
            except Unsuitable as reason:
                self._notes.append(f"envelope is left out: {reason}.")
        self._size, self._filled = info.hop * info.factor, 0
        self._samples = np.empty((self._size, len(stream.channels)))
        self._stamps, self._gaps = np.empty(self._size), np.zeros(self._size, bool)
        self._checks, self._marked = settings.checks, np.zeros(self._size, bool)
        buffers = (self._samples, self._stamps, self._gaps, self._marked)
        self._signal, self._condition = self.front_end.bind(*buffers)
        self._for_switch = FrontEnd(settings, stream, for_switch=True)
        self._switch_signal, self._condition_for_switch = self._for_switch.bind(*buffers)
        if self.envelope and self._for_switch.notches_hz != self.front_end.notches_hz:
            # A mains that was found further on in a file would make it differ from the live envelope.
            self.envelope.use_notches(self._for_switch.notches, self.front_end.unnotched[: info.hop])
        for switch in self.switches.values():
            switch.bind(self._switch_signal)
        checks = (self.front_end.checks, self._for_switch.checks)
        self.steering = Steering(self.switches, checks, info, self._switch_signal)
        self._paused = False  # by a hold, as of the last decision
        self._done = 0  # rows of the hop's signal
        self._period_s, self._last_stamp = 1 / stream.rate_hz, np.nan
        self._markers: list[Marker] = []
        self._states = dict.fromkeys(self.switches, UNKNOWN)

    @property
    def wanted(self) -> int:
        """Input samples until the next decision."""
        return self._size - self._filled

    @property
    def state(self) -> str:
        """The main switch's newest decision."""
        return STATE_NAMES[self._states["state"]]

    @property
    def faults(self) -> np.ndarray:
        """Each channel's newest fault, with those that only the switches look for."""
        faults = np.maximum(self._signal.faults[-1], self._switch_signal.faults[-1])
        for switch in self.switches.values():
            if switch.signal_lost:
                faults[switch.columns] = np.where(faults[switch.columns], faults[switch.columns], Fault.NOISE)
        return faults

    @property
    def notes(self) -> list[str]:
        notes = self._notes + self.common.notes
        for topic, switch in self.switches.items():
            notes += [note if topic == "state" else f"{topic}: {note}" for note in switch.notes]
        return notes

    def describe(self) -> dict[str, Fields]:
        """What explains each topic's messages."""
        described = {topic: switch.describe() for topic, switch in self.switches.items()}
        return described | ({"envelope": self.envelope.describe()} if self.envelope else {})

    def submit(self, command: Command, *, at_once: bool = False) -> Command:
        """Check a command, and return it with the hop boundary at which `apply_commands` will apply it.

        That is the next one. What leaves the filters and the detector alone holds for the hop under way.
        """
        at_once = at_once or command.command in ("hold", "release", "note") or not self._filled
        command = replace(command, sample=self.position + (-self._filled if at_once else self.wanted))
        self.steering.submit(command)
        return command

    def apply_commands(self, *, ending: bool = False) -> Iterator[Message]:
        """A `control` message for each command that is due. `process` does this too."""
        for command in self.steering.apply(math.inf if ending else self.position - self._filled):
            yield Message("control", command.fields() | {"time": self.time})

    @property
    def time(self) -> float | None:
        """The stamp of the last whole hop."""
        return None if math.isnan(self._last_stamp) else self._last_stamp

    def snapshots(self) -> dict[str, bytes]:
        """The state at a hop boundary, for `follow`."""
        stages = {"loop": self} | ({"envelope": self.envelope} if self.envelope else {})
        return {name: snapshot.take(stage, compression=0) for name, stage in stages.items()}

    def follow(self, recorded: RecordedSteering) -> None:
        """Begin where a recording began, and take its commands. Markers still count from its first sample.

        After a `SnapshotError` this processor is of no use.
        """
        if recorded.first_sample:
            for command in recorded.standing:
                self.submit(command)
            list(self.apply_commands())
            snapshot.restore(self, recorded.snapshots.get("loop", b""))
            if self.envelope and "envelope" in recorded.snapshots:
                snapshot.restore(self.envelope, recorded.snapshots["envelope"])
        self.origin, self._markers = recorded.first_sample, list(recorded.markers)
        for command in recorded.commands:
            self.steering.submit(command)

    def process(self, block: Block) -> Iterator[Message | Signal]:
        if block.markers:
            self._markers += (
                dataclasses.replace(one, sample=one.sample + self.origin, noticed=one.noticed + self.origin)
                for one in block.markers
            )
        if self.steering.waiting:
            yield from self.apply_commands()
        if block.after_gap:
            self._gaps[self._filled] = True
        samples, stamps, taken = block.samples, block.stamps, 0
        while count := min(len(samples) - taken, self._size - self._filled):
            first, last = self._filled, self._filled + count
            self._samples[first:last] = samples[taken : taken + count]
            self._stamps[first:last] = stamps[taken : taken + count]
            self._filled, taken = last, taken + count
            self.position += count
            if last == self._size:
                yield from self._hop()

    def work_ahead(self) -> None:
        """Filter what there is of the next hop. The results stay the same, and the decision comes sooner."""
        if not self._checks.pulse_markers:  # one of those may yet come for this hop
            first, self._done = self._done, self._filled // self.info.factor
            self._prepare_switch_signal(first)
            for switch in self.switches.values():
                switch.take(first, self._done)

    def _prepare_switch_signal(self, first: int) -> None:
        """To the switches a hold is a gap, so that they learn nothing from what is done meanwhile.

        It begins a hop late, since a hold may come when a part of its hop has been worked ahead.
        """
        self._condition_for_switch(first, self._done)
        if self._paused:
            self._switch_signal.gaps[:] = True

    def _mark_pulses(self) -> None:
        timely = (marker for marker in self._markers if marker.noticed < self.position)
        mark_pulses(self._checks, timely, self.position - self._filled, self._marked)

    def finish(self) -> Iterator[Message | Signal]:
        """Pass on what is left of the last hop. It is too short for a decision."""
        self._mark_pulses()
        self._done = self._filled // self.info.factor
        self._condition(0, self._done)
        signal = self._copy_signal()
        signal.states[:] = self._states["state"]
        yield from self._list_gaps()
        yield from self._release_markers(signal, self.position)
        yield from self.apply_commands(ending=True)
        if len(signal):
            yield signal

    def _copy_signal(self) -> Signal:
        start = (self.position - self._filled) // self.info.factor
        return Signal(start, *(getattr(self._signal, name)[: self._done].copy() for name in ARRAYS))

    def _hop(self) -> Iterator[Message | Signal]:
        first, self._done = self._done, self.info.hop
        if self._markers:
            self._mark_pulses()
        self._prepare_switch_signal(first)
        sample, time, before = self.position - 1, self._stamps.item(-1), self._states["state"]
        held = self.steering.held or self._paused
        for topic, switch in self.switches.items():
            switch.take(first, self._done)
            state, p_move, reason = (UNKNOWN, math.nan, HELD) if held else switch.decision()
            changed, self._states[topic] = state != self._states[topic], state
            yield Message(
                topic,
                {
                    "sample": sample,
                    "time": time,
                    "state": STATE_NAMES[state],
                    "p_move": p_move,
                    "changed": changed,
                    "reason": reason,
                },
            )
        if self._with_evidence:
            yield Message("evidence", {"sample": sample, "time": time} | self.switches["state"].evidence())
        for switch in self.switches.values():
            switch.prepare()
        self._paused = self.steering.pauses_learning()
        self._condition(0, self._done)
        signal = self._copy_signal()
        signal.states[:-1], signal.states[-1] = before, self._states["state"]
        yield from self._list_gaps()
        self._gaps[:], self._marked[:], self._filled, self._done = False, False, 0, 0
        self.common.push(signal)
        if self.envelope:
            yield Message("envelope", {"sample": sample, "time": time} | self.envelope.process(signal))
        if self._markers:
            yield from self._release_markers(signal, sample)
        yield signal
        if self.steering.waiting:
            yield from self.apply_commands()

    def _list_gaps(self) -> Iterator[Message]:
        """An `event` for each gap in the hop. `skipped_s` is how far the stamps jumped past one period."""
        for row in self._gaps[: self._filled].nonzero()[0].tolist():
            time, before = self._stamps.item(row), self._stamps.item(row - 1) if row else self._last_stamp
            fields = {"kind": "gap", "sample": self.position - self._filled + row, "time": time}
            yield Message("event", fields | {"skipped_s": time - before - self._period_s})
        self._last_stamp = self._stamps.item(-1)

    def _release_markers(self, signal: Signal, noticed: int) -> Iterator[Message]:
        """A marker that came after the last sample counts as noticed at the one that never came."""
        due = [m for m in self._markers if m.sample < self.position and m.noticed <= noticed]
        self._markers = [m for m in self._markers if m.sample >= self.position or m.noticed > noticed]
        signal.markers = tuple(sorted(due, key=lambda marker: marker.sample))
        for marker in signal.markers:
            fields = {"sample": marker.sample, "time": marker.time, "label": marker.label}
            fields |= {"duration_s": marker.duration_s, "noticed": max(self.position - 1, marker.noticed)}
            yield Message("marker", fields)


def warm_up(settings: Settings, stream: StreamInfo, topics: Collection[str]) -> None:
    """Compile or load the kernels on a throw-away processor, so that the first real hop does not wait."""
    processor = HopProcessor(settings, stream, topics)
    count = 2 * processor.wanted
    noise = np.random.default_rng(0).normal(size=(count, len(stream.channels)))
    list(processor.process(Block(noise, np.arange(count) / stream.rate_hz)))
