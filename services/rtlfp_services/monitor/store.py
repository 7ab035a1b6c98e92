"""All that the monitor remembers. Its size depends on the channels, and not on how long it runs."""

import math
from collections import Counter, deque

import msgspec
import numpy as np

from rtlfp import registry
from rtlfp.client.staleness import Decision
from rtlfp.model.message import Fields, Message
from rtlfp.registry import Panel, Quantity
from rtlfp.topics import family
from rtlfp_services.monitor.log import describe_command
from rtlfp_services.monitor.series import Series, Traces, mean_known
from rtlfp_services.monitor.status import StatusMessage
from rtlfp_services.monitor.switches import WatchedSwitch

TRACE_S = 3.0
AMPLITUDE = Quantity("amplitude", "Beta amplitude", "µV", topic="envelope")
EVIDENCE = ("odds", "enter", "leave", "power", "baseline", "boundary")
UNREADABLE = (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, msgspec.ValidationError)

_STEP_S = 0.05  # of the timelines
_EVIDENCE_STEP_S = 0.01  # so that no crossing of a threshold is missed
_UNSEEN_S = 0.5  # of missed decisions, past which the timeline has a hole
_MAX_TRACE_SAMPLES = 6000
_MAX_EVENTS = 3000  # of each kind
_MARKER_CHARS = 60
_MOVE_CUE = "cue.move"
_QUIET_S = 1.0  # without a decision, past which the service counts as unhealthy
_STATUS_S = 5.0  # and the same without a status
_COMPLAIN_S = 5.0  # for how long an unreadable message is a problem


class Run:
    """The recent past of one run of the loop. Times are seconds of signal."""

    def __init__(self, status: StatusMessage) -> None:
        self.status = status
        self.first_s = self.now_s = self.seconds(status.sample)
        self.newest: dict[str, Message] = {}
        self.heard: dict[str, float] = {}  # when each topic last came, on our monotonic clock
        self.stretches: deque[tuple[float, str]] = deque(maxlen=_MAX_EVENTS)  # when each state began
        self.markers: deque[tuple[float, str]] = deque(maxlen=_MAX_EVENTS)
        self.commands: deque[tuple[float, str]] = deque(maxlen=_MAX_EVENTS)  # in words
        self.entered: Counter[str] = Counter()  # how often the switch went into each state
        self.series: dict[str | Quantity, Series] = {"state": Series(_STEP_S, (1,))}
        self.cue_end_s = -math.inf  # of the newest movement that a calibration asked for
        self.traces: Traces | None = None
        self._state = ""

    @property
    def panels(self) -> dict[str, Panel]:
        """By method. A plug-in's comes in `status`, so the monitor loads no plug-in."""
        added = {name: entry.panel for name, entry in self.status.services.items() if entry.panel}
        return {name: method.panel for name, method in registry.built_in().items()} | added

    def owner(self, topic: str) -> str:
        """The name under which a topic is described."""
        topics = {name: method.topics for name, method in registry.built_in().items()}
        topics |= {name: entry.topics for name, entry in self.status.services.items() if entry.topics}
        return next((name for name in topics if topic in topics[name]), topic)

    def described(self, topic: str) -> Fields:
        return self.status.describe.get(self.owner(topic), {})

    def seconds(self, sample: int) -> float:
        return (sample + 1) / self.status.input_rate

    def age_s(self, topic: str, now: float) -> float:
        """How old a topic's newest message is, by the clock or by the signal."""
        if topic not in self.newest:
            return math.inf
        return max(now - self.heard[topic], self.now_s - self.seconds(self.newest[topic]["sample"]))

    def decided(self, decision: Decision, *, late: bool) -> None:
        before_s, self.now_s = self.now_s, self.seconds(decision.sample)
        if self.now_s - before_s > _UNSEEN_S + self.status.hop_s:
            self.stretches.append((before_s, "unseen"))
        if self._state and decision.state != self._state:
            self.entered[decision.state] += 1
        self._state, shown = decision.state, "stale" if late else decision.state
        if not self.stretches or self.stretches[-1][1] != shown:
            self.stretches.append((self.now_s, shown))
        self.series["state"].push(self.now_s, math.nan if decision.p_move is None else decision.p_move)

    def take(self, message: Message, now: float) -> None:
        topic, time_s = message.topic, self.seconds(message["sample"])
        if topic == "marker":
            self.markers.append((time_s, str(message["label"])[:_MARKER_CHARS]))
            if message["label"] == _MOVE_CUE:
                self.cue_end_s = time_s + message["duration_s"]
        elif topic == "control":
            if message["command"] != "mark":  # which comes as a marker too
                self.commands.append((time_s, describe_command(message)))
        elif topic == "evidence":
            if topic not in self.series:
                self.series[topic] = Series(_EVIDENCE_STEP_S, (len(EVIDENCE),))
            self.series[topic].push(time_s, np.array([message[name] for name in EVIDENCE], float))
        elif topic == "signal":
            length = min(math.ceil(TRACE_S * self.status.rate), _MAX_TRACE_SAMPLES)
            self.traces = self.traces or Traces(max(length, 2), len(self.status.labels))
            self.traces.push(message["start"], message["samples"])
        for quantity in (AMPLITUDE, *(each for panel in self.panels.values() for each in panel.series)):
            if quantity.topic == topic:
                self._remember(quantity, time_s, np.asarray(message[quantity.field], float))
        self.newest[topic], self.heard[topic] = message, now

    def _remember(self, quantity: Quantity, time_s: float, values: np.ndarray) -> None:
        """Keep values as (row, channel), with their mean as a last column."""
        if quantity in self.series and not self.series[quantity].due(time_s):
            return
        values = mean_known(values) if "column_labels" in quantity.axes else values
        values = values.reshape(-1, values.shape[-1] if "labels" in quantity.axes else 1)
        if quantity not in self.series:
            step_s = max(_STEP_S, self.described(quantity.topic).get("step_s", 0))
            self.series[quantity] = Series(step_s, (len(values), values.shape[1] + 1))
        self.series[quantity].push(time_s, np.column_stack([values, mean_known(values)]))


