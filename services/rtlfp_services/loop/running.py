"""The running loop: read, decide, send, and only then do everything else."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rtlfp.engine.hops import HopProcessor
from rtlfp.model.message import Message
from rtlfp.model.signal import Signal
from rtlfp.model.stream import Block
from rtlfp.settings import Settings
from rtlfp_services.loop.announcer import Announcer
from rtlfp_services.loop.connection import Connection
from rtlfp_services.loop.controls import Controls
from rtlfp_services.loop.diagnosis import SourceDiagnosis
from rtlfp_services.loop.publisher import Publisher
from rtlfp_services.loop.rehearsal import Rehearsal
from rtlfp_services.loop.status import StatusCollector
from rtlfp_services.sources.base import Source
from rtlfp_services.sources.timing import Lateness
from rtlfp_services.supervision.child import Child

_READ_S = 0.02
_MAX_YIELD_S = 0.001
_STATUS_S = 1.0
_MIN_STATUS_S = 0.1  # for subscribers that have just joined
_BULKY = ("describe", "groups", "positions_mm")  # the supervisor has no use for these


def _split(block: Block, start: int, sample: int) -> tuple[Block, Block]:
    """The parts before and from `sample` of a block that begins at `start`."""
    row = sample - start
    before, after = (
        tuple(m for m in block.markers if (m.sample >= sample) == late) for late in (False, True)
    )
    return (
        Block(block.samples[:row], block.stamps[:row], before, block.after_gap),
        Block(block.samples[row:], block.stamps[row:], after),
    )


class RunningLoop:
    def __init__(
        self,
        child: Child,
        settings: Settings,
        processor: HopProcessor,
        source: Source,
        connection: Connection,
        publisher: Publisher,
        announcer: Announcer,
        controls: Controls,
    ) -> None:
        self._controls = controls
        self._child, self._processor, self._connection = child, processor, connection
        self._publisher, self._announcer = publisher, announcer
        self._plan, self._rate_hz, self._live = child.plan, source.info.rate_hz, source.live
        self._status, self._lateness = StatusCollector(processor, source.info), Lateness()
        hop_s = processor.info.hop / processor.info.rate_hz
        self._diagnosis = SourceDiagnosis(self._rate_hz, max(settings.service.stall_s, 3 / self._rate_hz))
        self._no_samples = np.empty((0, len(source.info.channels))), np.empty(0)
        self._yield_s = min(hop_s / 10, _MAX_YIELD_S) if self._plan.speed == 1 else 0.0
        self._half_hop = processor.wanted / 2
        self._rehearsal = Rehearsal(hop_s)
        self._last_switch = list(processor.switches)[-1]
        self._limit = max(1, round(self._plan.seconds * self._rate_hz)) if self._plan.seconds else None
        self._length = min(filter(None, (self._limit, source.length)), default=None)
        self._length = self._length and self._length + processor.origin
        self._began = self._heard = time.perf_counter()
        self._status_sent, self._status_wanted, self._stalled = -math.inf, False, False
        publisher.on_command = lambda fields: controls.take(fields, self._stalled)

    def run(self) -> None:
        """Go on until told to stop. Raises `EOFError` at the end, and `ShapeChanged`."""
        stopping, read, processor = self._child.stopping.is_set, self._connection.read, self._processor
        while not stopping():
            if self._plan.lossless and self._publisher.congested:
                self._keep_house(_READ_S)
                continue
            due = self._rehearsal.due
            if block := read(processor.wanted, min(max(due - time.perf_counter(), 0.0), _READ_S)):
                self._take(block)
            elif self._live:
                self._watch_silence()
            if due == self._rehearsal.due <= time.perf_counter():  # and the hop has not come meanwhile
                self._get_ready()
            else:
                self._keep_house()

    def finish(self, reason: str) -> None:
        position = self._processor.position
        if position != self._limit:  # past which they are no part of the run
            markers = tuple(replace(marker, noticed=position) for marker in self._connection.last_markers())
            self._send(self._processor.process(Block(*self._no_samples, markers)), position)
        self._send(self._processor.finish(), self._processor.position)
        self._publisher.position = self._processor.position
        self._announcer.no_evidence(reason, now=True)

    def _get_ready(self) -> None:
        """Leave as little as possible for the moment when the hop's last sample comes."""
        self._processor.work_ahead()
        self._rehearsal.run()
        if source := self._connection.source:
            source.queued()

    def _take(self, block: Block) -> None:
        self._heard, self._stalled, start = time.perf_counter(), False, self._processor.position
        stop = start + len(block.samples)
        if self._limit and stop > self._limit:
            stop, block = self._limit, _split(block, start, self._limit)[0]
        if self._controls.marks:
            block = self._controls.marked(block)
        if start < self._controls.file_due < stop:
            before, block = _split(block, start, int(self._controls.file_due))
            self._process(before, stop)
        self._process(block, stop)
        self._publisher.position = stop
        if self._live and (source := self._connection.source):
            gaps = self._processor.front_end.gap_finder.gaps
            self._diagnosis.saw_block(self._heard, stop + source.queued(), gaps)
        if stop == self._limit:
            raise EOFError

    def _process(self, block: Block, stop: int) -> None:
        start = self._processor.position - self._processor.origin
        try:
            self._send(self._processor.process(block), stop)
        finally:  # the recording gets the block that a stage failed on, too
            self._announcer.raw(block, start)
        self._controls.change_file()

    def _send(self, results: Iterator[Message | Signal], stop: int) -> None:
        announcer, began = self._announcer, time.perf_counter()
        for result in results:
            if isinstance(result, Signal):
                self._status.saw_hop()
                if announcer.wants("signal"):
                    announcer.other(result.to_message(self._processor.info))
                began = time.perf_counter()
            elif result.topic in announcer.newest:
                waiting, backlog_s = self._backlog(result["time"], stop)
                last, compute_s = result.topic == self._last_switch, time.perf_counter() - began
                announcer.state(
                    result, backlog_s, self._yield_s if last and waiting < self._half_hop else 0.0
                )
                if last:
                    self._status.saw_decision(compute_s, backlog_s)
                    if self._live:
                        self._diagnosis.saw_decision(backlog_s)
                        self._rehearsal.expect(self._heard)
            elif result.topic == "control":
                self._controls.publish(result)
            else:
                announcer.other(result)

    def _backlog(self, stamp: float, stop: int) -> tuple[int, float]:
        """How many samples wait behind the newest decision, and how old its evidence is."""
        source = self._connection.source
        if self._plan.speed is None or not source:
            return 0, 0.0
        waiting = source.queued() + stop - self._processor.position
        late_s = self._lateness.measure(stamp, time.perf_counter()) if self._live else 0.0
        return waiting, max(waiting / (self._rate_hz * self._plan.speed), late_s)

    def _watch_silence(self) -> None:
        now = time.perf_counter()
        if not self._connection.source:
            self._stalled, self._lateness = True, Lateness()
            self._announcer.no_evidence("the source is lost")
        elif now - self._heard > self._diagnosis.stall_s:
            self._stalled = True
            self._announcer.no_evidence("the source is silent")
        if self._stalled and self._plan.seconds and now - self._began > self._plan.seconds:
            raise EOFError

    def _keep_house(self, wait_s: float = 0.0) -> None:
        self._publisher.serve(wait_s)
        self._child.pulse()
        self._status_wanted |= self._publisher.endpoint.status_wanted() or self._controls.has_news()
        since_s = time.perf_counter() - self._status_sent
        if since_s > (_MIN_STATUS_S if self._status_wanted or self._plan.lossless else _STATUS_S):
            self.send_status()

    def send_status(self) -> None:
        self._status_sent, self._status_wanted = time.perf_counter(), False
        source, news, newest = self._connection.source, self._child.news, self._announcer.newest
        self._child.note(*self._processor.notes, *self._connection.notes(), *self._diagnosis.notes.values())
        services = {
            name: {key: value for key, value in entry.items() if key != "describe"}
            for name, entry in news["services"].items()
        }
        fields = {
            "sample": self._processor.position - 1,
            "time": newest["state"]["time"],
            "run": self._announcer.run,
            "source": self._plan.source,
            "endpoint": self._publisher.endpoint.public,
            "topics": self._plan.topics,
            "length": self._length,
            "states": {
                topic: {key: m[key] for key in ("state", "p_move", "reason")} for topic, m in newest.items()
            },
            "control": self._controls.status(),
            "stalled": self._stalled,
            "source_problem": self._connection.trouble,
            "reconnections": self._connection.reconnections,
            "measured_rate": self._diagnosis.measured_rate_hz,
            "chunk_s": self._diagnosis.chunk_s,
            "counters": source.counters() if source else {},
        } | self._status.fields(news["services"])
        brief = {key: value for key, value in fields.items() if key not in _BULKY}
        self._child.send(status=brief, device=self._connection.device)
        self._announcer.other(Message("status", fields | {"services": services, "notes": news["notes"]}))
        self._status.begin_period()
