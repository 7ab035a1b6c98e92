import socket

import pytest
import zmq

from rtlfp import Control, InputError, Settings
from rtlfp.model import wire
from rtlfp_services.control.planning import ControlOptions, bind, control_of, with_control
from rtlfp_services.supervision.planning import make_plan
from tests.services.control.rig import steered
from tests.services.rig.keys import keywords, make_keys
from tests.support import in_thread

PLAN = make_plan("sim:utah", Settings(), ["state"])


def test_control_is_off_unless_asked_for():
    assert with_control(PLAN, None) == PLAN and control_of(PLAN) is None


@pytest.mark.parametrize("address", ["tcp://0.0.0.0:0", "tcp://*:*", "[::]:0"])
def test_beyond_loopback_it_needs_a_key(address):
    with pytest.raises(InputError, match="needs --key and --operators"):
        with_control(PLAN, address)


@pytest.mark.parametrize("address", ["", "port", "70000", "tcp://:1", "inproc://a", "http://127.0.0.1:80"])
def test_what_is_no_endpoint_is_refused(address):
    with pytest.raises(InputError, match="Give --control a port"):
        with_control(PLAN, address)


def test_a_port_in_use_is_refused_at_the_start():
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(InputError, match="another port"):
        with_control(PLAN, str(taken.getsockname()[1]))


def test_the_keys_that_may_read_are_not_taken_for_operators(tmp_path):
    make_keys(tmp_path)
    with pytest.raises(InputError, match="may only read"):
        with_control(PLAN, "0", key=tmp_path / "rig.key")


def test_the_runs_own_processes_have_a_key(tmp_path):
    make_keys(tmp_path)
    plan = with_control(PLAN, "0", tmp_path, tmp_path / "rig.key", tmp_path / "worker.pub")
    with zmq.Context() as context, context.socket(zmq.REP) as server, control_of(plan) as control:
        bind(server, ControlOptions(**plan.roles["control"].options))
        server.rcvtimeo = 30_000
        answer = wire.encode("answer", {"v": 1, "clock": 0.0, "answer": {"held": True}})
        with in_thread(lambda _: server.recv() and server.send(answer)):
            assert control.status() == {"held": True}


def test_only_an_operators_key_has_an_effect(tmp_path):
    make_keys(tmp_path)
    with steered(tmp_path, "--key", tmp_path / "rig.key", "--operators", tmp_path / "worker.pub") as live:
        for keys in ({}, keywords(tmp_path, "decoder"), keywords(tmp_path, "worker", service="stranger")):
            with Control(live.address, 0.3, **keys) as control:
                control._clocks = (1e18, 1e18 + 1e9)  # so that the command itself is sent
                with pytest.raises(InputError, match="No answer"):
                    control.hold()
        with Control(live.address, 30, **keywords(tmp_path, "worker")) as control:
            control.note("from an operator")
        assert live.until("control")["text"] == "from an operator"