class Store:
    """The newest decisions and the current run. A new run starts from nothing."""

    def __init__(self, max_age_s: float) -> None:
        self.switches = {"state": WatchedSwitch(max_age_s)}
        self.run: Run | None = None
        self._status_heard = -math.inf
        self._complaint, self._complained = "", -math.inf

    def take(self, message: Message, since: float, now: float) -> None:
        """Take a message that arrived between `since` and `now`."""
        try:
            if message.topic == "status":
                self._take_status(msgspec.convert(dict(message), StatusMessage), now)
            elif family(message.topic) == "state":
                self._take_decision(message.topic, msgspec.convert(dict(message), Decision), since, now)
            elif self.run:
                self.run.take(message, now)
        except UNREADABLE as error:
            self.complain(f"A {message.topic} message cannot be read: {error}", now)

    def complain(self, text: str, now: float) -> None:
        self._complaint, self._complained = text[:300], now

    def has_fresh_status(self, now: float) -> bool:
        return now - self._status_heard < _STATUS_S

    def problems(self, now: float) -> list[str]:
        """What is wrong, the gravest first. A healthy service has no problem."""
        found, switch = [], self.switches["state"]
        if switch.age_s(now) > max(_QUIET_S, switch.max_age_s):
            found.append(f"service: {switch.read(now).reason}")
        elif not self.has_fresh_status(now):
            found.append("service: it sends no status")
        found += self.run.status.problems() if self.run else []
        return found + ([f"monitor: {self._complaint}"] if now - self._complained < _COMPLAIN_S else [])

    def _take_status(self, status: StatusMessage, now: float) -> None:
        if not self.run or self.run.status.run != status.run:
            self.run, main = Run(status), self.switches["state"]
            named = (topic for topic in status.states if topic.startswith("state."))
            self.switches = {"state": main} | {topic: WatchedSwitch(main.max_age_s) for topic in named}
        self.run.status, self._status_heard = status, now

    def _take_decision(self, topic: str, decision: Decision, since: float, now: float) -> None:
        if topic == "state" and self.run and self.run.status.run != decision.run:
            self.run = None  # until the new run's status says what its channels are
        if switch := self.switches.get(topic):
            switch.take(decision, self.run.status.hop_s if self.run else 0.0, since, now)
            if topic == "state" and self.run:
                self.run.decided(decision, late=decision.backlog_s > switch.max_age_s)
