"""Run an analyser: take the signal from the loop, and hand the results back."""

import contextlib
import itertools
import math
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from rtlfp import registry
from rtlfp.errors import InputError, Unsuitable
from rtlfp.methods.runner import Runner, batches
from rtlfp.model import snapshot, wire
from rtlfp.model.message import Fields, Message
from rtlfp.model.signal import Signal
from rtlfp.registry.plugins import PluginError, blamed
from rtlfp_services.supervision.child import CRASHED, DONE, Child
from rtlfp_services.supervision.priority import step_back
from rtlfp_services.transport.feed import Batch, Feed, Welcome
from rtlfp_services.workers.pacing import LagLimiter
from rtlfp_services.workers.watchdog import Watchdog

if TYPE_CHECKING:
    from rtlfp_services.workers.sharing.coordinator import Coordinator

_REPORT_S, _FINDINGS_S = 0.5, 1.0
_PART_BYTES = 2**17  # of a snapshot, since the loop passes each frame on between two decisions

CallTimer = Callable[[], contextlib.AbstractContextManager[None]]  # around each call into the analyser


class AnalyserHost:
    """Runs one analyser. Its starts and skips go out as `event` frames, so that a replay can repeat them."""

    def __init__(self, child: Child, feed: Feed, welcome: Welcome, timing: CallTimer) -> None:
        self._timing = timing
        self._child, self._feed, self._info = child, feed, welcome.signal
        self._settings = child.plan.settings()
        self._runner = self._new_runner()
        if welcome.snapshot:
            snapshot.restore(self._runner, welcome.snapshot)
        self._encoder = wire.Encoder()
        self._encoder.counts |= welcome.counts or {}
        max_lag_s = math.inf if child.plan.lossless else self._settings.service.max_lag_s
        self._step_s = self._runner.analyser.step / self._info.rate_hz
        self._limiter = LagLimiter(max_lag_s, welcome.stream.rate_hz, self._step_s)
        self._stride = 1
        self._next_start: int | None = None
        self._skipped, self._reported = 0, 0.0
        self._findings: Fields = {}
        self._findings_asked = 0.0
        self._coordinator: Coordinator | None = None  # where analysers on other hosts send their shares
        if "share" in child.options:
            from rtlfp_services.workers.sharing import coordinator

            self._coordinator = coordinator.Coordinator(
                child, welcome, self._runner.analyser.describe(), self._limiter.lag_s
            )

    def run(self, *, from_now: bool) -> None:
        analyser = self._runner.analyser
        self._child.note(*analyser.notes)
        self._child.report(describe=analyser.describe(), skipped=0, stride=1, findings={})
        self._child.ready()
        for batch in self._feed.batches(from_now=from_now):
            self._take(batch)
            self._report_findings()
            if self._child.stopping.is_set():
                break
        self._child.report(skipped=self._skipped)

    def _new_runner(self) -> Runner:
        with self._timing():
            return Runner.of(self._child.name, self._settings, self._info)

    def _measured(self, signal: Signal) -> Iterator[Message]:
        """The time that it takes to hand a message in is not the analyser's."""
        messages = self._runner.process(signal, self._prepare)
        while True:
            with self._timing():
                message = next(messages, None)
            if message is None:
                return
            yield message

    def _take(self, batch: Batch) -> None:
        self._limiter.saw(batch.position)
        for topic, messages in itertools.groupby(map(wire.decode, batch.frames), lambda one: one.topic):
            if topic == "signal":
                self._analyse(map(Signal.from_message, messages))
            elif (start := list(messages)[-1])["path"]:
                self._hand_in_state(start["sample"])
        self._hand_in_skips()
        self._feed.wake_at = self._runner.next_end * self._info.factor
        self._limiter.waits()

    def _analyse(self, hops: Iterator[Signal]) -> None:
        topics = self._child.plan.consumers[self._child.name].writes
        for signal in batches(hops):
            if signal.start != self._next_start:
                self._begin(signal.start)
            self._next_start = signal.stop
            for message in self._measured(signal):
                if self._coordinator and self._coordinator.merge(message):
                    self._event(kind="shared", samples=[message["sample"]])
                if message.topic in topics:
                    self._hand_in_skips()
                    self._feed.publish(self._encoder.encode(message))

    def _hand_in_state(self, sample: int) -> None:
        """For a recording that begins at `sample`. If the state cannot be saved, the analyser begins anew."""
        if self._next_start != (start := self._info.signal_sample(sample)):
            return  # it is about to begin anyway
        self._hand_in_skips()
        try:
            data = self._runner.snapshot()
        except snapshot.SnapshotError as reason:
            self._child.note(f"{self._child.name} begins anew with each recording, since {reason}.")
            self._begin(start)
            return
        for offset in range(0, len(data), _PART_BYTES):
            part = data[offset : offset + _PART_BYTES]
            self._event(kind="snapshot", sample=sample, offset=offset, size=len(data), data=part)

    def _prepare(self, sample: int) -> bool:
        """Whether to measure the window that ends at `sample`."""
        if (wanted := self._limiter.wanted(sample)) and self._coordinator:
            self._coordinator.hand_out(sample, self._runner.analyser)
        return wanted

    def _begin(self, start: int) -> None:
        """Begin at signal sample `start`, afresh if the loop had to drop some of the signal."""
        if self._next_start is not None:
            self._skipped += (start - self._next_start) // self._runner.analyser.step
            self._runner = self._new_runner()
        self._event(kind="started", start=start)

    def _hand_in_skips(self) -> None:
        if samples := self._limiter.skipped:
            self._event(kind="skipped", samples=samples)
            self._skipped, self._limiter.skipped = self._skipped + len(samples), []
        if self._skipped and time.monotonic() - self._reported > _REPORT_S:
            self._reported = time.monotonic()
            self._child.report(skipped=self._skipped)
        if self._limiter.stride != self._stride:
            self._stride = self._limiter.stride
            self._child.report(stride=self._stride)
            self._child.note(
                f"{self._child.name} cannot keep up with its step of {self._step_s:g} s, and skips windows "
                "evenly. Lengthen its step_s, or select fewer channels."
            )

    def _report_findings(self) -> None:
        if time.monotonic() - self._findings_asked > _FINDINGS_S:
            self._findings_asked = time.monotonic()
            if (findings := self._runner.analyser.findings()) != self._findings:
                self._findings = findings
                self._child.report(findings=findings)

    def _event(self, **fields: object) -> None:
        self._feed.publish(self._encoder.encode(Message("event", {"analyser": self._child.name} | fields)))


