"""The offline result: one pass of the engine over a recording, in this process."""

import importlib
import itertools
from collections.abc import Iterable, Iterator

from rtlfp import registry
from rtlfp.engine.frontend import condition
from rtlfp.engine.pipeline import Engine
from rtlfp.files.recording import Recording
from rtlfp.model.commands import RecordedSteering
from rtlfp.model.message import Message, stack
from rtlfp.model.signal import Signal
from rtlfp.settings import Settings
from rtlfp.terminal.progress import Progress
from rtlfp.topics import choose_topics, family
from rtlfp_replay.verification.checks import Case, Check
from rtlfp_replay.verification.declared import compare_declared
from rtlfp_replay.verification.digests import Digests

_BLOCK_VALUES = 2**21
_LOOP_REFERENCES = {"frontend": ("signal", "marker"), "switch": ("state",), "envelope": ("envelope",)}


def one_pass(
    recording: Recording,
    settings: Settings,
    only: Iterable[str],
    reference_s: float,
    progress: Progress,
    steering: RecordedSteering | None = None,
) -> tuple[Digests, Case | None]:
    """Return every message's hash, and the first `reference_s` seconds in full, if there is any signal.

    The references know no commands, so those seconds are from a fresh start and without `steering`.
    """
    topics = choose_topics(only)
    engine = Engine(settings, recording.info, (*topics, "signal"))
    digests, kept, hops = Digests(), [], []
    hop = engine.processor.info.hop * engine.processor.info.factor
    last = max(1, round(reference_s * recording.info.rate_hz / hop)) * hop
    size = _BLOCK_VALUES // len(recording.info.channels)
    blocks = recording.blocks(size)
    if steering:
        blocks = itertools.takewhile(lambda _: engine.processor.position < last, blocks)
        steered = Engine(settings, recording.info, topics)
        steered.follow(steering)
        for message in steered.run(recording.blocks(size)):
            digests.add(message)
            progress.update(steered.processor.position - steering.first_sample, recording.length)
    for message in engine.run(blocks):
        if family(message.topic) in topics and not steering:
            digests.add(message)
        if message.topic == "signal" and message["sample"] < last:
            hops.append(Signal.from_message(message))
        elif message.topic != "signal" and message["sample"] < last:
            kept.append(message)
        if message.topic not in ("state", "evidence", "envelope", "signal"):
            progress.update(message["sample"], recording.length)
    for text in engine.notes:
        progress.note(text)
    return digests, _case(recording, settings, engine, hops, kept)


def _case(
    recording: Recording, settings: Settings, engine: Engine, hops: list[Signal], kept: list[Message]
) -> Case | None:
    if not hops:
        return None
    info, signal, results = engine.processor.info, Signal.join(hops), stack(kept)
    length, as_live = len(signal) * info.factor, settings.with_input(find_mains=False)
    for_switch = condition(recording, as_live, length, for_switch=True)[1] if "state" in results else None
    for_envelope = condition(recording, as_live, length)[1] if "envelope" in results else None
    return Case(recording, settings, info, signal, results, for_switch, for_envelope)


def against_references(case: Case) -> Iterator[Check]:
    """Run the reference of each part that has results."""
    references = _LOOP_REFERENCES | {name: method.topics for name, method in registry.methods().items()}
    for name, topics in references.items():
        module = f"rtlfp_replay.verification.reference.{name}"
        if name != "frontend" and not case.results.keys() & topics:
            continue
        if name not in _LOOP_REFERENCES and (method := registry.method(name)).reference:
            yield from compare_declared(method, case)
        elif name in (*_LOOP_REFERENCES, *registry.BUILT_IN):
            yield from importlib.import_module(module).compare(case)
        else:
            yield Check(topics[0], "reference", "all fields", "this analyser has no reference", None)
