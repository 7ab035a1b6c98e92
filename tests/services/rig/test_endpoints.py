"""What the service binds, and what a gate says when its keys do not fit."""

import contextlib
import socket

import pytest
import zmq

from rtlfp import Gate, InputError
from rtlfp.model import wire
from rtlfp_services.transport.curve import Access, choose_access, listen
from tests.services.rig.keys import keywords, make_keys
from tests.services.rig.stand_in import decision
from tests.support import wait_for

MOVE = wire.Encoder().encode(decision())


@contextlib.contextmanager
def publishing(endpoint, access=None):
    with zmq.Context() as context, context.socket(zmq.PUB) as publisher:
        publisher.linger = 0
        yield publisher, listen(publisher, endpoint, access or Access())


def opens(publisher, endpoint):
    with Gate(endpoint, 60) as gate:
        return wait_for(lambda: publisher.send(MOVE) or gate.moving)


def test_ipc_takes_over_only_a_dead_socket(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "keep.txt").write_text("data")
    with pytest.raises(InputError, match="would delete"), publishing("ipc://keep.txt"):
        pass
    assert (tmp_path / "keep.txt").read_text() == "data"
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("rig")
    with publishing("ipc://rig") as (first, endpoint):
        with pytest.raises(InputError, match="in use"), publishing(endpoint):
            pass
        assert opens(first, endpoint)


def test_inproc_is_refused():
    with pytest.raises(InputError, match="No other process"):
        choose_access("inproc://rig", None, None, True)


@pytest.mark.parametrize("host", ["[::1]", "localhost"])
def test_either_loopback_address_works(host):
    with publishing(f"tcp://{host}:*") as (publisher, endpoint):
        assert opens(publisher, f"tcp://{host}:{endpoint.rpartition(':')[2]}")


def test_a_gate_names_each_fault_of_its_keys(tmp_path):
    _, key, _, allow = make_keys(tmp_path)
    access = choose_access("tcp://127.0.0.1:*", key, allow, False)
    with contextlib.ExitStack() as stack:
        _, keyed = stack.enter_context(publishing("tcp://127.0.0.1:*", access))
        _, plain = stack.enter_context(publishing("tcp://127.0.0.1:*"))
        gates = [
            (stack.enter_context(Gate(endpoint, **keys)), cause)
            for endpoint, keys, cause in [
                (keyed, {}, "needs key and service_key"),
                (keyed, keywords(tmp_path, "stranger"), "--allow"),
                (keyed, keywords(tmp_path, service="stranger"), "service_key is its own"),
                (plain, keywords(tmp_path), "runs with keys"),
            ]
        ]
        wait_for(lambda: all(cause in gate.reason for gate, cause in gates), 30)