def main(child: Child) -> int:
    if not (child.plan.lossless or child.job.role.shared):
        step_back()
    if child.name in registry.BUILT_IN:
        _ = registry.method(child.name).analyser_type  # imported before the loop begins to keep frames
        return _serve(child, contextlib.nullcontext if child.plan.lossless else child.working)
    try:
        with blamed(child.name):
            method = registry.method(child.name)
            child.report(topics=method.topics, panel=method.panel)
        return _serve(child, Watchdog(child, child.plan.settings().service.frozen_s).timing)
    except PluginError as error:
        if child.plan.lossless:
            raise
        child.report(problem=str(error))  # an error at the start would end the whole run
        return CRASHED


def _serve(child: Child, timing: CallTimer) -> int:
    with Feed(child.addresses, child.name, child.stopping) as feed:
        try:
            welcome = feed.attach()
            host = AnalyserHost(child, feed, welcome, timing)
        except EOFError:
            return DONE
        except Unsuitable as reason:
            if set(child.plan.required) & set(child.plan.consumers[child.name].writes):
                raise InputError(f"{child.name} cannot run: {reason}") from None
            child.note(f"{child.name} is left out: {reason}")
            child.report(state="left out")
            return DONE
        host.run(from_now=bool(welcome.counts))
    return DONE
