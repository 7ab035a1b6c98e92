import asyncio
import math
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import zmq

import rtlfp
from rtlfp.model import wire
from tests.support import free_endpoint, wait_for


class Publisher:
    """Stands in for the service."""

    def __init__(self, socket):
        self.socket, self.endpoint = socket, socket.last_endpoint.decode()

    def await_subscriptions(self, count=1):
        while count:
            assert self.socket.poll(60_000)
            count -= self.socket.recv()[0]

    def send(self, topic="state", seq=0, **fields):
        usual = {"v": 1, "seq": seq, "state": "move", "p_move": 0.9, "reason": "", "backlog_s": 0.0}
        self.socket.send(wire.encode(topic, usual | fields))

    def until(self, condition, **fields):
        wait_for(lambda: self.send(**fields) or condition())


@pytest.fixture
def service():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        socket.bind("tcp://127.0.0.1:*")
        yield Publisher(socket)


def test_the_gate_opens_only_for_a_fresh_move(service):
    with rtlfp.Gate(service.endpoint, max_age=0.5) as gate:
        assert (gate.moving, gate.state, gate.age, gate.reason) == (
            False,
            "unknown",
            math.inf,
            "no message yet",
        )
        service.until(lambda: gate.moving and gate.p_move == 0.9)
        service.until(lambda: gate.state == "rest", state="rest")
        assert not gate.moving
        service.until(lambda: gate.reason == "flat", state="unknown", reason="flat", p_move=None)
        assert not gate.moving
        service.until(lambda: gate.moving)
        wait_for(lambda: gate.age > 0.5)
        assert not gate.moving and "stale" in gate.reason
        service.until(lambda: gate.moving)
    assert not gate.moving


@pytest.mark.parametrize(
    "fields",
    [*({"backlog_s": late_s} for late_s in (61, math.inf, math.nan, None)), {"v": 2}, {"state": ["move"]}],
)
def test_a_late_or_unreadable_move_closes_the_gate(service, fields):
    with rtlfp.Gate(service.endpoint, max_age=60) as gate:
        service.until(lambda: gate.moving)
        service.until(lambda: not gate.moving, **fields)
        assert gate.age > 60 or "unreadable" in gate.reason


def test_a_gate_hears_only_its_own_switch(service):
    with rtlfp.Gate(service.endpoint, 60, switch="arm") as arm, rtlfp.Gate(service.endpoint, 60) as main:
        service.until(lambda: arm.moving, topic="state.arm")
        assert main.age == math.inf
        service.until(lambda: main.state == "rest", state="rest")
        assert arm.moving


def test_a_gate_names_a_misspelt_switch_and_a_missing_service(service):
    with rtlfp.Gate(service.endpoint, switch="amr") as gate, rtlfp.Gate(free_endpoint()) as alone:
        states = {"state": {}, "state.arm": {}}
        service.until(lambda: "no switch 'amr'" in gate.reason, topic="status", states=states)
        assert "'arm'" in gate.reason
        wait_for(lambda: "no service answers" in alone.reason)


def test_a_gate_names_chunks_that_are_longer_than_max_age(service):
    with rtlfp.Gate(service.endpoint, 0.05) as gate:

        def after_a_chunk():
            for backlog_s in np.arange(14, -1, -1) / 100:
                service.send(backlog_s=float(backlog_s))
            time.sleep(0.15)
            return "shorter chunks, or raise max_age" in gate.reason

        wait_for(after_a_chunk)
        wait_for(lambda: "no decision for" in gate.reason)  # the source has stopped, which is another matter


@pytest.mark.parametrize("client", [rtlfp.Gate, rtlfp.Subscriber])
def test_a_client_that_met_a_socket_of_its_own_kind_connects_again(client):
    """That is what a client meets that connects to itself."""
    with client(endpoint := free_endpoint()) as waiting:
        with zmq.Context() as context, context.socket(zmq.SUB) as twin:
            with twin.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
                twin.bind(endpoint)
                assert events.poll(60_000)
                twin.disable_monitor()
            twin.linger = 0
        with zmq.Context() as context, context.socket(zmq.PUB) as socket:
            socket.linger = 0
            socket.bind(endpoint)
            Publisher(socket).until(lambda: waiting.moving if client is rtlfp.Gate else waiting.receive(0))


