"""The life of the loop process."""

import dataclasses
import gc
import math
import threading
import time
from functools import partial
from typing import TYPE_CHECKING

from rtlfp.errors import InputError
from rtlfp.settings import Settings
from rtlfp_services.loop.announcer import TIMER_S, Announcer
from rtlfp_services.loop.connection import Connection, ShapeChanged
from rtlfp_services.loop.publisher import Publisher
from rtlfp_services.sources import is_live, open_source
from rtlfp_services.sources.player import Player
from rtlfp_services.supervision.child import AGAIN, DONE, Child
from rtlfp_services.transport.feed import Welcome

if TYPE_CHECKING:
    from rtlfp_services.loop.running import RunningLoop

_SLOW_S = 2.5
_ATTACH_S = 20.0  # how long a live run waits for a consumer that should see sample 0
_ANALYSERS_S = 30.0  # and for the analysers' last windows, when the source has ended
_STOP_S = 5.0  # and for the other consumers' last frames


def main(child: Child) -> int:
    plan, settings = child.plan, child.plan.settings()
    publisher = Publisher(plan, child.job.addresses)
    announcer = Announcer(publisher, plan, settings)
    patience_s = math.inf if child.job.starts else settings.service.connect_s
    connection = Connection(partial(open_source, plan, settings), patience_s, child.job.device)
    try:
        loop = _prepare(child, settings, publisher, announcer, connection)
        return _run(child, loop, publisher) if loop else DONE
    finally:
        publisher.close()
        connection.close()


def _run(child: Child, loop: "RunningLoop", publisher: Publisher) -> int:
    """However the run ends, `unknown` goes out and the recorder gets what is kept for it."""
    reason, code, analysers_s = "the service has failed", DONE, 0.0
    try:
        loop.run()
        reason = "the service was stopped"
    except EOFError:
        reason, analysers_s = "the source has ended", _ANALYSERS_S
    except ShapeChanged:
        reason, code = "the source has changed shape", AGAIN
        child.note("The source came back with other channels or another rate, so a new run begins.")
    except InputError:
        child.send(final=not is_live(child.plan.source))  # a fresh start would play the file over again
        raise
    finally:
        try:
            loop.finish(reason)
        finally:
            _drain(child, publisher, analysers_s)
    loop.send_status()
    return code


def _prepare(
    child: Child, settings: Settings, publisher: Publisher, announcer: Announcer, connection: Connection
) -> "RunningLoop | None":
    """Load the kernels while the source connects. Return None if told to stop first."""
    from rtlfp.engine.hops import HopProcessor, warm_up
    from rtlfp_services.loop.controls import Controls
    from rtlfp_services.loop.running import RunningLoop

    while not (source := connection.poll()):
        if connection.trouble:
            announcer.no_evidence("waiting for the source")
            child.note(f"Waiting for the source. {connection.trouble}")
        if child.stopping.wait(TIMER_S / 10):
            return None
    slow = threading.Timer(
        _SLOW_S, child.note, ["Loading the kernels. The first start is slow, as it compiles them."]
    )
    slow.start()
    try:
        recorded = source.steering if isinstance(source, Player) else None
        processor = HopProcessor(settings, source.info, child.plan.topics)
        if recorded:
            processor.follow(recorded)
            publisher.snapshots = recorded.snapshots
        if "envelope" in child.plan.required and not processor.envelope:
            raise InputError(f"{processor.notes[0]} Set band_hz under [envelope], or take it out of --only.")
        warm_up(settings, source.info, child.plan.topics)
    finally:
        slow.cancel()
    publisher.welcome = Welcome(announcer.run, source.info, processor.info)
    controls = Controls(child, processor, publisher, announcer)
    child.note(*child.plan.notes, *source.notes(), *processor.notes)
    child.send(device=connection.device)
    child.ready(**dataclasses.asdict(publisher.addresses))
    gc.collect(1)
    gc.freeze()  # a full collection over all that was imported would stall a hop
    deadline = math.inf if child.plan.lossless else time.monotonic() + _ATTACH_S
    while any(box.consumer.first and not box.attached for box in publisher.consumers.values()):
        if child.stopping.is_set() or time.monotonic() > deadline:
            break
        publisher.serve(TIMER_S)
    return RunningLoop(child, settings, processor, source, connection, publisher, announcer, controls)


def _drain(child: Child, publisher: Publisher, analysers_s: float) -> None:
    """Let the analysers finish, and then the consumers that only read."""
    publisher.ended = True
    deadline = time.monotonic() + (math.inf if child.plan.lossless and analysers_s else analysers_s)
    while any(box.consumer.writes for box in publisher.consumers.values()):
        if child.stopping.is_set() or time.monotonic() > deadline:
            publisher.dismiss_writers()
        child.pulse()
        publisher.serve(TIMER_S)
    deadline = time.monotonic() + _STOP_S
    while publisher.consumers and (
        time.monotonic() < deadline or (child.plan.lossless and not child.stopping.is_set())
    ):
        if child.stopping.is_set() and not any(box.attached for box in publisher.consumers.values()):
            return
        child.pulse()
        publisher.serve(TIMER_S)
