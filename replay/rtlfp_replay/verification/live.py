"""Compare what a run published with a replay of its recording that repeats its commands and skips."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rtlfp.engine.hops import HopProcessor
from rtlfp.errors import InputError
from rtlfp.files.formats.xdf.layout import STATE_COLUMNS, versions
from rtlfp.files.formats.xdf.recorded import RecordedRun
from rtlfp.files.formats.xdf.stream import Stream
from rtlfp.methods.runner import Runner, batches
from rtlfp.model import snapshot
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.message import Message
from rtlfp.model.signal import STATE_NAMES, UNKNOWN, Signal, SignalInfo
from rtlfp.settings import Settings
from rtlfp.terminal.progress import Progress
from rtlfp.topics import analysers_for, choose_topics, family
from rtlfp_replay.verification.checks import Check
from rtlfp_replay.verification.digests import Digests

_BLOCK_VALUES = 2**21
_DECISION = ("state", "p_move", "sample")


@dataclass
class AnalyserLog:
    """Where one analyser started, skipped and shared, live."""

    starts: list[int] = field(default_factory=list)  # in signal samples
    snapshot: bytes = b""  # of its state at the first of them, in a recording that begins mid-run
    skipped: set[int] = field(default_factory=set)  # windows, by their `sample`
    shared: set[int] = field(default_factory=set)  # windows of which other hosts measured some channels


class _Rerun:
    """An analyser that begins anew, and skips, wherever the live one did."""

    def __init__(self, name: str, settings: Settings, info: SignalInfo, history: AnalyserLog) -> None:
        self._name, self._settings, self._info, self._history = name, settings, info, history
        self._runner: Runner | None = None
        if history.snapshot:
            self._runner = Runner.of(name, settings, info)
            snapshot.restore(self._runner, history.snapshot)

    def process(self, hops: list[Signal]) -> Iterator[Message]:
        anew = self._history.starts[bool(self._history.snapshot) :]
        starts = [row for row, hop in enumerate(hops) if hop.start in anew]
        for part, (first, last) in enumerate(zip([0, *starts], [*starts, len(hops)], strict=True)):
            if part:
                self._runner = Runner.of(self._name, self._settings, self._info)
            if self._runner:
                for signal in batches(hops[first:last]):
                    yield from self._runner.process(signal, self._wanted)

    def _wanted(self, sample: int) -> bool:
        return sample not in self._history.skipped


def against_live(recording: RecordedRun, only: Collection[str], progress: Progress) -> list[Check]:
    """One check for each topic that was computed live, and one for each switch's stored states."""
    chosen, settings = choose_topics(only), recording.run.settings()
    topics = [topic for topic in recording.run.topics if family(topic) in chosen]
    processor, steering = HopProcessor(settings, recording.info, topics), recording.steering()
    histories = _histories(recording, analysers_for(topics), processor.info, steering)
    hop, first = processor.info.hop * processor.info.factor, recording.run.first_sample
    stop = first + (recording.length if _holds_the_end(recording) else recording.whole // hop * hop)
    replayed, decisions = Digests(), Digests()
    try:
        processor.follow(steering or RecordedSteering())
        repeats = [_Rerun(name, settings, processor.info, history) for name, history in histories.items()]
    except (snapshot.SnapshotError, InputError) as reason:
        passed = None if isinstance(reason, snapshot.OtherLayout) else False
        return [
            *_completeness(recording),
            Check("signal", "live", "messages", f"not compared: {reason}", passed),
        ]
    detector = recording.run.versions.get("detector", "1")
    older = _stored_states(recording) if detector != versions()["detector"] else None
    for message in _replay(recording, processor, repeats, stop, progress, older):
        if message.topic in topics:
            replayed.add(message)
        if family(message.topic) == "state":
            decisions.add(Message(message.topic, {name: message[name] for name in _DECISION}))
    if others := [
        f"{name} {was}" for name, was in recording.run.versions.items() if versions().get(name) != was
    ]:
        progress.note(f"The run used {', '.join(others)}. Results are the same bit for bit only with those.")
    published, checks = recording.hashes(), list(_completeness(recording))
    for topic in recording.run.topics:
        if not only and family(topic) not in chosen:
            checks.append(Check(topic, "live", "messages", "not compared: its plug-in is absent", None))
    for topic in topics:
        samples = published[topic][:, 0]  # a late result may lie before the file, and so may a late marker
        live = published[topic][(samples < stop) & ((samples >= first) | (topic == "marker"))]
        again = replayed.rows(topic)
        if older is not None and family(topic) in ("state", "evidence"):
            finding = f"not compared: the run used an older detector, version {detector}"
            checks.append(Check(topic, "live", "messages", finding, None))
            continue
        if owners := analysers_for([topic]):
            checks += _of_analyser(topic, live, again, histories[owners[0]], processor.info.factor, first)
        elif topic == "marker":
            checks += _of_markers(recording, live, again, stop, hop)
        elif len(live) or len(again):
            checks.append(_compare(topic, "messages", live, again))
        if family(topic) == "state" and len(again):
            stored = _stored_decisions(topic, recording.states().get(topic), stop)
            checks.append(_compare(topic, "stored states", stored, decisions.rows(topic)))
    return checks


def _holds_the_end(recording: RecordedRun) -> bool:
    return recording.ended and not recording.run_continues and recording.whole == recording.length


def _histories(
    recording: RecordedRun, names: Collection[str], info: SignalInfo, steering: RecordedSteering | None
) -> dict[str, AnalyserLog]:
    start, snapshots = info.signal_sample(recording.run.first_sample), steering.snapshots if steering else {}
    histories = {name: AnalyserLog([start] * (name in snapshots), snapshots.get(name, b"")) for name in names}
    for _, entry in recording.log():
        for history in (histories[name] for name in names if entry.analyser in (name, None)):
            if entry.kind == "started" and entry.start >= start:
                history.starts.append(entry.start)
            elif entry.kind == "skipped":
                history.skipped.update(entry.samples)
            elif entry.kind == "shared":
                history.shared.update(entry.samples)
    return histories


def _replay(
    recording: RecordedRun,
    processor: HopProcessor,
    repeats: list[_Rerun],
    stop: int,
    progress: Progress,
    older: np.ndarray | None,
) -> Iterator[Message]:
    """With the `older` states of another detector, the analysers get those, as they did live."""

    def analysed(results: Iterable[Message | Signal]) -> Iterator[Message]:
        hops = []
        for result in results:
            if isinstance(result, Signal) and older is not None:
                samples = (
                    processor.info.input_sample(result.start) + np.arange(len(result)) * processor.info.factor
                )
                result.states[:] = older[np.searchsorted(older[:, 0], samples, "right") - 1, 1]
            hops += [result] if isinstance(result, Signal) else []
            yield result.to_message(processor.info) if isinstance(result, Signal) else result
        for repeat in repeats:
            yield from repeat.process(hops)

    size = _BLOCK_VALUES // len(recording.info.channels)
    length = stop - processor.origin
    while (at := processor.position - processor.origin) < length:
        yield from analysed(processor.process(recording.block(at, min(at + size, length))))
        progress.update(at, length)
    if _holds_the_end(recording):
        yield from analysed(processor.finish())


def _completeness(recording: RecordedRun) -> Iterator[Check]:
    whole_s = recording.whole / recording.info.rate_hz
    if recording.whole < recording.length or recording.missing:
        finding = f"part of the run is missing after {whole_s:.3f} s; nothing later can be compared"
        yield Check("signal", "live", "the recording", finding, False)
    elif not recording.ended:
        yield Check("signal", "live", "the recording", f"cut off after {whole_s:.3f} s", None)


def _of_analyser(
    topic: str, live: np.ndarray, again: np.ndarray, history: AnalyserLog, factor: int, first: int
) -> list[Check]:
    """An analyser that dies, or is stopped, leaves the windows after its last message unfinished."""
    if not len(live) and not history.starts:
        return [Check(topic, "live", "messages", "its analyser did not run", None)]
    starts = np.array(history.starts[1:], int) * factor
    lives, life_of = (np.searchsorted(starts, rows[:, 0], "right") for rows in (live, again))
    reached = np.full(len(starts) + 1, -1)
    np.maximum.at(reached, lives, live[:, 0])
    unfinished = again[:, 0] > reached[life_of]
    shared_live, shared = (np.isin(rows[:, 0], list(history.shared)) for rows in (live, again))
    allowed: dict[str, Any] = {
        "skipped windows": len(history.skipped),
        "restarts": len(starts),
        "late starts": sum(start * factor > first for start in history.starts[:1]),
        "windows unfinished at a restart": np.count_nonzero(unfinished & (life_of < len(starts))),
        "windows unfinished at the stop": np.count_nonzero(unfinished & (life_of == len(starts))),
        "windows shared with other hosts": np.count_nonzero(shared_live),
    }
    return [_compare(topic, "messages", live[~shared_live], again[~(unfinished | shared)], allowed)]


def _of_markers(
    recording: RecordedRun, live: np.ndarray, again: np.ndarray, stop: int, hop: int
) -> list[Check]:
    """Each is replayed when it was noticed, so one that was noticed after `stop` is not."""
    noticed = [entry for _, entry in recording.log() if entry.kind == "marker" and entry.sample < stop]
    late = sum(entry.noticed - entry.sample >= hop for entry in noticed if entry.noticed <= stop)
    live = live[: len(live) - sum(entry.noticed > stop for entry in noticed)]
    return (
        [_compare("marker", "messages", live, again, {"late markers": late})]
        if len(live) + len(again)
        else []
    )


def _stored_states(recording: RecordedRun) -> np.ndarray:
    """The main switch's decisions as rows of the sample and the state, after one for the start."""
    stream, rows = recording.states().get("state"), [np.array([[-1.0, UNKNOWN]])]
    sample, state, timer = (STATE_COLUMNS.index(name) for name in ("sample", "state", "timer"))
    rows += [page[page[:, timer] == 0][:, [sample, state]] for _, page in (stream.pages() if stream else ())]
    return np.vstack(rows).astype(np.int64)


def _stored_decisions(topic: str, stream: Stream | None, stop: int) -> np.ndarray:
    decisions = Digests()
    for _, rows in stream.pages() if stream else ():
        for row in rows.tolist():
            stored = dict(zip(STATE_COLUMNS, row, strict=True))
            if not stored["timer"] and 0 <= stored["sample"] < stop:
                state = dict(enumerate(STATE_NAMES)).get(stored["state"])
                fields = {"state": state, "p_move": stored["p_move"], "sample": int(stored["sample"])}
                decisions.add(Message(topic, fields))
    return decisions.rows(topic)


def _compare(
    topic: str, subject: str, live: np.ndarray, again: np.ndarray, allowed: dict[str, int] | None = None
) -> Check:
    """Both sides are (message, 2): the sample and the hash."""
    in_replay, in_live = np.isin(live[:, 0], again[:, 0]), np.isin(again[:, 0], live[:, 0])
    faults = {"were not published live": again[~in_live, 0], "are not in the replay": live[~in_replay, 0]}
    live, again = live[in_replay], again[in_live]
    count = min(len(live), len(again))
    faults["differ"] = live[:count][(live[:count] != again[:count]).any(axis=1), 0]
    faults["are doubled"] = np.concatenate([live[count:, 0], again[count:, 0]])
    findings = [f"{len(at)} {fault}, from sample {at[0]}" for fault, at in faults.items() if len(at)]
    passed = False if findings else True if count else None
    findings = findings or [f"{count} messages identical" if count else "none was published"]
    if named := ", ".join(f"{name} ({number})" for name, number in (allowed or {}).items() if number):
        findings.append(f"allowed for: {named}")
    return Check(topic, "live", subject, "; ".join(findings), passed)