DECODER = """
import rtlfp, sys, time
with rtlfp.Gate(sys.argv[1], max_age=0.5) as gate:
    while gate.state != "rest":
        time.sleep(0.001)
    print("rest", flush=True)
    sys.stdin.readline()
    print(any(gate.moving or time.sleep(0.001) for _ in range(300)))
"""


def test_a_decoder_that_was_frozen_does_not_act_on_queued_moves(service):
    command = [sys.executable, "-c", DECODER, service.endpoint]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as decoder:
        poller = zmq.Poller()
        poller.register(decoder.stdout.fileno(), zmq.POLLIN)
        service.until(lambda: poller.poll(0), state="rest")
        decoder.send_signal(signal.SIGSTOP)
        wait_for(lambda: psutil.Process(decoder.pid).status() == psutil.STATUS_STOPPED)
        for seq in range(500):
            service.send(seq=seq)
        time.sleep(0.7)  # the pause itself: longer than max_age
        decoder.send_signal(signal.SIGCONT)
        assert decoder.communicate("\n")[0].split() == ["rest", "False"]


def test_a_subscriber_gets_its_topics_in_order_and_counts_what_it_missed(service):
    with rtlfp.Subscriber(service.endpoint, ["state", "wave"]) as subscriber:
        service.await_subscriptions(2)
        assert subscriber.receive(0) is None
        for topic, seq in [
            ("state", 7),
            ("phase", 0),
            ("state.arm", 0),
            ("wave", 0),
            ("state", 11),
            ("state", 0),
        ]:
            service.send(topic, seq)
        got = [(message.topic, message["seq"]) for message, _ in zip(subscriber, range(3), strict=False)]
        assert got == [("state", 7), ("wave", 0), ("state", 11)]
        assert subscriber.missed == {"state": 3}


def test_a_stalled_subscriber_can_have_the_newest_in_place_of_a_backlog(service):
    """A subscriber joins late or stalls."""
    with rtlfp.Subscriber(service.endpoint, ["state", "wave"], latest=True) as subscriber:
        service.await_subscriptions(2)
        service.send(seq=0)
        received = [subscriber.receive(60)]
        service.send("wave")
        for seq in range(1, 900):
            service.send(seq=seq)
        while not {("state", 899), ("wave", 0)} <= {(m.topic, m["seq"]) for m in received}:
            time.sleep(0.05)  # the stall
            received.append(subscriber.receive(60))
        assert len(received) < 100
        assert subscriber.missed["state"] == 901 - len(received)


async def test_the_async_subscriber(service):
    async with rtlfp.AsyncSubscriber(service.endpoint) as subscriber:
        service.await_subscriptions()
        assert await subscriber.receive(0.01) is None
        service.send("links", 4)
        async for message in subscriber:
            assert (message.topic, message["seq"]) == ("links", 4)
            break


def test_the_async_subscriber_on_a_loop_that_watches_no_sockets(service):
    class LikeProactor(asyncio.SelectorEventLoop):
        add_reader = asyncio.AbstractEventLoop.add_reader

    async def receive():
        async with rtlfp.AsyncSubscriber(service.endpoint) as subscriber:
            service.await_subscriptions()
            assert await subscriber.receive(0.01) is None
            asyncio.get_running_loop().call_later(0.02, service.send, "links", 4)
            return await subscriber.receive(60)

    with asyncio.Runner(loop_factory=LikeProactor) as runner:
        assert runner.run(receive())["seq"] == 4


def test_a_gate_ages_between_the_ticks_of_a_coarse_monotonic_clock(service, monkeypatch):
    fine = time.monotonic
    monkeypatch.setattr(time, "monotonic", lambda: fine() // 2**-6 * 2**-6)
    with rtlfp.Gate(service.endpoint, max_age=60) as gate:
        service.until(lambda: gate.moving)
        assert len({gate.age for _ in range(20) if not time.sleep(1e-5)}) == 20


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: rtlfp.Gate("127.0.0.1:5555"), "Write it like tcp://"),
        (lambda: rtlfp.Gate(max_age=0), "above 0"),
        (lambda: rtlfp.Subscriber(topics="stat"), "Did you mean 'state'"),
    ],
)
def test_bad_arguments_name_the_remedy(call, words):
    with pytest.raises(rtlfp.InputError, match=words):
        call()
